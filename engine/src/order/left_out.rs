//! Which strands the history has left out of which bytes.
//!
//! The last owner of a value follows the other owners, and so mostly all that the history has kept of it. A task that
//! has used the value and owned none of it may be among those left out. Only this list tells it from the owners of
//! other values.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use strandcheck_runtime::sp::Strand;

/// How many accesses a family lists.
const MOST: usize = 1 << 15;

/// Some granules of a block of shadow memory, which is known by its own address.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub block: usize,
    pub granules: u32,
}

#[derive(Default)]
struct List {
    count: usize,
    by_block: FxHashMap<usize, Vec<(Strand, u32)>>,
}

#[derive(Default)]
pub(crate) struct LeftOut {
    has_overflowed: AtomicBool,
    list: Mutex<List>,
}

impl LeftOut {
    /// Whether it has all that were left out.
    #[inline(always)]
    pub(crate) fn is_whole(&self) -> bool {
        !self.has_overflowed.load(Relaxed)
    }

    #[inline(never)]
    pub(crate) fn add(&self, strand: Strand, Spot { block, granules }: Spot) {
        let mut list = self.list.lock();
        list.count += 1;
        if list.count > MOST {
            list.by_block = FxHashMap::default();
            return self.has_overflowed.store(true, Relaxed);
        }
        let strands = list.by_block.entry(block).or_default();
        match strands.last_mut() {
            Some((last, known)) if *last == strand => *known |= granules,
            _ => strands.push((strand, granules)),
        }
    }

    /// Those of a spot, unless the list is not whole. If its memory `is_freed`, they are forgotten.
    pub(crate) fn at(&self, Spot { block, granules }: Spot, is_freed: bool) -> Option<Vec<Strand>> {
        let mut list = self.list.lock();
        self.is_whole().then_some(())?;
        let Some(strands) = list.by_block.get_mut(&block) else { return Some(Vec::new()) };
        let found = strands.iter().filter(|it| it.1 & granules != 0).map(|it| it.0).collect();
        if is_freed {
            strands.iter_mut().for_each(|it| it.1 &= !granules);
            strands.retain(|it| it.1 != 0);
        }
        Some(found)
    }
}
