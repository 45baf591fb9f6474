//! The path of a plain access: into the log, and from there through shadow memory.

use std::ops::Range;

use strandcheck_report::Cause;
use strandcheck_runtime::sp::{Relation, Strand};

use super::conflict::{self, Later};
use super::view::View;
use super::{batch, items};
use crate::check::{Check, Conflict};
use crate::log::{Accessor, Log, QUEUED, Run};
use crate::operation::{AccessKind, Update};
use crate::order::{Course, Holds, Knowledge, Lockset, Spell, State};
use crate::shadow::{Class, Probe, Stamp};
use crate::site::{Site, mix};
use crate::task::Task;
use crate::thread::{Thread, Tools};

/// A batch of this many runs may be scattered, so their histories are loaded side by side.
const PREFETCHED: usize = 8;
/// How far a thread's use of memory may run ahead of its check's account.
const CREDIT: isize = 64 << 10;

/// The running strand, ready to have accesses checked.
pub(super) struct Checker<'a> {
    pub strand: Strand,
    lockset: Lockset,
    roots: usize,
    is_final: bool,
    state: usize,
    /// The strands of the finished items of its state; and those that count as in series for this access.
    finished: Range<u64>,
    in_series: Range<u64>,
    spell: Spell,
    course: &'a mut Course,
    knowledge: &'a Knowledge,
    holds: &'a Holds,
    pub tools: &'a mut Tools,
}

impl<'a> Checker<'a> {
    /// With the task's innermost check. `None` if nothing can be checked.
    #[inline(always)]
    pub(super) fn new(task: &'a mut Task, tools: &'a mut Tools, is_final: bool) -> Option<(Self, &'a Check)> {
        let Some(strand) = task.course.as_mut()?.strand(task.holds.lockset()) else {
            task.checks().for_each(|check| check.stop("the process has used all of its 2^42 strand numbers"));
            return None;
        };
        Self::of(strand, task, tools).map(|(checker, check)| (Self { is_final, ..checker }, check))
    }

    /// The same for `strand`, which is running or has only just been released.
    #[inline(always)]
    pub(super) fn of(strand: Strand, task: &'a mut Task, tools: &'a mut Tools) -> Option<(Self, &'a Check)> {
        let Task { watch, course, knowledge, holds, position } = task;
        let (check, course) = (&*watch.as_ref()?.check, course.as_deref_mut()?);
        conflict::follow_retractions(check, tools);
        let (lockset, roots) = (holds.lockset(), position.marks.roots);
        let spell = course.spell.unwrap_or_else(|| tools.standings.begin_spell(tools.thread, u64::MAX));
        let (state, in_series) = (position.state, 0..0);
        // SAFETY: it is the running task's own.
        let innermost = unsafe { State::chain(state) }.next().filter(|_| tools.kept.state() == state);
        let finished = innermost.and_then(State::finished).map_or(0..0, |it| it.start..it.end);
        Some((
            Self {
                strand,
                lockset,
                roots,
                is_final: false,
                state,
                finished,
                in_series,
                spell,
                course,
                knowledge,
                holds,
                tools,
            },
            check,
        ))
    }

    #[inline(always)]
    fn run(&mut self, check: &Check, run: Run) {
        let stamp = Stamp::new(self.strand, run.by.site());
        if !run.by.is_inner() {
            self.course.last_access = Some(self.strand);
        }
        let addresses = run.start..run.start.saturating_add(run.len);
        self.in_series = if self.finished.is_empty() || !self.tools.kept.has(addresses.clone()) {
            0..0
        } else {
            self.finished.clone()
        };
        let Tools { answers, reader, standings, .. } = &mut *self.tools;
        let (handed, is_final, in_series) = (&self.knowledge.handed, self.is_final, self.in_series.clone());
        let mut view =
            View { course: self.course, handed, answers, standings, is_final, in_series, spell: self.spell };
        if !(self.lockset.is_empty() && check.shadow.quick(run, stamp, &mut view, reader)) {
            self.access(check, addresses, run.by.class(), stamp);
        }
        self.in_series = 0..0;
    }

    /// Checks an access of any class, records it, and judges what it meets.
    #[inline(never)]
    pub(super) fn access(&mut self, check: &Check, addresses: Range<usize>, class: Class, stamp: Stamp) {
        self.record(check, addresses, class, stamp);
        self.conclude(check, class, stamp);
    }

    /// The first half of [`Checker::access`].
    #[inline(always)]
    pub(super) fn record(&mut self, check: &Check, addresses: Range<usize>, class: Class, stamp: Stamp) {
        self.probe(class, stamp, |probe| check.shadow.access(addresses, probe));
    }

    /// Whether [`Checker::access`] would do nothing.
    #[inline(never)]
    pub(super) fn is_covered(
        &mut self,
        check: &Check,
        addresses: Range<usize>,
        class: Class,
        stamp: Stamp,
    ) -> bool {
        self.probe(class, stamp, |probe| check.shadow.is_covered(&addresses, probe))
    }

    #[inline(always)]
    fn probe<R>(
        &mut self,
        class: Class,
        stamp: Stamp,
        with: impl FnOnce(&mut Probe<'_, View<'_>>) -> R,
    ) -> R {
        let class = if self.lockset.is_empty() { class } else { class.locked() };
        if class.is_atomic() {
            self.course.last_access = Some(stamp.strand());
        }
        let Tools { answers, cells, clashes, standings, .. } = &mut *self.tools;
        let (handed, is_final, in_series) = (&self.knowledge.handed, self.is_final, self.in_series.clone());
        let order = &mut View {
            course: self.course,
            handed,
            answers,
            standings,
            is_final,
            in_series,
            spell: self.spell,
        };
        with(&mut Probe { stamp, class, lockset: self.lockset, order, cells, clashes })
    }

    /// The second half. No word is locked.
    #[inline(always)]
    pub(super) fn conclude(&mut self, check: &Check, class: Class, stamp: Stamp) {
        if !self.tools.clashes.is_empty() {
            let Self { lockset, roots, state, knowledge, holds, .. } = *self;
            let later =
                Later { stamp, class, lockset, roots, state, knowledge, holds, course: self.course, check };
            conflict::judge_clashes(later, self.tools);
        }
        pay(self.tools, check);
    }

    #[inline(never)]
    fn runs(&mut self, check: &Check, runs: &[Run]) {
        for check in check.chain().filter(|check| !check.is_stopped()) {
            if runs.len() >= PREFETCHED {
                runs.iter().for_each(|run| check.shadow.prefetch(run.start, &self.tools.reader));
            }
            // A read of what the strand has written is not recorded, so the writes go first.
            for writes in [true, false] {
                runs.iter().filter(|run| run.by.writes() == writes).for_each(|&run| self.run(check, run));
            }
        }
    }

    /// [`Checker::runs`], through the sieve if that pays.
    pub(super) fn batch(&mut self, check: &Check, runs: &mut [Run]) {
        let may_sift = runs.len() >= PREFETCHED
            && check.outer().is_none()
            && self.lockset.is_empty()
            && self.course.is_quiet()
            && runs.iter().filter(|run| run.by.writes()).count() * 4 < runs.len();
        if may_sift && self.tools.sieve.begin(&self.course.walk, self.strand) {
            let kept = self.tools.sieve.sift(runs, &check.shadow.blocks);
            self.runs(check, kept);
            kept.iter().for_each(|run| self.tools.sieve.add(run, self.strand, &check.shadow.blocks));
        } else {
            self.runs(check, runs);
        }
    }
}

#[inline(always)]
pub(super) fn pay(tools: &mut Tools, check: &Check) {
    if tools.cells.owed.abs() > CREDIT {
        check.charge(std::mem::take(&mut tools.cells.owed));
    }
}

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
#[inline]
pub(super) fn log_atomic(thread: &mut Thread, address: usize, len: usize, site: Site, only_read: bool) {
    let class = || match () {
        () if site.info().role.is_inner => Class::inner(!only_read),
        () if only_read => Class::atomic(Update::Load),
        () => Class::of(site),
    };
    if !only_read {
        thread.log().age();
    }
    // Inverted, to stay clear of the fronts' keys, which are hashes of addresses and small numbers.
    let key = mix(!(u64::from(site.0) << 1 | u64::from(only_read)));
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
    items::interrupt(thread);
    if !thread.log().is_empty() {
        check_log(thread, false);
    }
}

/// [`flush`], at the end of one side of a fork.
#[inline(always)]
pub fn flush_at_end(thread: &mut Thread) {
    items::interrupt(thread);
    if !thread.log().is_empty() {
        check_log(thread, true);
    }
}

#[inline(never)]
fn check_log(thread: &mut Thread, is_final: bool) {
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
    for run in first.into_iter().chain(last) {
        if check.outer().is_none() && !check.is_stopped() {
            checker.run(check, run)
        } else {
            checker.runs(check, &[run])
        }
    }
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
            let mut kept = 0;
            for at in 0..count {
                let run = runs[at];
                runs[kept] = run;
                let is_own = run.by.is_plain() && !run.by.is_inner();
                kept += usize::from(!is_own || seen.add(run.start..run.start + run.len, run.by.writes()));
            }
            runs = &mut runs[..kept];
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
    } else if !was_open || thread.log().open_count | thread.log().queued != 0 {
        items::interrupt(thread);
        check_batch(thread, Occasion::Free);
    }
    if let Some(site) = site.filter(|_| !thread.log().has_seen(block.start, block.len(), true)) {
        check_one(thread, block.start, block.len(), site);
    }
    thread.log().seen.remove(block);
}

/// Checks a plain access without logging it. The thread is recording.
pub fn check_now(thread: &mut Thread, address: usize, len: usize, site: Site) {
    items::interrupt(thread);
    check_one(thread, address, len, site);
}

fn check_one(thread: &mut Thread, address: usize, len: usize, site: Site) {
    thread.counts.accesses += 1;
    if let Some((mut checker, check)) = Checker::new(&mut thread.task, &mut thread.tools, false) {
        checker.runs(check, &[Run { start: address, len, by: Accessor::plain(site), first: 0, last: 0 }]);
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

/// An access that its task is about to make, and is being held at.
#[derive(Clone, Debug)]
pub struct Pending {
    stamp: Stamp,
    addresses: Range<usize>,
}

impl Pending {
    /// `None` unless the thread is recording.
    pub fn new(thread: &mut Thread, addresses: Range<usize>, site: Site) -> Option<Self> {
        items::interrupt(thread);
        let is_recording = thread.is_recording();
        let (checker, _) =
            Checker::new(&mut thread.task, &mut thread.tools, false).filter(|_| is_recording)?;
        Some(Self { stamp: Stamp::new(checker.strand, site), addresses })
    }

    /// Its first address.
    pub fn start(&self) -> usize {
        self.addresses.start
    }

    /// This thread's task has come to this access while another is at `held`. If the two conflict, nothing can
    /// order them: that is a data race, and the result is true.
    pub fn meets(&self, held: &Self, thread: &mut Thread) -> bool {
        let addresses =
            self.addresses.start.max(held.addresses.start)..self.addresses.end.min(held.addresses.end);
        let sites = [held.stamp.site(), self.stamp.site()];
        let kinds = sites.map(|site| site.info().kind);
        let (Some(watch), Some(course)) = (&thread.task.watch, &mut thread.task.course) else { return false };
        let races = !addresses.is_empty()
            && kinds.iter().any(|kind| kind.writes())
            && kinds.iter().any(|kind| !matches!(kind, AccessKind::Atomic(_)))
            && course.walk.relation(held.stamp.strand(), &mut thread.tools.answers) != Relation::Precedes;
        if races {
            let (cause, fork) =
                (Cause::Unordered, conflict::fork_between(course, held.stamp.strand(), sites));
            let (kept_apart_by, lock, is_by_state, is_unsettled) = (None, None, false, false);
            let conflict = |id| Conflict {
                id,
                cause,
                sites,
                kinds,
                addresses,
                fork,
                kept_apart_by,
                lock,
                is_by_state,
                is_unsettled,
            };
            watch.check.add((sites[0].min(sites[1]), sites[0].max(sites[1]), cause), conflict);
        }
        races
    }
}
