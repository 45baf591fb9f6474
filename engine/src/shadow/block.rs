//! The cells of 512 bytes: one for them all while they have one history, and else one for each eight.
//!
//! # Memory ordering
//!
//! Of two simultaneous accesses that change a cell, one must see the other. So one cell changes by an exchange, from the value that the
//! access was checked against. Many change by plain stores with the block locked; and whoever has made an exchange then looks whether
//! the block has been locked meanwhile, and if so checks its access again. An access that changes nothing is covered by one that is in the
//! history already. An array is filled before it is published.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use crossbeam_utils::Backoff;

use super::arrays::Array;
use super::{BLOCK, Cells, GRANULE, SyncObjects};
use crate::history::Cell;

/// Set in a block's word that is an array's address.
const SPLIT: u64 = 1 << 63;
/// Between that bit and the address is a count of how often the block has been locked and unlocked. This is its lowest bit.
const LOCKED: u64 = 1 << 48;
/// So many cells are changed under the lock.
const MANY: usize = 4;

/// All zeros is an empty history.
#[repr(C)]
pub(crate) struct Block {
    whole: AtomicU64,
    /// Null, or a box that lasts as long as the shadow memory.
    objects: AtomicPtr<SyncObjects>,
}

#[inline(always)]
fn array(whole: u64) -> Option<&'static Array> {
    if whole & SPLIT == 0 {
        return None;
    }
    // SAFETY: `split` made the word from an array, and those are never freed. To say that it is not null saves each hook a test.
    unsafe {
        std::hint::assert_unchecked(!whole.is_multiple_of(LOCKED));
        Some(&*std::ptr::with_exposed_provenance((whole % LOCKED) as usize))
    }
}

/// A bit for each of `len` bytes at `address`, which lie in one granule.
#[inline(always)]
pub(crate) fn bits(address: usize, len: usize) -> u8 {
    (((1u32 << len) - 1) << (address % GRANULE)) as u8
}

/// The first of `bytes` that have the same bits in their granules: a part of one, or whole ones.
#[inline(always)]
fn first_part(bytes: &Range<usize>) -> (u8, usize) {
    let len = bytes.end - bytes.start;
    match bytes.start % GRANULE {
        0 if len >= GRANULE => (u8::MAX, bytes.end - len % GRANULE),
        offset => {
            let len = len.min(GRANULE - offset);
            (bits(offset, len), bytes.start + len)
        }
    }
}

impl Block {
    /// The history of the granule at `address`.
    #[inline(always)]
    pub(crate) fn cell(&self, address: usize) -> Cell {
        let whole = self.whole.load(Acquire);
        Cell(array(whole).map_or(whole, |cells| cells[address % BLOCK / GRANULE].load(Acquire)))
    }

    /// Changes that history, if the granule has a cell of its own. If this fails, the access is to be checked again.
    #[inline(always)]
    pub(super) fn exchange(&self, address: usize, Cell(old): Cell, Cell(new): Cell) -> bool {
        let whole = self.whole.load(Acquire);
        array(whole).filter(|_| whole & LOCKED == 0).is_some_and(|cells| {
            cells[address % BLOCK / GRANULE].compare_exchange(old, new, SeqCst, Relaxed).is_ok()
                && self.whole.load(SeqCst) == whole
        })
    }

    /// Its word, once it is not locked.
    #[inline(always)]
    fn unlocked(&self) -> u64 {
        #[cold]
        fn wait(word: &AtomicU64) -> u64 {
            let backoff = Backoff::new();
            loop {
                backoff.snooze();
                let whole = word.load(Acquire);
                if !whole & (SPLIT | LOCKED) != 0 {
                    return whole;
                }
            }
        }
        let whole = self.whole.load(Acquire);
        if !whole & (SPLIT | LOCKED) == 0 { wait(&self.whole) } else { whole }
    }

    /// Whether the history of each granule that `addresses` touch `is` so, for their bits in it or for more.
    #[inline(always)]
    pub(super) fn all(&self, addresses: Range<usize>, is: impl Fn(Cell, u8) -> bool) -> bool {
        let whole = self.whole.load(Acquire);
        let Some(cells) = array(whole) else { return is(Cell(whole), u8::MAX) };
        let (first, last) = (addresses.start % BLOCK / GRANULE, (addresses.end - 1) % BLOCK / GRANULE);
        let (head, tail) =
            (u8::MAX << (addresses.start % GRANULE), u8::MAX >> (addresses.end.wrapping_neg() % GRANULE));
        if first == last {
            return is(Cell(cells[first].load(Acquire)), head & tail);
        }
        // No cell has this value.
        let mut known = SPLIT;
        for cell in cells
            .get(first + usize::from(head != u8::MAX)..last + usize::from(tail == u8::MAX))
            .unwrap_or_default()
        {
            let cell = cell.load(Acquire);
            if cell != known {
                if !is(Cell(cell), u8::MAX) {
                    return false;
                }
                known = cell;
            }
        }
        (head == u8::MAX || is(Cell(cells[first].load(Acquire)), head))
            && (tail == u8::MAX || is(Cell(cells[last].load(Acquire)), tail))
    }

    #[inline(never)]
    fn split(&self, whole: u64, spare: &mut Cells) {
        let cells = spare.take();
        cells.iter().for_each(|cell| cell.store(whole, Relaxed));
        let word = std::ptr::from_ref(cells).expose_provenance() as u64 | SPLIT;
        if self.whole.compare_exchange(whole, word, AcqRel, Relaxed).is_err() {
            spare.give(cells);
        }
    }

    /// Gives the `addresses`, which lie in this block, the history that `next` returns for their own. It is asked once for each stretch of
    /// granules with one history and the same bits, and again if another thread comes between.
    ///
    /// Fails, with some of that done, if `next` does; or if the block has to be split and there are no `spare` arrays.
    #[inline(always)]
    pub(crate) fn update(
        &self,
        mut addresses: Range<usize>,
        mut spare: Option<&mut Cells>,
        mut next: impl FnMut(Cell, u8, Range<usize>) -> Option<Cell>,
    ) -> Option<()> {
        if addresses.start % GRANULE + (addresses.end - addresses.start) <= GRANULE {
            loop {
                let (whole, old) = (self.unlocked(), self.cell(addresses.start));
                let new =
                    next(old, bits(addresses.start, addresses.end - addresses.start), addresses.clone())?;
                if new == old || self.exchange(addresses.start, old, new) {
                    return Some(());
                } else if whole & SPLIT == 0 {
                    self.split(whole, spare.as_mut()?);
                    if self.exchange(addresses.start, old, new) {
                        return Some(());
                    }
                }
            }
        }
        while addresses.start < addresses.end {
            let (whole, (bits, end)) = (self.unlocked(), first_part(&addresses));
            let Some(cells) = array(whole) else {
                let Cell(new) = next(Cell(whole), bits, addresses.start..end)?;
                if new != whole && end - addresses.start != BLOCK {
                    self.split(whole, spare.as_mut()?);
                } else if new == whole || self.whole.compare_exchange(whole, new, AcqRel, Relaxed).is_ok() {
                    addresses.start = end;
                }
                continue;
            };
            let cells = &cells[addresses.start % BLOCK / GRANULE..=(end - 1) % BLOCK / GRANULE];
            let (mut start, mut is_locked) = (addresses.start, false);
            let (mut rest, mut is_whole) = (cells, true);
            while let [first, others @ ..] = rest {
                let old = first.load(SeqCst);
                let count = 1 + others.iter().take_while(|cell| cell.load(SeqCst) == old).count();
                let stop = end.min(start - start % GRANULE + count * GRANULE);
                let Some(Cell(new)) = next(Cell(old), bits, start..stop) else {
                    is_whole = false;
                    break;
                };
                let (same, later) = rest.split_at(count);
                if new == old {
                } else if is_locked {
                    same.iter().for_each(|cell| cell.store(new, Release));
                } else if rest.len() >= MANY {
                    is_locked = self.whole.compare_exchange(whole, whole + LOCKED, SeqCst, Relaxed).is_ok();
                    match is_locked {
                        true if same.iter().all(|cell| cell.load(SeqCst) == old) => {
                            same.iter().for_each(|cell| cell.store(new, Release))
                        }
                        true => continue,
                        false => break,
                    }
                } else if !same.iter().all(|cell| cell.compare_exchange(old, new, SeqCst, Relaxed).is_ok())
                    || self.whole.load(SeqCst) != whole
                {
                    break;
                }
                (start, rest) = (stop, later);
            }
            if is_locked {
                self.whole.store(whole.wrapping_add(2 * LOCKED) | SPLIT, Release);
            }
            is_whole.then_some(())?;
            addresses.start = start;
        }
        Some(())
    }

    /// Gives whole granules of the block this history, whatever they had. No other thread has a right to their memory.
    #[inline]
    pub(super) fn fill(&self, addresses: Range<usize>, Cell(new): Cell, spare: &mut Cells) {
        loop {
            let whole = if addresses.len() == BLOCK { self.unlocked() } else { self.whole.load(Acquire) };
            match array(whole) {
                _ if whole == new => {}
                old if addresses.len() == BLOCK => {
                    if self.whole.compare_exchange(whole, new, AcqRel, Relaxed).is_err() {
                        continue;
                    }
                    old.into_iter().for_each(|cells| spare.give(cells));
                }
                Some(cells) => {
                    let cells = &cells[addresses.start % BLOCK / GRANULE..][..addresses.len() / GRANULE];
                    cells.iter().for_each(|cell| cell.store(new, Release));
                }
                None => {
                    self.split(whole, spare);
                    continue;
                }
            }
            return;
        }
    }

    /// Calls `with` on each of its cells, and returns how many those are.
    pub(super) fn each(&self, mut with: impl FnMut(Cell)) -> usize {
        let whole = self.whole.load(Acquire);
        let Some(cells) = array(whole) else {
            with(Cell(whole));
            return 1;
        };
        cells.iter().for_each(|cell| with(Cell(cell.load(Acquire))));
        cells.len()
    }

    /// Its sync objects, if it has ever had any.
    #[inline(always)]
    pub(crate) fn sync_objects(&self) -> Option<&SyncObjects> {
        // SAFETY: it is null or from `sync_objects_or_new`, and only `clear` frees it.
        unsafe { self.objects.load(Acquire).as_ref() }
    }

    pub(super) fn sync_objects_or_new(&self, cells: &mut Cells) -> &SyncObjects {
        self.sync_objects().unwrap_or_else(|| {
            let new = Box::into_raw(Box::default());
            match self.objects.compare_exchange(std::ptr::null_mut(), new, AcqRel, Acquire) {
                Ok(_) => cells.owed += size_of::<SyncObjects>() as isize,
                // SAFETY: nobody else has seen it.
                Err(_) => drop(unsafe { Box::from_raw(new) }),
            }
            self.sync_objects().expect("they were just made")
        })
    }

    /// Its words, if any may be at these addresses.
    #[inline(always)]
    pub(super) fn sync_objects_at(&self, addresses: &Range<usize>) -> Option<&SyncObjects> {
        self.sync_objects().filter(|objects| objects.may_have_any(&offsets(addresses)))
    }

    /// A lock or an atomic that is overwritten is a new one.
    #[inline(always)]
    pub(crate) fn forget_sync_objects(&self, addresses: &Range<usize>, cells: &mut Cells) {
        if let Some(objects) = self.sync_objects_at(addresses) {
            objects.lock().forget(&offsets(addresses), cells);
        }
    }

    /// Gives back all that it holds.
    pub(super) fn clear(&mut self, spare: &mut Cells) {
        array(*self.whole.get_mut()).into_iter().for_each(|cells| spare.give(cells));
        if self.sync_objects().is_some() {
            // SAFETY: it is the box from `sync_objects_or_new`, and nobody else has the block.
            drop(unsafe { Box::from_raw(std::mem::take(self.objects.get_mut())) });
        }
    }
}

#[inline(always)]
fn offsets(addresses: &Range<usize>) -> Range<usize> {
    addresses.start % BLOCK..addresses.start % BLOCK + (addresses.end - addresses.start)
}
