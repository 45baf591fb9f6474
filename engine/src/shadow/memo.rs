//! The steps that one thread has worked out, so that it can take them again with no look at a list.
//!
//! A step depends on the cell's list, on how the cell's strand stands to the running one, on the access, and on the running strand's segment
//! and locks. [`Salts`] stand for those last, so nothing is ever taken out: an entry ceases to be asked for.
//!
//! Only the owner writes entries, with its pool locked. They are atomic since the collector reads and clears them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock};

use strandcheck_runtime::sp::Strand;

use crate::history::store::{self, Live, Pool, Roots, User};
use crate::history::{Cell, Reach};
use crate::order::Lockset;
use crate::site::{SCATTER, mix};
use crate::versioned::Versioned;
use crate::zeroed;

const STEPS: usize = 1 << 12;
/// Steps for one cell and one strand are many and soon useless, so they have a table of their own.
const PARTICULAR_STEPS: usize = 1 << 9;
const FILTER: usize = 1 << 14;
/// An odd number unlike [`SCATTER`].
const STIR: u64 = 0xD6E8_FEB8_6659_FD93;

/// All of the running strand that a remembered step depends on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Salts {
    pub strand: u64,
    /// The segment's [`item`](crate::order::Segment::item).
    pub item: u64,
    /// A hash of the rest; and one that also tells whether the strand has been noted as evicted, shifted as the filter has it.
    pub steps: u64,
    pub filter: u64,
}

impl Salts {
    /// A lockset's part in [`Salts::steps`]. A key that has the same part cancels it, and then has one step for all locksets. It lies above
    /// the bits that choose a step's place.
    #[inline(always)]
    pub(crate) fn of_locks(lockset: Lockset) -> u64 {
        u64::from(lockset.bits()) << 24
    }

    #[inline(always)]
    pub(crate) fn new(strand: Strand, item: u64, steps: u64, is_evicted: bool) -> Self {
        let filter = mix(steps ^ if is_evicted { STIR } else { 0 }) << Memo::FILTER_SHIFT;
        Self { strand: strand.0, item, steps, filter }
    }
}

/// What a step is remembered by, beside the cell and the salts.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    /// A hash of the access's site and class.
    pub site: u64,
    pub bytes: u8,
}

/// What a step makes of a cell: the new list's number as a cell has it, and flags in place of a strand.
#[derive(Clone, Copy)]
pub(crate) struct Change(u64);

impl Change {
    /// The new cell has the running strand; or else the old cell's.
    const TAKES_OVER: u64 = 1;
    pub(super) const KEEPS_STRAND: u64 = 2;
    /// The new cell is the old one.
    pub(super) const IS_NONE: u64 = 32;
    /// The access is the program's own, and no primitive's.
    pub(crate) const IS_THE_PROGRAMS: u64 = 4;
    /// It ends any sync objects in its bytes.
    pub(crate) const OVERWRITES: u64 = 8;
    /// Its strand has to be noted as evicted.
    pub(crate) const EVICTS: u64 = 16;

    pub(crate) fn new([old, new]: [Cell; 2], running: Strand, flags: u64) -> Self {
        let flags = if new == old { flags & Self::EVICTS | Self::IS_NONE } else { flags };
        let strand = match new.newest() {
            Strand(0) => 0,
            newest if newest == running => Self::TAKES_OVER,
            _ => Self::KEEPS_STRAND,
        };
        Self(Cell::new(new.list(), Strand(strand | flags)).0)
    }

    #[inline(always)]
    pub(super) fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub(crate) fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    #[inline(always)]
    pub(crate) fn apply(self, old: Cell, running: u64) -> Cell {
        let kept = if self.has(Self::KEEPS_STRAND) { old.newest().0 } else { 0 };
        Cell::new(Cell(self.0).list(), Strand(if self.has(Self::TAKES_OVER) { running } else { kept }))
    }
}

#[repr(align(32))]
struct Step {
    /// A hash of the access and the salts.
    tag: AtomicU64,
    /// It is for the cells whose values are `from..from + span`.
    from: AtomicU64,
    span: AtomicU64,
    change: AtomicU64,
}

/// All zeros is empty.
#[repr(C)]
pub(crate) struct Tables {
    /// The *redundancy filter*: for a list, and for whether the cell has the running strand, the bytes of which a plain read or a plain
    /// write would change nothing and find nothing, at whichever site. Each has a salted tag, and then a byte of bits for those writes
    /// that are not known to be so, and one for the reads.
    filter: [AtomicU64; FILTER],
    steps: [Step; STEPS + PARTICULAR_STEPS],
    /// The list of each entry of the filter, for the collector.
    filtered: [AtomicU32; FILTER],
}

pub(crate) struct Memo {
    /// Made once the thread has worked out some steps, since most of a thousand threads do little.
    pub tables: OnceLock<Box<Tables>>,
    pub pool: Versioned<Pool>,
}

impl Memo {
    const FILTER_SHIFT: u32 = 16;

    pub(crate) fn new() -> Arc<Self> {
        let memo = Arc::new(Self { tables: OnceLock::new(), pool: Versioned::default() });
        store::add_thread(Arc::<Self>::downgrade(&memo));
        memo
    }
}

impl Tables {
    pub(crate) fn new() -> Box<Self> {
        // SAFETY: the tables are plain numbers.
        unsafe { zeroed::boxed() }
    }

    #[inline(always)]
    fn filter_entry(&self, cell: Cell, strand: u64, salt: u64) -> (&AtomicU64, u64) {
        let tag =
            (u64::from(cell.list()) * 2 + u64::from(cell.newest().0 == strand)) << Memo::FILTER_SHIFT ^ salt;
        (&self.filter[(tag >> Memo::FILTER_SHIFT) as usize % FILTER], tag)
    }

    #[inline(always)]
    pub(crate) fn is_redundant(&self, cell: Cell, strand: u64, salt: u64, bytes: u8, writes: bool) -> bool {
        let (entry, tag) = self.filter_entry(cell, strand, salt);
        let asked = u64::MAX << Memo::FILTER_SHIFT | u64::from(bytes) << (8 * u32::from(writes));
        (entry.load(Relaxed) ^ tag) & asked == 0
    }

    pub(crate) fn note_redundant(&self, cell: Cell, salts: Salts, bytes: u8, writes: bool) {
        let (entry, tag) = self.filter_entry(cell, salts.strand, salts.filter);
        self.filtered[(tag >> Memo::FILTER_SHIFT) as usize % FILTER].store(cell.list(), Relaxed);
        let old = Some(entry.load(Relaxed)).filter(|old| (old ^ tag) >> Memo::FILTER_SHIFT == 0);
        entry.store(
            old.unwrap_or(tag | u64::from(u16::MAX)) & !(u64::from(bytes) << (8 * u32::from(writes))),
            Relaxed,
        );
    }

    /// The entry for a step from any cell with this list whose strand is the running one, an earlier one of its item, or neither, as
    /// this cell's is; or, if it `is_particular`, for one from just this cell by just this strand. Also its tag.
    #[inline(always)]
    fn step(&self, cell: Cell, salts: Salts, key: Key, is_particular: bool) -> (&Step, u64) {
        let newest = cell.newest().0;
        let (sort, list) = match is_particular {
            true => (salts.strand.wrapping_mul(STIR), cell.0.wrapping_mul(SCATTER) >> 40),
            false => {
                (u64::from(newest >= salts.item) + u64::from(newest == salts.strand), u64::from(cell.list()))
            }
        };
        // No product: the chain from a cell's load to its exchange is what a hook's time goes by.
        let access = key.site.wrapping_add(u64::from(key.bytes) * 72).wrapping_add(sort);
        let at = ((access ^ salts.steps) >> 3)
            .wrapping_add(sort << 9)
            .wrapping_add(list * 9)
            .wrapping_add(list << 6);
        (
            &self.steps
                [if is_particular { STEPS + at as usize % PARTICULAR_STEPS } else { at as usize % STEPS }],
            (key.site ^ salts.steps ^ u64::from(key.bytes) << 56).wrapping_add(sort),
        )
    }

    /// The step for all cells that are like this one.
    #[inline(always)]
    pub(crate) fn find_general(&self, cell: Cell, salts: Salts, key: Key) -> Option<Change> {
        self.find_at(self.step(cell, salts, key, false), cell)
    }

    #[inline(always)]
    fn find_at(&self, (step, tag): (&Step, u64), cell: Cell) -> Option<Change> {
        (step.tag.load(Relaxed) == tag
            && cell.0.wrapping_sub(step.from.load(Relaxed)) < step.span.load(Relaxed))
        .then(|| Change(step.change.load(Relaxed)))
    }

    #[inline(always)]
    pub(crate) fn find(&self, cell: Cell, salts: Salts, key: Key) -> Option<Change> {
        self.find_general(cell, salts, key).or_else(|| self.find_at(self.step(cell, salts, key, true), cell))
    }

    #[inline]
    pub(crate) fn remember(&self, cell: Cell, salts: Salts, key: Key, reach: Reach, change: Change) {
        let (step, tag) = self.step(cell, salts, key, reach.is_particular);
        let (from, span) = match reach.is_particular {
            true => (cell.0, 1),
            false => (Cell::new(cell.list(), Strand(0)).0, reach.below.min(1 << Cell::STRAND_BITS)),
        };
        step.tag.store(tag, Relaxed);
        step.from.store(from, Relaxed);
        step.span.store(span, Relaxed);
        step.change.store(change.0, Relaxed);
    }
}

impl Roots for Memo {
    fn mark(&self, mark: &mut dyn FnMut(u32)) -> usize {
        let Some(tables) = self.tables.get() else { return 0 };
        // The owner may have looked a step up just now, and be about to take it.
        tables.steps.iter().for_each(|step| mark(Cell(step.change.load(Relaxed)).list()));
        STEPS + FILTER
    }
}

impl User for Memo {
    fn pool(&self) -> &Versioned<Pool> {
        &self.pool
    }

    fn forget(&self, live: &Live) {
        let Some(tables) = self.tables.get() else { return };
        for step in tables.steps.iter().filter(|it| live.has_lost(Cell(it.from.load(Relaxed)).list())) {
            [&step.tag, &step.from].iter().for_each(|word| word.store(0, Relaxed));
        }
        for (entry, list) in
            tables.filter.iter().zip(&tables.filtered).filter(|it| live.has_lost(it.1.load(Relaxed)))
        {
            entry.store(0, Relaxed);
            list.store(0, Relaxed);
        }
    }
}
