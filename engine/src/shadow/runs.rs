//! Runs: accesses by one site that each begin where the last has ended. They wait here, and are checked as one range before
//! the engine hears of anything else.
//!
//! Within one strand the order of checks does not matter. Across the items of a chunk it does, so those share the runs only in a *batch*,
//! in which every access is either redundant or the next equal share of a run. A run is begun only after some accesses like it have been
//! checked at once, so a task that frees its memory meanwhile meets those.

use std::cell::Cell;
use std::ops::Range;

use crate::site::Site;

const LINES: usize = 256;
/// The most runs at once.
pub(crate) const MOST_RUNS: usize = 16;
/// How many accesses of a site follow each other before it gets a run; or after one that has proved short, which is of fewer than that.
const STREAKS: [u32; 2] = [3, 48];
/// The same for the items before a batch.
const ITEMS: [u32; 2] = [3, 256];
const LONGEST_BATCH: u32 = 1 << 16;

/// A site's place, which has a run if it has the site's key.
#[repr(C, align(64))]
struct Line {
    key: Cell<u64>,
    start: Cell<usize>,
    len: Cell<usize>,
    /// In a batch, how many bytes each item has; else 0.
    share: Cell<usize>,
    /// The item whose share comes next.
    item: Cell<u32>,
    site: Cell<Site>,
    /// Where the last access that was checked at once has ended, and its strand.
    next: Cell<usize>,
    strand: Cell<u64>,
    /// How many have followed each other, less how many more than the fewest have to; and the size of the run's first.
    streak: Cell<i32>,
    first_len: Cell<u32>,
}

/// A run that has been taken out.
#[derive(Clone, Default)]
pub(crate) struct Run {
    pub key: u64,
    pub site: Site,
    pub addresses: Range<usize>,
    /// In a batch, how many bytes each item has, and which items those are.
    pub share: usize,
    pub items: Range<u32>,
}

impl Run {
    /// The addresses that some items have of it.
    pub(crate) fn of(&self, items: Range<u32>) -> Range<usize> {
        let at = |item: u32| {
            self.addresses.start
                + (item.clamp(self.items.start, self.items.end) - self.items.start) as usize * self.share
        };
        at(items.start)..at(items.end)
    }
}

/// All zeros is none.
pub struct Runs {
    /// How many lines have a run, and one more in a batch.
    waiting: Cell<usize>,
    /// In a batch, the running item's number, from 1; else 0.
    item: Cell<u32>,
    /// How many items in a row have been fit for a batch, less how many more than the fewest have to be.
    regular_items: Cell<i32>,
    open: [Cell<u8>; MOST_RUNS],
    lines: [Line; LINES],
}

impl Runs {
    pub(super) const fn new() -> Self {
        // SAFETY: all its fields are cells of plain numbers.
        unsafe { std::mem::zeroed() }
    }

    #[inline(always)]
    fn line(&self, key: u64) -> &Line {
        // Neighbouring sites have keys that differ by eight.
        &self.lines[(key >> 3) as usize % LINES]
    }

    /// Adds an access to the run of its site, if it has one and this fits.
    #[inline(always)]
    pub fn extend(&self, key: u64, address: usize, len: usize) -> bool {
        let line = self.line(key);
        if line.key.get() != key {
            return false;
        }
        let (ahead, so_far) = (address.wrapping_sub(line.start.get()), line.len.get());
        if line.share.get() == 0 {
            return ahead <= so_far && {
                line.len.set(so_far.max(ahead + len));
                true
            };
        }
        ahead == so_far && line.item.get() == self.item.get() && line.share.get() == len && {
            line.len.set(so_far + len);
            line.item.set(self.item.get() + 1);
            true
        }
    }

    /// Whether an access of `strand` that is neither redundant nor part of a run is to begin one. If not, it is to be checked at once.
    #[inline(always)]
    pub(super) fn is_due(&self, key: u64, address: usize, len: usize, strand: u64) -> bool {
        let line = self.line(key);
        if line.next.replace(address.wrapping_add(len)) != address {
            line.streak.set(line.streak.get().min(0));
            self.regular_items.set(self.regular_items.get().min(0));
        } else if line.strand.replace(strand) == strand {
            line.streak.set(line.streak.get() + 1);
            self.regular_items.set(self.regular_items.get().min(0));
            return line.streak.get() >= STREAKS[0] as i32 || self.item.get() != 0;
        }
        self.item.get() != 0
    }

    /// Begins a run, unless its line is taken or there are too many.
    pub(crate) fn begin(&self, key: u64, site: Site, addresses: Range<usize>) -> bool {
        let (line, count) = (self.line(key), self.waiting.get() - usize::from(self.is_in_a_batch()));
        let may = line.key.get() == 0 && count < MOST_RUNS;
        if may {
            self.open[count].set((key >> 3) as u8);
            self.waiting.set(self.waiting.get() + 1);
            line.key.set(key);
            line.site.set(site);
            line.start.set(addresses.start);
            line.len.set(addresses.len());
            line.first_len.set(addresses.len().try_into().unwrap_or(u32::MAX));
            line.share.set(if self.is_in_a_batch() { addresses.len() } else { 0 });
            line.item.set(self.item.get() + 1);
        }
        may
    }

    /// An access of this site has had to be worked out. So may the next, and then even a short run pays.
    #[inline(always)]
    pub(crate) fn hurry(&self, key: u64) {
        self.line(key).streak.set(STREAKS[0] as i32);
    }

    /// Gives up on a site's streak for a while.
    pub(crate) fn put_off(&self, key: u64) {
        self.line(key).streak.set(STREAKS[0] as i32 - STREAKS[1] as i32);
    }

    #[inline(always)]
    pub(crate) fn are_waiting(&self) -> bool {
        self.waiting.get() != 0
    }

    #[inline(always)]
    fn is_in_a_batch(&self) -> bool {
        self.item.get() != 0
    }

    /// Whether the running item is in no batch. The next is not to be in one either.
    #[inline(always)]
    pub(super) fn is_out_of_a_batch(&self) -> bool {
        self.regular_items.set(self.regular_items.get().min(0));
        !self.is_in_a_batch()
    }

    /// Begins the next item of a batch, if there is one and it has room.
    #[inline(always)]
    pub fn next_item(&self) -> bool {
        self.item.get().wrapping_sub(1) < LONGEST_BATCH && {
            self.item.set(self.item.get() + 1);
            true
        }
    }

    /// An item has ended that has done nothing but take remembered steps, and the next has begun. No run is waiting.
    #[inline(always)]
    pub(crate) fn after_a_plain_item(&self) {
        self.regular_items.set(self.regular_items.get() + 1);
        if self.regular_items.get() > ITEMS[0] as i32 {
            self.item.set(1);
            self.waiting.set(1);
        }
    }

    /// Takes all the runs out, and ends the batch. Returns how many they are, and the running item's number.
    pub(crate) fn take(&self, runs: &mut [Run; MOST_RUNS]) -> (usize, u32) {
        let count = self.waiting.take() - usize::from(self.is_in_a_batch());
        for (run, at) in runs.iter_mut().zip(&self.open).take(count) {
            let line = &self.lines[usize::from(at.get())];
            let (start, len, share) = (line.start.get(), line.len.get(), line.share.get());
            let items = line.item.get() - len.checked_div(share).unwrap_or(1) as u32..line.item.get();
            *run = Run {
                key: line.key.take(),
                site: line.site.get(),
                addresses: start..start + len,
                share,
                items,
            };
            line.next.set(start + len);
            line.streak.set(0);
            if share == 0 && len < line.first_len.get() as usize * STREAKS[1] as usize / 4 {
                self.put_off(run.key);
            }
        }
        let item = self.item.take();
        if item != 0 {
            self.regular_items.set(if item < ITEMS[1] / 16 { -(ITEMS[1] as i32) } else { 0 });
        }
        (count, item)
    }
}
