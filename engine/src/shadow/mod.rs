//! Shadow memory: the [history](crate::history) of each eight bytes, and what is known of each atomic word.
//!
//! A `table` finds the `block` of an address, which has its cells and its `sync_objects`. A thread's `memo` remembers the steps that it has
//! worked out, and its `probe` takes those again for a front's hooks, or lets accesses wait in `runs`.

mod arrays;
mod block;
mod memo;
mod probe;
mod reference;
mod runs;
mod sync_objects;
mod table;

use std::ops::Range;
use std::sync::Arc;

pub use arrays::Cells;
pub(crate) use block::{Block, bits};
pub(crate) use memo::{Change, Key, Memo, Salts, Tables};
pub use probe::{Found, Look, Probe};
pub(crate) use reference::Reference;
pub use runs::Runs;
pub(crate) use runs::{MOST_RUNS, Run};
pub(crate) use sync_objects::{SyncObject, SyncObjects};
pub use table::Table;

use crate::history::Cell;
use crate::history::store::{self, Roots};

/// How many bytes have one block, and one cell.
pub(crate) const BLOCK: usize = 512;
pub(crate) const GRANULE: usize = 8;

pub(crate) struct Shadow {
    blocks: Table<Block>,
}

/// Cuts `addresses` at the blocks' edges.
#[inline(always)]
pub(crate) fn pieces(mut addresses: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let end = (addresses.start | (BLOCK - 1)).saturating_add(1).min(addresses.end);
        (addresses.start < end).then(|| std::mem::replace(&mut addresses.start, end)..end)
    })
}

impl Shadow {
    pub(crate) fn new() -> Arc<Self> {
        // SAFETY: a block is atomics alone, and zeros are an empty history.
        let shadow = Arc::new(Self { blocks: unsafe { Table::new() } });
        store::add_memory(Arc::<Self>::downgrade(&shadow));
        shadow
    }

    #[inline(always)]
    pub(crate) fn block(&self, address: usize, cells: &mut Cells) -> &Block {
        self.blocks.get(address).unwrap_or_else(|| {
            let (block, bytes) = self.blocks.grow(address);
            cells.owed += bytes as isize;
            block
        })
    }

    #[inline(always)]
    pub(crate) fn has_block(&self, address: usize) -> bool {
        self.blocks.get(address).is_some()
    }

    /// The sync objects around `address`, if there have ever been any.
    #[inline(always)]
    pub(crate) fn sync_objects(&self, address: usize) -> Option<&SyncObjects> {
        self.blocks.get(address)?.sync_objects()
    }

    #[inline]
    pub(crate) fn sync_objects_or_new(&self, address: usize, cells: &mut Cells) -> &SyncObjects {
        self.block(address, cells).sync_objects_or_new(cells)
    }

    /// Calls `with` on each piece of `addresses` whose block has been made.
    #[inline(always)]
    fn each_known(&self, mut addresses: Range<usize>, mut with: impl FnMut(&Block, Range<usize>)) {
        while addresses.start < addresses.end {
            let block = self.blocks.get(addresses.start);
            let span = if block.is_some() { BLOCK } else { Table::<Block>::LEAF_SPAN };
            let end = (addresses.start | (span - 1)).saturating_add(1).min(addresses.end);
            block.inspect(|block| with(block, addresses.start..end));
            addresses.start = end;
        }
    }

    pub(crate) fn forget_sync_objects(&self, addresses: Range<usize>, cells: &mut Cells) {
        self.each_known(addresses, |block, piece| block.forget_sync_objects(&piece, cells));
    }

    /// Wipes the history and the words of whole granules.
    #[inline]
    pub(crate) fn forget(&self, addresses: Range<usize>, cells: &mut Cells) {
        self.each_known(addresses, |block, piece| {
            block.forget_sync_objects(&piece, cells);
            block.fill(piece, Cell::default(), cells);
        });
    }

    /// The same, but gives them the history `new`.
    #[inline]
    pub(crate) fn renew(&self, addresses: Range<usize>, new: Cell, cells: &mut Cells) {
        for piece in pieces(addresses) {
            let block = self.block(piece.start, cells);
            block.forget_sync_objects(&piece, cells);
            block.fill(piece, new, cells);
        }
    }
}

impl Roots for Shadow {
    fn mark(&self, mark: &mut dyn FnMut(u32)) -> usize {
        let (mut last, mut count) = (0, 0);
        let mut mark_new = |cell: Cell| {
            if std::mem::replace(&mut last, cell.list()) != cell.list() {
                mark(cell.list());
            }
        };
        self.blocks.each(|block| count += block.each(&mut mark_new));
        count
    }
}

impl Drop for Shadow {
    fn drop(&mut self) {
        let spare = &mut Cells::default();
        self.blocks.elements().for_each(|block| block.clear(spare));
    }
}
