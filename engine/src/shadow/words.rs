//! What has been released and handed over at the atomic words of one block.

use std::cell::UnsafeCell;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_runtime::sp::Stretch;

use super::version::{Guard, Version};
use super::{BLOCK, Cells};
use crate::crowding;
use crate::order::{Contest, LockId, Messages, Node, Owners, Parcel, StrandSet, era};
use crate::site::Site;
use std::sync::atomic::AtomicU64;

/// One word that some task has released or taken as a lock.
#[derive(Default)]
pub(crate) struct Word {
    offset: u16,
    /// When an atomic operation last changed it.
    pub era: u16,
    /// What an acquire of it takes over.
    pub clock: Node,
    lock: Option<LockId>,
    pub home_made: HomeMade,
    /// Whether some task holds it as a presumed lock, exclusively.
    pub is_presumed_taken: bool,
    pub more: Option<Box<More>>,
    pub contest: Option<Box<Contest>>,
    /// Where it was last taken as a lock, until some task gives it back.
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
    /// More of that, from the owners that a count has lost.
    owners: Owners,
    pasts: Vec<StrandSet>,
    /// A part of that: the initialiser's own strands, or a barrier's finished phases.
    pub sealed: Parcel,
    /// The messages of the queue that this word guards or counts.
    pub messages: Option<Box<Messages>>,
}

impl More {
    /// Adds what precedes an owner. The items of one chunk all have the same.
    pub(crate) fn add_past(&mut self, past: &StrandSet) {
        if !self.pasts.iter().any(|added| added.is_copy_of(past)) {
            self.handed.add(past);
            self.pasts.truncate(3);
            self.pasts.insert(0, past.clone());
        }
    }

    pub(crate) fn add_owner(&mut self, strands: Stretch) {
        self.owners.add(strands, &mut self.handed);
    }

    pub(crate) fn take_handed(&mut self) -> StrandSet {
        self.pasts.clear();
        std::mem::take(self.all_handed())
    }

    pub(crate) fn all_handed(&mut self) -> &mut StrandSet {
        self.owners.move_to(&mut self.handed);
        &mut self.handed
    }
}

impl Word {
    /// Whether it was last changed by a release of another era.
    pub(crate) fn is_long_past(&self) -> bool {
        self.era != era() && !self.clock.is_none()
    }

    /// Whether it has been held over a pause that may yet block somebody.
    pub(crate) fn has_pauses(&self) -> bool {
        self.contest.as_ref().is_some_and(|it| !it.pauses.is_empty())
    }

    pub(crate) fn lock(&mut self) -> Option<LockId> {
        self.lock = self.lock.or_else(LockId::new);
        self.lock
    }

    pub(crate) fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }
}

/// About what one word takes, with its share of what it points to.
const WORD_BYTES: isize = 160;

/// The words of one block. Every operation on one takes their lock, so they are kept off the block's cache line.
#[derive(Default)]
pub(crate) struct Words {
    version: Version,
    /// A bit for each eight bytes in which a word is known.
    bits: AtomicU64,
    /// In the order of their offsets.
    list: UnsafeCell<Vec<Word>>,
}

// SAFETY: only the holder of the lock touches the list.
unsafe impl Sync for Words {}

pub(crate) struct LockedWords<'a>(&'a Words, Guard<'a>);

impl Words {
    #[inline]
    pub(crate) fn lock(&self) -> LockedWords<'_> {
        LockedWords(self, self.version.lock())
    }

    /// [`Words::lock`], to change the word at `address`.
    #[inline]
    pub(crate) fn lock_for(&self, address: usize) -> LockedWords<'_> {
        let guard = self.version.lock_if_still(self.version()).unwrap_or_else(|| {
            crowding::note_wait(address);
            self.version.lock()
        });
        LockedWords(self, guard)
    }

    #[inline]
    pub(crate) fn version(&self) -> u32 {
        self.version.get()
    }

    #[inline]
    pub(crate) fn is_still(&self, version: u32) -> bool {
        self.version.is_still(version)
    }

    #[inline(always)]
    pub(crate) fn may_have(&self, address: usize) -> bool {
        self.bits.load(Acquire) >> (address % BLOCK / 8) & 1 != 0
    }

    #[inline(always)]
    pub(super) fn may_have_any(&self, bytes: &Range<usize>) -> bool {
        self.bits.load(Acquire) & u64::MAX << (bytes.start / 8) & u64::MAX >> ((BLOCK - bytes.end) / 8) != 0
    }

    /// [`Words::may_have`], for a task that has just read the word. A release holds the lock from before its value can
    /// be seen until it is kept at its word.
    #[inline(always)]
    pub(crate) fn may_have_released(&self, address: usize) -> bool {
        !self.is_still(self.version()) || self.may_have(address)
    }
}

fn position(list: &[Word], offset: usize) -> Result<usize, usize> {
    list.binary_search_by_key(&(offset as u16), |word| word.offset)
}

impl LockedWords<'_> {
    #[inline]
    fn list(&mut self) -> &mut Vec<Word> {
        // SAFETY: the lock is held, and `self` stays borrowed for as long as the list.
        unsafe { &mut *self.0.list.get() }
    }

    /// Unlocks after a look that has changed nothing, and returns the version.
    #[inline]
    pub(crate) fn leave(self) -> u32 {
        self.1.unlock(false)
    }

    /// The word at `address`, if anything is known of it.
    #[inline]
    pub(crate) fn get(&mut self, address: usize) -> Option<&mut Word> {
        let list = self.list();
        position(list, address % BLOCK).ok().map(|at| &mut list[at])
    }

    #[inline]
    pub(crate) fn get_or_new(&mut self, address: usize, cells: &mut Cells) -> &mut Word {
        let (bits, offset) = (&self.0.bits, address % BLOCK);
        let list = self.list();
        let at = position(list, offset).unwrap_or_else(|at| {
            cells.owed += WORD_BYTES;
            bits.store(bits.load(Relaxed) | 1 << (offset / 8), Release);
            list.insert(at, Word { offset: offset as u16, ..Word::default() });
            at
        });
        &mut list[at]
    }

    pub(crate) fn forget_one(self, address: usize, cells: &mut Cells) {
        self.forget(&(address % BLOCK..address % BLOCK + 1), cells);
    }

    #[inline(never)]
    pub(super) fn forget(mut self, bytes: &Range<usize>, cells: &mut Cells) {
        let list = self.list();
        let [start, end] =
            [bytes.start, bytes.end].map(|offset| position(list, offset).unwrap_or_else(|at| at));
        cells.owed -= list.drain(start..end).len() as isize * WORD_BYTES;
        if list.is_empty() {
            list.shrink_to(4);
        }
        let bits = list.iter().fold(0, |bits, word| bits | 1 << (word.offset / 8));
        self.0.bits.store(bits, Release);
    }
}
