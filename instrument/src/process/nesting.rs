//! A schedule in which a worker that waits starts another task, on top of the one that is waiting.
//!
//! In a serial pool nobody waits, so this stands in for it. At the end of an inner fork, the worker runs the oldest
//! piece of the outer loop that is still on its deque. On a large machine a thief would have taken that piece and split
//! it, and this worker could have stolen a part. That holds only for a piece of several items, so the piece must be
//! one of at least two from the same loop.

use std::cell::Cell;

use strandcheck_engine::{Context, Thread};
use strandcheck_runtime::raw::Worker;

use super::hot::hot;
use super::settings::SETTINGS;

thread_local! {
    /// How many joins have their left side running on this thread; and their loop, if they are all of one.
    static OPEN: Cell<(usize, Option<Context>)> = const { Cell::new((0, None)) };
    static HAS_FORKED: Cell<bool> = const { Cell::new(false) };
}

/// Runs the left side of a join, which may be one of the loop in this context.
#[inline(always)]
pub fn with_job_pending<R>(in_loop: Option<Context>, left: impl FnOnce() -> R) -> R {
    if !SETTINGS.nests() {
        return left();
    }
    let (count, common) = OPEN.get();
    OPEN.set((count + 1, in_loop.filter(|_| count == 0 || common == in_loop)));
    let result = left();
    OPEN.set((count, common));
    // Only a join that is not the outer loop's own is one that an item waits at.
    HAS_FORKED.set(HAS_FORKED.get() || (count != 0 && in_loop != common));
    result
}

/// A join or a call into a pool is over. If it has forked, the worker may have had to wait.
#[inline]
pub fn after_waiting() {
    if SETTINGS.nests() && HAS_FORKED.take() {
        start_another();
    }
}

#[cold]
fn start_another() {
    let (count, common) = OPEN.get();
    // What a held lock would lead to has been predicted, and this run is to end.
    let is_free = Thread::with(|thread| common == Some(thread.context()) && !thread.holds_any_lock());
    Worker::with(|worker| {
        let has_room = |worker: &&Worker| {
            (2..=count).contains(&worker.own_jobs()) && worker.registry().most_workers() >= 3
        };
        if let Some(worker) = worker.filter(has_room).filter(|_| is_free) {
            hot().mark_frames_dirty();
            worker.run_oldest();
        }
    });
}
