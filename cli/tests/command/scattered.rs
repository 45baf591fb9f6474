//! Long loops whose items make short accesses all over one buffer, held against a list of each byte's users. Those
//! settle pairs of sites and blur histories, which most generated programs are too small for.

use std::collections::{BTreeSet, HashMap};

use strandcheck_report::Cause;

use crate::harness::Crate;

const CASES: usize = 120;
/// Each line of the program after these is one case, whose steps it reads from a file.
const PRELUDE: &str = "use rayon::prelude::*;
use std::hint::black_box;
use std::sync::{Mutex, atomic::{AtomicU32, Ordering::Relaxed}};
fn load(case: usize) -> Vec<Vec<[usize; 3]>> {
    let text = std::fs::read_to_string(format!(\"cases/{case}\")).unwrap();
    let numbers = |line: &str| line.split_whitespace().map(|it| it.parse().unwrap()).collect::<Vec<usize>>();
    text.lines().map(|line| numbers(line).chunks(3).map(|it| [it[0], it[1], it[2]]).collect()).collect()
}
fn main() {";
const CASE: &str = "let (base, lock) = (vec![0u64; 1 << 17].leak().as_mut_ptr() as usize, Mutex::new(())); \
    load(CASE).par_iter().for_each(|steps| for &[act, offset, len] in steps { \
        let (at, mut copy) = ((base + offset) as *mut u8, [0u8; 100]); \
        let _guard = (act >= 10).then(|| lock.lock().unwrap()); \
        unsafe { match (act % 10, len) { \
            (0, 1) => _ = black_box(*at), \
            (0, 4) => _ = black_box(at.cast::<u32>().read_unaligned()), \
            (0, _) => at.copy_to(black_box(copy.as_mut_ptr()), len), \
            (1, 1) => *at = black_box(1), \
            (1, 4) => at.cast::<u32>().write_unaligned(black_box(1)), \
            (1, _) => at.write_bytes(1, len), \
            (2, _) => _ = AtomicU32::from_ptr(at.cast()).fetch_add(1, Relaxed), \
            (3, _) => _ = black_box((0..black_box(12)).fold(0, |sum: u8, k| sum ^ *at.add(k * len))), \
            _ => drop(black_box(vec![1u8; len])), \
        } } });";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Read = 0,
    Write = 1,
    Add = 2,
    /// Reads twelve bytes, `len` apart.
    Comb = 3,
    /// Uses a block of its own.
    Allocate = 4,
    LockedRead = 10,
    LockedWrite = 11,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    act: Act,
    offset: usize,
    len: usize,
}

impl Step {
    fn bytes(self) -> Vec<usize> {
        match self.act {
            Act::Comb => (0..12).map(|at| self.offset + at * self.len).collect(),
            Act::Allocate => Vec::new(),
            _ => (self.offset..self.offset + self.len).collect(),
        }
    }

    fn is_locked(self) -> bool {
        matches!(self.act, Act::LockedRead | Act::LockedWrite)
    }
}

fn race(a: Act, b: Act) -> bool {
    use Act::*;
    let is_harmless = |alike: &[Act]| alike.contains(&a) && alike.contains(&b);
    ![&[Read, Comb, LockedRead][..], &[Add], &[LockedRead, LockedWrite]].into_iter().any(is_harmless)
}

// Where the items' own bytes lie, in turn; a table; counters; what the lock protects; and bytes that no usual step has.
const TABLE: usize = 800_000;
const COUNTERS: usize = TABLE + 3000;
const LOCKED: usize = COUNTERS + 200;
const SPARE: usize = LOCKED + 100;

/// Each item's steps. The usual ones never race, and then a few are planted in items that take no lock.
fn case(seed: u64) -> Vec<Vec<Step>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (count, most) = [(6000, 3), (1500, 12), (300, 60), (40, 500)][random.usize(..4)];
    let sorts: Vec<usize> = (0..8).filter(|&sort| sort < 2 || random.u8(..3) == 0).collect();
    let usual = |item: usize, random: &mut fastrand::Rng| {
        let len = [1, 4, 4, random.usize(2..80)][random.usize(..4)];
        let own = (random.usize(..100_000 / count) * count + item) * 8 + random.usize(..4);
        let (act, offset, len) = match sorts[random.usize(..sorts.len())] {
            0 => (Act::Read, TABLE + random.usize(..2000), len),
            1 => ([Act::Read, Act::Write][random.usize(..2)], own, len.min(4)),
            2 | 3 => (Act::Add, COUNTERS + 4 * random.usize(..50), 4),
            4 => (Act::Comb, TABLE + random.usize(..1000), random.usize(2..90)),
            5 => (Act::Allocate, 0, len),
            6 => (Act::LockedRead, LOCKED + 4 * random.usize(..25), 4),
            _ => (Act::LockedWrite, LOCKED + 4 * random.usize(..25), 4),
        };
        Step { act, offset, len }
    };
    let mut items: Vec<Vec<_>> = (0..count)
        .map(|item| (0..random.usize(1..=most)).map(|_| usual(item, &mut random)).collect())
        .collect();

    let mut item = random.usize(..count - 4);
    let place = match random.u8(..4) {
        0 => usual(item, &mut random).offset & !3,
        _ => SPARE + 4 * random.usize(..40),
    };
    for _ in 0..random.usize(2..5) {
        item = [item, item, (item + 1) % count, random.usize(..count)][random.usize(..4)];
        let act = [Act::Read, Act::Read, Act::Write, Act::Add][random.usize(..4)];
        let (offset, len) =
            if act == Act::Add { (0, 4) } else { (random.usize(..3), [1, 4][random.usize(..2)]) };
        let steps = &mut items[item];
        steps.retain(|step| !step.is_locked());
        steps.insert(random.usize(..=steps.len()), Step { act, offset: place + offset, len });
    }
    items
}

fn races(items: &[Vec<Step>]) -> bool {
    // For each byte and act, two items that have done it are as good as all.
    let mut users: HashMap<usize, Vec<(Act, usize)>> = HashMap::new();
    for (item, step) in
        items.iter().enumerate().flat_map(|(item, steps)| steps.iter().map(move |it| (item, it)))
    {
        for byte in step.bytes() {
            let users = users.entry(byte).or_default();
            if !users.contains(&(step.act, item)) && users.iter().filter(|it| it.0 == step.act).count() < 2 {
                users.push((step.act, item));
            }
        }
    }
    users.values().any(|users| users.iter().any(|a| users.iter().any(|b| a.1 != b.1 && race(a.0, b.0))))
}

#[test]
fn scattered_accesses_race_exactly_when_two_items_conflict_on_a_byte() {
    let lines: Vec<_> = (0..CASES).map(|at| CASE.replace("CASE", &at.to_string())).collect();
    let program = Crate::scratch("scattered", "rayon = '1'", &format!("{PRELUDE}\n{}\n}}", lines.join("\n")));
    let mut expected = BTreeSet::new();
    for at in 0..CASES {
        let items = case(at as u64);
        let step = |step: &Step| format!("{} {} {} ", step.act as u8, step.offset, step.len);
        let text: String =
            items.iter().map(|steps| steps.iter().map(step).collect::<String>() + "\n").collect();
        program.write(format!("cases/{at}"), text);
        expected.extend(races(&items).then_some(at));
    }
    assert!((30..CASES - 30).contains(&expected.len()), "{expected:?}");
    for workers in [1, 2, 5] {
        let report = program.call(&format!("run --release --workers {workers}")).exits(66).report();
        let cases_with = |cause: Cause| -> BTreeSet<usize> {
            let accesses = report.findings.iter().filter(|it| it.cause == cause).flat_map(|it| &it.accesses);
            accesses.map(|it| it.place.line as usize - PRELUDE.lines().count() - 1).collect()
        };
        let mut found = cases_with(Cause::Unordered);
        // A race is a suspect if all its locked accesses came first, and were evicted from many chunks.
        let suspects = &(&cases_with(Cause::Unprotected) & &expected) - &found;
        assert!(suspects.len() <= if workers == 1 { 0 } else { 3 }, "on {workers}: {suspects:?}");
        found.extend(suspects);
        assert_eq!(found, expected, "on {workers}: {:?}", &found ^ &expected);
    }
}
