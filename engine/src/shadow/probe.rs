//! What a front's hooks need to check an access by steps that their thread has [remembered](super::memo).

use std::cell::Cell as Var;
use std::ops::Range;

use strandcheck_runtime::sp::Strand;

use super::memo::Tables;
use super::table::Root;
use super::{Block, Change, GRANULE, Key, Runs, Salts, Shadow, bits, pieces};
use crate::history::Cell;

/// It is *open* while the engine has set it up for the running strand. All zeros is a closed one.
#[repr(C)]
pub struct Probe {
    blocks: Var<Option<Root<Block>>>,
    tables: Var<*const Tables>,
    salts: Var<Salts>,
    /// Whether the strand has been noted as evicted.
    is_evicted: Var<bool>,
    /// Whether a step has failed for want of that.
    wants_eviction: Var<bool>,
    /// Whether its task has made a release fence.
    pub(crate) has_fenced: Var<bool>,
    /// The flags of all the changes that the strand has made, and the last strand before it whose were the program's.
    changes: Var<u64>,
    last_access: Var<u64>,
    /// The accesses that wait to be checked.
    pub runs: Runs,
}

/// What [`Probe::look`] has made of an access.
#[derive(Clone, Copy)]
pub enum Look<'probe> {
    /// It would change nothing and find nothing.
    Redundant,
    /// It is for [`Probe::step`].
    New(Found<'probe>),
    /// It is for [`Probe::steps`].
    Wide,
    /// It is for the engine.
    Closed,
}

/// Where an access has found its history, and that.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Found<'probe>(&'probe Block, Cell);

impl Default for Probe {
    fn default() -> Self {
        Self::new()
    }
}

impl Probe {
    /// A closed one.
    pub const fn new() -> Self {
        Self {
            blocks: Var::new(None),
            tables: Var::new(std::ptr::null()),
            salts: Var::new(Salts { strand: 0, item: 0, steps: 0, filter: 0 }),
            is_evicted: Var::new(false),
            wants_eviction: Var::new(false),
            has_fenced: Var::new(false),
            changes: Var::new(0),
            last_access: Var::new(0),
            runs: Runs::new(),
        }
    }

    /// # Safety
    /// It is closed before either is dropped.
    #[inline(always)]
    pub(crate) unsafe fn open(&self, shadow: &Shadow, tables: &Tables) {
        self.tables.set(tables);
        self.blocks.set(Some(shadow.blocks.root()));
    }

    /// Makes the hooks come to the engine.
    #[inline(always)]
    pub fn close(&self) {
        self.blocks.set(None);
    }

    /// Closes it, and returns what [`Probe::reopen`] needs.
    #[inline(always)]
    pub fn suspend(&self) -> usize {
        self.blocks.take().map_or(0, Root::address)
    }

    /// # Safety
    /// `suspended` is from the last [`Probe::suspend`], and its strand has not ended since.
    #[inline(always)]
    pub unsafe fn reopen(&self, suspended: usize) {
        self.blocks.set(Root::at(suspended));
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.blocks.get().is_some()
    }

    #[inline(always)]
    pub(crate) fn salts(&self) -> Salts {
        self.salts.get()
    }

    #[inline(always)]
    pub(crate) fn is_evicted(&self) -> bool {
        self.is_evicted.get()
    }

    #[inline(always)]
    pub(crate) fn set(&self, salts: Salts, is_evicted: bool) {
        self.settle_changes();
        self.salts.set(salts);
        self.is_evicted.set(is_evicted);
        self.wants_eviction.set(false);
    }

    /// Whether a step has just failed only since the strand has yet to be [noted](crate::events::strands::note_evicted) as evicted.
    #[inline(always)]
    pub fn take_wants_eviction(&self) -> bool {
        self.wants_eviction.take()
    }

    pub(crate) fn note_evicted(&self) {
        let Salts { strand, item, steps, .. } = self.salts();
        self.set(Salts::new(Strand(strand), item, steps, true), true);
    }

    /// Whether the strand is ready for a step that evicts its access.
    #[inline(always)]
    fn may_evict(&self) -> bool {
        self.wants_eviction.set(!self.is_evicted());
        self.is_evicted()
    }

    #[inline(always)]
    fn settle_changes(&self) {
        if self.changes.take() & Change::IS_THE_PROGRAMS != 0 {
            self.note_access();
        }
    }

    /// The strand has made an access of the program's.
    #[inline(always)]
    pub(crate) fn note_access(&self) {
        self.last_access.set(self.salts().strand);
    }

    /// The last strand that has, since this was last asked.
    pub(crate) fn take_last_access(&self) -> Option<Strand> {
        self.settle_changes();
        Some(Strand(self.last_access.take())).filter(|it| it.0 != 0)
    }

    /// The next item of the segment begins. The last was not noted as evicted.
    #[inline(always)]
    pub(crate) fn next_item(&self, Strand(strand): Strand) {
        self.salts.set(Salts { strand, item: strand, ..self.salts() });
    }

    #[inline(always)]
    fn block(&self, address: usize) -> Option<(&Block, &Tables)> {
        // SAFETY: both are alive while it is open.
        unsafe { Some((self.blocks.get()?.get(address)?, &*self.tables.get())) }
    }

    /// The first stage for a plain access, in so few registers that a hook need save none. `len` is not 0.
    #[inline(always)]
    pub fn look(&self, address: usize, len: usize, writes: bool) -> Look<'_> {
        if address % GRANULE + len > GRANULE {
            return Look::Wide;
        }
        let Some((block, tables)) = self.block(address) else { return Look::Closed };
        let (cell, salts) = (block.cell(address), self.salts());
        match tables.is_redundant(cell, salts.strand, salts.filter, bits(address, len), writes) {
            true => Look::Redundant,
            false => Look::New(Found(block, cell)),
        }
    }

    /// Whether an access that is not redundant is to [begin a run](crate::events::runs::begin). If not, it is for the next stage.
    #[inline(always)]
    pub fn wants_a_run(&self, key: u64, address: usize, len: usize) -> bool {
        self.runs.is_due(key, address, len, self.salts().strand)
    }

    /// The second stage, in the usual cases: checks that access by the site and class that `key` stands for. Returns whether that was possible.
    #[inline(always)]
    pub fn step_from(&self, Found(block, old): Found<'_>, key: u64, address: usize, len: usize) -> bool {
        // SAFETY: it was open when the block was found.
        let (tables, salts) = (unsafe { &*self.tables.get() }, self.salts());
        let Some(change) = tables.find_general(old, salts, Key { site: key, bytes: bits(address, len) })
        else {
            return false;
        };
        if change.has(Change::IS_NONE | Change::EVICTS | Change::KEEPS_STRAND) {
            return change.has(Change::IS_NONE) && (!change.has(Change::EVICTS) || self.may_evict());
        }
        self.changes.set(self.changes.get() | change.bits());
        !(change.has(Change::OVERWRITES)
            && block.sync_objects().is_some_and(|objects| objects.may_have(address)))
            && block.exchange(address, old, change.apply(old, salts.strand))
    }

    /// The same for an access within one granule that has not been looked at.
    #[inline(always)]
    pub fn step(&self, key: u64, address: usize, len: usize) -> bool {
        self.block(address)
            .is_some_and(|(block, _)| self.step_from(Found(block, block.cell(address)), key, address, len))
    }

    /// Whether a plain access that is not within one granule is redundant.
    #[inline(always)]
    pub fn is_redundant(&self, addresses: Range<usize>, writes: bool) -> bool {
        let salts = self.salts();
        for piece in pieces(addresses) {
            let Some((block, tables)) = self.block(piece.start) else { return false };
            if !block
                .all(piece, |old, bytes| tables.is_redundant(old, salts.strand, salts.filter, bytes, writes))
            {
                return false;
            }
        }
        true
    }

    /// Checks any access by remembered steps. If it is a plain read or write, `writes` says which. Some of it may be done even if it fails.
    #[inline(always)]
    pub fn steps(&self, key: u64, addresses: Range<usize>, writes: Option<bool>) -> bool {
        match addresses.end - addresses.start {
            0 => true,
            len if addresses.start % GRANULE + len <= GRANULE => self.step_in_full(key, addresses.start, len),
            _ => self.wide_steps(key, addresses, writes),
        }
    }

    #[inline(never)]
    fn step_in_full(&self, key: u64, address: usize, len: usize) -> bool {
        let Some((block, tables)) = self.block(address) else { return false };
        let (old, salts) = (block.cell(address), self.salts());
        let Some(change) = tables.find(old, salts, Key { site: key, bytes: bits(address, len) }) else {
            return false;
        };
        self.changes.set(self.changes.get() | change.bits());
        let ends_a_sync_object =
            || change.has(Change::OVERWRITES) && block.sync_objects().is_some_and(|it| it.may_have(address));
        (!change.has(Change::EVICTS) || self.may_evict())
            && (change.has(Change::IS_NONE)
                || (!ends_a_sync_object() && block.exchange(address, old, change.apply(old, salts.strand))))
    }

    #[inline(never)]
    fn wide_steps(&self, key: u64, addresses: Range<usize>, writes: Option<bool>) -> bool {
        for piece in pieces(addresses) {
            let Some((block, tables)) = self.block(piece.start) else { return false };
            if !self.change(block, tables, key, piece, writes) {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn change(
        &self,
        block: &Block,
        tables: &Tables,
        key: u64,
        piece: Range<usize>,
        writes: Option<bool>,
    ) -> bool {
        let (salts, has_sync_objects) = (self.salts(), block.sync_objects_at(&piece).is_some());
        let next = |old, bytes, _| {
            let Some(change) = tables.find(old, salts, Key { site: key, bytes }) else {
                return writes
                    .filter(|&it| tables.is_redundant(old, salts.strand, salts.filter, bytes, it))
                    .map(|_| old);
            };
            self.changes.set(self.changes.get() | change.bits());
            let takes_the_engine = (change.has(Change::EVICTS) && !self.may_evict())
                || (change.has(Change::OVERWRITES) && has_sync_objects);
            (!takes_the_engine).then(|| change.apply(old, salts.strand))
        };
        block.update(piece, None, next).is_some()
    }

    /// Whether an access that no run could take may be checked at once. If so, its item is not fit for a batch.
    #[inline(always)]
    pub fn may_step(&self) -> bool {
        self.runs.is_out_of_a_batch()
    }

    /// Whether a relaxed update at `address` may be carried out before it is checked. It is one that passes no fence on.
    #[inline(always)]
    pub fn may_update(&self, address: usize) -> bool {
        !self.has_fenced.get() && self.has_met_no_release(address)
    }

    /// Whether an atomic operation that has just read the word at `address` cannot have met a release there.
    #[inline(always)]
    pub fn has_met_no_release(&self, address: usize) -> bool {
        self.block(address).is_some_and(|(block, _)| {
            !block.sync_objects().is_some_and(|objects| objects.may_have_released(address))
        })
    }
}
