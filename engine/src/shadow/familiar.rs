//! Pairs of sites that one thread has often found to be a warning: both atomic, or under a common lock. One more
//! clash of that sort can be nothing worse, so it is only counted.

use crate::site::{Site, mix};

const ENTRIES: usize = 1024;

#[derive(Default)]
pub(crate) struct Familiar {
    /// Each pair at its hash, with its clashes since they were last taken.
    entries: Vec<([Site; 2], u64)>,
}

#[inline(always)]
fn index([a, b]: [Site; 2]) -> usize {
    mix(u64::from(a.0) << 32 | u64::from(b.0)) as usize % ENTRIES
}

impl Familiar {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline(always)]
    pub(crate) fn count_of(&mut self, sites: [Site; 2]) -> Option<&mut u64> {
        self.entries.get_mut(index(sites)).filter(|(own, _)| *own == sites).map(|(_, count)| count)
    }

    /// Returns the pair that had to make way, and its count.
    pub(crate) fn add(&mut self, sites: [Site; 2]) -> Option<([Site; 2], u64)> {
        self.entries.resize(ENTRIES, Default::default());
        Some(std::mem::replace(&mut self.entries[index(sites)], (sites, 0))).filter(|(_, count)| *count != 0)
    }

    /// Forgets them all, and gives their counts.
    pub(crate) fn take(&mut self) -> impl Iterator<Item = ([Site; 2], u64)> {
        self.entries.drain(..).filter(|(_, count)| *count != 0)
    }
}
