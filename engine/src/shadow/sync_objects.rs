//! What has been released and handed over at the sync objects of one block.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_runtime::sp::Stretch;

use super::{BLOCK, Cells};
use crate::crowding;
use crate::order::{LockId, Messages, Node, Owners, Parcel, StrandSet, Waiters, era};
use crate::site::Site;
use crate::versioned::{Guard, Versioned};

/// What is known of one atomic word that some task has released at, or taken as a lock.
#[derive(Default)]
pub(crate) struct SyncObject {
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
    pub waiters: Option<Box<Waiters>>,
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
    pub must_precede: StrandSet,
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
            self.must_precede.add(past);
            self.pasts.truncate(3);
            self.pasts.insert(0, past.clone());
        }
    }

    pub(crate) fn add_owner(&mut self, strands: Stretch) {
        self.owners.add(strands, &mut self.must_precede);
    }

    pub(crate) fn take_must_precede(&mut self) -> StrandSet {
        self.pasts.clear();
        std::mem::take(self.all_must_precede())
    }

    pub(crate) fn all_must_precede(&mut self) -> &mut StrandSet {
        self.owners.move_to(&mut self.must_precede);
        &mut self.must_precede
    }
}

impl SyncObject {
    /// Whether it was last changed by a release of another era.
    pub(crate) fn is_long_past(&self) -> bool {
        self.era != era() && !self.clock.is_none()
    }

    /// Whether it has been held over a pause that may yet block somebody.
    pub(crate) fn has_pauses(&self) -> bool {
        self.waiters.as_ref().is_some_and(|it| !it.pauses.is_empty())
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
const OBJECT_BYTES: isize = 160;

/// The sync objects of one block. Every operation on one takes their lock, so they are kept off the block's cache line.
#[derive(Default)]
pub(crate) struct SyncObjects {
    /// A bit for each eight bytes in which a word is known.
    bits: AtomicU64,
    /// In the order of their offsets.
    list: Versioned<Vec<SyncObject>>,
}

pub(crate) struct LockedObjects<'a>(&'a AtomicU64, Guard<'a, Vec<SyncObject>>);

impl SyncObjects {
    #[inline(always)]
    pub(crate) fn lock(&self) -> LockedObjects<'_> {
        LockedObjects(&self.bits, self.list.lock())
    }

    /// [`SyncObjects::lock`], to change the word at `address`.
    #[inline(always)]
    pub(crate) fn lock_for(&self, address: usize) -> LockedObjects<'_> {
        let guard = self.list.try_lock().unwrap_or_else(|| {
            crowding::note_wait(address);
            self.list.lock()
        });
        LockedObjects(&self.bits, guard)
    }

    #[inline]
    pub(crate) fn version(&self) -> u32 {
        self.list.version()
    }

    #[inline]
    pub(crate) fn is_still(&self, version: u32) -> bool {
        self.list.is_still(version)
    }

    #[inline(always)]
    pub(crate) fn may_have(&self, address: usize) -> bool {
        self.bits.load(Acquire) >> (address % BLOCK / 8) & 1 != 0
    }

    #[inline(always)]
    pub(super) fn may_have_any(&self, bytes: &Range<usize>) -> bool {
        self.bits.load(Acquire) & u64::MAX << (bytes.start / 8) & u64::MAX >> ((BLOCK - bytes.end) / 8) != 0
    }

    /// [`SyncObjects::may_have`], for a task that has just read the word. A release holds the lock from before its value can
    /// be seen until it is kept at its word.
    #[inline(always)]
    pub(crate) fn may_have_released(&self, address: usize) -> bool {
        !self.is_still(self.version()) || self.may_have(address)
    }
}

impl LockedObjects<'_> {
    /// Where the word at `offset` is or belongs. Few granules have two words, so the bits below mostly count those before it.
    #[inline(always)]
    fn position(&self, offset: usize) -> Result<usize, usize> {
        let least = (self.0.load(Relaxed) & !(u64::MAX << (offset / 8 % 64))).count_ones() as usize;
        match self.1.get(least) {
            Some(object) if usize::from(object.offset) == offset => Ok(least),
            _ => self.1.binary_search_by_key(&(offset as u16), |object| object.offset),
        }
    }

    /// Unlocks after a look that has changed nothing, and returns the version.
    #[inline]
    pub(crate) fn leave(self) -> u32 {
        self.1.leave()
    }

    /// The word at `address`, if anything is known of it.
    #[inline(always)]
    pub(crate) fn get(&mut self, address: usize) -> Option<&mut SyncObject> {
        self.position(address % BLOCK).ok().map(|at| &mut self.1[at])
    }

    #[inline(always)]
    pub(crate) fn get_or_new(&mut self, address: usize, cells: &mut Cells) -> &mut SyncObject {
        let at = self.position(address % BLOCK).unwrap_or_else(|at| self.insert(at, address % BLOCK, cells));
        &mut self.1[at]
    }

    #[inline(never)]
    fn insert(&mut self, at: usize, offset: usize, cells: &mut Cells) -> usize {
        cells.owed += OBJECT_BYTES;
        self.0.store(self.0.load(Relaxed) | 1 << (offset / 8), Release);
        self.1.insert(at, SyncObject { offset: offset as u16, ..SyncObject::default() });
        at
    }

    pub(crate) fn forget_one(self, address: usize, cells: &mut Cells) {
        self.forget(&(address % BLOCK..address % BLOCK + 1), cells);
    }

    #[inline(never)]
    pub(super) fn forget(mut self, bytes: &Range<usize>, cells: &mut Cells) {
        let [start, end] =
            [bytes.start, bytes.end].map(|offset| self.position(offset).unwrap_or_else(|at| at));
        let list = &mut *self.1;
        cells.owed -= list.drain(start..end).len() as isize * OBJECT_BYTES;
        if list.is_empty() {
            list.shrink_to(4);
        }
        self.0.store(list.iter().fold(0, |bits, object| bits | 1 << (object.offset / 8)), Release);
    }
}
