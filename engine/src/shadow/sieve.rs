//! One thread's bitmap of the words that its loop has read already, for scattered reads of a shared table.
//!
//! Such a read changes nothing, since an earlier item's read stands in for it. But finding that out costs a cache
//! miss in cells that are as large as the table. The bitmap is a sixteenth of that.
//!
//! A bit holds while the strand that set it is in a P-bag, and its block has been neither written nor wiped. For
//! that, a block is *watched* before any bit is trusted, and a change to a watched block drops every bit of
//! every thread. Only blocks with no writer and many scattered reads are watched, so that is rare.

use std::sync::atomic::Ordering;

use strandcheck_runtime::sp::{Strand, Walk};

use super::block::{Block, WATCHED_CHANGES};
use super::cells::BLOCK;
use super::plane::prefetch;
use super::table::Table;
use crate::run::Run;

/// The bytes that one bit stands for.
const WORD: usize = 4;
const ENTRIES: usize = 1 << 17;
/// How many words of a block are read before it is watched.
const WORTH_WATCHING: u32 = 16;

const PATIENCE: u32 = 4096;

const ALL: u32 = 1 << 10;

/// What is known of one block.
#[derive(Clone, Copy, Default)]
struct Entry {
    /// The generation and the block's address, with 1 if it is watched.
    tag: u64,
    /// The oldest strand that set a bit.
    oldest: u64,
    bits: [u64; 2],
}

#[derive(Default)]
pub(crate) struct Sieve {
    entries: Vec<Entry>,
    walk: u64,
    changes: u64,
    /// Counts those two's changes, in the top bits of each entry's tag.
    generation: u16,
    /// For this batch: entries of older strands do not hold.
    oldest: u64,
    /// How many of the latest first reads were recorded, as a share of [`ALL`].
    recorded: u32,
    /// How many batches in a row it has been of no use to.
    idle: u32,
}

/// Pages of these that are never used take no memory.
fn zeroed_entries() -> Vec<Entry> {
    let layout = std::alloc::Layout::new::<[Entry; ENTRIES]>();
    // SAFETY: the layout is not empty and is that of the vector's buffer, and zeros are an entry.
    unsafe {
        let entries = std::alloc::alloc_zeroed(layout);
        if entries.is_null() {
            std::alloc::handle_alloc_error(layout);
        }
        Vec::from_raw_parts(entries.cast(), ENTRIES, ENTRIES)
    }
}

/// The entry of a small aligned read, the half of its bits, and the bits.
#[inline]
fn locate(run: &Run) -> Option<(usize, usize, u64)> {
    let fits = matches!(run.len, 4 | 8 | 16)
        && run.start & (run.len - 1) == 0
        && !run.by.writes()
        && run.by.is_plain();
    let word = run.start % BLOCK / WORD;
    fits.then(|| (run.start / BLOCK % ENTRIES, word / 64, ((1 << (run.len / WORD)) - 1) << (word % 64)))
}

impl Sieve {
    /// Memory that is being written is never watched. After many batches of that, only a few more are sifted.
    #[inline]
    pub(crate) fn is_worth_trying(&mut self) -> bool {
        self.idle = self.idle.wrapping_add(1);
        self.idle < PATIENCE || self.idle.is_multiple_of(16)
    }

    /// Begins a batch of the running strand's. Returns whether the sieve is of any use to it.
    #[inline]
    pub(crate) fn begin(&mut self, walk: &Walk, strand: Strand) -> bool {
        let changes = WATCHED_CHANGES.load(Ordering::Relaxed);
        if (self.walk, self.changes) != (walk.id(), changes) {
            (self.walk, self.changes, self.generation) =
                (walk.id(), changes, self.generation.wrapping_add(1));
            if self.generation == 0 {
                self.entries = Vec::new();
            }
        }
        self.oldest = walk.parallel_since().0;
        if self.oldest < strand.0 && self.entries.is_empty() {
            self.entries = zeroed_entries();
        }
        self.oldest < strand.0
    }

    #[inline]
    fn tag(&self, run: &Run) -> u64 {
        (run.start - run.start % BLOCK) as u64 & (u64::MAX >> 16) | u64::from(self.generation) << 48
    }

    /// The bits of `run` that are set, and those that it has, if its block is watched.
    #[inline]
    fn bits(&self, run: &Run) -> Option<(u64, u64)> {
        let (index, half, bits) = locate(run)?;
        let entry = &self.entries[index];
        let holds = entry.tag == self.tag(run) | 1 && entry.oldest >= self.oldest;
        holds.then(|| (entry.bits[half] & bits, bits))
    }

    /// Drops the reads that need no check, and returns the rest.
    #[inline]
    pub(crate) fn sift<'a>(&mut self, runs: &'a mut [Run], blocks: &Table<Block>) -> &'a mut [Run] {
        runs.iter().for_each(|run| prefetch(&self.entries[run.start / BLOCK % ENTRIES], false));
        let kept = Run::keep(runs, |run| self.bits(run).is_none_or(|(set, bits)| set != bits));
        if kept < runs.len() {
            self.idle = 0;
        }
        // The first read of a word is recorded, in lines that another worker may have just written; unless there
        // are readers on both sides of this one, and then the lines are best left shared.
        let to_write = self.recorded > ALL / 2;
        let first_reads = || {
            let watched = runs[..kept].iter().filter(|run| self.bits(run).is_some());
            watched.filter_map(|run| Some((blocks.get(run.start)?, run.start % BLOCK)))
        };
        first_reads().for_each(|(block, _)| prefetch(block, to_write));
        for (block, offset) in first_reads() {
            block.readers.0.iter().for_each(|plane| plane.prefetch(offset, to_write));
        }
        &mut runs[..kept]
    }

    /// Notes that `run` has just been checked.
    #[inline]
    pub(crate) fn add(&mut self, run: &Run, strand: Strand, blocks: &Table<Block>) {
        let Some((index, half, bits)) = locate(run) else { return };
        let tag = self.tag(run);
        let entry = &mut self.entries[index];
        if entry.tag & !1 != tag || entry.oldest < self.oldest {
            *entry = Entry { tag, oldest: strand.0, bits: [0; 2] };
        }
        if entry.tag & 1 != 0 {
            let is_recorded =
                blocks.get(run.start).is_some_and(|block| block.has_reader(run.start % BLOCK, strand));
            self.recorded = self.recorded - self.recorded / 32 + u32::from(is_recorded) * (ALL / 32);
        }
        entry.bits[half] |= bits;
        if entry.tag & 1 == 0 && entry.bits[0].count_ones() + entry.bits[1].count_ones() >= WORTH_WATCHING {
            let watched = blocks.get(run.start).is_some_and(|block| block.lock().watch());
            self.idle = if watched { 0 } else { self.idle };
            *entry = Entry { tag: tag | u64::from(watched), oldest: strand.0, bits: [0; 2] };
        }
    }
}
