//! The point at which a loop begins, which all its items follow on whichever worker they run.

use strandcheck_runtime::sp::{BLOCK, Strand, horizon};

/// Where one run of a loop has begun.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Outset {
    /// No other has had it.
    pub(crate) id: u64,
    /// The loop's strands are the rest of the block that its first walk had, and those of blocks that were taken later.
    next: u64,
    horizon: u64,
}

impl Outset {
    /// Here and now, on a walk whose next strand is `next`.
    pub(crate) fn new(id: u64, Strand(next): Strand) -> Self {
        Self { id, next, horizon: horizon() }
    }

    /// Whether a strand that precedes one of the items precedes them all.
    #[inline(always)]
    pub(crate) fn is_after(self, Strand(strand): Strand) -> bool {
        strand < self.horizon && !(self.next..self.next.next_multiple_of(BLOCK)).contains(&strand)
    }
}
