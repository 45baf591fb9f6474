//! How sheets are laid out. All of it is plain numbers, and all zeros is no sheet.

use crate::bitmap::{BLOCK, LINE, LINES};
use crate::run::Accessor;
use crate::site::SCATTER;

pub(super) const SHEETS: usize = 1 << 12;
pub(super) const SLOTS: usize = 4 * SHEETS;
pub(super) const NOTES: usize = 1 << u16::BITS;

/// Each pair of bitmaps is the bytes that were read or written, and those that were written.
#[derive(Default)]
pub(super) struct Line {
    pub accessed: [u64; 2],
    /// The part of that which items before `item` have.
    pub earlier: [u64; 2],
    /// Bytes that the items pass on, and so always count as the running one's.
    pub kept: u64,
    pub item: u32,
    pub newest_note: u16,
}

impl Line {
    #[inline(always)]
    pub(super) fn come_to(&mut self, item: u32) {
        if self.item != item {
            (self.item, self.earlier) = (item, self.accessed.map(|bits| bits & !self.kept));
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, bits: u64) {
        self.accessed.iter_mut().chain(&mut self.earlier).for_each(|own| *own &= !bits);
    }
}

/// Bytes of a line that a site has accessed. They may have been freed since, and then a newer note has the say.
#[derive(Clone, Copy)]
pub(super) struct Note {
    pub bits: u64,
    pub by: Accessor,
    /// The line's note before this one; or 0.
    pub older: u16,
    pub place: Place,
}

#[derive(Clone, Copy)]
pub(super) struct Head {
    /// The block's first address.
    pub start: usize,
    /// A bit for each line that may have any byte.
    pub used: u8,
    /// A bit for each eight bytes at which a young block begins, as of this age.
    pub young: u64,
    pub age: u64,
}

pub(super) struct Store {
    /// A hash table, probed linearly: 0, or a block's [`tag`] and the number of its sheet.
    pub slots: [u64; SLOTS],
    pub heads: [Head; SHEETS],
    pub lines: [Line; SHEETS * LINES],
    /// The first is none.
    pub notes: [Note; NOTES],
}

#[inline(always)]
pub(super) fn tag(address: usize) -> u64 {
    ((address / BLOCK) as u64 * 2 + 1) << u16::BITS
}

#[inline(always)]
pub(super) fn first_slot(address: usize) -> usize {
    (((address / BLOCK) as u64).wrapping_mul(SCATTER) >> (u64::BITS - SLOTS.ilog2())) as usize
}

/// One line of one sheet.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Place(u16);

impl Place {
    #[inline(always)]
    pub(super) fn new(sheet: usize, address: usize) -> Self {
        Self((sheet * LINES + address / LINE % LINES) as u16)
    }

    #[inline(always)]
    pub(super) fn index(self) -> usize {
        usize::from(self.0) % (SHEETS * LINES)
    }
}

/// The numbers of the bits that are set.
#[inline(always)]
pub(super) fn numbers(mut bits: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let rest = bits & bits.checked_sub(1)?;
        Some(std::mem::replace(&mut bits, rest).trailing_zeros() as usize % LINES)
    })
}

impl Store {
    /// The sheet of the block that holds `address`, and its slot; or else the slot for it.
    #[inline(always)]
    pub(super) fn find(&self, address: usize) -> Result<(usize, usize), usize> {
        let mut at = first_slot(address);
        loop {
            match self.slots[at] {
                0 => return Err(at),
                slot if slot ^ tag(address) < SHEETS as u64 => {
                    return Ok(((slot ^ tag(address)) as usize, at));
                }
                _ => at = (at + 1) % SLOTS,
            }
        }
    }
}
