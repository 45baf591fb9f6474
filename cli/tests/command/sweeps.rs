//! Loops whose accesses the pass gathers into sweeps, held against a count of each byte's users.

use std::collections::{BTreeSet, HashMap};

use strandcheck_report::Kind;

use crate::harness::Crate;

const CASES: u64 = 90;
/// Each line of the program after these is one case.
const PRELUDE: &str = "use rayon::prelude::*;
use std::hint::black_box;
#[derive(Clone, Copy)] struct Bytes(usize);
impl Bytes { fn at<T>(self, offset: isize) -> *mut T { self.0.wrapping_add_signed(offset) as *mut T } }
fn fresh() -> Bytes { Bytes(vec![0u8; 1 << 21].leak()[1 << 20..].as_mut_ptr() as usize) }
fn main() {";

/// Each item makes `rounds` accesses, from `item * apart` on.
#[derive(Debug)]
struct Case {
    items: isize,
    apart: isize,
    rounds: isize,
    stride: isize,
    len: isize,
    /// The round from which the addresses jump by `jump`, and the one that is skipped.
    turn: isize,
    jump: isize,
    skipped: isize,
    /// The one item that writes; or else they all do.
    writer: Option<isize>,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (items, rounds, len) =
            (random.isize(2..200), random.isize(1..40), [1, 3, 4, 8][random.usize(..4)]);
        // Rows or columns, which may be a byte too close.
        let (is_column, close) = (random.bool(), isize::from(random.u8(..3) == 0));
        let inner = len * random.isize(1..3);
        let outer = inner * (if is_column { items } else { rounds } - 1) + len - close;
        let (apart, stride) = if is_column { (inner, outer) } else { (outer, inner) };
        let mut sometimes = |most: isize| (random.u8(..4) == 0).then(|| random.isize(0..most));
        let (turn, skipped, writer) = (sometimes(rounds), sometimes(rounds), sometimes(items));
        let [apart, stride] = [apart, stride].map(|it| if random.u8(..4) == 0 { -it } else { it });
        let jump = [1, len, 100_000][random.usize(..3)];
        Self {
            items,
            apart,
            rounds,
            stride,
            len,
            turn: turn.unwrap_or(rounds),
            jump,
            skipped: skipped.unwrap_or(-1),
            writer,
        }
    }

    fn code(&self) -> String {
        let Self { items, apart, rounds, stride, len, turn, jump, skipped, writer } = self;
        let writes = writer.map_or("true".to_owned(), |writer| format!("item == {writer}"));
        let skip = if *skipped < 0 { String::new() } else { format!("if round == {skipped} {{ continue }}") };
        let go = |access: &str| {
            format!(
                "for round in 0..rounds {{ if round == turn {{ offset += {jump} }} \
                 let at = bytes.at::<[u8; {len}]>(offset); offset += stride; {skip} unsafe {{ {access} }} }}"
            )
        };
        let (write, read) =
            (go("*at = [round as u8; _]"), go("sum ^= (*at).into_iter().fold(0, |a, b| a ^ b)"));
        format!(
            "let bytes = fresh(); (0..{items}isize).into_par_iter().for_each(|item| {{ \
             let [mut offset, rounds, stride, turn] = black_box([item * {apart}, {rounds}, {stride}, {turn}]); \
             let mut sum = 0u8; if {writes} {{ {write} }} else {{ {read} }} black_box(&mut sum); }});"
        )
    }

    fn races(&self) -> bool {
        let mut users: HashMap<isize, BTreeSet<isize>> = HashMap::new();
        for (item, round) in (0..self.items).flat_map(|item| (0..self.rounds).map(move |round| (item, round)))
        {
            let start =
                item * self.apart + round * self.stride + if round >= self.turn { self.jump } else { 0 };
            for byte in (start..start + self.len).filter(|_| round != self.skipped) {
                users.entry(byte).or_default().insert(item);
            }
        }
        users.values().any(|items| items.len() > 1 && self.writer.is_none_or(|it| items.contains(&it)))
    }
}

#[test]
fn rows_and_columns_race_exactly_when_two_items_share_a_byte() {
    let cases: Vec<_> = (0..CASES).map(Case::new).collect();
    let lines: Vec<_> = cases.iter().map(Case::code).collect();
    let program = Crate::scratch("sweeps", "rayon = '1'", &format!("{PRELUDE}\n{}\n}}", lines.join("\n")));
    let expected: BTreeSet<_> = (0..cases.len()).filter(|&at| cases[at].races()).collect();
    assert!((15..cases.len() - 15).contains(&expected.len()), "{expected:?}");
    for workers in [1, 3] {
        let report = program.call(&format!("run --release --workers {workers}")).exits(66).report();
        assert!(report.unchecked.is_empty() && report.findings.iter().all(|it| it.kind == Kind::DataRace));
        let lines = report.findings.iter().flat_map(|it| &it.accesses).map(|it| it.place.line as usize);
        let found: BTreeSet<_> = lines.map(|line| line - PRELUDE.lines().count() - 1).collect();
        let wrong: Vec<_> =
            found.symmetric_difference(&expected).map(|&at| (&cases[at], cases[at].races())).collect();
        assert!(wrong.is_empty(), "on {workers}: {wrong:#?}");
    }
}
