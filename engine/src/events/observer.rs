//! The observer that the scheduler reports to, and the ways to put a thread under it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::Algorithm;
use strandcheck_runtime::raw::{Body, Observer, Site, Token};

use super::fork::{self, Second};
use super::tasks::{self, Finally};
use super::{deadlocks, serial, spawn};
use crate::check::Check;
use crate::order::{Job, Pausing};
use crate::site::{Context, Origin, Source};
use crate::task::{Position, Task, Watch};
use crate::thread::Thread;

struct Checker;

fn watch(check: Arc<Check>) -> Option<Watch> {
    Some(Watch { check, observer: &Checker })
}

/// Makes all that this thread does from now on the first task of a root group, under `check`.
///
/// # Safety
/// No fork is open on this thread.
pub unsafe fn adopt(thread: &mut Thread, check: Arc<Check>) {
    // SAFETY: the caller's promise.
    unsafe { tasks::switch(thread, Task { watch: watch(check), ..Task::default() }) };
}

/// Runs `body` under `check`, and returns its span too. If `check` is nested in the running task's, the body is
/// part of that task.
pub fn checked<R>(check: Arc<Check>, body: impl FnOnce() -> R) -> (R, u64) {
    let span = || Thread::with(|thread| thread.task.position.span);
    let swap = |thread: &mut Thread, watch| {
        tasks::settle(thread);
        thread.task.task_state.iter_mut().for_each(|task_state| task_state.walk.end_strand());
        std::mem::replace(&mut thread.task.watch, watch)
    };
    let (mut outer, mut idle) = Thread::with(|thread| {
        match thread.task.check().filter(|&outer| check.outer().is_some_and(|it| std::ptr::eq(it, outer))) {
            Some(outer) => {
                outer.has_inner.store(true, Relaxed);
                (swap(thread, watch(check)), None)
            }
            // SAFETY: the task before is put back when `body` is over.
            None => (
                None,
                Some(unsafe { tasks::switch(thread, Task { watch: watch(check), ..Task::default() }) }),
            ),
        }
    });
    let _restore = Finally(|| {
        Thread::with(|thread| match idle.take() {
            // SAFETY: the task began here, so its task state is a root's, and `body` has joined all that it forked.
            Some(idle) => unsafe {
                tasks::end_state(thread);
                tasks::switch(thread, idle);
            },
            None => drop(swap(thread, outer.take())),
        });
    });
    let before = span();
    (body(), span() - before)
}

fn fork_context(thread: &mut Thread, at: Site) -> Context {
    if let Some(context) = thread.forks.next_context.take() {
        return context;
    }
    let check = thread.check().map(Arc::as_ptr);
    // SAFETY: the task holds its check, and naming a context does not change the task.
    let front = check.map(|check| unsafe { &*(*check).front });
    let key = std::ptr::from_ref(at) as u64 ^ front.map_or(0, |front| front.path());
    let above = thread.context();
    thread.context_below(key, || Origin {
        source: Some(Source { at, value: None }),
        calls: front.map(|front| front.calls(above, at)).unwrap_or_default(),
    })
}

/// The scheduler has jobs out that borrow from the stack, so a panic in the engine or its front must go no further.
#[inline(always)]
fn or_abort<R>(work: impl FnOnce() -> R) -> R {
    let abort = Finally(|| std::process::abort());
    let result = work();
    std::mem::forget(abort);
    result
}

/// # Safety
/// As `Observer::join`.
unsafe fn join(at: Site, stealable: bool, left: Body<'_>, right: Body<'_>) {
    let (context, stealable, in_loop) = Thread::with(|thread| {
        let (context, above) = (fork_context(thread, at), thread.task.position);
        let is_serial = thread.task.check().is_some_and(|check| check.algorithm == Algorithm::SpBags);
        let is_a_side = thread.task.task_state.as_ref().is_some_and(|task_state| !task_state.walk.is_alone());
        (context, stealable && !is_serial, context == above.context && above.scope == 0 && is_a_side)
    });
    if stealable || !in_loop {
        // SAFETY: the caller's promise.
        return unsafe {
            fork::join(context, if stealable { Second::Waits } else { Second::Follows }, left, right)
        };
    }
    // SAFETY: each side has joined all that it forked when it returns.
    let step = |step: unsafe fn(&mut Thread)| Thread::with(|thread| unsafe { step(thread) });
    step(serial::left);
    left();
    step(serial::right);
    right();
    step(serial::join);
}

/// Continues a suspended task as a job of this thread's pool.
fn borrow(task: &mut Task, body: Body<'_>) {
    let Position { job, uses_worker, .. } = task.position;
    if let Some(task_state) = &mut task.task_state {
        task.position.job = Job::forked_at(task_state.walk.strand());
        task_state.walk.end_strand();
    }
    task.position.uses_worker = false;
    *task = tasks::run_as(std::mem::take(task), body);
    task.position = Position { job, uses_worker, ..task.position };
}

// SAFETY: each method calls its work once, and none unwinds.
unsafe impl Observer for Checker {
    unsafe fn join(&self, at: Site, stealable: bool, left: Body<'_>, right: Body<'_>) {
        // SAFETY: the trait's contract.
        or_abort(|| unsafe { join(at, stealable, left, right) });
    }

    unsafe fn open_scope(&self) -> Token {
        or_abort(spawn::open_scope)
    }

    unsafe fn close_scope(&self, scope: Token, wait: &mut dyn FnMut()) {
        // SAFETY: the trait's contract.
        or_abort(|| unsafe { spawn::close_scope(scope, wait) });
    }

    unsafe fn spawn(&self, at: Site, scope: Option<Token>) -> Token {
        let spawn = |thread: &mut Thread| {
            let context = fork_context(thread, at);
            // SAFETY: the trait's contract.
            unsafe { spawn::spawn(thread, context, scope) }
        };
        or_abort(|| Thread::with(spawn))
    }

    unsafe fn run_spawned(&self, task: Token, stolen: bool, body: Body<'_>) {
        // SAFETY: the trait's contract.
        or_abort(|| unsafe { spawn::run(task, stolen, body) });
    }

    fn gives_way(&self) {
        or_abort(|| Thread::with(|thread| deadlocks::pause(thread, Pausing::ForAnyJob, thread.context())));
    }

    unsafe fn suspend(&self) -> Token {
        // SAFETY: the task comes back to `resume` before its thread goes on.
        let task = or_abort(|| Thread::with(|thread| unsafe { tasks::switch(thread, Task::default()) }));
        Token(Box::into_raw(Box::new(task)).cast())
    }

    unsafe fn borrow(&self, task: Token, body: Body<'_>) {
        // SAFETY: the token is from `suspend`, and its thread leaves it alone until `resume`.
        or_abort(|| borrow(unsafe { &mut *task.0.cast::<Task>() }, body));
    }

    unsafe fn resume(&self, task: Token) {
        // SAFETY: the token is from `suspend`, this is its last use, and the thread has no task.
        let resume = |thread: &mut Thread| unsafe { tasks::switch(thread, *Box::from_raw(task.0.cast())) };
        or_abort(|| Thread::with(resume));
    }
}
