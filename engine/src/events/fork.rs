//! What happens at a `join`.

use std::sync::Arc;

use strandcheck_runtime::raw::{self, Body};
use strandcheck_runtime::sp::{Counts, Fork, Mark};

use super::{deadlocks, tasks, worker};
use crate::check::Check;
use crate::order::{Holds, Job, Knowledge, Pausing, RootGroup, TaskState};
use crate::site::Context;
use crate::task::{Position, Task, Watch};
use crate::thread::Thread;

/// How the second side of a join comes to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Second {
    /// After the first, on this thread.
    Follows,
    /// It waits on the deque, where a thief may take it.
    Waits,
    /// The same, and the program wrote it first: see [`raw::join_overtaking`].
    IsOvertaken,
}

/// An open `join` or scope, as its task saw it begin.
pub(super) struct Opening {
    pub mark: Mark,
    pub position: Position,
    /// What the task holds. It is taken to do so until the join, so its children run inside that.
    pub holds: Holds,
}

/// The two sides of a `join`, from its fork until it is joined.
pub(super) struct Sides {
    opening: Opening,
    pub fork: Fork,
    /// How the right side begins.
    position: Position,
    /// While the left side runs, what the right will begin with; then what the left ended with.
    pub knowledge: Knowledge,
    other_span: u64,
}

#[inline]
pub(super) fn open(thread: &mut Thread) -> Opening {
    worker::release(thread);
    let task_state = tasks::task_state(thread);
    let mark = task_state.open();
    task_state.walk.end_strand();
    thread.task.holds.share();
    Opening { mark, position: thread.task.position, holds: thread.task.holds.clone() }
}

/// # Safety
/// `opening` is the task's newest, and every task under it has finished.
#[inline]
pub(super) unsafe fn close(thread: &mut Thread, opening: &Opening, span: u64) {
    // After that, the strands of a root that has no company may be forgotten.
    if let Some(has_company) = tasks::task_state(thread).company_at_last_join() {
        deadlocks::seek_cycles(thread, !has_company);
    }
    // SAFETY: the caller's promise.
    let was_outermost = unsafe { tasks::task_state(thread).close(opening.mark) };
    thread.task.position = Position { span, ..opening.position };
    worker::acquire(thread);
    if was_outermost {
        // The join stands for it.
        thread.probe().take_last_access();
        tasks::add_counts(thread, Counts::default(), span - opening.position.span);
        tasks::rest_if_alone(thread);
    }
}

/// Forks, and goes on in the left side.
#[inline]
pub(super) fn fork(thread: &mut Thread, context: Context, stealable: bool) -> Sides {
    let before = tasks::task_state(thread).walk.strand();
    if stealable {
        deadlocks::pause(thread, Pausing::AtJoin, context);
    }
    let opening = open(thread);
    let fork = tasks::task_state(thread).walk.fork(context.0, stealable);
    let (span, job) = (opening.position.span + 1, opening.position.job.forking_at(before));
    let left = Position { span, scope: 0, job, context, uses_worker: false, ..opening.position };
    thread.task.position = left;
    thread.counts.joins += 1;
    let position = Position { job: if stealable { Job::forked_at(before) } else { job }, ..left };
    Sides { opening, fork, position, knowledge: thread.task.knowledge.clone(), other_span: 0 }
}

/// Ends the left side, and goes on in the right.
///
/// # Safety
/// `sides` is the task's newest. If it is stealable, its job was taken back and the walk may enter it.
#[inline]
unsafe fn right(thread: &mut Thread, sides: &mut Sides) {
    worker::release(thread);
    // SAFETY: the caller's promise.
    unsafe { tasks::task_state(thread).walk.enter_right(&sides.fork) };
    sides.other_span = thread.task.position.span;
    if !(thread.task.knowledge.is_empty() && sides.knowledge.is_empty()) {
        std::mem::swap(&mut thread.task.knowledge, &mut sides.knowledge);
    }
    thread.task.holds.truncate(sides.opening.holds.len());
    thread.task.position = sides.position;
}

/// # Safety
/// `sides` is the task's newest, and both have finished.
#[inline]
pub(super) unsafe fn unite(thread: &mut Thread, sides: &Sides) {
    worker::release(thread);
    thread.task.knowledge.learn(&sides.knowledge);
    thread.task.holds.truncate(sides.opening.holds.len());
    // SAFETY: the caller's promise.
    unsafe { close(thread, &sides.opening, thread.task.position.span.max(sides.other_span) + 1) };
}

/// The check and the root group of the task that forked, for a thief to share. The fork's frames keep them alive.
#[derive(Clone, Copy)]
struct Victim {
    watch: Option<(*const Check, &'static dyn raw::Observer)>,
    group: *const RootGroup,
}

// SAFETY: both point into `Arc`s of values that are `Sync`.
unsafe impl Sync for Victim {}

/// # Safety
/// `pointer` is from an `Arc` that is still alive.
unsafe fn share<T>(pointer: *const T) -> Arc<T> {
    // SAFETY: the caller's promise.
    unsafe {
        Arc::increment_strong_count(pointer);
        Arc::from_raw(pointer)
    }
}

impl Victim {
    #[inline]
    fn of(thread: &mut Thread) -> Self {
        let group = Arc::as_ptr(tasks::task_state(thread).group());
        Self { watch: thread.task.watch.as_ref().map(|it| (Arc::as_ptr(&it.check), it.observer)), group }
    }

    /// Runs the right side as a task of its own.
    ///
    /// # Safety
    /// The caller holds the fork's job, and the task that forked joins after this returns.
    #[cold]
    unsafe fn steal(&self, sides: &mut Sides, body: Body<'_>) {
        // SAFETY: until it joins, the task that forked holds its root group, and its check or one nested in that.
        let task = unsafe {
            Task {
                watch: self.watch.map(|(check, observer)| Watch { check: share(check), observer }),
                task_state: Some(TaskState::steal(sides.fork, share(self.group), Thread::with(|it| it.id()))),
                knowledge: std::mem::take(&mut sides.knowledge),
                holds: sides.opening.holds.clone(),
                position: sides.position,
                runtime: 0,
            }
        };
        let mut ended = tasks::run_as(task, body);
        ended.holds.truncate(0);
        (sides.knowledge, sides.other_span) = (ended.knowledge, ended.position.span);
    }
}

/// Runs two bodies as logically parallel tasks under `context`.
///
/// # Safety
/// Neither body unwinds.
pub unsafe fn join(context: Context, second: Second, left: Body<'_>, right: Body<'_>) {
    let (mut sides, victim) =
        Thread::with(|it| (fork(it, context, second != Second::Follows), Victim::of(it)));
    // The left side leaves `sides` alone, so whoever runs the right side has it to itself.
    let mut right_side = |stolen: bool| {
        let enter = |thread: &mut Thread| {
            let may_enter =
                second == Second::Follows || tasks::task_state(thread).walk.may_enter(&sides.fork);
            // SAFETY: the left side has finished, and a job that was not stolen has been taken back.
            may_enter.then(|| unsafe { self::right(thread, &mut sides) }).is_some()
        };
        // SAFETY: this is the fork's job, and the join is below.
        if !stolen && Thread::with(enter) { right() } else { unsafe { victim.steal(&mut sides, right) } }
    };
    match second {
        Second::Follows => {
            left();
            right_side(false);
        }
        Second::Waits => _ = raw::join_unobserved(left, right_side),
        Second::IsOvertaken => raw::join_overtaking(left, right_side),
    }
    // SAFETY: both sides have finished.
    Thread::with(|thread| unsafe { unite(thread, &sides) });
}
