//! The history of 512 bytes: where it is kept, and its lock.
//!
//! # Memory ordering
//!
//! Every change is made under the block's lock, so of two accesses that change it one sees the other. An access
//! that would change nothing takes no lock: it reads the version, the history, and the version again, and takes the
//! lock after all if they differ. Such an access is covered by one that is already in the history. All of the
//! history is stored with `Release` and loaded with `Acquire`. So a reader that has seen any part of a change sees
//! the odd version that came before it, and the strand's entry in its directory.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::Backoff;

use super::cells::{BLOCK, Cells};
use super::class::{Class, Classes};
use super::layer::{Layer, Pair};
use super::plane::{Plane, Stamp};
use super::sync::{self, AtomicPtr, AtomicU16, AtomicU32, AtomicU64};
use super::words::{Word, Words};
use crate::order::era;

/// All zeros is an empty history.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Block {
    /// The last write with no lock held.
    pub(super) writer: Plane,
    /// The extremes of the reads with no lock held, in one region.
    pub(super) readers: Pair,
    /// Odd while locked.
    version: AtomicU32,
    /// The classes that have a layer, and [`HAS_WORDS`] and [`OVERFLOWED`].
    pub(super) classes: AtomicU32,
    /// A bit for each granule from which an access was left out.
    pub(super) thinned: AtomicU32,
    /// When the planes were last changed, and [`WATCHED`].
    era: AtomicU16,
    pub(super) layers: AtomicPtr<Layer>,
    /// Null, or a box that only the holder of the lock touches.
    words: AtomicPtr<Words>,
    /// A bit for each eight bytes in which a word may be known.
    word_bits: AtomicU64,
}

const HAS_WORDS: Classes = 1 << 31;
/// Set once an access was left out that nothing in the history stands for.
pub(super) const OVERFLOWED: Classes = 1 << 30;
/// Set while some thread's sieve relies on the block.
const WATCHED: u16 = 1;
/// How many bytes share one bit of [`Block::thinned`].
const GRANULE: usize = BLOCK / u32::BITS as usize;

/// How often a watched block has changed.
pub(super) static WATCHED_CHANGES: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);

/// The bits of [`Block::thinned`] that `bytes` touch.
#[inline(always)]
pub(super) fn granules(bytes: &Range<usize>) -> u32 {
    (u32::MAX << (bytes.start / GRANULE)) & (u32::MAX >> ((BLOCK - bytes.end) / GRANULE))
}

/// A locked block, and the version that it will have afterwards.
pub(crate) struct Locked<'a>(&'a Block, u32);

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.version.store(self.1, Release);
    }
}

impl std::ops::Deref for Locked<'_> {
    type Target = Block;

    fn deref(&self) -> &Block {
        self.0
    }
}

impl Block {
    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_> {
        self.lock_if_still(self.version()).unwrap_or_else(|| self.wait_for_lock())
    }

    #[inline]
    pub(super) fn lock_if_still(&self, version: u32) -> Option<Locked<'_>> {
        self.version.compare_exchange(version, version + 1, Acquire, Relaxed).ok()?;
        Some(Locked(self, version.wrapping_add(2)))
    }

    #[cold]
    fn wait_for_lock(&self) -> Locked<'_> {
        let backoff = Backoff::new();
        loop {
            sync::snooze(&backoff);
            let version = self.version();
            if let Some(locked) = self.is_still(version).then(|| self.lock_if_still(version)).flatten() {
                return locked;
            }
        }
    }

    /// The version that the block has, or had before it was locked.
    #[inline]
    pub(crate) fn version(&self) -> u32 {
        self.version.load(Acquire) & !1
    }

    /// Whether the block has been left alone since it had `version`.
    #[inline]
    pub(crate) fn is_still(&self, version: u32) -> bool {
        self.version.load(Acquire) == version
    }

    /// Whether its history is of this era.
    #[inline]
    pub(super) fn is_current(&self) -> bool {
        self.era.load(Acquire) & !WATCHED == era()
    }

    /// Whether any layer is of one of these classes.
    #[inline(always)]
    pub(super) fn has(&self, classes: Classes) -> bool {
        self.classes.load(Acquire) & classes != 0
    }

    #[inline(always)]
    pub(crate) fn may_have_word(&self, offset: usize) -> bool {
        self.word_bits.load(Acquire) >> (offset / 8) & 1 != 0
    }

    /// [`Block::may_have_word`], for a task that has just read the word. A release holds the lock from before its value
    /// can be seen until it is kept at its word.
    #[inline(always)]
    pub(crate) fn may_have_released(&self, offset: usize) -> bool {
        !self.is_still(self.version()) || self.may_have_word(offset)
    }

    #[inline(always)]
    pub(super) fn is_thinned(&self, bytes: &Range<usize>) -> bool {
        let thinned = self.thinned.load(Acquire);
        thinned != 0 && thinned & granules(bytes) != 0
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.writer.is_empty() && self.readers.0[0].is_empty() && !self.has(Classes::MAX)
    }
}

impl Locked<'_> {
    /// Unlocks, and returns the block's version. If it has not `changed`, those who read it before may rely on that.
    #[inline]
    pub(crate) fn unlock(mut self, changed: bool) -> u32 {
        if !changed {
            self.1 = self.1.wrapping_sub(2);
        }
        self.1
    }

    pub(super) fn set_classes(&self, change: impl FnOnce(Classes) -> Classes) {
        self.classes.store(change(self.classes.load(Relaxed)), Release);
    }

    /// Drops history that nothing can conflict with any more, so that its cells are used again while warm.
    /// Returns whether there was any. The words stay, since a lock can be held from one era to the next.
    #[inline]
    pub(super) fn catch_up(&self, cells: &mut Cells) -> bool {
        let is_old = !self.is_current();
        if is_old {
            self.era.store(era(), Release);
            self.forget_accesses(0..BLOCK, cells);
        }
        is_old
    }

    /// Has the sieves told of the next change, if nobody has written the block.
    pub(super) fn watch(&self) -> bool {
        let may = self.is_current() && self.writer.is_empty() && !self.has(Class::Read.rivals());
        if may {
            self.era.store(self.era.load(Relaxed) | WATCHED, Release);
        }
        may
    }

    /// The block is about to be written or wiped.
    #[inline]
    pub(super) fn unwatch(&self) {
        let era = self.era.load(Relaxed);
        if era & WATCHED != 0 {
            self.era.store(era & !WATCHED, Release);
            WATCHED_CHANGES.fetch_add(1, Relaxed);
        }
    }

    /// Adds an empty layer at the end of the list.
    pub(super) fn add_layer(&self, class: Class, is_spare: bool, cells: &mut Cells) -> &'static Layer {
        let layer = Layer::take(class, is_spare);
        cells.owed += size_of::<Layer>() as isize;
        let link = Layer::list(&self.layers).last().map_or(&self.layers, |last| &last.next);
        link.store(std::ptr::from_ref(layer).cast_mut(), Release);
        self.set_classes(|classes| classes | class.bit());
        layer
    }

    /// The word at `offset`, if anything is known of it.
    #[inline]
    pub(crate) fn word(&mut self, offset: usize) -> Option<&mut Word> {
        // SAFETY: the lock is held, and `self` stays borrowed for as long as the word.
        unsafe { self.words.load(Relaxed).as_mut() }?.get(offset)
    }

    pub(crate) fn word_or_new(&mut self, offset: usize, cells: &mut Cells) -> &mut Word {
        self.word_bits.store(self.word_bits.load(Relaxed) | 1 << (offset / 8), Release);
        if !self.has(HAS_WORDS) {
            self.words.store(Box::into_raw(Box::default()), Relaxed);
            self.set_classes(|classes| classes | HAS_WORDS);
        }
        // SAFETY: as in `word`, and the pointer is not null.
        unsafe { &mut *self.words.load(Relaxed) }.get_or_new(offset, &mut cells.owed)
    }

    #[inline]
    pub(super) fn forget_words(&mut self, bytes: &Range<usize>, cells: &mut Cells) {
        let words = self.words.load(Relaxed);
        // SAFETY: as in `word`. The box is dropped only once the block has let go of it.
        unsafe {
            if words.as_mut().is_some_and(|words| words.forget(bytes, &mut cells.owed)) {
                self.words.store(std::ptr::null_mut(), Relaxed);
                self.word_bits.store(0, Release);
                self.set_classes(|classes| classes & !HAS_WORDS);
                drop(Box::from_raw(words));
            }
        }
    }

    #[inline]
    pub(super) fn forget_accesses(&self, bytes: Range<usize>, cells: &mut Cells) {
        self.unwatch();
        self.writer.fill(bytes.clone(), Stamp::NONE, cells);
        self.forget_all_but_the_writer(bytes, cells);
    }

    #[inline]
    pub(super) fn forget_all_but_the_writer(&self, bytes: Range<usize>, cells: &mut Cells) {
        self.readers.0.iter().for_each(|plane| plane.fill(bytes.clone(), Stamp::NONE, cells));
        if self.has(!HAS_WORDS) || self.is_thinned(&bytes) {
            self.forget_layers(bytes, cells);
        }
    }

    #[inline(never)]
    fn forget_layers(&self, bytes: Range<usize>, cells: &mut Cells) {
        let planes = Layer::list(&self.layers).flat_map(|layer| &layer.pair.0);
        planes.for_each(|plane| plane.fill(bytes.clone(), Stamp::NONE, cells));
        let whole = bytes.start.next_multiple_of(GRANULE)..bytes.end - bytes.end % GRANULE;
        if !whole.is_empty() {
            self.thinned.store(self.thinned.load(Relaxed) & !granules(&whole), Release);
        }
        if bytes.len() == BLOCK {
            let layers: Vec<_> = Layer::list(&self.layers).collect();
            self.layers.store(std::ptr::null_mut(), Release);
            self.set_classes(|classes| classes & HAS_WORDS);
            cells.owed -= (layers.len() * size_of::<Layer>()) as isize;
            layers.into_iter().for_each(Layer::give_back);
        }
    }
}
