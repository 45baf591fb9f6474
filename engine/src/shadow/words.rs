//! What has been released and handed over at the atomic words of one block.

use std::ops::Range;

use strandcheck_runtime::sp::Stretch;

use crate::order::{Contest, LockId, Node, Parcel, StrandSet};
use crate::site::Site;

/// One word that some task has released or taken as a lock.
#[derive(Default)]
pub(crate) struct Word {
    offset: u16,
    /// What an acquire of it takes over.
    pub clock: Node,
    lock: Option<LockId>,
    pub home_made: HomeMade,
    pub more: Option<Box<More>>,
    pub contest: Option<Box<Contest>>,
    /// Where it was last taken as a lock.
    pub taken: Option<Site>,
}

/// How far a word has behaved as a lock.
#[derive(Clone, Copy, Default)]
pub(crate) struct HomeMade {
    /// Some task has changed it as one takes a lock, and not yet changed it back.
    pub is_taken: bool,
    /// Some task has changed it back.
    pub is_proven: bool,
    /// The lowest bit that taking it sets, where it is one of several locks in the word.
    pub bit: u8,
}

/// What only some words have.
#[derive(Default)]
pub(crate) struct More {
    /// What a lock's readers have released, which only a writer takes over.
    pub readers: Node,
    /// What has been handed over.
    pub handed: StrandSet,
    /// More of that, from the owners that a count has lost. Most counts never come to need it as a set.
    owners: Vec<Stretch>,
    pasts: Vec<StrandSet>,
    /// A part of that: the initialiser's own strands, or a barrier's finished phases.
    pub sealed: Parcel,
}

impl More {
    /// Past this many, the owners are put in the set, which takes less room for them.
    const MOST_OWNERS: usize = 1 << 16;

    /// Adds what precedes an owner. The items of one chunk all have the same.
    pub(crate) fn add_past(&mut self, past: &StrandSet) {
        if !self.pasts.iter().any(|added| added.is_copy_of(past)) {
            self.handed.add(past);
            self.pasts.truncate(3);
            self.pasts.insert(0, past.clone());
        }
    }

    pub(crate) fn add_owner(&mut self, strands: Stretch) {
        match self.owners.last_mut() {
            Some(last) if last.walk == strands.walk && (last.start..=last.end).contains(&strands.start) => {
                last.end = last.end.max(strands.end);
            }
            _ => self.owners.push(strands),
        }
        if self.owners.len() == Self::MOST_OWNERS {
            self.all_handed();
        }
    }

    pub(crate) fn take_handed(&mut self) -> StrandSet {
        self.pasts.clear();
        std::mem::take(self.all_handed())
    }

    pub(crate) fn all_handed(&mut self) -> &mut StrandSet {
        self.owners.drain(..).for_each(|strands| self.handed.insert(strands));
        &mut self.handed
    }
}

impl Word {
    pub(crate) fn lock(&mut self) -> Option<LockId> {
        self.lock = self.lock.or_else(LockId::new);
        self.lock
    }

    pub(crate) fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }
}

/// About what one word takes, with its share of what it points to.
pub(super) const WORD_BYTES: isize = 160;

/// In the order of their offsets.
#[derive(Default)]
pub(super) struct Words(Vec<Word>);

impl Words {
    fn position(&self, offset: usize) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(offset as u16), |word| word.offset)
    }

    pub(super) fn get(&mut self, offset: usize) -> Option<&mut Word> {
        self.position(offset).ok().map(|at| &mut self.0[at])
    }

    pub(super) fn get_or_new(&mut self, offset: usize, owed: &mut isize) -> &mut Word {
        let at = self.position(offset).unwrap_or_else(|at| {
            *owed += WORD_BYTES;
            self.0.insert(at, Word { offset: offset as u16, ..Word::default() });
            at
        });
        &mut self.0[at]
    }

    /// Returns whether none is left.
    pub(super) fn forget(&mut self, bytes: &Range<usize>, owed: &mut isize) -> bool {
        let [start, end] =
            [bytes.start, bytes.end].map(|offset| self.position(offset).unwrap_or_else(|at| at));
        *owed -= self.0.drain(start..end).len() as isize * WORD_BYTES;
        self.0.is_empty()
    }
}
