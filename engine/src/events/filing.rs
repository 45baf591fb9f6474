//! When a thread's plain accesses go on [sheets](crate::sheets), and when those are checked.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::Strand;

use super::batch;
use super::checker::Checker;
use crate::bitmap::{self, BLOCK, LINE, LINES};
use crate::check::Keeping;
use crate::order::State;
use crate::run::Run;
use crate::sheets::{Refusal, Whose};
use crate::thread::Thread;

/// Once runs have proved short in a loop, this many times its items begin on sheets before runs are tried again.
const EAGER_TIMES: u32 = 64;

/// The running strand's runs have been many and short.
#[inline]
pub(super) fn note_short_runs(thread: &mut Thread) {
    if thread.chunk().is_some() && thread.task.holds.lockset().is_empty() {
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
        thread.log().prefers_sheets &= thread.chunk().is_some() && thread.task.holds.lockset().is_empty();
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
        let purpose = [chunk.outset.id, check.wipes.load(Relaxed)];
        thread.log().sieve.open(purpose);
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

/// Checks some of what is on the sheets. `None` is all of them.
fn check(thread: &mut Thread, whose: Whose, is_final: bool, within: Option<Range<usize>>) {
    let is_state_private = is_final && thread.has_private_state();
    let outset = thread.chunk().map(|chunk| chunk.outset).filter(|_| is_final);
    let (log, task, tools) = thread.parts();
    let Some((mut checker, check)) = Checker::new(task, tools, is_final) else { return };
    checker.skips_state = is_state_private;
    let (sheets, sieve) = (&mut *log.sheets, &mut *log.sieve);
    match within {
        None => {
            let outset = outset.filter(|_| sieve.is_open());
            let is_long_past = |strand: Strand| outset.is_some_and(|outset| outset.is_after(strand));
            checker
                .sheets(check, sheets, whose, is_long_past, |block, unwritten| sieve.add(block, unwritten));
        }
        Some(bytes) => sheets.each_within(bytes, |sheets, sheet, part| {
            let mut within = [0; LINES];
            bitmap::lines(part).for_each(|(line, bits)| within[line / LINE % LINES] = bits);
            checker.sheet(check, sheets, sheet, (whose, &within), |_| false);
        }),
    }
}

/// Checks the finished items' accesses as one strand, and ends that.
#[inline(never)]
pub(super) fn check_finished(thread: &mut Thread) {
    check(thread, Whose::Finished, true, None);
    batch::bag_finished(thread);
}

/// Checks the running strand's accesses, and ends the sheets. There are no finished items.
#[inline(never)]
pub(super) fn check_running(thread: &mut Thread, is_final: bool) {
    if thread.log().sheets.len() != 0 {
        check(thread, Whose::Running, is_final, None);
    }
    thread.log().sheets.end();
    thread.log().sieve.close();
}

/// Checks its accesses to `bytes` alone. There are no finished items.
#[inline]
pub(super) fn check_within(thread: &mut Thread, bytes: Range<usize>) {
    if thread.log().sheets.len() != 0 {
        check(thread, Whose::Running, false, Some(bytes));
    }
}
