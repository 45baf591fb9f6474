//! A thread's passage from one task to another, and a task's own beginning and end of being checked.

use strandcheck_runtime::raw::{self, Body};
use strandcheck_runtime::sp::{Counts, Walk};

use super::{deadlocks, worker};
use crate::order::{Knowledge, TaskState};
use crate::task::Task;
use crate::thread::{Tally, Thread};

/// Runs `task` from now on, and returns the one before.
///
/// # Safety
/// The one before is put back before any fork that it has open is joined.
pub(super) unsafe fn switch(thread: &mut Thread, task: Task) -> Task {
    worker::release(thread);
    settle(thread);
    // SAFETY: the caller's promise.
    unsafe { replace(thread, task, Walk::move_to) }
}

/// [`switch`], between two tasks that do so very often. Their counts wait.
///
/// # Safety
/// As for that.
pub(super) unsafe fn swap(thread: &mut Thread, other: &mut Task) {
    worker::release(thread);
    note_last_access(thread);
    // SAFETY: the caller's promise.
    *other = unsafe { replace(thread, std::mem::take(other), Walk::wander_to) };
}

/// # Safety
/// As for [`switch`].
#[inline(always)]
unsafe fn replace(thread: &mut Thread, task: Task, moves: impl Fn(&mut Walk, u64)) -> Task {
    // SAFETY: the observer is that of the task which the thread has from now on.
    unsafe { raw::observe(task.watch.as_ref().map(|watch| watch.observer)) };
    thread.probe().close();
    let old = std::mem::replace(&mut thread.task, task);
    if let Some(task_state) = &mut thread.task.task_state {
        moves(&mut task_state.walk, thread.tools.thread);
    }
    worker::acquire(thread);
    old
}

/// Runs `body`, which does not unwind, as `task` on this thread. Returns the task as it ended.
pub(super) fn run_as(task: Task, body: Body<'_>) -> Task {
    // SAFETY: the task before is put back below.
    let before = Thread::with(|thread| unsafe { switch(thread, task) });
    body();
    // SAFETY: the body has joined what it forked, but for spawns, which whoever gets the task sees to.
    Thread::with(|thread| unsafe { switch(thread, before) })
}

/// Calls its closure when dropped, and so also on a panic.
pub(super) struct Finally<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Runs `work` out of the checker's sight.
pub fn unchecked<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: the task is put back when `work` is over, by when `work` has joined all that it forked.
    let switch = |task| Thread::if_started(|thread| unsafe { switch(thread, task) });
    let mut task = switch(Task::default());
    let _restore = Finally(|| drop(task.take().and_then(switch)));
    work()
}

/// Says whether the running task's races are intended, and returns what held before.
pub fn mute(thread: &mut Thread, is_muted: bool) -> bool {
    std::mem::replace(&mut thread.task.position.is_muted, is_muted)
}

/// The task's state, which begins a root group if it has none.
#[inline]
pub(super) fn task_state(thread: &mut Thread) -> &mut TaskState {
    if thread.task.task_state.is_none() {
        begin_group(thread);
    }
    thread.task.task_state.as_deref_mut().expect("it was just made")
}

#[cold]
fn begin_group(thread: &mut Thread) {
    let Task { watch, task_state, holds, .. } = &mut thread.task;
    let check = watch.as_ref().map(|watch| watch.check.outermost());
    *task_state =
        Some(TaskState::first(check.map(|check| check.algorithm).unwrap_or_default(), thread.tools.thread));
    let cells = &mut thread.tools.cells;
    holds.identify(|address| {
        check?.shadow.sync_objects_or_new(address, cells).lock().get_or_new(address, cells).lock()
    });
}

/// Ends the task's root group if nothing is parallel with the task any more. Its accesses then cost nothing.
#[inline]
pub fn rest_if_alone(thread: &mut Thread) {
    if thread
        .task
        .task_state
        .as_ref()
        .is_some_and(|task_state| task_state.is_needless(&thread.task.knowledge.must_precede))
    {
        // SAFETY: a needless task state is a root with no fork open.
        unsafe { end_state(thread) };
        thread.task.knowledge = Knowledge::default();
    }
}

/// # Safety
/// The task's state, if it has one, is a root's and has joined all its forks.
#[cold]
pub(super) unsafe fn end_state(thread: &mut Thread) {
    note_last_access(thread);
    deadlocks::seek_cycles(
        thread,
        thread.task.task_state.as_ref().is_some_and(|task_state| task_state.is_first()),
    );
    if let Some(task_state) = thread.task.task_state.take() {
        // SAFETY: the caller's promise.
        add_counts(thread, unsafe { task_state.end() }, 0);
    }
}

/// The thread's first task is over. Roots that it has not joined go on being checked against each other.
pub fn finish(thread: &mut Thread) {
    settle(thread);
    if thread.task.task_state.as_ref().is_some_and(|task_state| task_state.is_first_and_closed()) {
        // SAFETY: it is a root, with no fork open.
        unsafe { end_state(thread) };
    }
}

/// Tells the task's state of the last access that this thread has checked for it.
fn note_last_access(thread: &mut Thread) {
    let last = thread.probe().take_last_access();
    thread
        .task
        .task_state
        .iter_mut()
        .for_each(|task_state| task_state.last_access = last.or(task_state.last_access));
}

/// Adds this thread's counts to its checks' statistics.
pub fn settle(thread: &mut Thread) {
    note_last_access(thread);
    let counts =
        thread.task.task_state.as_mut().map(|task_state| task_state.walk.take_counts()).unwrap_or_default();
    add_counts(thread, counts, 0);
}

pub(super) fn add_counts(thread: &mut Thread, counts: Counts, span: u64) {
    if let Some(check) = thread.task.check().filter(|_| !thread.tools.repeats.is_empty()) {
        thread.tools.hand_in(check);
    }
    let Tally { joins, spawns, scopes } = std::mem::take(&mut thread.counts);
    let accesses = std::mem::take(&mut thread.tools.accesses);
    for check in thread.task.checks() {
        let mut stats = check.stats.lock();
        // A join begins three strands, a spawn two, and the end of a scope that spawned one.
        stats.work += 3 * joins + 2 * spawns + scopes;
        stats.span += span;
        stats.forks += joins + spawns;
        stats.accesses += accesses;
        stats.steals += counts.splits;
        stats.traces += counts.traces;
        stats.queries += counts.queries;
        stats.relabels += counts.relabels;
    }
}
