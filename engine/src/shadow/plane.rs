//! A plane: one remembered access for each byte of a block, stored no finer than it has to be.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};

use strandcheck_runtime::sp::Strand;

use super::cells::{BLOCK, COARSEST, Cells, LARGE_PALETTE, SMALL_PALETTE, len_of};
use super::palette::Palette;
use super::stamp::Stamp;
use super::sync::AtomicU64;
use crate::bitmap::{self, LINE};

/// Either one stamp for the whole block; or, with the lowest bit set, an array's address and its sort.
#[derive(Default)]
pub(super) struct Plane(AtomicU64);

/// A plane at one moment.
#[derive(Clone, Copy)]
pub(super) enum View {
    Whole(Stamp),
    /// A cell for each `1 << shift` bytes.
    Cells(&'static [AtomicU64], u32),
    Palette(Palette),
}

/// Cells of a lesser shift than this take more room than a palette.
const FINE: u32 = 2;

impl View {
    #[inline]
    pub(super) fn at(self, offset: usize) -> Stamp {
        match self {
            Self::Whole(stamp) => stamp,
            Self::Cells(cells, shift) => Stamp(cells[offset >> shift].load(Acquire)),
            Self::Palette(palette) => palette.run(offset..offset + 1).0,
        }
    }

    /// The stamp of the first of `bytes`, and an end up to which they have it.
    #[inline(always)]
    pub(super) fn run(self, bytes: Range<usize>) -> (Stamp, usize) {
        let (cells, shift) = match self {
            Self::Whole(stamp) => return (stamp, bytes.end),
            Self::Cells(cells, shift) => (cells, shift),
            Self::Palette(palette) => return palette.run(bytes),
        };
        let (from, to) = (bytes.start >> shift, (bytes.end - 1) >> shift);
        let first = cells[from].load(Acquire);
        let same = cells[from + 1..=to].iter().position(|cell| cell.load(Acquire) != first);
        (Stamp(first), same.map_or(bytes.end, |same| (from + 1 + same) << shift))
    }

    /// Whether the strand of each of the `bits` of a line `is` so. Bytes between them may be asked about too.
    #[inline(always)]
    pub(super) fn all(self, line: usize, bits: u64, mut is: impl FnMut(Strand) -> bool) -> bool {
        match self {
            Self::Whole(stamp) => is(stamp.strand()),
            Self::Cells(cells, shift) => {
                let [first, last] = [bits.trailing_zeros() % u64::BITS, (bits | 1).ilog2()]
                    .map(|at| (line * LINE + at as usize) >> shift);
                // No stamp is odd.
                let mut before = 1;
                cells[first..last + 1].iter().all(|cell| {
                    let stamp = cell.load(Acquire);
                    std::mem::replace(&mut before, stamp) == stamp || is(Stamp(stamp).strand())
                })
            }
            Self::Palette(_) => self.groups(line, bits).all(|(stamp, _)| is(stamp.strand())),
        }
    }

    /// Parts the `bits` of a line into sets that each have one stamp.
    #[inline(always)]
    pub(super) fn groups(self, line: usize, bits: u64) -> Groups {
        Groups(self, line, bits)
    }

    /// Each stretch of `bytes` that has one stamp.
    #[inline(always)]
    pub(super) fn runs(self, bytes: Range<usize>) -> Runs {
        Runs(self, bytes)
    }
}

pub(super) struct Runs(View, Range<usize>);

impl Iterator for Runs {
    type Item = (Stamp, Range<usize>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.1.is_empty() {
            return None;
        }
        let (stamp, end) = self.0.run(self.1.clone());
        Some((stamp, std::mem::replace(&mut self.1.start, end)..end))
    }
}

pub(super) struct Groups(View, usize, u64);

impl Iterator for Groups {
    type Item = (Stamp, u64);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let Self(view, line, bits) = *self;
        let last = bits.checked_ilog2()? as usize;
        let (stamp, same) = match view {
            View::Whole(stamp) => (stamp, bits),
            View::Palette(palette) => palette.group(line, bits),
            View::Cells(..) => {
                let start = line * LINE;
                let (stamp, end) = view.run(start + bits.trailing_zeros() as usize..start + last + 1);
                (stamp, bits & u64::MAX >> (start + LINE - end))
            }
        };
        self.2 &= !same;
        Some((stamp, same))
    }
}

/// For each shift, the first byte of each cell in a line.
const FIRSTS: [u64; COARSEST as usize + 1] =
    [u64::MAX, u64::MAX / 3, u64::MAX / 0xF, u64::MAX / 0xFF, u64::MAX / 0xFFFF, u64::MAX / 0xFFFF_FFFF, 1];

/// The greatest shift of cells that begin wherever `edges` has a bit.
#[inline(always)]
fn shift_for(edges: u64) -> u32 {
    FIRSTS[1..].iter().take_while(|&&firsts| edges & !firsts == 0).count() as u32
}

/// A bit for each byte that differs from the one before in whether it is among `bits`.
#[inline(always)]
fn edges(bits: u64) -> u64 {
    bits ^ bits << 1
}

#[inline(always)]
fn set(cells: &[AtomicU64], shift: u32, bytes: Range<usize>, stamp: Stamp) {
    cells[bytes.start >> shift..bytes.end >> shift].iter().for_each(|cell| cell.store(stamp.0, Release));
}

impl Plane {
    #[inline(always)]
    pub(super) fn view(&self) -> View {
        let word = self.0.load(Acquire);
        if word & 1 == 0 {
            return View::Whole(Stamp(word));
        }
        let (address, shift) = ((word & !63) as usize, (word >> 1 & 15) as u32);
        let first = std::ptr::with_exposed_provenance::<AtomicU64>(address);
        // SAFETY: `refine` made the word from an array of this sort, and arrays are never freed.
        unsafe {
            match shift {
                ..=COARSEST => View::Cells(std::slice::from_raw_parts(first, BLOCK >> shift), shift),
                _ => {
                    let len =
                        if shift == SMALL_PALETTE { len_of(SMALL_PALETTE) } else { len_of(LARGE_PALETTE) };
                    View::Palette(Palette(std::slice::from_raw_parts(first, len)))
                }
            }
        }
    }

    /// The stamp of `len` bytes, if they plainly have just one.
    #[inline(always)]
    pub(super) fn one(&self, offset: usize, len: usize) -> Option<Stamp> {
        let (cells, shift) = match self.view() {
            View::Whole(stamp) => return Some(stamp),
            View::Cells(cells, shift) => (cells, shift),
            View::Palette(palette) => {
                let (stamp, end) = palette.run(offset..offset + len);
                return (end == offset + len).then_some(stamp);
            }
        };
        let (from, to) = ((offset % BLOCK) >> shift, ((offset + len - 1) % BLOCK) >> shift);
        // SAFETY: there is a cell for each `1 << shift` bytes of a block.
        let cell = |index: usize| unsafe { cells.get_unchecked(index) }.load(Acquire);
        let first = cell(from);
        (from + 1..to + 1).all(|index| cell(index) == first).then_some(Stamp(first))
    }

    /// Whether all of `len` bytes have a stamp of `strand`.
    #[inline(always)]
    pub(super) fn is_all_by(&self, offset: usize, len: usize, strand: Strand) -> bool {
        self.view().runs(offset..offset + len).all(|(stamp, _)| stamp.strand() == strand)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    #[inline]
    pub(super) fn prefetch(&self, offset: usize, to_write: bool) {
        match self.view() {
            View::Whole(_) => {}
            View::Cells(cells, shift) => prefetch(cells.as_ptr().wrapping_add(offset >> shift), to_write),
            View::Palette(Palette(words)) => prefetch(words.as_ptr().wrapping_add(offset / 8), to_write),
        }
    }

    /// Gives `bytes` this stamp. The caller holds the block's lock.
    #[inline(always)]
    pub(super) fn fill(&self, bytes: Range<usize>, stamp: Stamp, spare: &mut Cells) {
        let needed = (bytes.start | bytes.end).trailing_zeros();
        loop {
            match self.view() {
                View::Whole(old) if old == stamp => {}
                old if bytes.len() == BLOCK => self.replace(old, stamp.0, spare),
                View::Cells(cells, shift) if shift <= needed => set(cells, shift, bytes, stamp),
                View::Palette(palette) if palette.fill(bytes.clone(), stamp) => {}
                old => {
                    self.refine(old, needed.min(COARSEST), spare);
                    continue;
                }
            }
            return;
        }
    }

    /// The same for the `bits` of a line, which are some.
    #[inline(always)]
    pub(super) fn fill_line(&self, line: usize, bits: u64, stamp: Stamp, spare: &mut Cells) {
        if !matches!(self.view(), View::Palette(palette) if palette.fill_line(line, bits, stamp)) {
            bitmap::stretches(line * LINE, bits).for_each(|bytes| self.fill(bytes, stamp, spare));
        }
    }

    /// The same for many, no two of which share a byte. They are the whole block if it `is_whole`.
    #[inline(never)]
    pub(super) fn fill_lines(
        &self,
        pieces: impl Iterator<Item = (usize, u64, Stamp)> + Clone,
        is_whole: bool,
        spare: &mut Cells,
    ) {
        if is_whole && let Some((_, _, first)) = pieces.clone().next() {
            self.fill(0..BLOCK, first, spare);
            if pieces.clone().all(|(_, _, stamp)| stamp == first) {
                return;
            }
        }
        let needed = match self.view() {
            View::Palette(_) => 0,
            _ => shift_for(pieces.clone().fold(0, |all, (_, bits, _)| all | edges(bits))),
        };
        match self.view() {
            View::Cells(_, shift) if shift <= needed => {}
            View::Palette(_) => {}
            old => self.refine(old, needed, spare),
        }
        for (line, bits, stamp) in pieces {
            match self.view() {
                View::Cells(cells, shift) if shift <= needed => {
                    // The first byte of each cell stands for it.
                    let mut firsts = bits & FIRSTS[shift as usize % FIRSTS.len()];
                    while firsts != 0 {
                        cells[(line * LINE + firsts.trailing_zeros() as usize) >> shift]
                            .store(stamp.0, Release);
                        firsts &= firsts - 1;
                    }
                }
                _ => self.fill_line(line, bits, stamp, spare),
            }
        }
    }

    #[inline]
    fn replace(&self, old: View, word: u64, spare: &mut Cells) {
        self.0.store(word, Release);
        match old {
            View::Whole(_) => {}
            View::Cells(cells, shift) => spare.give(cells, shift),
            View::Palette(palette) => spare.give(palette.0, palette.sort()),
        }
    }

    /// Moves the stamps to a new array whose cells have at most this shift. From a palette, that is a larger one if it can be.
    #[inline(never)]
    fn refine(&self, old: View, mut shift: u32, spare: &mut Cells) {
        let word = |array: &[AtomicU64], sort: u32| {
            array.as_ptr().expose_provenance() as u64 | u64::from(sort) << 1 | 1
        };
        if let View::Palette(palette) = old {
            if palette.sort() == SMALL_PALETTE {
                let larger = Palette(spare.take(LARGE_PALETTE));
                larger.copy(palette);
                return self.replace(old, word(larger.0, LARGE_PALETTE), spare);
            }
            shift = old.runs(0..BLOCK).fold(shift, |shift, (_, bytes)| shift.min(bytes.end.trailing_zeros()));
        } else if shift < FINE {
            for sort in [SMALL_PALETTE, LARGE_PALETTE] {
                let palette = Palette(spare.take(sort));
                palette.clear();
                if old.runs(0..BLOCK).all(|(stamp, bytes)| stamp == Stamp::NONE || palette.fill(bytes, stamp))
                {
                    return self.replace(old, word(palette.0, sort), spare);
                }
                spare.give(palette.0, sort);
            }
        }
        let cells = spare.take(shift);
        old.runs(0..BLOCK).for_each(|(stamp, bytes)| set(cells, shift, bytes, stamp));
        self.replace(old, word(cells, shift), spare);
    }
}

/// Starts to load a cache line; `to_write`, to take it from the other cores too.
#[inline(always)]
pub(super) fn prefetch<T>(line: *const T, to_write: bool) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch changes nothing that the program can see, and cannot fault.
    unsafe {
        if to_write {
            std::arch::asm!("prefetchw [{}]", in(reg) line, options(readonly, nostack, preserves_flags));
        } else {
            std::arch::asm!("prefetcht0 [{}]", in(reg) line, options(readonly, nostack, preserves_flags));
        }
    }
    let _ = (line, to_write);
}

#[cfg(all(test, not(strandcheck_loom)))]
mod tests {
    use super::*;
    use crate::site::Site;

    #[test]
    fn a_plane_of_any_form_agrees_with_a_plain_array() {
        let (cells, mut forms) = (&mut Cells::default(), [0; 4]);
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (plane, mut plain) = (Plane::default(), [Stamp::NONE; BLOCK]);
            let (longest, strands) = (1 << random.u32(1..11), 1 << random.u32(1..10));
            for step in 0..400 {
                let align = 1 << random.u32(..4).max(3u32.saturating_sub(step / 30));
                let start = random.usize(..BLOCK).saturating_sub(20) / align * align;
                let bytes = start..(start + random.usize(1..longest)).next_multiple_of(align).min(BLOCK);
                let stamp = Stamp::new(Strand(random.u64(..strands)), Site(0));
                plane.fill(bytes.clone(), stamp, cells);
                plain[bytes].fill(stamp);

                let (view, offset) = (plane.view(), random.usize(..BLOCK));
                let asked = &plain[offset..BLOCK.min(offset + random.usize(1..30))];
                assert!(view.runs(0..BLOCK).all(|(stamp, bytes)| plain[bytes].iter().all(|&it| it == stamp)));
                assert!(plane.one(offset, asked.len()).is_none_or(|one| asked.iter().all(|&it| it == one)));
                let is_all = asked.iter().all(|&it| it == asked[0]);
                assert_eq!(plane.is_all_by(offset, asked.len(), asked[0].strand()), is_all);
                forms[match view {
                    View::Whole(_) => 0,
                    View::Cells(..) => 1,
                    View::Palette(palette) => 2 + usize::from(palette.sort() == LARGE_PALETTE),
                }] += 1;
            }
        }
        assert!(forms.iter().all(|&count| count > 100), "{forms:?}");
    }
}
