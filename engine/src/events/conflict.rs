//! From a clash to a finding: gathers the facts that the judge asks for, and reports its verdict.

use std::ops::Range;

use strandcheck_report::{Cause, GapKind};
use strandcheck_runtime::sp::Strand;

use crate::check::{Check, Conflict, FindingKey, Keeping};
use crate::history::{Clash, Class, Entry, Form};
use crate::judge::{self, CommonLock, Facts, Passed, Side, Wait, judge};
use crate::operation::{AccessKind, Role, Update};
use crate::order::{Answer, Course, Holds, Knowledge, State, StrandSet};
use crate::site::{Context, ForkKind, Site};
use crate::thread::Tools;

const FORGOTTEN: &str = "too many releases lie between this access and an earlier one to tell whether anything \
                         ordered the two, so they were taken to be ordered";
/// A thread hands its count of one finding over when it has this many.
const COUNTED_ALONE: u64 = 1024;
const EVICTED: &str = "more tasks used this memory than its history keeps, and one that was left out may race with \
                       this access";
/// A thread judges this many clashes of two sites that give a known warning or error; and this many that could yet turn out a data race.
const JUDGED: [u32; 2] = [64, 256];
/// An error's count is exact up to this many on each thread.
const ERRORS_COUNTED: u32 = 1024;

/// What one thread has found out about evicted strands.
pub(crate) struct Evictions {
    /// The last answers to whether any is missed: each with its asker, the region asked about, and whether inherited ones were let off.
    answers: Vec<((Strand, Option<u64>, bool), bool)>,
    /// How much more it may spend on looking at them.
    budget: u64,
}

impl Default for Evictions {
    fn default() -> Self {
        Self { answers: Vec::new(), budget: 1 << 24 }
    }
}

/// What the judging of an access's clashes has come to.
#[derive(Default)]
pub(super) struct Judgement {
    /// Whether all were let off, for reasons that hold for any address.
    pub are_all_waited_for: bool,
    /// Blocks that have turned out to be part of a state, each with that state's id.
    pub passed_on: Vec<(Range<usize>, u32)>,
}

/// An access that has met clashes, with what its task knows.
pub(super) struct Later<'a> {
    pub access: Entry,
    /// Whether the thread has the atomic words of its block locked.
    pub has_words: bool,
    pub uses_worker: bool,
    pub state: usize,
    pub knowledge: &'a Knowledge,
    pub holds: &'a Holds,
    pub course: &'a mut Course,
    pub check: &'a Check,
}

/// One clash, and the answers that were given about it.
struct Inquiry<'a, 'b> {
    clash: &'a Clash,
    later: &'a Later<'b>,
    tools: &'a mut Tools,
    /// For a clash with evicted accesses, whether the later has had to wait for them all.
    evicted: Option<Wait>,
    wait: Option<Wait>,
    lock: CommonLock,
    ordered: Option<Answer>,
    /// Whether the front was asked about the address, and whether it has said that an item passed it on.
    rests_on_its_address: bool,
    passed_on: Option<(Range<usize>, u32)>,
}

fn side(access: &Entry) -> Side {
    let info = access.site.info();
    let mut side = Side { kind: info.kind, role: info.role };
    if !access.class().is_plain() {
        side.role.is_inner |= access.class().is_sync();
        side.kind = if access.class().writes() { side.kind } else { AccessKind::Atomic(Update::Load) };
    }
    side
}

fn key([a, b]: [Site; 2], cause: Cause) -> FindingKey {
    (a.min(b), a.max(b), cause)
}

impl Inquiry<'_, '_> {
    fn sites(&self) -> [Site; 2] {
        [self.clash.earlier.site, self.later.access.site]
    }

    fn is_known_as(&self, cause: Cause) -> bool {
        self.tools.repeats.contains_key(&key(self.sites(), cause))
    }

    /// Whether this thread made the earlier access too. A task that was stolen and joined counts as its joiner's.
    fn is_on_one_thread(&self) -> bool {
        let walk = &self.later.course.walk;
        walk.stand_ins(self.clash.earlier.strand).any(|(_, it)| walk.thread_of(it) == Some(self.tools.thread))
    }

    /// Whether the worker may be all that has ordered the two.
    fn is_by_worker(&self) -> bool {
        (self.later.uses_worker || self.tools.worker.is_sole) && self.is_on_one_thread()
    }

    /// Whether some evicted access is known to race with the later one. Which strand of its segment made it is not known, so that takes a
    /// task which has neither a lock nor any order but that of forks and joins, and which cannot have made it itself.
    fn is_surely_unordered(&self) -> bool {
        let (Later { access, knowledge, course, .. }, earlier) = (self.later, &self.clash.earlier);
        let is_anothers = earlier.segment != course.segment.first
            || (course.segment.item == access.strand.0 && !earlier.lockset().is_empty());
        earlier.form() == Form::Blurred
            && is_anothers
            && access.lockset().is_empty()
            && knowledge.observed.is_none()
    }

    fn stand_ins(&self) -> Vec<(u64, Strand)> {
        self.later.course.walk.stand_ins(self.clash.earlier.strand).collect()
    }
}

impl Facts for Inquiry<'_, '_> {
    fn wait(&mut self) -> Wait {
        let (Later { course, knowledge, .. }, strand) = (self.later, self.clash.earlier.strand);
        let roles = self.sites().map(|site| site.info().role);
        *self.wait.insert(self.evicted.unwrap_or_else(|| match () {
            () if course.is_in(&knowledge.handed, strand) => Wait::Yes,
            () if !course.is_in(&knowledge.inherited, strand) => Wait::No,
            // What a task does after the drop, it would do in another schedule too, where it is not the last.
            () if knowledge.has_counted_last
                || roles[1].is_under_a_count
                || roles.iter().any(|it| it.is_inner) =>
            {
                as_last(knowledge)
            }
            () if course.is_in(&knowledge.items, strand) => Wait::AsLastOwner,
            () => Wait::No,
        }))
    }

    fn differ_in_size(&mut self) -> bool {
        self.later.access.is_of_another_size(&self.clash.earlier)
    }

    fn common_lock(&mut self) -> CommonLock {
        self.lock
    }

    fn happened_before(&mut self) -> bool {
        if self.evicted.is_some() {
            return !self.is_surely_unordered();
        }
        // What a worker keeps can be very old, and a search for it long.
        if self.is_by_worker() && (self.tools.worker.is_sole || self.is_known_as(Cause::Unprotected)) {
            self.ordered = Some(Answer::Yes);
            return true;
        }
        // To find nothing takes the longest search, and a second one could only say the same of these sites.
        if self.later.knowledge.observed.is_none() || self.is_known_as(Cause::Unordered) {
            return false;
        }
        let (observed, stand_ins) = (self.later.knowledge.observed, self.stand_ins());
        // A long search could only turn a known suspect into an error, which a steered run does too.
        let is_optional = self.is_known_as(Cause::Unprotected)
            || self.was_unpublished()
            || self.sites().iter().any(|it| it.info().role.ends_a_frame);
        let search = &mut self.tools.search;
        let answer = match is_optional && self.later.check.reference.is_none() {
            true if self.later.course.has_kept_to_itself(self.clash.earlier.strand) => Answer::No,
            true if search.has_time() => search.finds(observed, &stand_ins).or(Answer::Yes),
            true => search.finds_nearby(observed, &stand_ins).or(Answer::Yes),
            false => search.finds(observed, &stand_ins),
        };
        *self.ordered.insert(answer) != Answer::No
    }

    fn was_unpublished(&mut self) -> bool {
        self.clash.earlier.is_initial() && !self.later.check.outermost().has_loose_pointers()
    }

    fn passed(&mut self) -> Passed {
        let (Later { course, check, knowledge, state, .. }, address) =
            (self.later, self.clash.addresses.start);
        // SAFETY: it is the running task's own.
        let shared =
            unsafe { State::chain(*state) }.find(|it| it.has(self.clash.earlier.strand, &course.walk));
        let Some(shared) = shared else {
            // An item has sent on what earlier ones left in the state.
            let is_sent = !knowledge.handed.is_empty()
                && check.front.was_made_for_a_state(address)
                && self.happened_before();
            let is_passed = is_sent && self.lock == CommonLock::No;
            self.rests_on_its_address |= is_passed;
            return if is_passed { Passed::Yes } else { Passed::No };
        };
        self.rests_on_its_address = true;
        match check.front.keeping(shared.token, address) {
            Keeping::Not if !(self.later.uses_worker && shared.runs_code) => Passed::No,
            Keeping::Not | Keeping::Perhaps => Passed::Perhaps,
            Keeping::Block(block) => {
                self.passed_on = Some((block, shared.id()));
                Passed::Yes
            }
        }
    }

    fn bits_disagree(&mut self) -> bool {
        self.rests_on_its_address = true;
        self.later.check.front.bits_disagree(self.clash.addresses.start)
    }

    fn is_a_workers_own(&mut self) -> bool {
        let is_thread_local = self.later.check.front.is_thread_local(self.clash.addresses.start);
        self.rests_on_its_address |= is_thread_local;
        is_thread_local && self.is_on_one_thread()
    }
}

/// The strands that [`Facts::wait`] would name a last owner's wait for, if the judge lets an access off for that.
#[inline(always)]
pub(super) fn excused<'a>(knowledge: &'a Knowledge, role: &Role, class: Class) -> Option<&'a StrandSet> {
    let is_excused = !knowledge.inherited.is_empty()
        && role.is_under_a_count
        && judge::is_a_clean_up(role, class == Class::FREE);
    is_excused.then_some(&knowledge.inherited)
}

fn as_last(knowledge: &Knowledge) -> Wait {
    if knowledge.has_counted_last { Wait::AsLastToCount } else { Wait::AsLastOwner }
}

/// Whether the task has had to wait for all the evicted strands of a `region`, or of its family.
fn wait_for_evicted(later: &mut Later<'_>, region: Option<u64>, tools: &mut Tools) -> Wait {
    let Tools { evictions: Evictions { answers: known, budget }, answers, .. } = tools;
    let (strand, knowledge) = (later.access.strand, later.knowledge);
    known.retain(|((asker, ..), _)| *asker == strand);
    let mut misses = |inherited: &StrandSet| {
        let question = (strand, region, !inherited.is_empty());
        // The task may have waited for more since it last missed one.
        known.iter().all(|(asked, misses)| *asked != question || *misses) && {
            let misses = later.course.misses_evicted(region, [&knowledge.handed, inherited], answers, budget);
            known.extend((!misses).then_some((question, misses)));
            misses
        }
    };
    match () {
        () if !knowledge.inherited.is_empty() && later.access.site.info().role.cleans_up => {
            if misses(&knowledge.inherited) { Wait::No } else { as_last(knowledge) }
        }
        () if !misses(&StrandSet::default()) => Wait::Yes,
        () if !knowledge.inherited.is_empty() && !misses(&knowledge.inherited) => as_last(knowledge),
        () => Wait::No,
    }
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

/// Judges the clashes that an access has just met, and takes them out.
pub(super) fn judge_clashes(mut later: Later<'_>, clashes: &mut Vec<Clash>, tools: &mut Tools) -> Judgement {
    let mut judgement = Judgement { are_all_waited_for: true, ..Judgement::default() };
    let (site, check) = (later.access.site, later.check);
    join_neighbours(clashes);
    let mut has_counted = false;
    for clash in clashes.drain(..) {
        let earlier = clash.earlier;
        let sides = [side(&earlier), side(&later.access)];
        let (lock, are_inner) =
            (later.access.lockset().common(earlier.lockset()), sides.iter().all(|it| it.role.is_inner));
        let region = later.course.walk.region_of(earlier.strand).filter(|_| earlier.form() != Form::Crowd);
        // A common lock gives a warning, and two atomic operations do, whether or not any evicted one was waited for.
        let is_a_warning = lock != CommonLock::No
            || !(earlier.class().is_plain()
                || later.access.class().is_plain()
                || earlier.is_of_another_size(&later.access));
        let Knowledge { handed, inherited, has_counted_last, .. } = later.knowledge;
        let may_inherit =
            *has_counted_last || judge::is_a_clean_up(&sides[1].role, sides[1].kind == AccessKind::Free);
        let has_waited =
            !handed.is_empty() || (may_inherit && !inherited.is_empty()) || earlier.form() == Form::Crowd;
        let evicted =
            (earlier.form() > Form::Exact).then(|| match (is_a_warning || are_inner) && !has_waited {
                true => Wait::No,
                false => wait_for_evicted(&mut later, region, tools),
            });
        let mut inquiry = Inquiry {
            clash: &clash,
            later: &later,
            tools,
            evicted,
            wait: None,
            lock,
            ordered: None,
            rests_on_its_address: false,
            passed_on: None,
        };
        let verdict = judge(sides[0], sides[1], &mut inquiry);
        // A steered run tries every task at these lines, whichever the history has kept.
        let is_by_worker = verdict == Some(Cause::Unprotected) && inquiry.is_by_worker();
        if inquiry.ordered == Some(Answer::Unknown)
            && !is_by_worker
            && !are_inner
            && !sides.iter().any(Side::bounds_a_lifetime)
        {
            check.own_gap(GapKind::Limit, FORGOTTEN, Some(site), Context::default());
        }
        // Of evicted accesses, only those under a lock or to an atomic are sure to be in some order with this one.
        let is_in_doubt = evicted.is_some()
            && verdict != Some(Cause::Unordered)
            && !is_by_worker
            && earlier.lockset().is_empty()
            && earlier.class().is_plain();
        match verdict {
            Some(Cause::Unprotected) if is_in_doubt => {}
            Some(cause) => report(&mut inquiry, cause, sides.map(|side| side.kind)),
            None => {}
        }
        let Inquiry { wait, rests_on_its_address, passed_on, .. } = inquiry;
        let may_hide_a_middle = clash.has_lost_a_middle
            && !sides[1].bounds_a_lifetime()
            && later.course.has_released()
            && !is_a_warning
            && !is_by_worker
            && !sides[0].role.is_inner
            && verdict != Some(Cause::Unordered)
            && passed_on.is_none();
        if (is_in_doubt && verdict.is_some())
            || (may_hide_a_middle && wait_for_evicted(&mut later, region, tools) == Wait::No)
        {
            check.own_gap(GapKind::Limit, EVICTED, Some(site), Context::default());
        }
        // A pair that was waited for, or depends on its memory, says nothing of the next.
        let times = match verdict {
            Some(Cause::WorkerOwned) => None,
            // Those under a lock share one count for the later site, which is of its accesses.
            Some(Cause::Synchronised) if lock == CommonLock::Yes => {
                (!std::mem::replace(&mut has_counted, true)).then_some(JUDGED[0])
            }
            Some(Cause::Atomic | Cause::SameKey) => Some(JUDGED[0]),
            Some(Cause::Unordered) => Some(ERRORS_COUNTED),
            Some(_) => Some(JUDGED[1]),
            None if rests_on_its_address => None,
            None => match wait {
                None => Some(0),
                Some(Wait::No) => Some(JUDGED[usize::from(lock != CommonLock::Yes)]),
                Some(_) => None,
            },
        };
        let has_observed = !later.knowledge.observed.is_none();
        times.inspect(|&times| tools.stepper.lessons.count(&earlier, &later.access, has_observed, times));
        judgement.are_all_waited_for &= verdict.is_none() && !rests_on_its_address;
        judgement.passed_on.extend(passed_on.filter(|new| !judgement.passed_on.contains(new)));
    }
    judgement
}

/// Hands the thread's counts over to the check, and forgets which findings it has met.
pub(super) fn hand_in(check: &Check, tools: &mut Tools) {
    tools.repeats.drain().for_each(|(key, count)| _ = check.count(key, count));
}

fn report(inquiry: &mut Inquiry<'_, '_>, cause: Cause, kinds: [AccessKind; 2]) {
    let (Later { check, course, knowledge, .. }, sites) = (inquiry.later, inquiry.sites());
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
            && (inquiry.evicted.is_some() || inquiry.ordered.is_some_and(|it| it != Answer::No));
        let (earlier, stand_ins) = (inquiry.clash.earlier.strand, inquiry.stand_ins());
        let search = (inquiry.ordered == Some(Answer::Yes)).then_some(&mut inquiry.tools.search);
        Conflict {
            id,
            cause,
            sites,
            kinds,
            addresses: addresses.clone(),
            fork: fork_between(course, earlier, sites),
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
    if is_new && cause == Cause::Atomic && !inquiry.later.has_words {
        let words = check.outermost().shadow.words(addresses.start);
        if words.is_some_and(|it| it.lock().get(addresses.start).is_some_and(|it| it.home_made.is_proven)) {
            check.retract(addresses.start);
        }
    }
}

/// Where two strands parted. Between regions, that is the start of the first root that only one of them is under.
pub(super) fn fork_between(course: &Course, earlier: Strand, sites: [Site; 2]) -> Context {
    if let Some(label) = course.walk.parted_at(earlier) {
        return Context(label);
    }
    let [a, b] = sites.map(|site| site.info().context);
    let first_root = |of: Context, beside| of.forks_below(beside).find(|link| link.kind != ForkKind::Nested);
    first_root(a, b)
        .or_else(|| first_root(b, a))
        .or_else(|| b.root())
        .map_or_else(Context::default, |it| it.context)
}
