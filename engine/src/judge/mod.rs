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
    pub(crate) fn is_atomic(&self) -> bool {
        matches!(self.kind, AccessKind::Atomic(_))
    }

    /// Whether it is an allocation or the end of a frame. Both are writes, but a value is filled before it is passed on, and is dropped
    /// before its frame ends. So those give the warnings, and these only a data race.
    fn bounds_a_lifetime(&self) -> bool {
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

/// How well the earlier access and its order are remembered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Memory {
    Exact,
    /// It held no lock, and only its segment is known.
    HasEvictedIt,
    /// The releases that would tell whether it happened before are forgotten, so it was taken to have.
    HasForgottenTheOrder,
}

/// Why a race can be neither shown nor ruled out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    Evicted,
    Forgotten,
}

/// A finding, a gap, both or neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict {
    pub cause: Option<Cause>,
    pub doubt: Option<Doubt>,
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
    /// Whether nothing has ordered them but that an async runtime has one thread.
    fn is_by_turns(&mut self) -> bool;
    /// Whether a worker may be all that has ordered them.
    fn is_by_worker(&self) -> bool;
    /// As far as the other answers so far tell.
    fn memory(&self) -> Memory;
    /// Whether the history has evicted a parallel access beside the earlier one, which the later may not have waited for.
    fn misses_a_middle(&mut self) -> bool;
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

#[inline]
pub(crate) fn judge(earlier: Side, later: Side, facts: &mut impl Facts) -> Verdict {
    let cause = cause(earlier, later, facts);
    let are_inner = earlier.role.is_inner && later.role.is_inner;
    // A steered run tries every task at a worker's suspect, whichever of them the history has kept.
    let is_sure =
        cause == Some(Cause::Unordered) || (cause == Some(Cause::Unprotected) && facts.is_by_worker());
    let is_at_most_a_warning = facts.common_lock() != CommonLock::No
        || (earlier.is_atomic() && later.is_atomic() && !facts.differ_in_size());
    let doubt = match facts.memory() {
        _ if is_sure || later.bounds_a_lifetime() => None,
        // A steered run settles it whatever the order was.
        Memory::HasForgottenTheOrder if cause == Some(Cause::Unprotected) => None,
        Memory::HasForgottenTheOrder if !are_inner && !earlier.bounds_a_lifetime() => Some(Doubt::Forgotten),
        Memory::HasEvictedIt if cause.is_some() && !earlier.is_atomic() => {
            // Nothing is known to have kept the two apart, so it is no suspect.
            return Verdict {
                cause: cause.filter(|&it| it != Cause::Unprotected),
                doubt: Some(Doubt::Evicted),
            };
        }
        _ => (!is_at_most_a_warning && !earlier.role.is_inner && facts.misses_a_middle())
            .then_some(Doubt::Evicted),
    };
    Verdict { cause, doubt }
}

/// The cause of the finding, if it is one.
#[inline]
fn cause(earlier: Side, later: Side, facts: &mut impl Facts) -> Option<Cause> {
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
    let uses_inner_word = |side: Side| side.role.is_inner && side.is_atomic();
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
        () if ordered && facts.is_by_turns() => Some(Cause::OneThread),
        () if ordered || passed == Passed::Perhaps => Some(Cause::Unprotected),
        () => Some(Cause::Unordered),
    }
}

#[cfg(test)]
mod tests;
