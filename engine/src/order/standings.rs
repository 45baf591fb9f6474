//! One thread's memory of how earlier strands stand to its running one.
//!
//! An answer holds for a *spell*: one batch of accesses; or all the items of a chunk, for as long as none forks.

use std::cell::Cell;

use strandcheck_runtime::sp::{Relation, Strand};

use super::lockset::Lockset;
use super::outset::Outset;

const ENTRIES: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Spell {
    /// No other spell has had it.
    id: u64,
    /// A strand from here on may be the running item's, and so precede only for now.
    unsettled: u64,
    /// That of its loop, if it is a chunk's.
    pub outset: Outset,
}

impl Spell {
    #[inline(always)]
    pub(crate) fn id(self) -> u64 {
        self.id
    }

    #[inline(always)]
    pub(crate) fn is_settled(self, strand: Strand, relation: Relation) -> bool {
        relation != Relation::Precedes || strand.0 < self.unsettled
    }
}

#[derive(Default)]
pub(crate) struct Standing {
    strand: Cell<u64>,
    spell: Cell<u64>,
    relation: Cell<Option<Relation>>,
    pub is_released: Cell<Option<bool>>,
    pub is_founding: Cell<Option<bool>>,
    pub lockset: Cell<Option<Lockset>>,
}

pub(crate) struct Standings {
    entries: Box<[Standing; ENTRIES]>,
    spells: u64,
}

impl Default for Standings {
    fn default() -> Self {
        Self { entries: Box::new(std::array::from_fn(|_| Standing::default())), spells: 0 }
    }
}

impl Standings {
    /// A number that no thread has had. A course may go on on another `thread`.
    #[inline(always)]
    pub(crate) fn new_id(&mut self, thread: u64) -> u64 {
        self.spells += 1;
        thread.rotate_right(20) ^ self.spells
    }

    #[inline(always)]
    pub(crate) fn begin_spell(&mut self, thread: u64, unsettled: u64, outset: Outset) -> Spell {
        Spell { id: self.new_id(thread), unsettled, outset }
    }

    #[inline(always)]
    pub(crate) fn of(&self, Strand(strand): Strand, spell: Spell) -> &Standing {
        let entry = &self.entries[(strand ^ strand >> 7) as usize % ENTRIES];
        if (entry.strand.get() ^ strand) | (entry.spell.get() ^ spell.id) != 0 {
            entry.strand.set(strand);
            entry.spell.set(spell.id);
            entry.relation.set(None);
            entry.is_released.set(None);
            entry.is_founding.set(None);
            entry.lockset.set(None);
        }
        entry
    }

    #[inline(always)]
    pub(crate) fn relation(&self, strand: Strand, spell: Spell, ask: impl FnOnce() -> Relation) -> Relation {
        let known = &self.of(strand, spell).relation;
        known.get().unwrap_or_else(|| {
            let relation = ask();
            known.set(Some(relation).filter(|&it| spell.is_settled(strand, it)));
            relation
        })
    }
}
