//! Random programs with locks, atomics, hand-overs and threads, against the oracle for the schedule that they ran in.

use std::collections::HashMap;

use detector::Algorithm;
use detector::Cause::{self, Synchronised, Unordered, Unprotected};
use strandcheck_tests::program::{Program, Synchronisation};
use strandcheck_tests::rig::Rig;

const RIGS: [(Algorithm, usize); 5] = [
    (Algorithm::SpBags, 1),
    (Algorithm::SpHybrid, 1),
    (Algorithm::SpHybrid, 2),
    (Algorithm::SpHybrid, 4),
    (Algorithm::SpOrder, 2),
];

/// Checks `programs` on each rig, all of which must come up with `causes` often. Returns the seeds that had a gap.
fn trials(programs: u64, size: usize, synchronisation: Synchronisation, causes: &[Cause]) -> Vec<u64> {
    let (mut counts, mut with_gaps) = (HashMap::new(), Vec::new());
    for (index, (algorithm, workers)) in (0..).zip(RIGS) {
        let rig = Rig::new(algorithm, workers, index);
        for seed in index * programs..(index + 1) * programs {
            let program = Program::random(seed, size, synchronisation);
            let run = rig.check(&program, true);
            run.assert_exact(&program);
            run.found.iter().for_each(|found| *counts.entry(found.cause).or_insert(0) += 1);
            with_gaps.extend((!run.gaps.is_empty()).then_some(seed));
        }
    }
    assert!(causes.iter().all(|cause| counts.get(cause) > Some(&(programs / 2))), "{counts:?}");
    with_gaps
}

const ALL: &[Cause] = &[Unordered, Unprotected, Synchronised];

/// A reader that the history left out before anything was released can make a gap, where the oracle has an answer.
#[track_caller]
fn assert_few(with_gaps: Vec<u64>) {
    assert!(with_gaps.len() < 10, "these seeds had gaps: {with_gaps:?}");
}

#[test]
fn locks_and_atomics_give_each_conflict_its_cause() {
    assert_few(trials(400, 30, Synchronisation::Direct, ALL));
}

#[test]
fn fences_order_what_the_memory_model_says() {
    assert_few(trials(300, 40, Synchronisation::Fences, ALL));
}

#[test]
fn threads_and_escaped_spawns_race_as_their_graph_says() {
    assert_few(trials(300, 40, Synchronisation::Roots, &[Unordered]));
}

#[test]
fn what_was_handed_over_is_no_finding() {
    assert_few(trials(300, 30, Synchronisation::HandOvers, ALL));
}

/// These may have more readers of a byte than its history keeps, which is a gap. Each finding must still be right.
#[test]
fn long_programs_get_no_wrong_cause() {
    for synchronisation in [Synchronisation::Fences, Synchronisation::HandOvers] {
        trials(4, 800, synchronisation, ALL);
    }
}
