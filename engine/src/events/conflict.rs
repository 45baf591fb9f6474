//! From a clash to a finding: puts it to the judge, and reports the verdict.

use std::ops::Range;

use strandcheck_report::{Cause, GapKind};
use strandcheck_runtime::sp::{Relation, Strand};

use super::histories;
use super::inquiry::{Inquiry, key};
use super::later::Later;
use crate::check::Conflict;
use crate::history::{Birth, Clash, Entry};
use crate::judge::{CommonLock, Doubt, Facts, Verdict, Wait, judge};
use crate::order::{Answer, TaskState};
use crate::site::{Context, ForkKind, Site};
use crate::tools::Tools;

const FORGOTTEN: &str = "too many releases lie between this access and an earlier one to tell whether anything \
                         ordered the two, so they were taken to be ordered";
const EVICTED: &str = "more tasks used this memory than its history keeps, and one that was left out may race with \
                       this access";
/// A thread hands its count of one finding over when it has this many.
const COUNTED_ALONE: u64 = 1024;
/// How many clashes of two sites a thread judges before it takes the pair for settled: if they give a warning, if they could yet turn out a
/// data race, and if they are one. The last is so that a small count is exact.
const WARNINGS_JUDGED: u32 = 16;
const SUSPECTS_JUDGED: u32 = 256;
const ERRORS_JUDGED: u32 = 1024;

/// What the judging of an access's clashes has come to.
#[derive(Default)]
pub(super) struct Judgement {
    /// Whether all were let off, for reasons that hold for any address.
    pub are_all_waited_for: bool,
    /// Blocks that have turned out to be part of a state, each with that state's id.
    pub passed_on: Vec<(Range<usize>, u32)>,
}

/// Joins the clashes with one earlier access that touch or overlap.
fn join_neighbours(clashes: &mut Vec<Clash>) {
    let earlier = |it: &Clash| (it.earlier.strand, it.earlier.form(), it.earlier.site, it.earlier.class());
    clashes.sort_by_key(|it| (earlier(it), it.addresses.start));
    clashes.dedup_by(|next, kept| {
        let goes_on = earlier(next) == earlier(kept) && next.addresses.start <= kept.addresses.end;
        kept.addresses.end = kept.addresses.end.max(if goes_on { next.addresses.end } else { 0 });
        goes_on
    });
}

/// After how many clashes like this one its pair of sites has nothing more to tell. `None` if the next may differ, as when this one was
/// waited for, or was let off for its address or for this run's order.
fn settles_after(inquiry: &mut Inquiry<'_, '_>, cause: Option<Cause>) -> Option<u32> {
    let is_locked = inquiry.lock == CommonLock::Yes;
    match (cause, inquiry.wait) {
        (Some(Cause::WorkerOwned), _) => None,
        (Some(Cause::Unordered), _) => Some(ERRORS_JUDGED),
        (Some(Cause::Atomic | Cause::SameKey), _) => Some(WARNINGS_JUDGED),
        (Some(_), _) => Some(if is_locked { WARNINGS_JUDGED } else { SUSPECTS_JUDGED }),
        (None, _) if inquiry.rests_on_its_address => None,
        (None, None) => Some(0),
        (None, Some(Wait::No)) if is_locked => Some(WARNINGS_JUDGED),
        (None, Some(Wait::No)) if inquiry.is_evicted() || inquiry.was_unpublished() => Some(SUSPECTS_JUDGED),
        (None, Some(_)) => None,
    }
}

/// Judges the clashes that an access has just met, and takes them out.
pub(super) fn judge_clashes(mut later: Later<'_>, clashes: &mut Vec<Clash>, tools: &mut Tools) -> Judgement {
    let mut judgement = Judgement { are_all_waited_for: true, ..Judgement::default() };
    let (access, check, has_observed) = (later.access, later.check, !later.knowledge.observed.is_none());
    let mut has_met_its_lock = false;
    join_neighbours(clashes);
    for mut clash in clashes.drain(..) {
        if clash.earlier.birth() == Some(Birth::Promoted) {
            judgement.are_all_waited_for = false;
            // As for any allocation that cannot have been passed on unseen.
            if !check.has_loose_pointers() {
                tools.stepper.lessons.count(&clash.earlier, &access, has_observed, SUSPECTS_JUDGED);
            }
            let real = histories::true_allocation(check, clash.addresses.start, tools);
            let is_parallel = |it: &Entry| {
                it.segment >= later.task_state.walk.region_start()
                    && later.task_state.walk.relation(it.strand, &mut tools.answers) != Relation::Precedes
            };
            let Some(real) = real.filter(is_parallel) else { continue };
            clash.earlier = real.with_bytes(clash.earlier.bytes());
        }
        let mut inquiry = Inquiry::new(&clash, &mut later, tools);
        let Verdict { cause, doubt } = judge(inquiry.sides[0], inquiry.sides[1], &mut inquiry);
        cause.inspect(|&cause| report(&mut inquiry, cause));
        if let Some(doubt) = doubt {
            let message = if doubt == Doubt::Evicted { EVICTED } else { FORGOTTEN };
            check.own_gap(GapKind::Limit, message, Some(access.site), Context::default());
        }
        // Clashes under a common lock share one count for the later site, which is of its accesses.
        let is_counted = inquiry.lock == CommonLock::Yes
            && cause.is_some()
            && std::mem::replace(&mut has_met_its_lock, true);
        if let Some(times) = settles_after(&mut inquiry, cause).filter(|_| !is_counted) {
            inquiry.tools.stepper.lessons.count(&clash.earlier, &access, has_observed, times);
        }
        judgement.are_all_waited_for &= cause.is_none() && !inquiry.rests_on_its_address;
        judgement.passed_on.extend(inquiry.passed_on.filter(|new| !judgement.passed_on.contains(new)));
    }
    judgement
}

fn report(inquiry: &mut Inquiry<'_, '_>, cause: Cause) {
    let (check, knowledge, sites) = (inquiry.later.check, inquiry.later.knowledge, inquiry.sites());
    let key = key(sites, cause);
    // Nested checks each have their own counts.
    let may_wait = check.is_unnested();
    let is_known = match inquiry.tools.repeats.get_mut(&key).filter(|_| may_wait) {
        Some(count) if *count < COUNTED_ALONE => {
            return *count += 1;
        }
        Some(count) => check.count(key, std::mem::take(count) + 1),
        None => check.count(key, 1),
    };
    let addresses = inquiry.clash.addresses.clone();
    let conflict = |id| {
        let is_by_worker = cause == Cause::Unprotected && inquiry.is_by_worker();
        let is_by_release = cause == Cause::Unprotected
            && (inquiry.is_evicted() || inquiry.ordered.is_some_and(|it| it != Answer::No));
        let (earlier, stand_ins) = (inquiry.clash.earlier.strand, inquiry.stand_ins());
        let search = (inquiry.ordered == Some(Answer::Yes)).then_some(&mut inquiry.tools.search);
        Conflict {
            id,
            cause,
            sites,
            kinds: inquiry.sides.map(|side| side.kind),
            earlier,
            addresses: addresses.clone(),
            fork: fork_between(inquiry.later.task_state, earlier, sites),
            is_by_release,
            is_by_worker,
            kept_apart_by: search
                .filter(|_| is_by_release)
                .and_then(|it| it.release_after(knowledge.observed, &stand_ins)),
            lock: inquiry
                .later
                .holds
                .shared_with(inquiry.clash.earlier.lockset())
                .map(|hold| (hold.address, hold.site)),
            is_unsettled: cause == Cause::Unprotected || inquiry.lock == CommonLock::HomeMade,
        }
    };
    let is_new = !is_known && check.add(key, conflict);
    if may_wait {
        inquiry.tools.repeats.entry(key).or_default();
    }
    // The word may have proved a lock's since the operation.
    if is_new && cause == Cause::Atomic && !inquiry.later.has_sync_objects {
        let objects = check.outermost().shadow.sync_objects(addresses.start);
        if objects.is_some_and(|it| it.lock().get(addresses.start).is_some_and(|it| it.home_made.is_proven)) {
            check.retract(addresses.start);
        }
    }
}

/// Where two strands parted. Between regions, that is the start of the first root that only one of them is under.
pub(super) fn fork_between(task_state: &TaskState, earlier: Strand, sites: [Site; 2]) -> Context {
    if let Some(label) = task_state.walk.parted_at(earlier) {
        return Context(label);
    }
    let [a, b] = sites.map(|site| site.info().context);
    let first_root = |of: Context, beside| of.forks_below(beside).find(|link| link.kind != ForkKind::Nested);
    first_root(a, b)
        .or_else(|| first_root(b, a))
        .or_else(|| b.root())
        .map_or_else(Context::default, |it| it.context)
}
