//! Checks and records a whole [`Patch`] at once, where its bytes meet nothing that is parallel and of a rival class.
//!
//! This only ever does what the general rules in `history` would. It leaves all other bytes to those.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_runtime::sp::Relation::{Foreign, Precedes};
use strandcheck_runtime::sp::Strand;

use super::block::{Block, Locked, granules_of};
use super::cells::Cells;
use super::layer::Layer;
use super::plane::{Plane, View};
use super::probe::{Order, Probe};
use super::stamp::Stamp;
use crate::bitmap::{self, BLOCK};
use crate::class::Class;
use crate::order::Spot;
use crate::patch::{Part, Patch};

/// What recording a patch does, beside giving its bytes the strand's own stamps.
#[derive(Default)]
pub(crate) struct Changes {
    past: Past,
    /// Readers that go from one extreme to the other: to which, and in which line and bytes.
    moved: Vec<(usize, usize, u64, Stamp)>,
    /// The granules that an access is left out of.
    thinned: u32,
}

impl Changes {
    /// The patches from now on are of another strand, or have another idea of what is long past.
    #[inline(always)]
    pub(crate) fn begin(&mut self) {
        self.past.turn += 1;
    }
}

/// Strands that forks and joins put before the running one. Memory that is sorted in place has a few dozen, all mixed up.
struct Past {
    /// Each with the turn at which it was found, and in the lowest bit of that whether it is long past.
    strands: [(Strand, u64); 64],
    turn: u64,
}

impl Default for Past {
    fn default() -> Self {
        Self { strands: [(Strand(0), 0); _], turn: 1 }
    }
}

impl Past {
    /// If `strand` is one, whether it is long past.
    #[inline(always)]
    fn has(
        &mut self,
        strand: Strand,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: &impl Fn(Strand) -> bool,
    ) -> Option<bool> {
        let entry = &mut self.strands[(strand.0 ^ strand.0 >> 7) as usize % 64];
        if entry.0 != strand || entry.1 / 2 != self.turn {
            (probe.order.has_joined(strand) && !probe.order.is_running(strand, probe.stamp.strand()))
                .then_some(())?;
            *entry = (strand, 2 * self.turn + u64::from(is_long_past(strand)));
        }
        Some(entry.1 & 1 != 0)
    }
}

/// What a read does to the two extremes, if it is simple.
#[derive(Clone, Copy)]
enum Reading {
    Nothing,
    /// Each extreme is then the old leftmost (0), the old rightmost (1), this read (2) or none (3). One may be left out.
    Changes([u8; 2], u8),
    NotSimple,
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

impl<O: Order> Probe<'_, O> {
    #[inline(never)]
    fn reading(&mut self, old: [Stamp; 2], is_thinned: bool) -> Reading {
        if self.is_own(old[0]) || self.is_own(old[1]) {
            return Reading::Nothing;
        }
        let relations = [self.standing(old[0], is_thinned), self.standing(old[1], is_thinned)];
        let (new, between) = self.extremes(old, relations);
        let all = [Stamp::NONE, self.stamp, old[1]];
        let number = |stamp| all.iter().position(|&it| it == stamp).map_or(0, |at| 3 - at as u8);
        match () {
            () if relations.contains(&Foreign) => Reading::NotSimple,
            () if between == Stamp::NONE && new == old => Reading::Nothing,
            () => match (new.map(number), number(between)) {
                (_, ..3) if self.room() != 0 => Reading::NotSimple,
                (new, between) => Reading::Changes(new, between),
            },
        }
    }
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

    /// Says what recording the patch would do, and returns whether that is anything. Takes no lock.
    #[inline(always)]
    fn survey_patch(
        &self,
        patch: &mut Patch,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: &impl Fn(Strand) -> bool,
        changes: &mut Changes,
    ) -> bool {
        changes.moved.clear();
        let (mut last_writer, mut last_reader, mut last_pair) = (Last(None), Last(None), Last(None));
        let (has_more, thinned) =
            (self.has(Class::WRITE.rivals()) || self.words().is_some(), self.thinned.load(Acquire));
        let (writers, [leftmost, rightmost]) =
            (self.writer.view(), [self.readers.0[0].view(), self.readers.0[1].view()]);
        let (mut recorded, mut left_out) = (0, 0);
        for part in &mut patch.parts {
            let Part { line, read, written, .. } = *part;
            let mut left = if has_more { self.beyond_the_planes(line, [read, written]) } else { 0 };
            let (mut done, mut unwritten, mut own) = (0, 0, [0; 3]);
            let (all, mut is_long) = ((read | written) & !left, true);
            let mut past = |strand| changes.past.has(strand, probe, is_long_past);
            if writers.all(line, all, |it| past(it).inspect(|it| is_long &= it).is_some())
                && leftmost.all(line, all, |it| past(it).is_some())
                && rightmost.all(line, all, |it| past(it).is_some())
            {
                // The usual case: the whole history of these bytes precedes the strand.
                if read & all != 0 && !matches!(rightmost, View::Whole(Stamp::NONE)) {
                    changes.moved.push((1, line, read & all, Stamp::NONE));
                }
                (part.left, part.unwritten, part.own) =
                    (left, if is_long { read & all } else { 0 }, [written & all, read & all, 0]);
                recorded |= all;
                continue;
            }
            for (writer, bits) in writers.groups(line, all) {
                let strand = writer.strand();
                let (is_own, is_past, is_left) = last_writer.get(strand, || {
                    let precedes = probe.order.relation(strand) == Precedes;
                    let is_past = precedes && is_long_past(strand) && probe.order.has_joined(strand);
                    let all_if = |is: bool| u64::from(is).wrapping_neg();
                    (
                        all_if(probe.is_own(writer)),
                        all_if(is_past),
                        all_if(!precedes && !probe.order.was_waited_for(strand)),
                    )
                });
                (done, unwritten, left) =
                    (done | bits & is_own, unwritten | bits & is_past, left | bits & is_left);
            }

            let written = written & !(left | done);
            for readers in [leftmost, rightmost] {
                for (reader, bits) in readers.groups(line, written) {
                    if last_reader.get(reader.strand(), || probe.order.relation(reader.strand()) != Precedes)
                    {
                        left |= bits;
                    }
                }
            }
            own[0] = written & !left;

            let is_thinned = thinned != 0 && thinned & granules_of(line, read) != 0;
            for (first, bits) in leftmost.groups(line, read & !(left | done)) {
                for (second, bits) in rightmost.groups(line, bits) {
                    let key = (first.strand(), second.strand(), is_thinned);
                    let (new, between) =
                        match last_pair.get(key, || probe.reading([first, second], is_thinned)) {
                            Reading::Nothing => continue,
                            Reading::Changes(new, between) => (new, between),
                            Reading::NotSimple => {
                                left |= bits;
                                continue;
                            }
                        };
                    let stamps = [first, second, probe.stamp, Stamp::NONE];
                    if between != 3 {
                        let spot = Spot { granules: granules_of(line, bits), ..self.spot(&(0..BLOCK)) };
                        probe.order.note_thinned(stamps[usize::from(between) % 4].strand(), spot);
                        left_out |= spot.granules;
                    }
                    for (side, new) in new.map(usize::from).into_iter().enumerate() {
                        match new {
                            2 => own[1 + side] |= bits,
                            _ if stamps[new % 4] == stamps[side] => {}
                            _ => changes.moved.push((side, line, bits, stamps[new % 4])),
                        }
                    }
                }
            }
            (part.left, part.unwritten, part.own) = (left, read & unwritten, own);
            recorded |= own[0] | own[1] | own[2];
        }
        changes.thinned = left_out;
        recorded != 0 || !changes.moved.is_empty() || left_out & !thinned != 0
    }

    /// The `probe` is of a plain read, with no lock held.
    #[inline(always)]
    pub(super) fn patch(
        &self,
        patch: &mut Patch,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: impl Fn(Strand) -> bool,
        changes: &mut Changes,
    ) {
        // A patch that changes nothing takes no lock, so that workers which read the same do not queue.
        let mut locked = (!self.is_current()).then(|| self.lock());
        loop {
            let version = self.version();
            let was_old = locked.as_ref().is_some_and(|locked| locked.catch_up(probe.cells));
            let is_new = self.survey_patch(patch, probe, &is_long_past, changes);
            if locked.is_none() && !is_new && self.is_still(version) {
                return;
            }
            if let Some(locked) = locked.or_else(|| self.lock_if_still(version)) {
                locked.record_patch(patch, changes, probe.stamp.strand(), probe.cells);
                locked.unlock(is_new || was_old);
                return;
            }
            locked = Some(self.lock());
        }
    }
}

impl Locked<'_> {
    #[inline(always)]
    fn record_patch(&self, patch: &Patch, changes: &Changes, strand: Strand, cells: &mut Cells) {
        if patch.is_whole(|part| part.own[0]) {
            self.forget_all_but_the_writer(0..BLOCK, cells);
        }
        for &(side, line, bits, stamp) in &changes.moved {
            self.readers.0[side].fill_line(line, bits, stamp, cells);
        }
        for (at, plane) in [&self.writer, &self.readers.0[0], &self.readers.0[1]].into_iter().enumerate() {
            if patch.parts.iter().any(|part| part.own[at] != 0) {
                let pieces = patch.pieces(|part| part.own[at]);
                let stamps = pieces.map(|(line, bits, by)| (line, bits, Stamp::new(strand, by.site())));
                plane.fill_lines(stamps, patch.is_whole(|part| part.own[at]), cells);
            }
        }
        self.thinned.store(self.thinned.load(Relaxed) | changes.thinned, Release);
    }
}
