//! Memory that belongs to a worker.

use detector::{Cause, Options, Separator, SeparatorKind, Var, current_worker_index, for_each};

use crate::{causes, reports};

#[test]
fn a_slot_picked_by_the_workers_index_is_a_suspect() {
    let slots = || [0; 3].map(Var::new);
    let count = |slots: &[Var<u32>; 3]| slots[current_worker_index().unwrap()].update(|old| old + 1);
    for report in reports(slots, |_, slots| for_each(0..64, |_| count(slots))) {
        assert_eq!(causes(&report), [Cause::Unprotected], "{report}");
        assert_eq!(report.findings[0].kept_apart_by, Some(Separator::new(SeparatorKind::Worker, None)));
    }
}

#[test]
fn a_slot_that_two_workers_share_is_a_data_race() {
    let (shared, both) = (Var::new(None), std::sync::Barrier::new(2));
    let task = |_| _ = (both.wait(), shared.set(current_worker_index()));
    assert_eq!(causes(&Options::new().workers(2).scope(|_| for_each(0..2, task)).report), [Cause::Unordered]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_thread_local_is_no_data_race() {
    thread_local! {
        static CALLS: Var<u32> = const { Var::const_new(0) };
        static SCRATCH: detector::TrackedVec<usize> = detector::TrackedVec::filled(100, 0);
    }
    let task = |i| {
        CALLS.with(|calls| calls.update(|old| old + 1));
        SCRATCH.with(|scratch| scratch.slice(i..).fill(i));
    };
    for report in reports(|| (), |_, ()| for_each(0..64, task)) {
        assert_eq!((causes(&report), report.findings.len()), (vec![Cause::WorkerOwned], 2), "{report}");
    }
}
