//! The path of an access: into the log, and from there to the `checker`.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::checker::{Checker, pay};
use super::{batch, echoing, filing};
use crate::bitmap::LINE;
use crate::check::Check;
use crate::class::Class;
use crate::log::QUEUED;
use crate::operation::{AtomicOp, Update};
use crate::run::{Accessor, Run};
use crate::site::Site;
use crate::task::Task;
use crate::thread::{Thread, Tools};

/// This many runs are worth putting on sheets, if they are short.
const MANY: usize = 16;
/// Each free checks the runs, so a strand with this many would never gather enough of them to use sheets.
const FREES_OF_A_LONG_STRAND: u64 = 4;

/// Logs a plain access by the site of `key`. The thread is recording, and `len` is not 0.
#[inline]
pub fn log(
    thread: &mut Thread,
    address: usize,
    len: usize,
    key: u64,
    site: impl FnOnce(&mut Thread) -> Option<Site>,
) {
    add(thread, address, len, key, |thread| site(thread).map(Accessor::plain));
}

/// Logs an atomic operation that synchronises nothing. It `only_read` if it is a load or an exchange that failed.
#[inline(always)]
pub(super) fn log_atomic(
    thread: &mut Thread,
    AtomicOp { address, len, order, .. }: AtomicOp,
    site: Site,
    key: u64,
    only_read: bool,
) {
    let class = || match () {
        () if site.info().role.is_inner => Class::inner(!only_read),
        () if only_read => Class::atomic(Update::Load),
        () => Class::of(site),
    };
    // No primitive passes a block on by a relaxed operation alone.
    if !(only_read || (order == Ordering::Relaxed && site.info().role.is_inner)) {
        thread.log().age();
    }
    if thread.log().is_sieved(key, address, len) && !thread.tools.samples.is_due(site) {
        return;
    }
    add(thread, address, len, key, |_| Some(Accessor::new(site, class())));
}

#[inline(always)]
fn add(
    thread: &mut Thread,
    address: usize,
    len: usize,
    key: u64,
    by: impl FnOnce(&mut Thread) -> Option<Accessor>,
) {
    if thread.log().extend(key, address, len) {
        return;
    }
    let known = thread.log().accessor_of(key);
    let Some(by) = known.or_else(|| by(thread)) else {
        return no_more_sites(thread);
    };
    make_room(thread);
    let run = Run::new(address, len.min(!address).max(1), by.once());
    if run.fits_a_sheet() && filing::are_wanted(thread) {
        if known.is_none() {
            thread.log().name(key, run.by);
        }
        return filing::add(thread, run);
    }
    thread.log().begin(key, address, run.len, by);
}

/// Whether the runs of these many items would have cost less on sheets.
#[inline]
pub(super) fn are_short(runs: &[Run], items: usize) -> bool {
    let is_short = |run: &&Run| run.len <= LINE && run.by.stands_for_any();
    runs.len() >= MANY && runs.iter().filter(is_short).count() >= MANY.max(runs.len() / 3).max(items / 4)
}

/// Makes room in the log for one more run.
#[inline]
pub fn make_room(thread: &mut Thread) {
    if thread.log().queued == QUEUED && thread.log().item != 0 {
        batch::check_finished(thread);
    }
    if thread.log().queued == QUEUED {
        spill(thread);
    }
}

/// Moves the running item's runs to the sheets, and checks the others if they are many.
#[inline(never)]
fn spill(thread: &mut Thread) {
    if thread.log().item != 0 {
        batch::check_finished(thread);
    }
    let mut runs = std::mem::take(&mut thread.tools.batch);
    thread.log().take_for_sheets(&mut runs);
    filing::begin(thread);
    if are_short(&runs, 1) {
        filing::note_short_runs(thread);
        thread.log().prefers_sheets = true;
    }
    runs.drain(..).for_each(|run| filing::add(thread, run));
    thread.tools.batch = runs;
    if thread.log().queued >= QUEUED / 2 {
        batch::part(thread);
        check_queue(thread, false);
    }
}

/// Stops the check, since a site could not be made.
#[cold]
pub fn no_more_sites(thread: &Thread) {
    thread
        .task
        .checks()
        .for_each(|check| check.stop("the program has more than two million places of access"));
}

/// Checks all that is in the log.
#[inline(always)]
pub fn flush(thread: &mut Thread) {
    batch::interrupt(thread);
    if !thread.log().is_empty() {
        check_log(thread, false);
    }
}

/// [`flush`], at the end of one side of a fork.
#[inline(always)]
pub fn flush_at_end(thread: &mut Thread) {
    super::worker::release(thread);
    batch::interrupt(thread);
    if !thread.log().is_empty() {
        check_log(thread, true);
    }
}

#[inline(never)]
fn check_log(thread: &mut Thread, is_final: bool) {
    // The sheets go last, since the sieve takes their reads for unwritten unless it meets the strand's writes.
    check_queue(thread, is_final);
    if thread.log().sheets.is_begun() {
        filing::check_running(thread, is_final);
    }
    thread.tools.frees = 0;
    filing::choose(thread);
}

/// Checks the running strand's runs. There are no finished items.
#[inline(always)]
fn check_queue(thread: &mut Thread, is_final: bool) {
    let count = thread.log().queued + thread.log().open_count;
    if count == 0 {
        return;
    }
    thread.tools.accesses += count as u64;
    let (log, task, tools) = thread.parts();
    let runs = match echoing::setting(task, is_final) {
        Some(setting) => echoing::sift(task, tools, setting, None, |sifter| {
            log.take_wanted(
                #[inline(always)]
                |run| sifter.is_new(run),
            )
        }),
        None => Some(log.take()),
    };
    let Some(runs) = runs.filter(|runs| !runs.is_empty()) else { return };
    let are_short = are_short(runs, 1);
    check_all(task, tools, is_final, runs);
    if are_short {
        filing::note_short_runs(thread);
    }
}

/// Checks runs as the running strand's.
#[inline(never)]
fn check_all(task: &mut Task, tools: &mut Tools, is_final: bool, runs: &mut [Run]) {
    if !runs.is_empty()
        && let Some((mut checker, check)) = Checker::new(task, tools, is_final)
    {
        checker.batch(check, runs);
    }
}

/// Checks the running item's combs. It may go on to release them.
#[inline(never)]
pub(super) fn check_combs(thread: &mut Thread) {
    let mut runs = std::mem::take(&mut thread.tools.batch);
    while let Some(teeth) = thread.log().combs.pop() {
        runs.extend(teeth);
    }
    thread.tools.accesses += runs.len() as u64;
    check_all(&mut thread.task, &mut thread.tools, false, &mut runs);
    runs.clear();
    thread.tools.batch = runs;
}

/// The task has allocated `block`, in `check`.
#[inline]
pub fn allocate(thread: &mut Thread, check: &Check, block: Range<usize>) {
    forget(thread, check, block.clone());
    if thread.is_recording() {
        if !thread.log().sheets.is_begun() {
            if filing::are_wanted(thread) {
                filing::begin(thread);
            } else if thread.log().has_many_young() {
                spill(thread);
            }
        }
        thread.log().add_young(block);
    }
}

/// The task is about to free `block`. `site` gives where, if that is to be checked.
#[inline]
pub fn free(thread: &mut Thread, block: Range<usize>, site: impl FnOnce(&mut Thread) -> Option<Site>) {
    if thread.log().bury(block.clone()) {
        return;
    }
    // Another thread may have the memory next, so none of it may wait in the log.
    match site(thread) {
        Some(site) => {
            batch::part(thread);
            thread.tools.frees += 1;
            if thread.tools.frees == FREES_OF_A_LONG_STRAND {
                spill(thread);
                thread.log().prefers_sheets = true;
            }
            check_queue(thread, false);
            filing::check_within(thread, block.clone());
            check_one(thread, block.start, block.len(), site);
        }
        None => flush(thread),
    }
    thread.log().sieve.remove(block);
}

/// Checks a plain access without logging it. The thread is recording.
pub fn check_now(thread: &mut Thread, address: usize, len: usize, site: Site) {
    batch::interrupt(thread);
    check_one(thread, address, len, site);
}

fn check_one(thread: &mut Thread, address: usize, len: usize, site: Site) {
    thread.tools.accesses += 1;
    if let Some((mut checker, check)) = Checker::new(&mut thread.task, &mut thread.tools, false) {
        checker.runs(check, &mut [Run::new(address, len, Accessor::plain(site))]);
    }
}

/// Wipes the history of memory that is about to be used anew, in `check`.
#[inline]
pub fn forget(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    thread.tools.kept.remove(addresses.clone());
    thread.log().sieve.remove(addresses.clone());
    if thread.log().sheets.len() != 0 {
        thread.log().sheets.remove(addresses.clone());
    }
    check.shadow.forget(addresses, &mut thread.tools.cells);
    pay(&mut thread.tools, check);
}

/// [`forget`], for the frames of a task that has ended. The next item mostly has the same, and they have no history.
#[inline]
pub fn forget_frames(thread: &mut Thread, check: &Check, frames: Range<usize>) {
    // Only the items of a chunk end in the same frames time after time.
    if thread.task.course.as_ref().is_none_or(|course| course.spell.is_none()) {
        return forget(thread, check, frames);
    }
    let blank = (frames.clone(), check.id, check.shadow.version_of(frames.clone()));
    if thread.tools.blank_frames == blank {
        return thread.tools.kept.remove(frames);
    }
    forget(thread, check, frames.clone());
    // If the wipe has changed nothing, this is a version with no history.
    if check.shadow.version_of(frames) == blank.2 {
        thread.tools.blank_frames = blank;
    }
}
