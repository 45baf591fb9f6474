//! An access on its way through shadow memory, and what the history needs to ask about it.

use std::ops::Range;

use strandcheck_runtime::sp::{Relation, Strand};

use super::cells::Cells;
use super::familiar::Familiar;
use super::stamp::Stamp;
use crate::class::{Class, Classes};
use crate::order::{Lockset, Spot};

/// How earlier strands stand to the running one.
pub(crate) trait Order {
    /// By forks and joins.
    fn relation(&mut self, earlier: Strand) -> Relation;
    /// Whether it precedes by the forks and joins of this region alone, and not only for this memory.
    fn has_joined(&mut self, earlier: Strand) -> bool {
        self.relation(earlier) == Relation::Precedes
    }
    /// Whether it is the running strand.
    fn is_running(&self, earlier: Strand, running: Strand) -> bool {
        earlier == running
    }
    /// Whether the running strand is an item's of a chunk.
    fn is_an_item(&self) -> bool {
        false
    }
    /// Whether it was handed over.
    fn was_waited_for(&self, earlier: Strand) -> bool;
    /// Whether a strand in a P-bag may have been released, and so be known to a task that knows no later one.
    fn may_be_released(&self, bagged: Strand) -> bool;
    fn lockset(&self, earlier: Strand) -> Lockset;
    /// How many readers of a byte are worth keeping beyond its two extremes.
    fn spare_readers(&self) -> usize;
    /// They have taken this many more bytes.
    fn note_spares(&self, _bytes: usize) {}
    /// Whether the latest access under each lock is worth keeping too.
    fn keeps_latest(&mut self) -> bool;
    /// The history leaves out an access of `strand` that a hand-over could make the only one to race.
    fn note_thinned(&mut self, strand: Strand, spot: Spot);
}

/// An earlier access that is parallel with the one being checked, and of a rival class.
pub(crate) struct Clash {
    pub earlier: Stamp,
    pub class: Class,
    pub addresses: Range<usize>,
    /// Whether it may stand for accesses that were left out.
    pub is_thinned: bool,
}

/// What an access has met.
#[derive(Default)]
pub(crate) struct Clashes {
    pub list: Vec<Clash>,
    /// Whether the history has left out accesses for which nothing in it stands: for lack of room, or under a guard.
    pub met_omission: bool,
    pub familiar: Familiar,
}

impl Clashes {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.list.is_empty() && !self.met_omission
    }
}

pub(crate) struct Probe<'a, O> {
    pub stamp: Stamp,
    pub class: Class,
    pub lockset: Lockset,
    pub order: &'a mut O,
    pub cells: &'a mut Cells,
    pub clashes: &'a mut Clashes,
}

impl<O: Order> Probe<'_, O> {
    #[inline(always)]
    pub(super) fn is_own(&self, earlier: Stamp) -> bool {
        self.order.is_running(earlier.strand(), self.stamp.strand())
    }

    /// Notes a clash if `earlier` is parallel. One that was handed over is none, unless it stands for others too.
    #[inline(always)]
    pub(super) fn compare(
        &mut self,
        earlier: Stamp,
        class: Class,
        addresses: Range<usize>,
        is_thinned: bool,
    ) {
        if !self.is_harmless(earlier, class.bit())
            && (is_thinned || !self.order.was_waited_for(earlier.strand()))
        {
            self.clash(Clash { earlier, class, addresses, is_thinned });
        }
    }

    /// Whether an access of this rival class is in series, or else one more of a familiar warning.
    #[inline(always)]
    pub(super) fn is_harmless(&mut self, earlier: Stamp, class: Classes) -> bool {
        let both = class | self.class.bit();
        // That is quicker to tell than how the two stand, so a few that are in series may be counted too.
        (both & !Class::ATOMIC == 0 && self.count_if_familiar(earlier))
            || self.order.relation(earlier.strand()) == Relation::Precedes
            || (both & !Class::LOCKED == 0
                && self.lockset.excludes(self.order.lockset(earlier.strand()))
                && self.count_if_familiar(earlier))
    }

    #[inline(always)]
    fn count_if_familiar(&mut self, earlier: Stamp) -> bool {
        earlier != Stamp::NONE
            && self
                .clashes
                .familiar
                .count_of([earlier.site(), self.stamp.site()])
                .map(|count| *count += 1)
                .is_some()
    }

    #[inline(never)]
    fn clash(&mut self, clash: Clash) {
        self.clashes.list.push(clash);
    }
}
