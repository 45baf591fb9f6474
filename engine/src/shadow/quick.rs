//! The common small accesses, with no loop: each is one cell of one block, holds no lock, and finds nothing.
//!
//! These only ever do what the general rules in `history` would. When in doubt they leave the access to those.

use strandcheck_runtime::sp::{Relation, Strand};

use super::block::Block;
use super::class::{Class, Classes};
use super::plane::Stamp;
use super::probe::Order;

/// What one thread remembers from read to read.
#[derive(Default)]
pub(crate) struct Reader {
    /// Whether another worker had the leftmost reader lately. Then the rightmost is the one to look at first,
    /// and each of the two keeps only one plane in its cache.
    is_rightmost: bool,
}

#[inline(always)]
fn follows(order: &mut impl Order, earlier: Stamp) -> bool {
    order.relation(earlier.strand()) == Relation::Precedes || order.was_waited_for(earlier.strand())
}

impl Block {
    /// Whether the running strand has written these bytes. That write conflicts with all that a new access would.
    #[inline(always)]
    pub(super) fn is_written_by(&self, offset: usize, len: usize, stamp: Stamp) -> bool {
        let version = self.version();
        self.writer.is_all_by(offset, len, stamp.strand()) && self.is_still(version)
    }

    /// Records a write, if the cell's history is in series with it. A block with cells for writers is not watched.
    #[inline(always)]
    pub(super) fn quick_write(
        &self,
        offset: usize,
        len: usize,
        stamp: Stamp,
        order: &mut impl Order,
    ) -> bool {
        let Some(_locked) = self.lock_if_still(self.version()) else { return false };
        let Some(cell) = self.writer.exact_cell(offset, len) else { return false };
        let fits = self.is_current()
            && self.readers.0[0].is_empty()
            && !self.has(Classes::MAX)
            && follows(order, cell.get());
        if fits {
            cell.set(stamp);
        }
        fits
    }

    /// Passes a read that another stands in for, or records one that follows all the readers.
    #[inline(always)]
    pub(super) fn quick_read(
        &self,
        offset: usize,
        len: usize,
        stamp: Stamp,
        order: &mut impl Order,
        reader: &mut Reader,
    ) -> bool {
        let (version, [leftmost, rightmost]) = (self.version(), &self.readers.0);
        let Some(writer) = self.writer.one(offset, len) else { return false };
        if self.has(Class::Read.rivals()) || !follows(order, writer) {
            return false;
        }
        // The running strand stands in for itself, and a released one for nobody.
        let mut relation = |earlier: Option<Stamp>| match earlier?.strand() {
            strand if strand == stamp.strand() => Some(Relation::Bagged),
            strand => Some(order.relation(strand))
                .filter(|&it| it != Relation::Bagged || !order.may_be_released(strand)),
        };
        if reader.is_rightmost && relation(rightmost.one(offset, len)) == Some(Relation::Bagged) {
            return self.is_still(version);
        }
        match relation(leftmost.one(offset, len)) {
            Some(Relation::Bagged) => {
                reader.is_rightmost = false;
                self.is_still(version)
            }
            Some(Relation::Left) => {
                reader.is_rightmost = true;
                match relation(rightmost.one(offset, len)) {
                    Some(Relation::Bagged) => self.is_still(version),
                    Some(Relation::Right)
                        if self.is_thinned(&(offset..offset + 1)) && order.spare_readers(false) == 0 =>
                    {
                        order.note_thinned(stamp.strand());
                        self.is_still(version)
                    }
                    _ => false,
                }
            }
            Some(Relation::Precedes)
                if rightmost.is_empty() && self.is_current() && !self.has(Class::Read.bit()) =>
            {
                let Some(_locked) = self.lock_if_still(version) else { return false };
                leftmost.exact_cell(offset, len).map(|cell| cell.set(stamp)).is_some()
            }
            _ => false,
        }
    }

    /// Whether `strand` is one of the two readers of a byte.
    #[inline]
    pub(super) fn has_reader(&self, offset: usize, strand: Strand) -> bool {
        self.readers.0.iter().any(|plane| plane.view().at(offset).strand() == strand)
    }

    /// Starts to load the cells that an access will most likely need.
    #[inline]
    pub(super) fn prefetch(&self, offset: usize, reader: &Reader) {
        self.writer.prefetch(offset, false);
        self.readers.0[usize::from(reader.is_rightmost)].prefetch(offset, false);
    }
}
