//! Accesses that have lately changed nothing and found nothing new, in a loop whose items synchronise.
//!
//! Such items are checked one by one, and mostly repeat each other: each takes the same lock, and reads the same few
//! fields under it. While the block's history stays as it is, the next item of the chunk would fare just the same.

use super::block::Block;
use crate::class::Class;
use crate::order::{Lockset, Spell};
use crate::site::{Site, mix};

const ENTRIES: usize = 1 << 12;

/// All that the check of an access depends on, beside the history.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Echo {
    address: usize,
    spell: u64,
    site: Site,
    lockset: Lockset,
    /// Its length, its class, and whether its task ends with it.
    sort: u32,
}

impl Echo {
    #[inline(always)]
    pub(crate) fn new(
        address: usize,
        len: u8,
        class: Class,
        (site, lockset): (Site, Lockset),
        spell: Spell,
        is_final: bool,
    ) -> Self {
        let sort = u32::from(len) << 8 | (class.number() as u32) << 1 | u32::from(is_final);
        Self { address, spell: spell.id(), site, lockset, sort }
    }

    #[inline(always)]
    fn index(&self) -> usize {
        mix(self.address as u64 ^ u64::from(self.site.0) << 40) as usize % ENTRIES
    }
}

/// Each with its block's version, and in the lowest bit of that whether it was left out of the history.
#[derive(Default)]
pub(crate) struct Echoes(Vec<Option<(Echo, u32)>>);

impl Echoes {
    /// If the access would fare as before, whether it is thinned.
    #[inline(always)]
    pub(crate) fn find(&self, echo: &Echo, block: &Block) -> Option<bool> {
        let (old, version) = self.0.get(echo.index())?.as_ref()?;
        (old == echo && block.is_still(version & !1)).then_some(version & 1 != 0)
    }

    #[inline]
    pub(crate) fn add(&mut self, echo: Echo, version: u32, is_thinned: bool) {
        self.0.resize(ENTRIES, None);
        self.0[echo.index()] = Some((echo, version | u32::from(is_thinned)));
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }
}
