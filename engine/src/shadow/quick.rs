//! The common small accesses, with no plan: each has one history in one block, holds no lock, and finds nothing.
//!
//! These only ever do what the general rules in `history` would. When in doubt they leave the access to those.

use strandcheck_runtime::sp::{Relation, Strand};

use super::block::Block;
use super::class::{Class, Classes};
use super::layer::{Layer, Pair};
use super::plane::{Plane, Stamp};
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

    /// Records a write, if the bytes' history is in series with it. A block with cells for writers is not watched.
    #[inline(always)]
    pub(super) fn quick_write(
        &self,
        offset: usize,
        len: usize,
        stamp: Stamp,
        order: &mut impl Order,
    ) -> bool {
        let Some(_locked) = self.lock_if_still(self.version()) else { return false };
        let Some(cells) = self.writer.exact_cells(offset, len) else { return false };
        let mut precedes = |plane: &Plane| {
            plane.one(offset, len).is_some_and(|it| order.relation(it.strand()) == Relation::Precedes)
        };
        let fits = self.is_current()
            && !self.has(Classes::MAX)
            && (self.readers.0[0].is_empty() || self.readers.0.iter().all(&mut precedes))
            && cells.get().is_some_and(|earlier| follows(order, earlier));
        if fits {
            cells.set(stamp);
        }
        fits
    }

    /// The same for a read, or for an atomic operation that commutes with its like. It passes if another stands in
    /// for it.
    #[inline(always)]
    pub(super) fn quick_read(
        &self,
        (offset, len): (usize, usize),
        class: Class,
        stamp: Stamp,
        order: &mut impl Order,
        reader: &mut Reader,
    ) -> bool {
        let version = self.version();
        let Some(writer) = self.writer.one(offset, len) else { return false };
        if self.has(class.rivals()) || !follows(order, writer) {
            return false;
        }
        let (Pair([leftmost, rightmost]), is_only_pair) = match class {
            Class::Read => (&self.readers, !self.has(class.bit())),
            _ if class.rivals() & class.bit() != 0 || (class.writes() && !self.readers.0[0].is_empty()) => {
                return false;
            }
            _ => match Layer::list(&self.layers).next().filter(|layer| layer.is(class, false)) {
                Some(layer) => (&layer.pair, layer.is_last()),
                None => return false,
            },
        };
        // The running strand stands in for itself, and a released one for nobody.
        let mut relation = |earlier: Option<Stamp>| match earlier?.strand() {
            strand if strand == stamp.strand() => Some(Relation::Bagged),
            strand => Some(order.relation(strand))
                .filter(|&it| it != Relation::Bagged || !order.may_be_released(strand)),
        };
        if reader.is_rightmost && relation(rightmost.one(offset, len)) == Some(Relation::Bagged) {
            return self.is_still(version);
        }
        let record = |plane: &Plane| {
            let Some(_locked) = self.lock_if_still(version).filter(|_| is_only_pair && self.is_current())
            else {
                return false;
            };
            plane.exact_cells(offset, len).map(|cells| cells.set(stamp)).is_some()
        };
        match relation(leftmost.one(offset, len)) {
            Some(Relation::Bagged) => {
                reader.is_rightmost = false;
                self.is_still(version)
            }
            Some(Relation::Left) => {
                reader.is_rightmost = true;
                match relation(rightmost.one(offset, len)) {
                    Some(Relation::Bagged) => self.is_still(version),
                    Some(Relation::Precedes) => record(rightmost),
                    Some(Relation::Right)
                        if [offset, offset + len - 1].iter().all(|&at| self.is_thinned(&(at..at + 1)))
                            && order.spare_readers(false) == 0 =>
                    {
                        order.note_thinned(stamp.strand());
                        self.is_still(version)
                    }
                    _ => false,
                }
            }
            Some(Relation::Precedes) if rightmost.one(offset, len) == Some(Stamp::NONE) => record(leftmost),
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
        let pair = Layer::list(&self.layers).next().map_or(&self.readers, |layer| &layer.pair);
        pair.0[usize::from(reader.is_rightmost)].prefetch(offset, false);
    }
}
