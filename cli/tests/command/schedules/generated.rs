//! Seeds against an exhaustive search, on small programs of two locks and two atomic words.

use std::collections::{BTreeSet, HashSet};
use std::process::Command;
use std::sync::LazyLock;

use crate::harness::Crate;

static INTERPRETER: LazyLock<Crate> =
    LazyLock::new(|| Crate::scratch("interpreter", "", include_str!("interpreter.rs")));

/// A letter and a digit: `l`ock, `u`nlock, `r`ead a word, `w`rite it, or `q`uit if the last read was not 0.
type Step = [u8];

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct State {
    /// Each thread's position and register.
    threads: Vec<(usize, u32)>,
    locks: [bool; 2],
    words: [u32; 2],
}

impl State {
    fn after(&self, thread: usize, program: &str) -> Option<Self> {
        let (mut next, (position, register)) = (self.clone(), self.threads[thread]);
        let step: &Step = program.as_bytes().get(position..position + 2)?;
        let at = usize::from(step[1] - b'0');
        next.threads[thread].0 += 2;
        match step[0] {
            b'l' if self.locks[at] => return None,
            b'l' | b'u' => next.locks[at] = step[0] == b'l',
            b'r' => next.threads[thread].1 = self.words[at],
            b'w' => next.words[at] = register + thread as u32 + 1,
            _ if register != 0 => next.threads[thread].0 = program.len(),
            _ => {}
        }
        Some(next)
    }
}

/// The words at each end that some order has; `None` for a hang.
fn ends(programs: &[String]) -> BTreeSet<Option<[u32; 2]>> {
    let mut open = vec![State { threads: vec![(0, 0); programs.len()], ..State::default() }];
    let (mut seen, mut ends) = (HashSet::new(), BTreeSet::new());
    while let Some(state) = open.pop() {
        let next: Vec<_> =
            programs.iter().enumerate().filter_map(|(thread, it)| state.after(thread, it)).collect();
        let is_over = state.threads.iter().zip(programs).all(|(thread, program)| thread.0 == program.len());
        ends.extend(next.is_empty().then(|| is_over.then_some(state.words)));
        open.extend(next.into_iter().filter(|it| seen.insert(it.clone())));
    }
    ends
}

fn generate(seed: u64) -> Vec<String> {
    const BLOCKS: [&str; 10] = [
        "r0w0",
        "l0r0w0u0",
        "l0r0w0u0",
        "l0r0u0l0w0u0",
        "l1r1w1u1",
        "l1r1w1u1",
        "l0l1u1u0",
        "l1l0u0u1",
        "r0q0",
        "w1",
    ];
    let mut random = fastrand::Rng::with_seed(seed);
    let mut block = || BLOCKS[random.usize(..BLOCKS.len())];
    let blocks: &[usize] = if seed.is_multiple_of(3) { &[1, 1, 1] } else { &[2, 1] };
    blocks.iter().map(|&count| (0..count).map(|_| block()).collect()).collect()
}

/// The output of the checked interpreter under one seed; `None` for a hang.
fn under(seed: u64, programs: &[String]) -> Option<String> {
    static EXECUTABLE: LazyLock<String> =
        LazyLock::new(|| INTERPRETER.call("run").stdout.split_once('\n').unwrap().1.to_owned());
    let output = Command::new(&*EXECUTABLE)
        .args(programs)
        .env("STRANDCHECK_SCHEDULE", format!("seed:{seed}"))
        .output()
        .unwrap();
    assert!(matches!(output.status.code(), Some(0 | 66)), "{output:?}");
    output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
}

#[test]
fn witness_reports_what_an_exhaustive_search_finds_and_nothing_else() {
    let mut kinds = BTreeSet::new();
    let count = std::env::var("PROGRAMS").map_or(24, |it| it.parse().unwrap());
    for programs in (0..count).map(generate).chain([["l0l1u1u0", "r0q0l1l0u0u1"].map(String::from).into()]) {
        let (ends, called) =
            (ends(&programs), INTERPRETER.call(&format!("witness --seeds 200 -- {}", programs.join(" "))));
        let (hangs, varies, report) =
            (ends.contains(&None), ends.iter().flatten().count() > 1, called.report());
        assert_eq!(!report.deadlocks.is_empty(), hangs, "{programs:?}\n{}", called.stderr);
        // A hang ends the search.
        assert!(
            report.witnesses.is_empty() != varies || (hangs && varies),
            "{programs:?}\n{}",
            called.stderr
        );
        called.exits(if hangs || varies { 66 } else { 0 }).omits("data race");
        kinds.insert((hangs, varies && !hangs));
    }
    assert_eq!(kinds.len(), 3, "the programs are to hang, to vary, and to do neither");
}

#[test]
fn seeds_come_to_every_end_and_to_no_other() {
    for programs in [["r0w0", "r0w0w1"], ["l0l1u1u0w0", "l1l0u0u1w0"], ["l0r0u0l0w0u0", "l0r0w0u0r1w1"]] {
        let programs = programs.map(String::from);
        let expected: BTreeSet<_> =
            ends(&programs).into_iter().map(|end| end.map(|words| format!("{words:?} \n"))).collect();
        assert_eq!(
            (1..=200).map(|seed| under(seed, &programs)).collect::<BTreeSet<_>>(),
            expected,
            "{programs:?}"
        );
    }
}

#[test]
fn a_thousand_seeds_each_give_one_trace_twice() {
    let programs = ["r0t0w0t0l0r1t0w1u0", "l0r1t0w1u0r0t0w0", "t0r0t0r1t0w0"].map(String::from);
    let traces = || (0..1_000).map(|seed| under(seed, &programs).unwrap()).collect::<Vec<_>>();
    let (first, second) = std::thread::scope(|threads| {
        let second = threads.spawn(traces);
        (traces(), second.join().unwrap())
    });
    assert_eq!(first, second);
    assert!(first.iter().collect::<HashSet<_>>().len() > 100);
}
