//! Plain SP-order: each strand has its own place in both orders, so any two can be compared.

use std::sync::OnceLock;

use super::chunks::Chunks;
use super::directory::BLOCK;
use super::orders::{Orders, Trace};
use super::split::Region;
use super::{Relation, Strand};

/// The places of one block's strands.
pub(super) type Places = Chunks<OnceLock<Trace>, 7>;

/// A walk's position in the orders of strands.
pub(super) struct Position {
    pub(super) here: Trace,
    /// For each open mark, the place of what follows its join; for a serial fork, its right side's too.
    continuations: Vec<Trace>,
}

impl Position {
    pub(super) fn new(here: Trace) -> Self {
        Self { here, continuations: Vec::new() }
    }

    pub(super) fn mark(&mut self, orders: &Orders) {
        self.continuations.push(orders.series(self.here));
    }

    /// Moves to the left side of a new P-node, and returns the right side.
    pub(super) fn fork(&mut self, orders: &Orders) -> Trace {
        let (left, right) = orders.parallel(self.here);
        self.here = left;
        right
    }

    pub(super) fn fork_serial(&mut self, orders: &Orders) {
        self.mark(orders);
        let right = self.fork(orders);
        self.continuations.push(right);
    }

    #[cold]
    pub(super) fn enter_serial_right(&mut self) {
        self.here = *self.continuations.last().expect("a serial fork is open");
    }

    /// Moves to a new side of the newest serial fork, which is parallel with all its sides so far.
    pub(super) fn next_right(&mut self, orders: &Orders) {
        let rest = self.continuations.last_mut().expect("a serial fork is open");
        (self.here, *rest) = orders.parallel(*rest);
    }

    #[cold]
    pub(super) fn join_serial(&mut self) {
        self.continuations.pop();
        self.join();
    }

    pub(super) fn join(&mut self) {
        self.here = self.continuations.pop().expect("each join has its mark");
    }
}

impl Region {
    pub(super) fn place(&self, strand: Strand, place: Trace) {
        let entry = self.directory.entry(strand).expect("the strand's block was taken here");
        entry.places.get_or_init(Box::default).get_or_grow(strand.0 % BLOCK).get_or_init(|| place);
    }

    pub(super) fn place_of(&self, strand: Strand) -> Option<Trace> {
        self.directory.entry(strand)?.places.get()?.get(strand.0 % BLOCK)?.get().copied()
    }

    pub(super) fn compare_places(&self, other: Strand, own: Trace) -> Option<Relation> {
        self.strands.as_ref()?.compare(self.place_of(other)?, own)
    }
}
