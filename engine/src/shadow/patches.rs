//! Checks and records a whole [`Patch`] at once, where its bytes meet nothing that is parallel and of a rival class.
//!
//! This only ever does what the general rules in `history` would. It leaves all other bytes to those.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_runtime::sp::Relation::{Foreign, Precedes};
use strandcheck_runtime::sp::Strand;

use super::block::{Block, Locked, granules_of};
use super::cells::Cells;
use super::layer::Layer;
use super::plane::Plane;
use super::probe::{Order, Probe};
use super::stamp::Stamp;
use crate::bitmap::{self, BLOCK, LINES};
use crate::class::Class;
use crate::patch::{Bitmaps, Patch};

/// What has become of a patch's bytes.
#[derive(Default)]
pub(crate) struct Outcome {
    /// Those that still have to be checked.
    pub left: Bitmaps,
    /// Those that it has only read, and that nothing had written but what is *long past*.
    pub unwritten: Bitmaps,
    /// The bytes that it is to become the writer of, the leftmost reader and the rightmost.
    own: [Bitmaps; 3],
    /// Readers that go from one extreme to the other: to which, and in which line and bytes.
    moved: Vec<(usize, usize, u64, Stamp)>,
    /// The granules that an access is left out of.
    thinned: u32,
}

/// Remembers the last answer, since neighbouring bytes mostly have one strand.
struct Last<K, V>(Option<(K, V)>);

impl<K: PartialEq, V: Copy> Last<K, V> {
    #[inline(always)]
    fn get(&mut self, key: K, ask: impl FnOnce() -> V) -> V {
        match &self.0 {
            Some((known, answer)) if *known == key => *answer,
            _ => self.0.insert((key, ask())).1,
        }
    }
}

/// Those of `bits` in a line whose stamp `is` so.
#[inline(always)]
fn those(plane: &Plane, line: usize, bits: u64, mut is: impl FnMut(Stamp) -> bool) -> u64 {
    plane
        .view()
        .groups(line, bits)
        .fold(0, |those, (stamp, bits)| if is(stamp) { those | bits } else { those })
}

impl Block {
    /// The bytes of a line that any rival in the layers has accessed, or that are an atomic word's and are written.
    #[inline(never)]
    fn beyond_the_planes(&self, line: usize, [read, written]: [u64; 2]) -> u64 {
        let is_any = |stamp: Stamp| stamp != Stamp::NONE;
        let mut met = self.words().map_or(0, |words| written & bitmap::of_granules(words.granules(), line));
        if self.has(Class::READ.bit()) {
            met |= those(&self.readers.0[0], line, written, is_any);
        }
        for layer in Layer::list(&self.layers).take_while(|layer| !layer.is_spare()) {
            let bits = if layer.class().writes() { read | written } else { written };
            met |= those(&layer.pair.0[0], line, bits & !met, is_any);
        }
        met
    }

    /// Says what recording the patch would do. Takes no lock.
    #[inline(always)]
    fn survey_patch(
        &self,
        patch: &Patch,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: &impl Fn(Strand) -> bool,
        outcome: &mut Outcome,
    ) {
        (outcome.left, outcome.unwritten, outcome.own, outcome.thinned) = Default::default();
        outcome.moved.clear();
        let (mut last_writer, mut last_reader, mut last_pair) = (Last(None), Last(None), Last(None));
        let has_more = self.has(Class::WRITE.rivals()) || self.words().is_some();
        for line in (0..LINES).filter(|&line| patch.read[line] | patch.written[line] != 0) {
            let (read, written) = (patch.read[line], patch.written[line]);
            let mut left = if has_more { self.beyond_the_planes(line, [read, written]) } else { 0 };
            let (mut own, mut unwritten) = (0, 0);
            for (writer, bits) in self.writer.view().groups(line, (read | written) & !left) {
                let strand = writer.strand();
                let [is_own, is_past, is_left] = last_writer.get(strand, || {
                    let precedes = probe.order.relation(strand) == Precedes;
                    let is_past = precedes && is_long_past(strand) && probe.order.has_joined(strand);
                    [probe.is_own(writer), is_past, !precedes && !probe.order.was_waited_for(strand)]
                        .map(|is| if is { u64::MAX } else { 0 })
                });
                (own, unwritten, left) =
                    (own | bits & is_own, unwritten | bits & is_past, left | bits & is_left);
            }
            outcome.unwritten[line] = read & unwritten;

            let written = written & !(left | own);
            if written != 0 {
                for plane in &self.readers.0 {
                    left |= those(plane, line, written, |reader| {
                        last_reader.get(reader.strand(), || probe.order.relation(reader.strand()) != Precedes)
                    });
                }
                outcome.own[0][line] = written & !left;
            }

            let [leftmost, rightmost] = self.readers.0.each_ref().map(Plane::view);
            for (first, bits) in leftmost.groups(line, read & !(left | own)) {
                for (second, bits) in rightmost.groups(line, bits) {
                    let old = [first, second];
                    let is_thinned = self.thinned.load(Acquire) & granules_of(line, bits) != 0;
                    let relations = last_pair.get((old.map(Stamp::strand), is_thinned), || {
                        (!probe.is_own(first) && !probe.is_own(second))
                            .then(|| old.map(|it| probe.standing(it, is_thinned)))
                    });
                    let Some(relations) = relations else { continue };
                    let (new, between) = probe.extremes(old, relations);
                    if relations.contains(&Foreign) || (between != Stamp::NONE && probe.room() != 0) {
                        left |= bits;
                        continue;
                    }
                    if between != Stamp::NONE {
                        probe.order.note_thinned(between.strand());
                        outcome.thinned |= granules_of(line, bits);
                    }
                    for side in (0..2).filter(|&side| new[side] != old[side]) {
                        match new[side] {
                            stamp if stamp == probe.stamp => outcome.own[1 + side][line] |= bits,
                            stamp => outcome.moved.push((side, line, bits, stamp)),
                        }
                    }
                }
            }
            outcome.left[line] = left;
        }
        outcome.thinned &= !self.thinned.load(Acquire);
    }

    /// The `probe` is of a plain read, with no lock held.
    #[inline(always)]
    pub(super) fn patch(
        &self,
        patch: &Patch,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: impl Fn(Strand) -> bool,
        outcome: &mut Outcome,
    ) {
        // A patch that changes nothing takes no lock, so that workers which read the same do not queue.
        let mut locked = (!self.is_current() || patch.written != [0; LINES]).then(|| self.lock());
        loop {
            let version = self.version();
            let was_old = locked.as_ref().is_some_and(|locked| locked.catch_up(probe.cells));
            self.survey_patch(patch, probe, &is_long_past, outcome);
            let changes = outcome.own != [[0; LINES]; 3] || !outcome.moved.is_empty() || outcome.thinned != 0;
            if locked.is_none() && !changes && self.is_still(version) {
                return;
            }
            if let Some(locked) = locked.or_else(|| self.lock_if_still(version)) {
                locked.record_patch(patch, outcome, probe.stamp.strand(), probe.cells);
                locked.unlock(changes || was_old);
                return;
            }
            locked = Some(self.lock());
        }
    }
}

impl Locked<'_> {
    #[inline(always)]
    fn record_patch(&self, patch: &Patch, outcome: &Outcome, strand: Strand, cells: &mut Cells) {
        if outcome.own[0] == [u64::MAX; LINES] {
            self.forget_all_but_the_writer(0..BLOCK, cells);
        }
        for &(side, line, bits, stamp) in &outcome.moved {
            self.readers.0[side].fill_line(line, bits, stamp, cells);
        }
        let [leftmost, rightmost] = &self.readers.0;
        for (plane, own) in [&self.writer, leftmost, rightmost].into_iter().zip(&outcome.own) {
            if *own != [0; LINES] {
                plane.fill_pieces(&patch.pieces, own, strand, cells);
            }
        }
        self.thinned.store(self.thinned.load(Relaxed) | outcome.thinned, Release);
    }
}
