//! What synchronisation has told a task. A fork copies it, and a join unites it.

use super::releases::Node;
use super::strands::StrandSet;

#[derive(Clone, Default)]
pub(crate) struct Knowledge {
    /// What has happened before the task in this run. It includes the sets below.
    pub observed: Node,
    /// What its relaxed loads have read, which an acquire fence takes over.
    pub unfenced: Node,
    /// What its last release fence passes on through relaxed stores.
    pub fenced: Node,
    /// What it has had to wait for.
    pub handed: StrandSet,
    /// What it has had to wait for as the last owner of something.
    pub inherited: StrandSet,
    /// The parts of that which a clean-up passes on: the other owners of what is being dropped now, and the items
    /// that have used the task's state.
    pub co_owners: StrandSet,
    pub items: StrandSet,
}

/// What one task hands over to another.
#[derive(Clone, Default)]
pub(crate) struct Parcel {
    pub observed: Node,
    pub handed: StrandSet,
}

impl Knowledge {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.observed.is_none() & self.unfenced.is_none() & self.fenced.is_none()
    }

    #[inline]
    pub(crate) fn learn(&mut self, other: &Self) {
        if !other.is_empty() {
            self.learn_all(other);
        }
    }

    fn learn_all(&mut self, other: &Self) {
        self.observed = self.observed.or(other.observed);
        self.unfenced = self.unfenced.or(other.unfenced);
        self.fenced = self.fenced.or(other.fenced);
        self.handed.add(&other.handed);
        self.inherited.add(&other.inherited);
        self.items.add(&other.items);
    }

    /// Adds what the running clean-up has had to wait for in every schedule.
    pub(crate) fn pass_on(&self, to: &mut StrandSet) {
        to.add(&self.co_owners);
        to.add(&self.items);
    }

    pub(crate) fn receive(&mut self, parcel: &Parcel) {
        self.observed = self.observed.or(parcel.observed);
        self.handed.add(&parcel.handed);
    }
}
