//! From a clash to a finding: gathers the facts that the judge asks for, and reports its verdict.

use std::sync::atomic::Ordering::Relaxed;

use strandcheck_report::{Cause, GapKind};
use strandcheck_runtime::sp::Strand;

use super::doubts;
use crate::check::{Check, Conflict, FindingKey, Keeping};
use crate::class::Class;
use crate::judge::{CommonLock, Facts, Passed, Side, Wait, judge};
use crate::operation::{AccessKind, Update};
use crate::order::{Answer, Course, Holds, Knowledge, Lockset, State};
use crate::shadow::{Clash, Stamp};
use crate::site::{Context, ForkKind, Site};
use crate::thread::Tools;

const FORGOTTEN: &str = "too many releases lie between this access and an earlier one to tell whether anything \
                         ordered the two, so they were taken to be ordered";
/// A thread hands its count of one finding over when it has this many.
const COUNTED_ALONE: u64 = 1024;
/// A warning is familiar once it has this many.
const FAMILIAR: u64 = 4;

/// An access that has met clashes, with what its task knows.
pub(super) struct Later<'a> {
    pub stamp: Stamp,
    pub class: Class,
    pub lockset: Lockset,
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
    wait: Wait,
    lock: CommonLock,
    ordered: Option<Answer>,
}

fn side(stamp: Stamp, class: Class) -> Side {
    let info = stamp.site().info();
    let mut side = Side { kind: info.kind, role: info.role };
    if matches!(side.kind, AccessKind::Atomic(_)) {
        side.role.is_inner |= class.is_inner();
        side.kind = if class.writes() { side.kind } else { AccessKind::Atomic(Update::Load) };
    }
    side
}

fn key([a, b]: [Site; 2], cause: Cause) -> FindingKey {
    (a.min(b), a.max(b), cause)
}

impl Inquiry<'_, '_> {
    fn sites(&self) -> [Site; 2] {
        [self.clash.earlier.site(), self.later.stamp.site()]
    }

    fn is_known_as(&self, cause: Cause) -> bool {
        self.tools.repeats.contains_key(&key(self.sites(), cause))
    }

    /// Whether this thread made the earlier access too. A task that was stolen and joined counts as its joiner's.
    fn is_on_one_thread(&self) -> bool {
        let walk = &self.later.course.walk;
        walk.stand_ins(self.clash.earlier.strand())
            .any(|(_, it)| walk.thread_of(it) == Some(self.tools.thread))
    }

    /// Whether the worker may be all that has ordered the two.
    fn is_by_worker(&self) -> bool {
        (self.later.uses_worker || self.tools.worker.is_sole) && self.is_on_one_thread()
    }

    fn stand_ins(&self) -> Vec<(u64, Strand)> {
        self.later.course.walk.stand_ins(self.clash.earlier.strand()).collect()
    }
}

impl Facts for Inquiry<'_, '_> {
    fn wait(&mut self) -> Wait {
        let (Later { course, knowledge, .. }, strand) = (self.later, self.clash.earlier.strand());
        let roles = self.sites().map(|site| site.info().role);
        self.wait = match () {
            () if course.is_in(&knowledge.handed, strand) => Wait::Yes,
            () if !course.is_in(&knowledge.inherited, strand) => Wait::No,
            () if knowledge.has_counted_last => Wait::AsLastToCount,
            // What a task does after the drop, it would do in another schedule too, where it is not the last.
            () if roles[1].is_under_a_count
                || roles.iter().any(|it| it.is_inner)
                || course.is_in(&knowledge.items, strand) =>
            {
                Wait::AsLastOwner
            }
            () => Wait::No,
        };
        self.wait
    }

    fn common_lock(&mut self) -> CommonLock {
        if !self.later.lockset.is_empty() {
            self.lock = self.later.lockset.common(self.later.course.lockset(self.clash.earlier.strand()));
        }
        self.lock
    }

    fn happened_before(&mut self) -> bool {
        // What a worker keeps can be very old, and a search for it long.
        if self.tools.worker.is_sole || (self.later.uses_worker && self.is_known_as(Cause::Unprotected)) {
            self.ordered = self.is_by_worker().then_some(Answer::Yes);
            if self.ordered.is_some() {
                return true;
            }
        }
        // To find nothing takes the longest search, and a second one could only say the same of these sites.
        if self.later.knowledge.observed.is_none() || self.is_known_as(Cause::Unordered) {
            return false;
        }
        // A task mostly makes a value just before it takes the lock to store it. The later one holds that lock now, so
        // it has acquired the release. A search would have to go all the way back to it.
        let Later { lockset, course, .. } = self.later;
        if !lockset.is_empty()
            && course.locksets_after(self.clash.earlier.strand()).any(|it| lockset.excludes(it))
        {
            self.ordered = Some(Answer::Yes);
            return true;
        }
        let stand_ins = self.stand_ins();
        *self.ordered.insert(self.tools.search.finds(self.later.knowledge.observed, &stand_ins)) != Answer::No
    }

    fn passed(&mut self) -> Passed {
        let (Later { course, check, knowledge, state, .. }, address) =
            (self.later, self.clash.addresses.start);
        // SAFETY: it is the running task's own.
        let shared =
            unsafe { State::chain(*state) }.find(|it| it.has(self.clash.earlier.strand(), &course.walk));
        let Some(shared) = shared else {
            // An item has sent on what earlier ones left in the state.
            let is_sent = !knowledge.handed.is_empty()
                && check.front.was_made_for_a_state(address)
                && self.happened_before();
            return if is_sent && self.common_lock() == CommonLock::No { Passed::Yes } else { Passed::No };
        };
        let innermost = std::ptr::from_ref(shared).addr() == *state;
        match check.front.keeping(shared.token, address) {
            Keeping::Not if !(self.later.uses_worker && shared.runs_code) => Passed::No,
            Keeping::Not | Keeping::Perhaps => Passed::Perhaps,
            Keeping::Block(block) => {
                // Only the thread that ends the state may rely on this.
                if innermost && course.walk.thread_of(Strand(shared.start - 1)) == Some(self.tools.thread) {
                    self.tools.kept.add(*state, block);
                }
                Passed::Yes
            }
        }
    }

    fn bits_disagree(&mut self) -> bool {
        self.later.check.front.bits_disagree(self.clash.addresses.start)
    }

    fn is_a_workers_own(&mut self) -> bool {
        self.later.check.front.is_thread_local(self.clash.addresses.start) && self.is_on_one_thread()
    }
}

/// Judges the clashes that an access has just met.
#[inline(never)]
pub(super) fn judge_clashes(mut later: Later<'_>, tools: &mut Tools) {
    let mut clashes = std::mem::take(&mut tools.clashes.list);
    clashes.dedup_by(|next, kept| {
        let goes_on = next.earlier == kept.earlier && kept.addresses.end == next.addresses.start;
        kept.addresses.end = if goes_on { next.addresses.end } else { kept.addresses.end };
        goes_on
    });
    let role = later.stamp.site().info().role;
    for clash in clashes.drain(..) {
        let sides = [side(clash.earlier, clash.class), side(later.stamp, later.class)];
        let (wait, lock, ordered) = (Wait::No, CommonLock::No, None);
        let mut inquiry = Inquiry { clash: &clash, later: &later, tools, wait, lock, ordered };
        let verdict = judge(sides[0], sides[1], &mut inquiry);
        // A steered run tries every task at these lines, whichever the history has kept.
        let is_by_worker = verdict == Some(Cause::Unprotected) && inquiry.is_by_worker();
        if inquiry.ordered == Some(Answer::Unknown)
            && !is_by_worker
            && !sides.iter().all(|side| side.role.is_inner)
        {
            later.check.own_gap(GapKind::Limit, FORGOTTEN, Some(later.stamp.site()), Context::default());
        }
        let rests_on_order = match verdict {
            Some(cause) => {
                report(&mut inquiry, cause, sides.map(|side| side.kind));
                cause == Cause::Unprotected
                    && !is_by_worker
                    && (clash.class == Class::READ || (clash.class.is_locked() && later.course.lags()))
            }
            None => inquiry.wait == Wait::Yes && !sides[0].role.is_inner,
        };
        let rests_on_owners = verdict.is_none()
            && matches!(inquiry.wait, Wait::AsLastOwner | Wait::AsLastToCount)
            && !sides[0].role.is_inner;
        if clash.is_thinned && rests_on_order {
            let region = later.course.walk.region_of(clash.earlier.strand());
            doubts::of_the_order(&mut later, region, tools);
        } else if clash.is_thinned && rests_on_owners {
            doubts::of_the_owners(&mut later, clash.addresses, tools);
        }
    }
    tools.clashes.list = clashes;
    let is_last_owner = role.cleans_up && !later.knowledge.inherited.is_empty();
    if std::mem::take(&mut tools.clashes.met_omission) && !role.is_inner && !is_last_owner {
        doubts::of_the_order(&mut later, None, tools);
    }
}

fn count_familiar(check: &Check, (sites, count): ([Site; 2], u64)) {
    let are_atomic = sites.iter().all(|site| matches!(site.info().kind, AccessKind::Atomic(_)));
    check.count(key(sites, if are_atomic { Cause::Atomic } else { Cause::Synchronised }), count);
}

/// Hands the thread's counts over to the check, and forgets which findings it has met.
pub(super) fn hand_in(check: &Check, tools: &mut Tools) {
    tools.echoes.clear();
    tools.repeats.drain().for_each(|(key, count)| _ = check.count(key, count));
    tools.clashes.familiar.take().for_each(|pair| count_familiar(check, pair));
}

/// A finding between atomics that has been taken back may yet be made at another word.
#[inline(always)]
pub(super) fn follow_retractions(check: &Check, tools: &mut Tools) {
    let retractions = check.retractions.load(Relaxed);
    if std::mem::replace(&mut tools.retractions, retractions) != retractions {
        hand_in(check, tools);
    }
}

fn report(inquiry: &mut Inquiry<'_, '_>, cause: Cause, kinds: [AccessKind; 2]) {
    let (Later { check, course, knowledge, .. }, sites) = (inquiry.later, inquiry.sites());
    let key = key(sites, cause);
    // Nested checks each have their own counts.
    let may_wait = check.outer().is_none() && !check.has_inner.load(Relaxed);
    if cause == Cause::Atomic {
        follow_retractions(check, inquiry.tools);
    }
    let is_known = match inquiry.tools.repeats.get_mut(&key).filter(|_| may_wait) {
        Some(count) if *count < COUNTED_ALONE => {
            *count += 1;
            if *count % FAMILIAR == 0 && matches!(cause, Cause::Atomic | Cause::Synchronised) {
                inquiry.tools.clashes.familiar.add(sites).inspect(|&old| count_familiar(check, old));
            }
            return;
        }
        Some(count) => check.count(key, std::mem::take(count) + 1),
        None => check.count(key, 1),
    };
    let addresses = inquiry.clash.addresses.clone();
    let conflict = |id| {
        let is_by_worker = cause == Cause::Unprotected && inquiry.is_by_worker();
        let is_by_release = cause == Cause::Unprotected && inquiry.ordered.is_some_and(|it| it != Answer::No);
        let (earlier, stand_ins) = (inquiry.clash.earlier.strand(), inquiry.stand_ins());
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
                .shared_with(course.lockset(earlier))
                .map(|hold| (hold.address, hold.site)),
            is_unsettled: cause == Cause::Unprotected || inquiry.lock == CommonLock::HomeMade,
        }
    };
    let is_new = !is_known && check.add(key, conflict);
    if may_wait {
        inquiry.tools.repeats.entry(key).or_default();
    }
    // The word may have proved a lock's since the operation.
    if is_new && cause == Cause::Atomic {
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
