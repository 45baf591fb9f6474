//! The forks at the bottom of a loop, whose two sides run one after the other.
//!
//! There is one for each item, so they do the least that they can: a fork saves a few words, and only a left
//! side that made a strand becomes a bag. They are under another fork of the same loop, and share its context.
//! A task that knows nothing, holds nothing and has no marks, as most do, needs none of that saved.

use super::worker;
use crate::thread::{SerialExtra, Thread};

/// Whether the task and all the open forks are without knowledge, locks and marks.
#[inline(always)]
fn is_plain(thread: &Thread) -> bool {
    let is_marked = thread.task.position.is_muted | thread.task.position.uses_worker;
    (usize::from(is_marked) | thread.forks.serial_extras.len() | thread.task.holds.len()) == 0
        && thread.task.knowledge.is_empty()
}

/// Forks, and goes on in the left side.
///
/// # Safety
/// The task is a side of another fork, and [`join`] is called before that side ends.
#[inline(always)]
pub unsafe fn left(thread: &mut Thread) {
    let Some(task_state) = &mut thread.task.task_state else { return };
    thread.counts.joins += 1;
    thread.task.position.span += 1;
    thread.forks.serial.push((task_state.walk.fork_serial(), thread.task.position.span));
    if !is_plain(thread) {
        save_extra(thread);
    }
}

#[inline(never)]
fn save_extra(thread: &mut Thread) {
    let (depth, holds) = (thread.forks.serial.len(), thread.task.holds.len());
    let is_passed_on = worker::is_passed_on(&thread.task);
    thread.forks.serial_extras.push(SerialExtra {
        depth,
        is_muted: thread.task.position.is_muted,
        uses_worker: std::mem::replace(&mut thread.task.position.uses_worker, is_passed_on),
        holds,
        knowledge: thread.task.knowledge.clone(),
    });
}

/// Takes the extra of the fork at `depth`, and gives the task that fork's marks and locks.
fn take_extra(thread: &mut Thread, depth: usize) -> SerialExtra {
    let saved = thread.forks.serial_extras.pop_if(|extra| extra.depth == depth);
    let extra = saved.unwrap_or_else(|| SerialExtra { depth, ..SerialExtra::default() });
    thread.task.holds.truncate(extra.holds);
    thread.task.position.is_muted = extra.is_muted;
    thread.task.position.uses_worker = worker::is_passed_on(&thread.task);
    extra
}

/// Ends the left side of the newest serial fork, and goes on in the right.
///
/// # Safety
/// All that the left side forked has been joined.
#[inline(always)]
pub unsafe fn right(thread: &mut Thread) {
    worker::release(thread);
    let (Some((fork, span)), Some(task_state)) =
        (thread.forks.serial.last_mut(), &mut thread.task.task_state)
    else {
        return;
    };
    std::mem::swap(&mut thread.task.position.span, span);
    // SAFETY: the caller's promise.
    unsafe { task_state.walk.enter_serial_right(fork, thread.task.position.context.0) };
    if !is_plain(thread) {
        swap_extra(thread);
    }
}

#[inline(never)]
fn swap_extra(thread: &mut Thread) {
    let mut extra = take_extra(thread, thread.forks.serial.len());
    std::mem::swap(&mut thread.task.knowledge, &mut extra.knowledge);
    thread.forks.serial_extras.push(extra);
}

/// [`right`], where the left side passes the task's innermost state on.
///
/// # Safety
/// As for [`right`].
pub unsafe fn right_with_state(thread: &mut Thread) {
    let observed = thread.task.knowledge.observed;
    // SAFETY: the caller's promise.
    unsafe { right(thread) };
    super::items::pass_state_on(thread, observed);
}

/// Joins the newest serial fork.
///
/// # Safety
/// All that its sides forked has been joined.
#[inline(always)]
pub unsafe fn join(thread: &mut Thread) {
    worker::release(thread);
    let (Some((fork, span)), Some(task_state)) = (thread.forks.serial.pop(), &mut thread.task.task_state)
    else {
        return;
    };
    thread.task.position.span = thread.task.position.span.max(span) + 1;
    // SAFETY: the caller's promise.
    unsafe { task_state.walk.join_serial(&fork) };
    if !is_plain(thread) {
        join_extra(thread);
    }
}

#[inline(never)]
fn join_extra(thread: &mut Thread) {
    let extra = take_extra(thread, thread.forks.serial.len() + 1);
    thread.task.knowledge.learn(&extra.knowledge);
    thread.task.position.uses_worker |= extra.uses_worker;
}
