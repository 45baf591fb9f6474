//! Checks the runs of a loop's finished items, many items at a time.
//!
//! None of them has synchronised or forked, so every other task stands to all of them alike. If no two of them
//! conflict, they are checked as one strand, and a sweep over an array is one run and one stamp. Whichever may
//! conflict are checked item by item, each item as a strand of its own.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::checker::Checker;
use super::echoing::{self, Sifter};
use super::{access, filing};
use crate::class::Class;
use crate::order::{Job, Node, State};
use crate::run::{Accessor, Run};
use crate::shadow::Familiar;
use crate::thread::Thread;

/// A run is compared with about this many others at most.
const COMPARED: usize = 16;

fn is_wide(run: &Run) -> bool {
    run.first != run.last
}

/// From the first byte of any of the runs to the last.
fn span_of<'a>(runs: impl Iterator<Item = &'a Run>) -> Range<usize> {
    let bytes = runs.map(Run::bytes);
    bytes.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
}

/// Whether two different items may have made conflicting accesses in these runs.
#[inline(always)]
fn may_conflict(a: &Run, b: &Run) -> bool {
    let has_same_shares =
        || (a.first, a.last) == (b.first, b.last) && (!is_wide(a) || (a.start, a.len) == (b.start, b.len));
    a.overlaps(&b.bytes())
        && a.by.class().rivals() & b.by.class().bit() != 0
        && (a.by.repeats() || b.by.repeats() || !has_same_shares())
}

/// Whether the `chosen` runs are few, and conflict with none of `runs`.
fn are_clear(runs: &[Run], chosen: impl Fn(&Run) -> bool) -> bool {
    runs.iter().filter(|run| chosen(run)).nth(COMPARED).is_none()
        && runs.iter().filter(|run| chosen(run)).all(|run| !runs.iter().any(|other| may_conflict(run, other)))
}

/// Whether no two items conflict. Most runs are mostly of one class, such as reads, that conflicts only with others.
fn all_are_clear(runs: &mut [Run]) -> bool {
    let is_harmless = |class: Class| class.rivals() & class.bit() == 0;
    let Some(commonest) = runs.get(runs.len() / 4).map(|run| run.by.class()) else { return true };
    let commonest = Some(commonest).filter(|&it| is_harmless(it)).unwrap_or(Class::READ);
    let others = Run::move_to_end(runs, |run| run.by.class() != commonest);
    let (usual, others) = runs.split_at_mut(others);
    others.sort_unstable_by_key(|run| run.start);
    let (others, longest) = (&*others, others.iter().map(|run| run.len).max().unwrap_or(0));
    let rivals = others.iter().filter(|run| run.by.class().rivals() & commonest.bit() != 0);
    let span = span_of(rivals);
    let mut budget = COMPARED * (usual.len() + others.len());
    let mut is_clear_of = |run: &Run, others: &[Run]| {
        others.iter().take_while(|other| other.start < run.start + run.len).all(|other| {
            budget = budget.saturating_sub(1);
            budget != 0 && !may_conflict(run, other)
        })
    };
    (0..others.len()).all(|at| is_clear_of(&others[at], &others[at..]))
        && usual.iter().filter(|run| run.overlaps(&span)).all(|run| {
            is_clear_of(run, &others[others.partition_point(|other| other.start + longest <= run.start)..])
        })
}

/// Whether only atomic operations conflict, and each pair of their sites is a warning already.
fn are_familiar(runs: &mut [Run], familiar: &mut Familiar) -> bool {
    const MOST_SITES: usize = 6;
    if familiar.is_empty() {
        return false;
    }
    let (mut sites, mut count) = ([Accessor::default(); MOST_SITES], 0);
    for run in runs.iter().filter(|run| run.by.class().is_atomic()) {
        if !sites[..count].contains(&run.by) {
            let Some(site) = sites.get_mut(count) else { return false };
            (*site, count) = (run.by, count + 1);
        }
    }
    let mut is_familiar = |a: &Accessor, b: &Accessor| {
        let mut has = |a: &Accessor, b: &Accessor| familiar.count_of([a.site(), b.site()]).is_some();
        a.class().rivals() & b.class().bit() == 0 || has(a, b) || has(b, a)
    };
    if count == 0 || !sites[..count].iter().all(|a| sites[..count].iter().all(|b| is_familiar(a, b))) {
        return false;
    }
    let atomics = Run::move_to_end(runs, |run| run.by.class().is_atomic());
    let (others, atomics) = runs.split_at_mut(atomics);
    let span = span_of(atomics.iter());
    let is_near = |run: &&Run| run.overlaps(&span);
    all_are_clear(others)
        && others.iter().filter(is_near).all(|run| !atomics.iter().any(|atomic| may_conflict(run, atomic)))
}

/// Checks `runs` as one strand, and ends that.
fn check_as_one(thread: &mut Thread, runs: &mut [Run]) {
    if !runs.is_empty() {
        thread.tools.accesses += runs.len() as u64;
        let Thread { task, tools, .. } = thread;
        let sift = |sifter: &mut Sifter<'_>| Run::keep(runs, |run| sifter.is_new(run));
        let left = echoing::setting(task, true).and_then(|it| echoing::sift(task, tools, it, None, sift));
        let left = left.unwrap_or(runs.len());
        if left != 0
            && let Some((mut checker, check)) = Checker::new(task, tools, true)
        {
            checker.notes_covered = check.outer().is_none();
            checker.batch(check, &mut runs[..left]);
        }
        bag_finished(thread);
    }
}

/// Checks all but the running item's runs. The log has finished items.
#[inline(never)]
pub(super) fn check_finished(thread: &mut Thread) {
    let (mut runs, count) = (std::mem::take(&mut thread.tools.batch), thread.log().item);
    let teeth = thread.log().take_finished(&mut runs);
    count_finished(thread, count.into());
    if access::are_short(&runs[teeth..], count.into()) {
        filing::note_short_runs(thread);
        filing::choose(thread);
    }
    // The items' state is theirs in turn.
    let mut singles = if thread.passes_state_on() {
        Run::move_to_end(&mut runs, |run| thread.tools.kept.has(run.bytes()))
    } else {
        runs.len()
    };
    if thread.has_private_state() {
        runs.truncate(singles);
    }
    let mut is_whole = true;
    if are_familiar(&mut runs[..singles], &mut thread.tools.clashes.familiar)
        || all_are_clear(&mut runs[..singles])
    {
        singles = 0;
    } else if are_clear(&runs[..singles], is_wide) {
        singles = Run::move_to_end(&mut runs[..singles], is_wide);
    } else {
        is_whole = false;
    }
    check_as_one(thread, &mut runs[singles..]);

    runs.truncate(singles);
    for at in (0..singles).filter(|_| !is_whole) {
        let run = runs[at];
        runs[at] = run.share(run.first);
        let rest = if run.by.repeats() { run.last } else { run.first + 1 }..=run.last;
        runs.extend(rest.map(|item| run.share(item)));
    }
    runs.sort_by_key(|run| run.first);
    runs.chunk_by_mut(|a, b| a.first == b.first).for_each(|item| check_as_one(thread, item));
    runs.clear();
    thread.tools.batch = runs;
    filing::sieve_covered(thread);
}

/// The running item is about to do more than access memory, and may let another task know of its blocks.
#[inline(always)]
pub(super) fn interrupt(thread: &mut Thread) {
    part(thread);
    thread.log().age();
}

/// Makes the running item a strand of its own, some of whose accesses are about to be checked.
#[inline(always)]
pub(super) fn part(thread: &mut Thread) {
    if thread.log().item != 0 {
        check_finished(thread);
    }
    if thread.log().sheets.take_has_finished() {
        filing::check_finished(thread);
    }
    if thread.log().combs.len() != 0 {
        access::check_combs(thread);
    }
    thread.log().allow_items(false);
}

/// All that the chunk has done so far becomes parallel with what follows.
#[inline]
pub(super) fn bag_finished(thread: &mut Thread) {
    let (Some(chunk), Some(course)) = (thread.forks.chunks.last(), &mut thread.task.course) else { return };
    // SAFETY: the chunk's fork is the walk's newest, since its items join all that they fork.
    unsafe { course.walk.extend_serial_left(&chunk.fork, chunk.position.context.0) };
    if chunk.has_state {
        pass_state_on(thread, Node::NONE);
    }
}

/// Any split may make a job of an item that is not its chunk's first.
#[inline]
pub(super) fn count_finished(thread: &mut Thread, count: u64) {
    thread.forks.chunks.last_mut().into_iter().for_each(|chunk| chunk.finished += count);
    thread.task.position.job = Job::default();
}

/// The finished items, of which the last had `observed` this much, have passed the state on to the running one.
#[inline]
pub(super) fn pass_state_on(thread: &mut Thread, observed: Node) {
    // SAFETY: it is the running task's own.
    let (Some(state), Some(course)) =
        (unsafe { State::chain(thread.task.position.state) }.next(), &thread.task.course)
    else {
        return;
    };
    state.end.store(course.walk.next_strand().0, Relaxed);
    if state.runs_code {
        thread.task.knowledge.observed = thread.task.knowledge.observed.or(observed);
    }
}
