//! Shadow memory: for each byte, the earlier accesses that a later one could conflict with.
//!
//! From the bottom up: a `plane` has one `stamp` for each byte of a block, in `cells` or a `palette`; a `block` has planes, `layer`s
//! of more planes, and its atomic `words`; `history` says which accesses they keep; `quick`, `patches`, `echoes`, `guards` and `familiar` are short
//! cuts through that; and a `table` finds the block of an address.

mod block;
mod cells;
mod echoes;
mod familiar;
mod guards;
mod history;
mod layer;
#[cfg(all(test, strandcheck_loom))]
mod model;
mod palette;
mod patches;
mod plane;
mod probe;
mod quick;
mod stamp;
mod sync;
mod table;
mod version;
mod words;

use std::ops::Range;

use strandcheck_runtime::sp::Strand;

use block::Block;
use cells::BLOCK;
pub use cells::Cells;
pub(crate) use echoes::{Echo, Echoes, Setting};
pub(crate) use familiar::Familiar;
pub(crate) use guards::Guarded;
pub(crate) use patches::Changes;
use plane::Plane;
pub(crate) use probe::{Clash, Clashes, Order, Probe};
pub(crate) use quick::{Quick, Reader};
pub(crate) use stamp::Stamp;
pub use table::Table;
pub(crate) use words::{Word, Words};

use crate::class::Class;
use crate::operation::AccessKind;
use crate::order::Spot;
use crate::patch::Patch;
use crate::run::Run;
use crate::site::SCATTER;

/// A longer access seldom has one history.
pub(crate) const QUICK_BYTES: usize = 64;

pub(crate) struct Shadow {
    pub(crate) blocks: Table<Block>,
}

/// Cuts `addresses` at the blocks' edges: each block's first address, and the offsets in it.
#[inline]
fn pieces(addresses: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let mut start = addresses.start;
    std::iter::from_fn(move || {
        let (base, offset) = (start - start % BLOCK, start % BLOCK);
        (start < addresses.end).then(|| {
            let end = (addresses.end - base).min(BLOCK);
            start = base + end;
            (base, offset..end)
        })
    })
}

impl Shadow {
    pub(crate) fn new() -> Self {
        // SAFETY: a block is atomics alone, and zeros are an empty history.
        Self { blocks: unsafe { Table::new() } }
    }

    #[inline]
    fn block(&self, address: usize, cells: &mut Cells) -> &Block {
        self.blocks.get(address).unwrap_or_else(|| {
            let (block, bytes) = self.blocks.grow(address);
            cells.owed += bytes as isize;
            block
        })
    }

    /// The atomic words around `address`, if there have ever been any.
    #[inline(always)]
    pub(crate) fn words(&self, address: usize) -> Option<&Words> {
        self.blocks.get(address)?.words()
    }

    #[inline]
    pub(crate) fn words_or_new(&self, address: usize, cells: &mut Cells) -> &Words {
        self.block(address, cells).words_or_new(cells)
    }

    /// Starts to load the history of a run into the cache.
    #[inline]
    pub(crate) fn prefetch(&self, run: &Run, reader: &Reader) {
        self.blocks
            .get(run.start)
            .inspect(|block| block.prefetch(run.start % BLOCK, run.by.is_plain(), reader));
    }

    #[inline]
    pub(crate) fn prefetch_block(&self, address: usize) {
        self.blocks.get(address).inspect(|&block| plane::prefetch(block, false));
    }

    /// Starts to load the stamps of the line at `address`.
    #[inline]
    pub(crate) fn prefetch_line(&self, address: usize) {
        if let Some(Block { writer, readers, .. }) = self.blocks.get(address) {
            [writer, &readers.0[0], &readers.0[1]].iter().for_each(|it| it.prefetch(address % BLOCK, false));
        }
    }

    /// Checks and records what it simply can of a patch. The `probe` is of a plain read, with no lock held.
    #[inline(always)]
    pub(crate) fn patch(
        &self,
        patch: &mut Patch,
        probe: &mut Probe<'_, impl Order>,
        is_long_past: impl Fn(Strand) -> bool,
        changes: &mut Changes,
    ) {
        self.block(patch.start, probe.cells).patch(patch, probe, is_long_past, changes);
    }

    /// [`Shadow::access`] with no lock held, if that is simple.
    #[inline(always)]
    pub(crate) fn quick(&self, run: &Run, probe: &mut Probe<'_, impl Order>, reader: &mut Reader) -> Quick {
        let (offset, len) = (run.start % BLOCK, run.len);
        match self.blocks.get(run.start).filter(|_| (1..=BLOCK - offset).contains(&len)) {
            None => Quick::Failed,
            Some(block) if len > QUICK_BYTES => Quick::done_if(block.is_written_by(offset, len, probe)),
            Some(block) if run.by.is_plain() => {
                Quick::done_if(block.quick(offset, len, run.by.writes(), probe, reader))
            }
            Some(block) => block.quick_in_layers(offset, len, probe),
        }
    }

    /// Checks an access against the history, and adds it.
    #[inline(always)]
    pub(crate) fn access(&self, addresses: Range<usize>, probe: &mut Probe<'_, impl Order>) {
        let block = self.block_of(&addresses).filter(|_| probe.class != Class::WRITE);
        if block.is_some_and(|block| {
            block.quick_in_layers(addresses.start % BLOCK, addresses.len(), probe) != Quick::Failed
        }) {
            return;
        }
        for (base, bytes) in pieces(addresses) {
            let block = self.block(base, probe.cells);
            // A long read mostly meets blocks that each have one history.
            let is_long = probe.class == Class::READ && bytes.len() > QUICK_BYTES;
            if !(is_long && block.quick(bytes.start, bytes.len(), false, probe, &mut Reader::default())) {
                block.access(base, bytes, probe);
            }
        }
    }

    /// The block of a small access, if it lies in just one.
    #[inline(always)]
    pub(crate) fn block_of(&self, addresses: &Range<usize>) -> Option<&Block> {
        let fits = (1..=QUICK_BYTES.min(BLOCK - addresses.start % BLOCK)).contains(&addresses.len());
        fits.then(|| self.blocks.get(addresses.start))?
    }

    /// Where `addresses` lie, if they have a history.
    pub(crate) fn spots(&self, addresses: Range<usize>) -> impl Iterator<Item = Spot> {
        pieces(addresses).filter_map(|(base, bytes)| Some(self.blocks.get(base)?.spot(&bytes)))
    }

    /// Whether the history of a byte may end in a free.
    #[inline(always)]
    pub(crate) fn may_be_freed(&self, address: usize) -> bool {
        let is_free = |plane: &Plane| {
            let stamp = plane.view().at(address % BLOCK);
            stamp != Stamp::NONE && stamp.site().info().kind == AccessKind::Free
        };
        self.blocks.get(address).is_some_and(|block| {
            is_free(&block.writer)
                || block.layers_of(Class::WRITE.locked(), false).any(|pair| pair.0.iter().any(is_free))
        })
    }

    /// A number that changes with the history of `addresses`, and with their words.
    #[inline]
    pub(crate) fn version_of(&self, addresses: Range<usize>) -> u64 {
        let (mut start, mut sum) = (addresses.start - addresses.start % BLOCK, 0u64);
        while start < addresses.end {
            let count = (addresses.end - start).div_ceil(BLOCK);
            for block in self.blocks.rest_of_leaf(start).iter().take(count) {
                sum = sum.wrapping_add(block.version().into()).wrapping_mul(SCATTER)
                    ^ block.words().map_or(0, Words::fingerprint);
            }
            start = (start | (Table::<Block>::LEAF_SPAN - 1)) + 1;
        }
        sum
    }

    /// Wipes the history of memory that is about to be used anew.
    #[inline]
    pub(crate) fn forget(&self, mut addresses: Range<usize>, cells: &mut Cells) {
        while !addresses.is_empty() {
            let leaf_end = (addresses.start | (Table::<Block>::LEAF_SPAN - 1)).saturating_add(1);
            for (base, bytes) in pieces(addresses.start..addresses.end.min(leaf_end)) {
                let Some(block) = self.blocks.get(base) else { break };
                block.forget_words(&bytes, cells);
                if !block.is_blank(&bytes) {
                    let locked = block.lock();
                    locked.catch_up(cells);
                    locked.forget_accesses(bytes, cells);
                }
            }
            addresses.start = leaf_end;
        }
    }
}

impl Drop for Shadow {
    fn drop(&mut self) {
        let mut cells = Cells::default();
        for block in self.blocks.elements() {
            // SAFETY: the shadow memory is being dropped.
            unsafe { block.drop_boxes() };
            if !block.is_empty() {
                block.lock().forget_accesses(0..BLOCK, &mut cells);
            }
        }
    }
}
