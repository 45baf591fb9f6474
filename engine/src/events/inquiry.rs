//! One clash, and the answers to the judge's questions about it.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_report::Cause;
use strandcheck_runtime::sp::Strand;

use super::evicted;
use super::later::{Later, as_last};
use crate::check::{FindingKey, Keeping};
use crate::history::{Clash, Class, Entry, Form};
use crate::judge::{self, CommonLock, Facts, Memory, Passed, Side, Wait};
use crate::operation::{AccessKind, Role, Update};
use crate::order::{Answer, Knowledge, State, StrandSet};
use crate::site::Site;
use crate::tools::Tools;

/// One clash, and the answers that were given about it.
pub(super) struct Inquiry<'a, 'b> {
    pub clash: &'a Clash,
    pub later: &'a mut Later<'b>,
    pub tools: &'a mut Tools,
    pub sides: [Side; 2],
    pub lock: CommonLock,
    pub wait: Option<Wait>,
    pub ordered: Option<Answer>,
    /// Whether the front was asked about the address, and whether it has said that an item passed it on.
    pub rests_on_its_address: bool,
    pub passed_on: Option<(Range<usize>, u32)>,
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

pub(super) fn key([a, b]: [Site; 2], cause: Cause) -> FindingKey {
    (a.min(b), a.max(b), cause)
}

impl<'a, 'b> Inquiry<'a, 'b> {
    pub(super) fn new(clash: &'a Clash, later: &'a mut Later<'b>, tools: &'a mut Tools) -> Self {
        let (sides, lock) = (
            [side(&clash.earlier), side(&later.access)],
            later.access.lockset().common(clash.earlier.lockset()),
        );
        Self {
            clash,
            later,
            tools,
            sides,
            lock,
            wait: None,
            ordered: None,
            rests_on_its_address: false,
            passed_on: None,
        }
    }

    /// Whether a blurred entry stands for the earlier access.
    pub(super) fn is_evicted(&self) -> bool {
        self.clash.earlier.form() > Form::Exact
    }

    fn wait_for_evicted(&mut self) -> Wait {
        let earlier = &self.clash.earlier;
        let region =
            self.later.task_state.walk.region_of(earlier.strand).filter(|_| !earlier.is_a_mixed_crowd());
        evicted::wait(self.later, region, self.tools)
    }

    /// Whether the task may have waited for anything in a way that lets this access off.
    fn may_have_waited(&self) -> bool {
        let (Knowledge { must_precede, inherited, has_counted_last, .. }, later) =
            (self.later.knowledge, self.sides[1]);
        let may_inherit =
            *has_counted_last || judge::is_a_clean_up(&later.role, later.kind == AccessKind::Free);
        !must_precede.is_empty() || (may_inherit && !inherited.is_empty())
    }

    pub(super) fn sites(&self) -> [Site; 2] {
        [self.clash.earlier.site, self.later.access.site]
    }

    fn is_known_as(&self, cause: Cause) -> bool {
        self.tools.repeats.contains_key(&key(self.sites(), cause))
    }

    /// Whether this thread made the earlier access too. A task that was stolen and joined counts as its joiner's.
    fn is_on_one_thread(&self) -> bool {
        let walk = &self.later.task_state.walk;
        walk.stand_ins(self.clash.earlier.strand).any(|(_, it)| walk.thread_of(it) == Some(self.tools.thread))
    }

    /// Whether some evicted access is known to race with the later one. Which strand of its segment made it is not known, so that takes a
    /// task which has neither a lock nor any order but that of forks and joins, and which cannot have made it itself.
    fn is_surely_unordered(&self) -> bool {
        let (Later { access, knowledge, task_state, .. }, earlier) = (&*self.later, &self.clash.earlier);
        let is_anothers = earlier.segment != task_state.segment.first
            || (task_state.segment.item == access.strand.0 && !earlier.lockset().is_empty());
        earlier.form() == Form::Blurred
            && is_anothers
            && access.lockset().is_empty()
            && knowledge.observed.is_none()
    }

    pub(super) fn stand_ins(&self) -> Vec<(u64, Strand)> {
        self.later.task_state.walk.stand_ins(self.clash.earlier.strand).collect()
    }
}

impl Facts for Inquiry<'_, '_> {
    fn wait(&mut self) -> Wait {
        if self.is_evicted() {
            // To look at each evicted strand is slow. Where the verdict would be a warning, it is done only if the task may have waited.
            let is_plain = self.lock == CommonLock::No
                && self.sides.iter().any(|it| !it.is_atomic() && !it.role.is_inner);
            let is_worth_it = is_plain || self.may_have_waited() || self.clash.earlier.form() == Form::Crowd;
            let wait = if is_worth_it { self.wait_for_evicted() } else { Wait::No };
            return *self.wait.insert(wait);
        }
        let (Later { task_state, knowledge, .. }, strand) = (&*self.later, self.clash.earlier.strand);
        let roles = self.sides.map(|side| side.role);
        *self.wait.insert(match () {
            () if task_state.is_in(&knowledge.must_precede, strand) => Wait::Yes,
            () if !task_state.is_in(&knowledge.inherited, strand) => Wait::No,
            // What a task does after the drop, it would do in another schedule too, where it is not the last.
            () if knowledge.has_counted_last
                || roles[1].is_under_a_count
                || roles.iter().any(|it| it.is_inner) =>
            {
                as_last(knowledge)
            }
            () if task_state.is_in(&knowledge.items, strand) => Wait::AsLastOwner,
            () => Wait::No,
        })
    }

    fn differ_in_size(&mut self) -> bool {
        self.later.access.is_of_another_size(&self.clash.earlier)
    }

    fn common_lock(&mut self) -> CommonLock {
        self.lock
    }

    fn happened_before(&mut self) -> bool {
        if self.is_evicted() {
            return !self.is_surely_unordered();
        }
        // What a worker keeps can be very old, and a search for it long.
        let is_by_worker =
            self.is_by_worker() && (self.tools.worker.is_sole || self.is_known_as(Cause::Unprotected));
        if is_by_worker || self.later.check.front.may_be_ordered_unseen() {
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
            || self.sides.iter().any(|it| it.role.ends_a_frame);
        let search = &mut self.tools.search;
        let answer = match is_optional && self.later.check.reference.is_none() {
            true if self.later.task_state.has_kept_to_itself(self.clash.earlier.strand) => Answer::No,
            true if search.has_time() => search.finds(observed, &stand_ins).or(Answer::Yes),
            true => search.finds_nearby(observed, &stand_ins).or(Answer::Yes),
            false => search.finds(observed, &stand_ins),
        };
        *self.ordered.insert(answer) != Answer::No
    }

    fn is_by_turns(&mut self) -> bool {
        let (Later { task_state, knowledge, check, .. }, stand_ins) = (&*self.later, self.stand_ins());
        task_state.group().takes_turns.load(Relaxed)
            && !self.is_evicted()
            && !self.is_by_worker()
            && !check.front.may_be_ordered_unseen()
            && !self.is_known_as(Cause::Unprotected)
            && self.tools.search.beside_turns().finds(knowledge.observed, &stand_ins) == Answer::No
    }

    fn is_by_worker(&self) -> bool {
        (self.later.uses_worker || self.tools.worker.is_sole) && self.is_on_one_thread()
    }

    fn memory(&self) -> Memory {
        match () {
            () if self.ordered == Some(Answer::Unknown) => Memory::HasForgottenTheOrder,
            () if self.is_evicted() && self.clash.earlier.lockset().is_empty() => Memory::HasEvictedIt,
            () => Memory::Exact,
        }
    }

    fn misses_a_middle(&mut self) -> bool {
        self.clash.has_lost_a_middle
            && self.later.task_state.has_released()
            && self.passed_on.is_none()
            && self.wait_for_evicted() == Wait::No
    }

    fn was_unpublished(&mut self) -> bool {
        self.clash.earlier.is_initial() && !self.later.check.outermost().has_loose_pointers()
    }

    fn passed(&mut self) -> Passed {
        let (&Later { ref task_state, check, knowledge, state, .. }, address) =
            (&*self.later, self.clash.addresses.start);
        // SAFETY: it is the running task's own.
        let shared =
            unsafe { State::chain(state) }.find(|it| it.has(self.clash.earlier.strand, &task_state.walk));
        let Some(shared) = shared else {
            // An item has sent on what earlier ones left in the state.
            let is_before_a_sender = |(walk, it)| knowledge.must_precede.has_after(walk, it);
            let is_sent =
                task_state.walk.stand_ins(self.clash.earlier.strand).next().is_some_and(is_before_a_sender)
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
