//! Which walk a strand belongs to.
//!
//! Walks take strand numbers from one counter, a block at a time. A region's directory has an entry for each
//! block that its walks took, so a strand itself takes no memory. When a walk is folded, its entries name a
//! strand of the walk that joined it, which from then on stands for all of its strands: the union of
//! union-find. A chain of these is no longer than steals were nested, so it is never compressed.
//!
//! Regions that run beside each other, such as those of a program's threads, share one directory. Its entries stay
//! as long as any fork is open or it is shared. After that, a long directory gives way to an empty one.
//!
//! # Memory ordering
//!
//! An entry is filled before any of its strands is given out, and whoever passes a strand to another thread
//! does so with `Release` and `Acquire`. A fold stores `merged_into` with `Release` before it retires `home`.

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Strand;
use super::chunks::Chunks;
use super::sp_order::Places;
use super::split::Home;
use super::sync::{AtomicPtr, AtomicU64};

/// How many strand numbers a walk takes at once.
pub const BLOCK: u64 = 1024;

static NEXT_BLOCK: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);

/// A number above every strand so far.
pub fn horizon() -> u64 {
    NEXT_BLOCK.load(Relaxed) * BLOCK
}

pub(super) struct Directory {
    /// Every strand of the region is at least this.
    pub(super) start: u64,
    entries: Chunks<Entry, 29>,
}

#[derive(Default)]
pub(super) struct Entry {
    home: AtomicPtr<Home>,
    merged_into: AtomicU64,
    /// The first strand of the walk that took the block.
    pub(super) walk: AtomicU64,
    /// The region of that walk.
    pub(super) region: AtomicU64,
    /// The thread that ran its strands.
    pub(super) thread: AtomicU64,
    pub(super) places: OnceLock<Box<Places>>,
    /// The caller's own: see [`Walk::notes`](super::Walk::notes).
    pub(super) notes: OnceLock<Box<dyn Any + Send + Sync>>,
}

/// What a block's entry says.
pub(super) enum Owner {
    /// A walk that was not yet folded when the caller's guard was made.
    Walk(*const Home),
    MergedInto(Strand),
    OtherRegion,
}

impl Directory {
    pub(super) fn new() -> Self {
        let directory = Self { start: horizon(), entries: Chunks::default() };
        directory.entries.get_or_grow(0);
        directory
    }

    /// Whether it spans enough blocks to be worth replacing.
    #[inline]
    pub(super) fn is_long(&self) -> bool {
        horizon() - self.start > 48 * BLOCK
    }

    /// Gives a walk a block, and returns its first number; `None` when the numbers have run out.
    pub(super) fn take_block(&self, home: &Home, walk: Option<u64>, thread: u64) -> Option<u64> {
        let more = |block: u64| (block < (1 << Strand::BITS) / BLOCK).then_some(block + 1);
        let first = NEXT_BLOCK.fetch_update(Relaxed, Relaxed, more).ok()? * BLOCK;
        let entry = self.entries.get_or_grow((first - self.start) / BLOCK);
        entry.walk.store(walk.unwrap_or(first), Relaxed);
        entry.thread.store(thread, Relaxed);
        entry.region.store(home.region().id, Relaxed);
        entry.home.store(std::ptr::from_ref(home).cast_mut(), Release);
        Some(first)
    }

    #[inline]
    pub(super) fn entry(&self, strand: Strand) -> Option<&Entry> {
        self.entries.get(strand.0.checked_sub(self.start)? / BLOCK)
    }

    pub(super) fn owner(&self, strand: Strand) -> Owner {
        let Some(entry) = self.entry(strand) else { return Owner::OtherRegion };
        match (entry.merged_into.load(Acquire), entry.home.load(Acquire)) {
            (0, home) if home.is_null() => Owner::OtherRegion,
            (0, home) => Owner::Walk(home),
            (merged, _) => Owner::MergedInto(Strand(merged)),
        }
    }

    /// The region of `strand`, if that is one of those that share this directory.
    pub(super) fn region_of(&self, strand: Strand) -> Option<u64> {
        Some(self.entry(strand)?.region.load(Relaxed)).filter(|&region| region != 0)
    }

    /// The walk that holds `strand` now, and the strand that stands for it there. Only in the caller's own region
    /// is that walk sure to be alive.
    pub(super) fn find(&self, mut strand: Strand) -> Option<(*const Home, Strand)> {
        loop {
            match self.owner(strand) {
                Owner::Walk(home) => return Some((home, strand)),
                Owner::MergedInto(merged) => strand = merged,
                Owner::OtherRegion => return None,
            }
        }
    }

    pub(super) fn merge(&self, block: u64, into: Strand) {
        self.entry(Strand(block)).expect("the block was taken here").merged_into.store(into.0, Release);
    }
}
