//! The rules: what two logically parallel accesses that overlap, of which one writes, are a finding of.
//!
//! This is the only place that decides. It is a pure function of the two sites and of the answers to a few
//! questions, which are asked only when needed since some are costly.

use strandcheck_report::Cause;

use crate::operation::{AccessKind, Role};

/// One of the two accesses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Side {
    pub kind: AccessKind,
    pub role: Role,
}

impl Side {
    /// Whether it is an allocation or the end of a frame. Both are writes, but a value is filled before it is passed on, and is dropped
    /// before its frame ends. So those give the warnings, and these only a data race.
    pub(crate) fn bounds_a_lifetime(&self) -> bool {
        self.kind == AccessKind::Call || self.role.ends_a_frame
    }
}

/// Whether the later access had to wait for the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    No,
    /// For a message, a join, a barrier or a one-time initialisation.
    Yes,
    /// Its task was the last owner of something that the earlier one had owned too. Another schedule has another
    /// last owner, so only the clean-up waits.
    AsLastOwner,
    /// The same by a count of the program's own, which may go on to sum up what the others have left in atomics.
    AsLastToCount,
}

/// A lock that both accesses hold, one of them exclusively.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum CommonLock {
    No,
    /// It behaves as a lock, but its orderings may be too weak for one.
    HomeMade,
    Yes,
}

/// Whether the two are items of one chunk, and the memory is part of the state that those pass on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Passed {
    No,
    Perhaps,
    Yes,
}

/// What is known of how the two accesses stand to each other.
pub(crate) trait Facts {
    fn wait(&mut self) -> Wait;
    /// Whether two atomic operations are on words of different sizes, which makes them no more atomic than plain ones.
    fn differ_in_size(&mut self) -> bool;
    fn common_lock(&mut self) -> CommonLock;
    /// Whether releases and acquires may have ordered them in this run.
    fn happened_before(&mut self) -> bool;
    /// Whether the earlier access was made by the strand that allocated its block, and no task can come by such a block's address but
    /// through accesses that are checked.
    fn was_unpublished(&mut self) -> bool;
    /// Whether one worker made both, in a thread-local of its own.
    fn is_a_workers_own(&mut self) -> bool;
    fn passed(&mut self) -> Passed;
    /// Whether parallel atomic operations may have given one bit of the word both values.
    fn bits_disagree(&mut self) -> bool;
}

/// Whether an access is one that only a last owner makes, and so has waited for the other owners in every schedule.
#[inline(always)]
pub(crate) fn is_a_clean_up(role: &Role, is_a_free: bool) -> bool {
    role.cleans_up || is_a_free
}

/// The cause of the finding, if it is one.
#[inline]
pub(crate) fn judge(earlier: Side, later: Side, facts: &mut impl Facts) -> Option<Cause> {
    let cause = judge_accesses(earlier, later, facts)?;
    let is_a_race = cause == Cause::Unordered
        && !later.role.is_inner
        && !(later.role.ends_a_frame && earlier.role.is_inner);
    (is_a_race || !(earlier.bounds_a_lifetime() || later.bounds_a_lifetime())).then_some(cause)
}

#[inline]
fn judge_accesses(earlier: Side, later: Side, facts: &mut impl Facts) -> Option<Cause> {
    let updates = [earlier, later].map(|side| match side.kind {
        AccessKind::Atomic(update) => Some(update),
        _ => None,
    });
    let (both_inner, either_inner) =
        (earlier.role.is_inner && later.role.is_inner, earlier.role.is_inner || later.role.is_inner);

    if let [Some(first), Some(second)] = updates
        && (either_inner || !facts.differ_in_size())
    {
        let harmless = either_inner
            || first.commutes_with(second)
            || match facts.wait() {
                Wait::No => false,
                Wait::AsLastOwner => later.role.cleans_up,
                Wait::Yes | Wait::AsLastToCount => true,
            }
            || facts.passed() == Passed::Yes
            || (first.assigns_bits() && second.assigns_bits() && !facts.bits_disagree());
        return (!harmless).then_some(Cause::Atomic);
    }
    // A primitive keeps its own words in order. Only when one is overwritten as a whole, as by `OnceLock::take`,
    // does its plain access meet its atomic one.
    let is_order_unknown = earlier.role.orders_nothing || later.role.orders_nothing;
    if both_inner && (updates == [None, None] || later.kind == AccessKind::Free || is_order_unknown) {
        // One that is not trusted to do so is spared the warnings, but not a data race.
        let is_race = earlier.role.is_checked_within
            && later.role.is_checked_within
            && !is_order_unknown
            && facts.wait() == Wait::No
            && facts.common_lock() != CommonLock::Yes
            && !facts.happened_before()
            && facts.passed() == Passed::No
            && !facts.is_a_workers_own();
        return is_race.then_some(Cause::Unordered);
    }
    match facts.wait() {
        Wait::Yes => return None,
        Wait::AsLastOwner | Wait::AsLastToCount
            if is_a_clean_up(&later.role, later.kind == AccessKind::Free) =>
        {
            return None;
        }
        _ => {}
    }
    let passed = facts.passed();
    if passed == Passed::Yes {
        return None;
    }
    if matches!(later.kind, AccessKind::Observe | AccessKind::Modify) {
        return Some(Cause::SameKey);
    }

    let lock = facts.common_lock();
    let ordered = lock == CommonLock::Yes || facts.happened_before();
    // Making or moving a primitive, in order with its use, says nothing that its contents do not.
    let uses_inner_word = |side: Side| side.role.is_inner && matches!(side.kind, AccessKind::Atomic(_));
    if ordered && later.kind != AccessKind::Free && (uses_inner_word(earlier) || uses_inner_word(later)) {
        return None;
    }
    if ordered && lock != CommonLock::No {
        return Some(Cause::Synchronised);
    }
    match () {
        () if facts.is_a_workers_own() => (!both_inner).then_some(Cause::WorkerOwned),
        // In any schedule the later task needs the block's address, which was passed on after this. If that is unordered, it has the finding.
        () if ordered && facts.was_unpublished() => None,
        () if ordered || passed == Passed::Perhaps => Some(Cause::Unprotected),
        () => Some(Cause::Unordered),
    }
}

#[cfg(test)]
mod tests {
    use AccessKind::{Atomic, Free, Modify, Read, Write};

    use super::*;
    use crate::operation::Update::{Add, Load, Or, Store};

    #[derive(Clone, Copy, Debug)]
    struct Given(Wait, CommonLock, bool, bool, Passed, bool, bool, bool);

    impl Facts for Given {
        fn wait(&mut self) -> Wait {
            self.0
        }
        fn common_lock(&mut self) -> CommonLock {
            self.1
        }
        fn happened_before(&mut self) -> bool {
            self.2
        }
        fn differ_in_size(&mut self) -> bool {
            self.7
        }
        fn was_unpublished(&mut self) -> bool {
            self.6
        }
        fn is_a_workers_own(&mut self) -> bool {
            self.3
        }
        fn passed(&mut self) -> Passed {
            self.4
        }
        fn bits_disagree(&mut self) -> bool {
            self.5
        }
    }

    #[test]
    fn each_row_of_the_table_holds() {
        let user = |kind| Side { kind, role: Role::default() };
        let inner = |kind| Side { kind, role: Role { is_inner: true, ..Role::default() } };
        let doubted = |kind| Side { kind, role: Role { is_checked_within: true, ..inner(kind).role } };
        let dropping = Side { kind: Write, role: Role { cleans_up: true, ..Role::default() } };
        let returning = Side { kind: Write, role: Role { ends_a_frame: true, ..Role::default() } };
        let nothing = Given(Wait::No, CommonLock::No, false, false, Passed::No, true, false, false);
        let chain = Given(Wait::No, CommonLock::No, true, false, Passed::No, true, false, false);
        let lock = |lock, ordered| Given(Wait::No, lock, ordered, false, Passed::No, true, false, false);
        let wait = |wait| Given(wait, CommonLock::No, true, false, Passed::No, true, false, false);
        let passed = |passed| Given { 4: passed, ..nothing };
        for (earlier, later, mut facts, cause) in [
            (user(Write), user(Read), nothing, Some(Cause::Unordered)),
            (user(Atomic(Add)), user(Read), nothing, Some(Cause::Unordered)),
            (user(Write), user(Read), chain, Some(Cause::Unprotected)),
            (user(Write), user(Read), Given { 6: true, ..chain }, None),
            (user(Write), user(Read), Given { 6: true, ..nothing }, Some(Cause::Unordered)),
            (user(Read), user(Free), chain, Some(Cause::Unprotected)),
            (inner(Atomic(Store)), user(Free), chain, Some(Cause::Unprotected)),
            (user(Write), user(Write), Given { 3: true, ..nothing }, Some(Cause::WorkerOwned)),
            (user(Write), user(Write), lock(CommonLock::Yes, true), Some(Cause::Synchronised)),
            (user(Write), user(Write), lock(CommonLock::HomeMade, true), Some(Cause::Synchronised)),
            (user(Write), user(Write), lock(CommonLock::HomeMade, false), Some(Cause::Unordered)),
            (user(Write), user(Read), wait(Wait::Yes), None),
            (user(Read), user(Free), wait(Wait::AsLastOwner), None),
            (user(Read), dropping, wait(Wait::AsLastOwner), None),
            (user(Write), user(Read), wait(Wait::AsLastOwner), Some(Cause::Unprotected)),
            (user(Atomic(Add)), user(Atomic(Load)), wait(Wait::AsLastOwner), Some(Cause::Atomic)),
            (user(Atomic(Add)), user(Atomic(Load)), wait(Wait::AsLastToCount), None),
            (user(Atomic(Add)), user(Atomic(Add)), nothing, None),
            (user(Atomic(Add)), user(Atomic(Add)), Given { 7: true, ..nothing }, Some(Cause::Unordered)),
            (user(Read), returning, nothing, Some(Cause::Unordered)),
            (user(Read), returning, chain, None),
            (user(Atomic(Add)), user(Atomic(Or)), nothing, Some(Cause::Atomic)),
            (user(Atomic(Store)), user(Atomic(Store)), chain, Some(Cause::Atomic)),
            (inner(Write), inner(Read), nothing, None),
            (doubted(Write), doubted(Read), nothing, Some(Cause::Unordered)),
            (doubted(Write), doubted(Read), chain, None),
            (inner(Atomic(Load)), inner(Write), nothing, Some(Cause::Unordered)),
            (user(Write), inner(Atomic(Store)), chain, None),
            (user(Write), inner(Read), chain, Some(Cause::Unprotected)),
            (user(Write), user(Read), passed(Passed::Yes), None),
            (user(Write), user(Read), passed(Passed::Perhaps), Some(Cause::Unprotected)),
            (user(Atomic(Store)), user(Atomic(Or)), Given { 5: false, ..nothing }, None),
            (user(Atomic(Store)), user(Atomic(Load)), Given { 5: false, ..nothing }, Some(Cause::Atomic)),
            (user(Modify), user(Modify), nothing, Some(Cause::SameKey)),
        ] {
            assert_eq!(judge(earlier, later, &mut facts), cause, "{earlier:?}, {later:?}, {facts:?}");
        }
    }
}
