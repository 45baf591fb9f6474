//! Accesses that have lately changed nothing and found nothing new, in a loop whose items synchronise.
//!
//! Such items are checked one by one, and mostly repeat each other: each takes the same lock, and reads the same few
//! fields under it. While the block's history stays as it is, the next item of the chunk would fare just the same.

use super::block::Block;
use super::guards::Guarded;
use crate::order::Lockset;
use crate::run::Run;
use crate::site::SCATTER;
use crate::zeroed;

const ENTRIES: usize = 1 << 13;

/// All of the running task that the check of an access depends on.
#[derive(Clone, Copy)]
pub(crate) struct Setting {
    /// The ids of its spell, and of its loop's outset.
    pub spell: u64,
    pub outset: u64,
    pub lockset: Lockset,
    /// Whether the task ends with this strand.
    pub is_final: bool,
}

impl Setting {
    #[inline(always)]
    pub(crate) fn guarded(self, writes: bool) -> Option<Guarded> {
        Guarded::new(self.outset, self.lockset, writes)
    }
}

/// A small access, and its setting.
#[derive(Clone, Copy)]
pub(crate) struct Echo {
    /// Its address, and above that its length and whether it is final.
    bytes: u64,
    /// Its site and class, and its lockset.
    by: u64,
    spell: u64,
}

impl Echo {
    #[inline(always)]
    pub(crate) fn new(run: &Run, setting: Setting) -> Self {
        Self {
            bytes: run.start as u64 ^ (run.len as u64) << 56 ^ u64::from(setting.is_final) << 55,
            by: u64::from(run.by.once().bits()) << 32 | u64::from(setting.lockset.bits()),
            spell: setting.spell,
        }
    }

    #[inline(always)]
    fn index(&self) -> usize {
        ((self.bytes ^ self.by.rotate_right(16)).wrapping_mul(SCATTER) >> (u64::BITS - ENTRIES.ilog2()))
            as usize
    }
}

/// Each with its block's version, and in the lowest bit of that whether it was left out of the history. They
/// are plain numbers, so that pages of them that are never used take no memory.
#[derive(Default)]
pub(crate) struct Echoes(Option<Box<[[u64; 4]; ENTRIES]>>);

impl Echoes {
    /// If the access would fare as before, whether it is thinned.
    #[inline(always)]
    pub(crate) fn find(&self, echo: &Echo, block: &Block) -> Option<bool> {
        let [bytes, by, spell, version] = self.0.as_ref()?[echo.index()];
        (bytes == echo.bytes && by == echo.by && spell == echo.spell && block.is_still(version as u32 & !1))
            .then_some(version & 1 != 0)
    }

    #[inline]
    pub(crate) fn add(&mut self, echo: Echo, version: u32, is_thinned: bool) {
        // SAFETY: they are plain numbers.
        let all = self.0.get_or_insert_with(|| unsafe { zeroed::boxed() });
        all[echo.index()] = [echo.bytes, echo.by, echo.spell, u64::from(version) | u64::from(is_thinned)];
    }

    pub(crate) fn clear(&mut self) {
        self.0 = None;
    }
}
