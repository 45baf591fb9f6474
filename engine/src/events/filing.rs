//! When a thread's plain accesses go on [sheets](crate::sheets), and when those are checked.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::batch;
use super::checker::Checker;
use crate::bitmap::BLOCK;
use crate::check::Keeping;
use crate::order::{Outset, State};
use crate::run::Run;
use crate::sheets::{Refusal, Whose};
use crate::thread::Thread;

/// Once runs have proved short below a fork, this many of its strands begin on sheets before runs are tried again.
const EAGER_TIMES: u32 = 64;

/// The running strand's runs have been many and short.
#[inline]
pub(super) fn note_short_runs(thread: &mut Thread) {
    let may_skip = || thread.task.check().is_some_and(|check| !check.front.holds_tasks());
    if thread.task.holds.lockset().is_empty() && may_skip() {
        thread.tools.eager = (thread.context(), EAGER_TIMES);
    }
}

/// Says where the next accesses go. The log is empty.
#[inline(always)]
pub(super) fn choose(thread: &mut Thread) {
    let (context, times) = thread.tools.eager;
    thread.log().prefers_sheets = times != 0 && context == thread.context();
}

/// Whether the log is right to prefer sheets. If not, it stops.
#[inline]
pub(super) fn are_wanted(thread: &mut Thread) -> bool {
    if thread.log().prefers_sheets && !thread.log().sheets.is_begun() {
        choose(thread);
        // What is done under a lock is mostly short, and echoes.
        thread.log().prefers_sheets &= thread.task.holds.lockset().is_empty();
        thread.tools.eager.1 -= u32::from(thread.log().prefers_sheets);
    }
    thread.log().prefers_sheets
}

#[inline]
pub(super) fn begin(thread: &mut Thread) {
    if thread.log().sheets.is_begun() {
        return;
    }
    thread.log().sheets.begin();
    let (Some(chunk), Some(check), Some(course)) = (thread.chunk(), thread.task.check(), &thread.task.course)
    else {
        return;
    };
    // SAFETY: it is the running task's own.
    let state = unsafe { State::chain(thread.task.position.state) }.next().filter(|_| chunk.has_state);
    // An item that releases such a state releases the finished items with it.
    let may_be_released = state.is_some_and(|state| state.runs_code) && course.release_count().is_some();
    if !may_be_released && check.outer().is_none() {
        let (ids, changes) = (
            [chunk.outset.id, course.walk.id()],
            check.wipes.load(Relaxed) + check.retractions.load(Relaxed),
        );
        let (log, _, tools) = thread.parts();
        log.sieve.open(ids, changes, &mut tools.stale);
    }
}

/// Begins an item that follows one which has ended in full.
#[inline(always)]
pub(super) fn begin_item(thread: &mut Thread, outset: Outset) {
    choose(thread);
    if thread.log().sieve.has_atomics_of(outset.id) {
        begin(thread);
    }
}

/// Gives the sieve the atomic operations of finished items that the check has found covered.
#[inline]
pub(super) fn sieve_covered(thread: &mut Thread) {
    if !thread.tools.covered.is_empty() {
        begin(thread);
        let (log, _, tools) = thread.parts();
        if log.sieve.is_open() {
            tools.covered.iter().for_each(|run| log.sieve.add(run.bytes(), run.by.class()));
        }
        tools.covered.clear();
    }
}

/// Files a run of the running item's that [fits](Run::fits_a_sheet).
#[inline]
pub(super) fn add(thread: &mut Thread, run: Run) {
    while let Err(refusal) = thread.log().add_to_sheets(&run) {
        match refusal {
            Refusal::NotBegun => begin(thread),
            Refusal::Full => {
                batch::interrupt(thread);
                check_running(thread, false);
            }
            Refusal::Conflict(address) if is_passed_on(thread, address) => {
                let start = address - address % BLOCK;
                let granules = thread.tools.kept.granules(start);
                thread.log().sheets.keep(start, granules);
            }
            Refusal::Conflict(address) => {
                batch::interrupt(thread);
                thread.log().sheets.remove_earlier(address);
            }
        }
    }
}

/// Whether the byte is part of the state that the items of the running chunk pass on.
fn is_passed_on(thread: &mut Thread, address: usize) -> bool {
    let is_known = |thread: &Thread| {
        thread.passes_state_on() && thread.tools.kept.granules(address) >> (address % BLOCK / 8) & 1 != 0
    };
    if !is_known(thread)
        && thread.chunk().is_some_and(|chunk| chunk.has_state)
        // SAFETY: it is the running task's own.
        && let Some(state) = unsafe { State::chain(thread.task.position.state) }.next()
        && let Some(Keeping::Block(block)) = thread.task.check().map(|it| it.front.keeping(state.token, address))
    {
        thread.tools.kept.add(thread.task.position.state, block);
    }
    is_known(thread)
}

#[inline]
fn check(thread: &mut Thread, whose: Whose, is_final: bool) {
    let skips_state = is_final && thread.has_private_state();
    let outset = thread.chunk().map(|chunk| chunk.outset);
    let (log, task, tools) = thread.parts();
    let Some((mut checker, check)) = Checker::new(task, tools, is_final) else { return };
    checker.skips_state = skips_state;
    let sieve = Some(&mut *log.sieve).filter(|sieve| is_final && sieve.is_open());
    checker.sheets(check, &mut log.sheets, whose, sieve.zip(outset));
}

/// Checks the finished items' accesses as one strand, and ends that.
#[inline(never)]
pub(super) fn check_finished(thread: &mut Thread) {
    check(thread, Whose::Finished, true);
    batch::bag_finished(thread);
}

/// Checks the running strand's accesses, and ends the sheets. There are no finished items.
#[inline(never)]
pub(super) fn check_running(thread: &mut Thread, is_final: bool) {
    if thread.log().sheets.len() != 0 {
        check(thread, Whose::Running, is_final);
    }
    // After many sheets it costs little to try runs again.
    thread.tools.eager.1 = thread.tools.eager.1.saturating_sub((thread.log().sheets.len() / 16) as u32);
    thread.log().sheets.end();
    thread.log().sieve.close();
}

/// Checks its accesses to `bytes` alone. There are no finished items.
#[inline]
pub(super) fn check_within(thread: &mut Thread, bytes: Range<usize>) {
    let (log, task, tools) = thread.parts();
    if log.sheets.len() != 0
        && let Some((mut checker, check)) = Checker::new(task, tools, false)
    {
        checker.sheets_within(check, &mut log.sheets, bytes);
    }
}
