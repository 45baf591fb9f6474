//! A plane: one remembered access for each byte of a block, stored no finer than it has to be.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};

use strandcheck_runtime::sp::Strand;

use super::cells::{BLOCK, COARSEST, Cells};
use super::sync::AtomicU64;
use crate::site::Site;

/// A remembered access: who, and where in the program. Its lowest bit is 0, and the default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(u64);

const _: () = assert!(Strand::BITS + Site::BITS < u64::BITS);

impl Stamp {
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(crate) fn new(strand: Strand, site: Site) -> Self {
        Self((strand.0 << Site::BITS | u64::from(site.0)) << 1)
    }

    #[inline]
    pub(crate) fn strand(self) -> Strand {
        Strand(self.0 >> (Site::BITS + 1))
    }

    #[inline]
    pub(crate) fn site(self) -> Site {
        Site((self.0 >> 1) as u32 % (1 << Site::BITS))
    }
}

/// Either one stamp for the whole block; or, with the lowest bit set, an array's address and its cells' shift.
#[derive(Default)]
pub(super) struct Plane(AtomicU64);

/// A plane at one moment: a cell for each `1 << shift` bytes.
#[derive(Clone, Copy)]
pub(super) enum View {
    Whole(Stamp),
    Cells(&'static [AtomicU64], u32),
}

/// Neighbouring cells.
pub(super) struct Span(&'static [AtomicU64]);

impl Span {
    /// The caller holds the block's lock.
    #[inline(always)]
    pub(super) fn set(&self, stamp: Stamp) {
        self.0.iter().for_each(|cell| cell.store(stamp.0, Release));
    }
}

impl View {
    #[inline]
    pub(super) fn at(self, offset: usize) -> Stamp {
        match self {
            Self::Whole(stamp) => stamp,
            Self::Cells(cells, shift) => Stamp(cells[offset >> shift].load(Acquire)),
        }
    }

    /// The stamp of the first of `bytes`, and where within them it stops.
    #[inline]
    pub(super) fn run(self, bytes: Range<usize>) -> (Stamp, usize) {
        let Self::Cells(cells, shift) = self else { return (self.at(0), bytes.end) };
        let mut index = bytes.start >> shift;
        let first = cells[index].load(Acquire);
        loop {
            index += 1;
            if index << shift >= bytes.end {
                return (Stamp(first), bytes.end);
            }
            if cells[index].load(Acquire) != first {
                return (Stamp(first), index << shift);
            }
        }
    }
}

impl Plane {
    #[inline(always)]
    pub(super) fn view(&self) -> View {
        let word = self.0.load(Acquire);
        if word & 1 == 0 {
            return View::Whole(Stamp(word));
        }
        let (address, shift) = ((word & !63) as usize, (word >> 1 & 7) as u32);
        let first = std::ptr::with_exposed_provenance(address);
        // SAFETY: `refine` made the word from an array of this length, and arrays are never freed.
        View::Cells(unsafe { std::slice::from_raw_parts(first, BLOCK >> shift) }, shift)
    }

    /// The stamp of `len` bytes, if they have just one.
    #[inline(always)]
    pub(super) fn one(&self, offset: usize, len: usize) -> Option<Stamp> {
        let (cells, shift) = match self.view() {
            View::Whole(stamp) => return Some(stamp),
            View::Cells(cells, shift) => (cells, shift),
        };
        // SAFETY: there is a cell for each `1 << shift` bytes of a block.
        let cell = |offset: usize| unsafe { cells.get_unchecked((offset % BLOCK) >> shift) }.load(Acquire);
        let (first, mut next) = (cell(offset), (offset >> shift) + 1);
        while next << shift < offset + len {
            if cell(next << shift) != first {
                return None;
            }
            next += 1;
        }
        Some(Stamp(first))
    }

    /// Whether all of `len` bytes have a stamp of `strand`.
    #[inline(always)]
    pub(super) fn is_all_by(&self, offset: usize, len: usize, strand: Strand) -> bool {
        match self.view() {
            View::Whole(stamp) => stamp.strand() == strand,
            View::Cells(cells, shift) => cells
                .get(offset >> shift..((offset + len - 1) >> shift) + 1)
                .is_some_and(|cells| cells.iter().all(|cell| Stamp(cell.load(Acquire)).strand() == strand)),
        }
    }

    /// The cells that stand for these bytes and no others.
    #[inline(always)]
    pub(super) fn exact_cells(&self, offset: usize, len: usize) -> Option<Span> {
        match self.view() {
            View::Cells(cells, shift) if (offset | len).trailing_zeros() >= shift => {
                cells.get(offset >> shift..(offset + len) >> shift).map(Span)
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    #[inline]
    pub(super) fn prefetch(&self, offset: usize, to_write: bool) {
        if let View::Cells(cells, shift) = self.view() {
            prefetch(cells.as_ptr().wrapping_add(offset >> shift), to_write);
        }
    }

    /// Gives `bytes` this stamp. The caller holds the block's lock.
    #[inline(always)]
    pub(super) fn fill(&self, bytes: Range<usize>, stamp: Stamp, spare: &mut Cells) {
        let needed = (bytes.start | bytes.end).trailing_zeros();
        let (cells, shift) = match self.view() {
            View::Whole(old) if old == stamp => return,
            old if bytes.len() == BLOCK => return self.replace(old, stamp.0, spare),
            View::Cells(cells, shift) if shift <= needed => (cells, shift),
            old => self.refine(old, needed.min(COARSEST), spare),
        };
        cells[bytes.start >> shift..bytes.end >> shift].iter().for_each(|cell| cell.store(stamp.0, Release));
    }

    #[inline]
    fn replace(&self, old: View, word: u64, spare: &mut Cells) {
        self.0.store(word, Release);
        if let View::Cells(cells, _) = old {
            spare.give(cells);
        }
    }

    #[inline(never)]
    fn refine(&self, old: View, shift: u32, spare: &mut Cells) -> (&'static [AtomicU64], u32) {
        let cells = spare.take(shift);
        match old {
            View::Whole(stamp) => cells.iter().for_each(|cell| cell.store(stamp.0, Release)),
            View::Cells(..) => {
                (0..).zip(cells).for_each(|(at, cell)| cell.store(old.at(at << shift).0, Release))
            }
        }
        self.replace(old, cells.as_ptr().expose_provenance() as u64 | u64::from(shift) << 1 | 1, spare);
        (cells, shift)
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
