//! The path of an access: into the log, and from there to the `checker`.

use std::ops::Range;

use super::checker::{Checker, pay};
use super::{batch, echoing, tiles};
use crate::check::Check;
use crate::class::Class;
use crate::log::{Log, QUEUED};
use crate::operation::{AtomicOp, Update};
use crate::run::{Accessor, Run};
use crate::site::Site;
use crate::task::Task;
use crate::thread::{Thread, Tools};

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
    AtomicOp { address, len, .. }: AtomicOp,
    site: Site,
    key: u64,
    only_read: bool,
) {
    let class = || match () {
        () if site.info().role.is_inner => Class::inner(!only_read),
        () if only_read => Class::atomic(Update::Load),
        () => Class::of(site),
    };
    if !only_read {
        thread.log().age();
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
    let line = thread.log().lines[Log::index(key)];
    let Some(by) = (if line.key == key { Some(line.run.by) } else { by(thread) }) else {
        return no_more_sites(thread);
    };
    make_room(thread);
    thread.log().begin(key, address, len.min(!address).max(1), by);
}

/// Makes room in the log for one more run.
#[inline]
pub fn make_room(thread: &mut Thread) {
    if thread.log().queued == QUEUED && thread.log().item != 0 {
        batch::check_finished(thread);
    }
    if thread.log().queued == QUEUED {
        thread.log().allow_items(false);
        check_batch(thread, Occasion::Full);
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
    batch::interrupt(thread);
    if !thread.log().is_empty() {
        check_log(thread, true);
    }
}

#[inline(never)]
fn check_log(thread: &mut Thread, is_final: bool) {
    if let Some(setting) = echoing::setting(&thread.task, is_final) {
        thread.counts.accesses += (thread.log().queued + thread.log().open_count) as u64;
        let (log, task, tools) = thread.parts();
        let runs =
            echoing::sift(task, tools, setting, None, |sifter| log.take_wanted(|run| sifter.is_new(run)));
        return runs
            .filter(|runs| !runs.is_empty())
            .map_or((), |runs| check_new(task, tools, is_final, runs));
    }
    let log = thread.log();
    if log.queued != 0 || log.open_count > 2 {
        return check_batch(thread, Occasion::Event { is_final });
    }
    // One item of a loop: an access, or an update in place.
    let (last, first) = (log.close_last(), log.close_last());
    let first = first.filter(|first| !last.is_some_and(|last| last.outdoes(first)));
    thread.counts.accesses += 1 + u64::from(first.is_some());
    let Some((mut checker, check)) = Checker::new(&mut thread.task, &mut thread.tools, is_final) else {
        return;
    };
    match (first, last) {
        (Some(first), Some(last)) => checker.runs(check, &mut [first, last]),
        (_, mut last) => checker.runs(check, last.as_mut_slice()),
    }
}

#[inline(never)]
fn check_new(task: &mut Task, tools: &mut Tools, is_final: bool, runs: &mut [Run]) {
    let left = if runs.len() > 2 {
        tools.outdoing.run(runs.len(), || tiles::drop_outdone(runs))
    } else {
        runs.len()
    };
    if let Some((mut checker, check)) = Checker::new(task, tools, is_final) {
        checker.runs(check, &mut runs[..left]);
    }
}

/// Checks the running item's combs. It may go on to release them.
#[inline(never)]
pub(super) fn check_combs(thread: &mut Thread) {
    let mut runs = std::mem::take(&mut thread.tools.batch);
    while let Some(teeth) = thread.log().combs.pop() {
        runs.extend(teeth);
    }
    thread.counts.accesses += runs.len() as u64;
    check_new(&mut thread.task, &mut thread.tools, false, &mut runs);
    runs.clear();
    thread.tools.batch = runs;
}

/// Why the log is being checked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// The queue is full. The open runs stay.
    Full,
    /// Memory is about to be freed.
    Free,
    /// The strand may be about to end.
    Event { is_final: bool },
}

#[inline(never)]
fn check_batch(thread: &mut Thread, occasion: Occasion) {
    let (log, task, tools) = thread.parts();
    let (mut runs, seen) = log.take(occasion != Occasion::Full);
    let count = runs.len();
    if let Some((mut checker, check)) =
        Checker::new(task, tools, occasion == Occasion::Event { is_final: true })
    {
        if !matches!(occasion, Occasion::Event { .. }) {
            seen.go_on(checker.strand, count);
        }
        if seen.is_open() {
            let kept = Run::keep(runs, |run| {
                !run.by.is_plain() || run.by.is_inner() || seen.add(run.bytes(), run.by.writes())
            });
            runs = &mut runs[..kept];
        } else if count > 2 {
            let left = checker.tools.outdoing.run(count, || tiles::drop_outdone(runs));
            runs = &mut runs[..left];
        }
        checker.batch(check, runs);
    }
    thread.counts.accesses += count as u64;
}

/// The task has allocated `block`, in `check`.
#[inline]
pub fn allocate(thread: &mut Thread, check: &Check, block: Range<usize>) {
    forget(thread, check, block.clone());
    if thread.is_recording() {
        thread.log().add_young(block);
    }
}

/// The task is about to free `block`. `site` gives where, if that is to be checked.
#[inline]
pub fn free(thread: &mut Thread, block: Range<usize>, site: impl FnOnce(&mut Thread) -> Option<Site>) {
    if thread.log().bury(block.clone()) {
        return;
    }
    let (site, was_open) = (site(thread), thread.log().seen.is_open());
    // Another thread may have the memory next, so none of it may wait in the log.
    if site.is_none() {
        flush(thread);
    } else if !was_open || thread.log().open_count | thread.log().queued | thread.log().combs.len() != 0 {
        batch::interrupt(thread);
        check_batch(thread, Occasion::Free);
    }
    if let Some(site) = site.filter(|_| !thread.log().has_seen(block.start, block.len(), true)) {
        check_one(thread, block.start, block.len(), site);
    }
    thread.log().seen.remove(block);
}

/// Checks a plain access without logging it. The thread is recording.
pub fn check_now(thread: &mut Thread, address: usize, len: usize, site: Site) {
    batch::interrupt(thread);
    check_one(thread, address, len, site);
}

fn check_one(thread: &mut Thread, address: usize, len: usize, site: Site) {
    thread.counts.accesses += 1;
    if let Some((mut checker, check)) = Checker::new(&mut thread.task, &mut thread.tools, false) {
        checker.runs(check, &mut [Run::new(address, len, Accessor::plain(site))]);
    }
}

/// Wipes the history of memory that is about to be used anew, in `check`.
#[inline]
pub fn forget(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    thread.tools.kept.remove(addresses.clone());
    thread.log().seen.remove(addresses.clone());
    check.shadow.forget(addresses, &mut thread.tools.cells);
    pay(&mut thread.tools, check);
}

/// [`forget`], for the frames of a task that has ended. The next item mostly has the same, and they have no history.
#[inline]
pub fn forget_frames(thread: &mut Thread, check: &Check, frames: Range<usize>) {
    thread.log().seen.clear();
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
