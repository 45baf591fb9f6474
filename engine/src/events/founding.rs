//! A task mostly makes a key or a value just before it stores it under a lock, or while it holds that. What it has done
//! to such a young block (see `log::young`) by then is the block's *founding*.
//!
//! Another task can reach the block only by a pointer that has been passed on since. A lock, a channel or a fork passes the
//! founding on with the pointer, in every schedule. A plain access that does not is a finding of its own. So a founding
//! precedes every other access, until the program [puts a pointer in an atomic](loosen), whose orderings may be too weak.

use std::sync::atomic::Ordering::Relaxed;

use super::batch;
use super::checker::Checker;
use crate::thread::Thread;

/// Checks the founding of the task's young blocks, as a strand of its own. It is about to take a lock, or give one back.
#[inline(always)]
pub(super) fn check(thread: &mut Thread) {
    if thread.log().has_young() {
        check_young(thread);
    }
}

#[inline(never)]
fn check_young(thread: &mut Thread) {
    if !thread.task.course.as_ref().is_some_and(|course| course.family().founding.is_trusted()) {
        return;
    }
    batch::part(thread);
    let (log, task, tools) = thread.parts();
    let (mut runs, mut scratch) =
        (std::mem::take(&mut tools.batch), tools.scratch.take().unwrap_or_default());
    log.take_young(&mut runs, &mut scratch.patch);
    (tools.scratch, tools.accesses) = (Some(scratch), tools.accesses + runs.len() as u64);
    if !runs.is_empty()
        && let Some((mut checker, check)) = Checker::of_a_founding(task, tools)
    {
        checker.runs(check, &mut runs);
        task.course.iter_mut().for_each(|course| course.walk.end_strand());
    }
    runs.clear();
    tools.batch = runs;
}

/// The task is about to write what may be a pointer to an atomic word that is no primitive's.
#[inline]
pub fn loosen(thread: &Thread) {
    if thread.task.course.as_ref().is_some_and(|course| course.family().founding.loosen()) {
        // An echo may rest on one.
        thread.task.checks().for_each(|check| _ = check.retractions.fetch_add(1, Relaxed));
    }
}
