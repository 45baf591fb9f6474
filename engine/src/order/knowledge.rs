//! What synchronisation has told a task. A fork copies it, and a join unites it.

use super::releases::Node;
use super::strands::StrandSet;

#[derive(Clone, Default)]
pub(crate) struct Knowledge {
    /// What has happened before the task in this run. It includes the sets below.
    pub observed: Node,
    /// For the program's own atomic operations, and for those inside primitives. No program can rely on a fence that a
    /// primitive happens to have, so such a one serves only the second.
    pub fences: [Fences; 2],
    /// What it has had to wait for.
    pub must_precede: StrandSet,
    /// What it has had to wait for as the last owner of something.
    pub inherited: StrandSet,
    /// Whether any of that came by a count of the program's own.
    pub has_counted_last: bool,
    /// The parts of that which a clean-up passes on: the other owners of what is being dropped now, and the items
    /// that have used the task's state.
    pub co_owners: StrandSet,
    pub items: StrandSet,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Fences {
    /// What relaxed loads have read, which an acquire fence takes over.
    pub unfenced: Node,
    /// What the last release fence passes on through relaxed stores.
    pub fenced: Node,
}

/// What one task hands over to another.
#[derive(Clone, Default)]
pub(crate) struct Parcel {
    pub observed: Node,
    pub must_precede: StrandSet,
}

impl Parcel {
    pub(crate) fn add(&mut self, other: &Self) {
        self.observed = self.observed.or(other.observed);
        self.must_precede.add(&other.must_precede);
    }
}

impl Knowledge {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        // Every fence sets the second `fenced`.
        let [own, inner] = self.fences;
        self.observed.is_none() & own.unfenced.is_none() & inner.unfenced.is_none() & inner.fenced.is_none()
    }

    /// What an operation passes on, whatever its ordering. It `is_inner` if it is a primitive's.
    #[inline(always)]
    pub(crate) fn fenced(&self, is_inner: bool) -> Node {
        self.fences[usize::from(is_inner)].fenced
    }

    #[inline]
    pub(crate) fn learn(&mut self, other: &Self) {
        if !other.is_empty() {
            self.learn_all(other);
        }
    }

    fn learn_all(&mut self, other: &Self) {
        self.observed = self.observed.or(other.observed);
        for (ours, theirs) in self.fences.iter_mut().zip(other.fences) {
            *ours =
                Fences { unfenced: ours.unfenced.or(theirs.unfenced), fenced: ours.fenced.or(theirs.fenced) };
        }
        self.must_precede.add(&other.must_precede);
        self.inherited.add(&other.inherited);
        self.has_counted_last |= other.has_counted_last;
        self.items.add(&other.items);
    }

    /// Adds what it has learned since it was `first` to `learned`, and becomes that again.
    #[inline]
    pub(crate) fn go_back(&mut self, first: &Self, learned: &mut Self) {
        let has_same_sets = self.must_precede.is_copy_of(&first.must_precede)
            && self.inherited.is_copy_of(&first.inherited)
            && self.co_owners.is_copy_of(&first.co_owners)
            && self.items.is_copy_of(&first.items)
            && self.has_counted_last == first.has_counted_last;
        if has_same_sets && self.fences == first.fences {
            learned.observed = learned.observed.or(std::mem::replace(&mut self.observed, first.observed));
        } else {
            learned.learn(self);
            self.clone_from(first);
        }
    }

    /// Adds what the running clean-up has had to wait for in every schedule.
    pub(crate) fn pass_on(&self, to: &mut StrandSet) {
        to.add(&self.co_owners);
        to.add(&self.items);
    }

    pub(crate) fn receive(&mut self, parcel: &Parcel) {
        self.observed = self.observed.or(parcel.observed);
        self.must_precede.add(&parcel.must_precede);
    }
}
