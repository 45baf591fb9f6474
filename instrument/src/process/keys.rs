//! The keys of sites that one thread has lately found to be of one sort, so that their hooks return early.

use std::cell::Cell;

pub struct Keys([Cell<u64>; Self::ENTRIES]);

impl Keys {
    const ENTRIES: usize = 512;

    pub const fn new() -> Self {
        Self([const { Cell::new(0) }; _])
    }

    #[inline(always)]
    pub fn has(&self, key: u64) -> bool {
        self.0[(key >> 3) as usize % Self::ENTRIES].get() == key
    }

    pub fn add(&self, key: u64) {
        self.0[(key >> 3) as usize % Self::ENTRIES].set(key);
    }
}
