//! The common small accesses, with no plan: each has one history in one block, and finds nothing new.
//!
//! These only ever do what the general rules in `history` would. When in doubt they leave the access to those.

use strandcheck_runtime::sp::Relation;

use super::block::Block;
use super::layer::{Layer, Pair};
use super::plane::Plane;
use super::probe::{Order, Probe};
use super::stamp::Stamp;
use crate::class::{Class, Classes};

/// What one thread remembers from read to read.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reader {
    /// Whether another worker had the leftmost reader lately. Then the rightmost is the one to look at first,
    /// and each of the two keeps only one plane in its cache.
    is_rightmost: bool,
}

#[inline(always)]
fn follows(order: &mut impl Order, earlier: Stamp) -> bool {
    order.relation(earlier.strand()) == Relation::Precedes || order.was_waited_for(earlier.strand())
}

/// Whether all that the plane has of some bytes `is` so.
#[inline(always)]
fn all(plane: &Plane, offset: usize, len: usize, mut is: impl FnMut(Stamp) -> bool) -> bool {
    let mut last = Stamp::NONE.strand();
    for (stamp, _) in plane.view().runs(offset..offset + len) {
        if std::mem::replace(&mut last, stamp.strand()) != stamp.strand() && !is(stamp) {
            return false;
        }
    }
    true
}

#[inline(always)]
fn precedes(plane: &Plane, offset: usize, len: usize, order: &mut impl Order) -> bool {
    all(plane, offset, len, |earlier| order.relation(earlier.strand()) == Relation::Precedes)
}

/// How a reader stands to the running one, which stands in for itself. A released one stands in for nobody.
#[inline(always)]
fn reading(earlier: Option<Stamp>, own: Stamp, order: &mut impl Order) -> Option<Relation> {
    let strand = earlier?.strand();
    if order.is_running(strand, own.strand()) {
        return Some(Relation::Bagged);
    }
    let relation = order.relation(strand);
    (relation != Relation::Bagged || !order.may_be_released(strand)).then_some(relation)
}

/// What an access has met among the extremes.
#[derive(Default)]
struct Tally<'a> {
    /// Whether its own class has any access to the bytes; and a pair of that class that has none.
    has_like: bool,
    vacant: Option<&'a Pair>,
    /// Its rivals that have any access to the bytes.
    met: Classes,
    /// Whether one of its own class stands in for it; and whether it is no extreme.
    is_covered: bool,
    is_between: bool,
}

/// What a short cut has made of an access.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quick {
    Done,
    /// It is in a layer's class, and the history has no need of it.
    Covered,
    /// It is left to the general rules.
    Failed,
}

impl Quick {
    #[inline(always)]
    pub(super) fn done_if(is_done: bool) -> Self {
        if is_done { Self::Done } else { Self::Failed }
    }
}

/// What a look at the history has shown of an access.
enum Survey<'a> {
    /// The history has no need of it, and it finds nothing new.
    Covered,
    /// It finds nothing new while the block has this version. If it is the first of its class, its place is given.
    Harmless(u32, Option<&'a Pair>),
    Unknown,
}

impl<'a> Tally<'a> {
    /// Returns false unless the pair is the same for all the bytes, and harmless.
    #[inline(always)]
    fn meet(
        &mut self,
        pair: &'a Pair,
        class: Classes,
        (offset, len): (usize, usize),
        probe: &mut Probe<'_, impl Order>,
    ) -> bool {
        let Some(leftmost) = pair.0[0].one(offset, len) else { return false };
        if leftmost == Stamp::NONE {
            self.vacant = self.vacant.or((class == probe.class.bit()).then_some(pair));
            return true;
        }
        self.has_like |= class == probe.class.bit();
        let rightmost = || pair.0[1].one(offset, len);
        if class == probe.class.bit() && probe.has_same_locks(leftmost) {
            let left = probe.order.relation(leftmost.strand());
            self.is_covered |= probe.is_own(leftmost) || probe.is_covered_by(leftmost, left);
            self.is_between |= left == Relation::Bagged;
            if !self.is_covered && left != Relation::Bagged {
                let Some(rightmost) = rightmost() else { return false };
                let right = probe.order.relation(rightmost.strand());
                self.is_covered |= probe.is_own(rightmost) || probe.is_covered_by(rightmost, right);
                self.is_between |=
                    matches!((left, right), (_, Relation::Bagged) | (Relation::Left, Relation::Right));
            }
        }
        if class & probe.class.rivals() == 0 {
            return true;
        }
        self.met |= class;
        probe.is_harmless(leftmost, class) && rightmost().is_some_and(|it| probe.is_harmless(it, class))
    }
}

impl Block {
    /// Whether the running strand has written these bytes. That write conflicts with all that a new access would.
    #[inline(always)]
    pub(super) fn is_written_by(&self, offset: usize, len: usize, probe: &Probe<'_, impl Order>) -> bool {
        let version = self.version();
        probe.is_own(self.writer.view().at(offset))
            && self.writer.is_all_by(offset, len, probe.stamp.strand())
            && self.is_still(version)
    }

    /// Checks and records a plain access.
    #[inline(always)]
    pub(super) fn quick(
        &self,
        offset: usize,
        len: usize,
        writes: bool,
        probe: &mut Probe<'_, impl Order>,
        reader: &mut Reader,
    ) -> bool {
        let version = self.version();
        match self.writer.one(offset, len) {
            Some(writer) if probe.is_own(writer) => self.is_still(version),
            Some(writer) if !follows(probe.order, writer) => false,
            None if self.is_written_by(offset, len, probe) => true,
            None if !all(&self.writer, offset, len, |writer| follows(probe.order, writer)) => false,
            _ if writes => self.quick_write((offset, len), version, probe),
            _ => self.quick_read((offset, len), version, probe, reader),
        }
    }

    /// Records a write, if the readers are in series with it.
    #[inline(always)]
    fn quick_write(
        &self,
        (offset, len): (usize, usize),
        version: u32,
        probe: &mut Probe<'_, impl Order>,
    ) -> bool {
        let (stamp, order) = (probe.stamp, &mut *probe.order);
        let [leftmost, rightmost] = &self.readers.0;
        let fits = self.is_current()
            && !self.has(Classes::MAX)
            && !self.may_have_words_in(&(offset..offset + len))
            && (leftmost.is_empty()
                || (precedes(leftmost, offset, len, order) && precedes(rightmost, offset, len, order)));
        let Some(_locked) = fits.then(|| self.lock_if_still(version)).flatten() else { return false };
        self.writer.fill(offset..offset + len, stamp, probe.cells);
        true
    }

    /// The same for a read. It passes if another stands in for it.
    #[inline(always)]
    fn quick_read(
        &self,
        (offset, len): (usize, usize),
        version: u32,
        probe: &mut Probe<'_, impl Order>,
        reader: &mut Reader,
    ) -> bool {
        let (stamp, order) = (probe.stamp, &mut *probe.order);
        if self.has(Class::READ.rivals()) {
            return false;
        }
        let Pair([leftmost, rightmost]) = &self.readers;
        if reader.is_rightmost && reading(rightmost.one(offset, len), stamp, order) == Some(Relation::Bagged)
        {
            return self.is_still(version);
        }
        let (first, bytes) = (leftmost.one(offset, len), offset..offset + len);
        let plane = match reading(first, stamp, order) {
            None | Some(Relation::Right | Relation::Foreign)
                if rightmost.one(offset, len) == Some(Stamp::NONE)
                    && !self.is_thinned(&bytes)
                    && all(leftmost, offset, len, |it| follows(order, it)) =>
            {
                leftmost
            }
            Some(Relation::Bagged) => {
                reader.is_rightmost = false;
                return self.is_still(version);
            }
            Some(Relation::Left) => {
                reader.is_rightmost = true;
                match reading(rightmost.one(offset, len), stamp, order) {
                    Some(Relation::Bagged) => return self.is_still(version),
                    Some(Relation::Precedes) => rightmost,
                    Some(Relation::Right)
                        if self.is_all_thinned(offset, len) && order.spare_readers() == 0 =>
                    {
                        order.note_thinned(stamp.strand(), self.spot(&bytes));
                        return self.is_still(version);
                    }
                    _ => return false,
                }
            }
            Some(Relation::Precedes) if rightmost.one(offset, len) == Some(Stamp::NONE) => leftmost,
            _ => return false,
        };
        let fits = !self.has(Class::READ.bit()) && self.is_current();
        let Some(_locked) = fits.then(|| self.lock_if_still(version)).flatten() else { return false };
        plane.fill(bytes, stamp, probe.cells);
        true
    }

    /// Compares an access of any class but [`Class::WRITE`] with the history. Takes no lock.
    #[inline(always)]
    fn survey(&self, offset: usize, len: usize, probe: &mut Probe<'_, impl Order>) -> Survey<'_> {
        let (version, own, rivals) = (self.version(), probe.class.bit(), probe.class.rivals());
        match self.writer.one(offset, len) {
            Some(writer) if probe.is_own(writer) && self.is_still(version) => return Survey::Covered,
            Some(writer) if follows(probe.order, writer) => {}
            _ => return Survey::Unknown,
        }
        let mut tally = Tally::default();
        if Class::READ.bit() & (own | rivals) != 0
            && !tally.meet(&self.readers, Class::READ.bit(), (offset, len), probe)
        {
            return Survey::Unknown;
        }
        for layer in Layer::list(&self.layers) {
            let (class, is_spare) = layer.sort();
            let fits = match is_spare {
                false => class & (own | rivals) == 0 || tally.meet(&layer.pair, class, (offset, len), probe),
                true if tally.met == 0 => break,
                true => {
                    class & tally.met == 0
                        || layer.pair.0.iter().all(|plane| {
                            plane.one(offset, len).is_some_and(|it| probe.is_harmless(it, class))
                        })
                }
            };
            if !fits {
                return Survey::Unknown;
            }
        }
        if !tally.is_covered {
            if !(tally.is_between && self.is_all_thinned(offset, len) && probe.room() == 0) {
                return Survey::Harmless(version, tally.vacant.filter(|_| !tally.has_like));
            }
            probe.order.note_thinned(probe.stamp.strand(), self.spot(&(offset..offset + len)));
        }
        if self.is_still(version) { Survey::Covered } else { Survey::Unknown }
    }

    /// Checks and records an access of any class but [`Class::WRITE`], if it finds nothing new.
    #[inline(always)]
    pub(super) fn quick_in_layers(
        &self,
        offset: usize,
        len: usize,
        probe: &mut Probe<'_, impl Order>,
    ) -> Quick {
        match self.survey(offset, len, probe) {
            Survey::Covered => Quick::Covered,
            Survey::Harmless(version, vacant) => {
                Quick::done_if(self.record_if_still(offset..offset + len, version, vacant, probe))
            }
            Survey::Unknown => Quick::Failed,
        }
    }

    /// Starts to load the cells that an access will most likely need.
    #[inline]
    pub(super) fn prefetch(&self, offset: usize, is_plain: bool, reader: &Reader) {
        self.writer.prefetch(offset, false);
        if is_plain {
            return self.readers.0[usize::from(reader.is_rightmost)].prefetch(offset, false);
        }
        Layer::list(&self.layers)
            .take(2)
            .flat_map(|layer| &layer.pair.0)
            .for_each(|it| it.prefetch(offset, false));
    }
}
