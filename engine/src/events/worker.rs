//! A worker as something that tasks synchronise through.
//!
//! A task *uses its worker* once it has touched a thread-local there, or has asked which worker it is on. It may then have any
//! memory that earlier users of that worker had. So it acquires the worker's clock, and releases to it when it stops running. That
//! is this run's order alone: a conflict that it orders is a suspect, which a steered run on two workers settles.

use std::sync::Arc;

use super::sync;
use crate::order::{Node, Parcel, State};
use crate::task::Task;
use crate::thread::Thread;
pub use crate::tools::Detached;
use crate::tools::Worker;

/// The thread becomes a worker. It `has_an_end` if the program can wait for that, or runs code there.
pub fn begin(thread: &mut Thread, is_sole: bool, has_an_end: bool, detached: Arc<Detached>) {
    thread.tools.worker =
        Worker { is_sole, has_an_end, detached, ..std::mem::take(&mut thread.tools.worker) };
}

/// A detached task has ended on this thread.
pub(super) fn after_detached(thread: &mut Thread, ending: &Parcel) {
    if thread.tools.worker.has_an_end || has_been_used(thread) {
        thread.tools.worker.detached.0.lock().add(ending);
    }
}

/// The thread has run its last job. What it does from now on follows its start, and the pool's detached tasks.
pub fn end(thread: &mut Thread) {
    let clock = thread.tools.worker.clock;
    let Worker { start, detached, .. } =
        std::mem::replace(&mut thread.tools.worker, Worker { clock, ..Worker::default() });
    thread.task.knowledge.receive(&start);
    thread.task.knowledge.receive(&detached.0.lock());
}

/// Whether it may have thread-locals that parallel tasks have left there.
fn has_been_used(thread: &Thread) -> bool {
    !thread.tools.worker.clock.is_none()
}

/// A task begins a job. All jobs of a pool of one thread are in its order.
#[inline]
pub fn begin_job(thread: &mut Thread) {
    if !thread.tools.worker.start.observed.is_none() && thread.task.has_rivals() {
        thread.task.knowledge.receive(&thread.tools.worker.start);
    }
    if thread.tools.worker.is_sole && thread.task.has_rivals() {
        is_used(thread);
    }
}

/// The running task uses its worker.
#[inline]
pub fn is_used(thread: &mut Thread) {
    if !thread.task.position.uses_worker {
        // The steps that it may take depend on that.
        thread.probe().close();
        thread.task.position.uses_worker = true;
        acquire(thread);
    }
}

/// The running task is about to let another use its thread, and with it whatever it has put there.
pub(super) fn lend(thread: &mut Thread) {
    let uses_worker = std::mem::replace(&mut thread.task.position.uses_worker, true);
    release(thread);
    thread.task.position.uses_worker = uses_worker;
}

/// The task runs again, and others may have used the worker meanwhile.
#[inline(always)]
pub(super) fn acquire(thread: &mut Thread) {
    if thread.task.position.uses_worker {
        let observed = thread.task.knowledge.observed.or(thread.tools.worker.clock);
        thread.task.knowledge.observed = if observed.is_none() { Node::of_nothing() } else { observed };
    }
}

/// The task ends, forks or waits.
#[inline(always)]
pub(super) fn release(thread: &mut Thread) {
    #[inline(never)]
    fn release(thread: &mut Thread) {
        sync::before_release(thread);
        thread.tools.worker.clock = sync::release(&mut thread.task, thread.tools.worker.clock, None);
    }
    if thread.task.position.uses_worker && thread.task.has_rivals() {
        release(thread);
    }
}

/// Whether an item that follows the task's running one uses the worker too: the state between them may hold what that has got there.
#[inline]
pub(super) fn is_passed_on(task: &Task) -> bool {
    // SAFETY: it is the running task's own.
    task.position.uses_worker && unsafe { State::chain(task.position.state) }.any(|state| state.runs_code)
}
