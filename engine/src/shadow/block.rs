//! The history of 512 bytes: where it is kept, and its lock.
//!
//! # Memory ordering
//!
//! Every change is made under the block's lock, so of two accesses that change it one sees the other. An access
//! that would change nothing takes no lock, unless the [`Version`] changes meanwhile. Such an access is covered by one
//! that is already in the history. Whoever loads a stamp also sees its strand's entry in the directory.
//!
//! The block's atomic words have a lock of their own, which is taken first.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::cells::{BLOCK, Cells};
use super::guards::{Guarded, Guards};
use super::layer::{Layer, Pair};
use super::plane::Plane;
use super::stamp::Stamp;
use super::sync::{AtomicPtr, AtomicU16, AtomicU32};
use super::version::{Guard, Version};
use super::words::Words;
use crate::bitmap::LINE;
use crate::class::{Class, Classes};
use crate::order::{Spot, era};
use crate::site::Context;

/// All zeros is an empty history.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Block {
    /// The last write with no lock held.
    pub(super) writer: Plane,
    /// The extremes of the reads with no lock held, in one region.
    pub(super) readers: Pair,
    version: Version,
    /// The classes that have a layer, and [`OVERFLOWED`].
    pub(super) classes: AtomicU32,
    /// A bit for each granule from which an access was left out.
    pub(super) thinned: AtomicU32,
    /// When the planes were last changed.
    era: AtomicU16,
    pub(super) layers: AtomicPtr<Layer>,
    /// Null, or a box that lasts as long as the shadow memory.
    words: AtomicPtr<Words>,
    /// The same.
    guards: AtomicPtr<Guards>,
}

/// Set once an access was left out that nothing in the history stands for.
pub(super) const OVERFLOWED: Classes = 1 << 30;
/// How many bytes share one bit of [`Block::thinned`].
const GRANULE: usize = BLOCK / u32::BITS as usize;

/// The bits of [`Block::thinned`] that `bytes` touch.
#[inline(always)]
pub(super) fn granules(bytes: &Range<usize>) -> u32 {
    (u32::MAX << (bytes.start / GRANULE)) & (u32::MAX >> ((BLOCK - bytes.end) / GRANULE))
}

/// The same for the `bits` of one line.
#[inline(always)]
pub(super) fn granules_of(line: usize, bits: u64) -> u32 {
    let has = |at: usize| u32::from(bits >> (at * GRANULE) & ((1 << GRANULE) - 1) != 0) << at;
    (0..LINE / GRANULE).fold(0, |all, at| all | has(at)) << (line * (LINE / GRANULE))
}

pub(crate) struct Locked<'a>(&'a Block, Guard<'a>);

impl std::ops::Deref for Locked<'_> {
    type Target = Block;

    fn deref(&self) -> &Block {
        self.0
    }
}

impl Block {
    #[inline]
    pub(super) fn lock(&self) -> Locked<'_> {
        Locked(self, self.version.lock())
    }

    #[inline]
    pub(super) fn lock_if_still(&self, version: u32) -> Option<Locked<'_>> {
        Some(Locked(self, self.version.lock_if_still(version)?))
    }

    #[inline]
    pub(crate) fn version(&self) -> u32 {
        self.version.get()
    }

    #[inline]
    pub(crate) fn is_still(&self, version: u32) -> bool {
        self.version.is_still(version)
    }

    /// Whether its history is of this era.
    #[inline]
    pub(super) fn is_current(&self) -> bool {
        self.era.load(Acquire) == era()
    }

    /// Whether any layer is of one of these classes.
    #[inline(always)]
    pub(super) fn has(&self, classes: Classes) -> bool {
        self.classes.load(Acquire) & classes != 0
    }

    /// Its atomic words, if it has ever had any.
    #[inline(always)]
    pub(crate) fn words(&self) -> Option<&Words> {
        // SAFETY: it is null or from `words_or_new`, and only `drop_boxes` frees it.
        unsafe { self.words.load(Acquire).as_ref() }
    }

    #[inline]
    pub(super) fn words_or_new(&self, cells: &mut Cells) -> &Words {
        self.words().unwrap_or_else(|| {
            let new = Box::into_raw(Box::default());
            match self.words.compare_exchange(std::ptr::null_mut(), new, AcqRel, Acquire) {
                Ok(_) => cells.owed += size_of::<Words>() as isize,
                // SAFETY: nobody else has seen it.
                Err(_) => drop(unsafe { Box::from_raw(new) }),
            }
            self.words().expect("they were just made")
        })
    }

    #[inline(always)]
    pub(super) fn guards(&self) -> Option<&Guards> {
        // SAFETY: it is null or from `guard`, and only `drop_boxes` frees it.
        unsafe { self.guards.load(Acquire).as_ref() }
    }

    /// Whether this access to some of its bytes is known to come to nothing.
    #[inline(always)]
    pub(crate) fn is_guarded(&self, bytes: Range<usize>, access: Guarded) -> bool {
        let version = self.version();
        self.guards().is_some_and(|guards| guards.has(bytes, access)) && self.is_still(version)
    }

    /// One has, at this version: it has met only its like and what is long past, and was left out.
    #[inline(never)]
    pub(crate) fn guard(
        &self,
        bytes: Range<usize>,
        access: (Guarded, Context),
        version: u32,
        cells: &mut Cells,
    ) {
        let Some(locked) = self.lock_if_still(version) else { return };
        if self.guards().is_none() {
            cells.owed += size_of::<Guards>() as isize;
            self.guards.store(Box::into_raw(Box::default()), Release);
        }
        locked.unlock(self.guards().is_some_and(|guards| guards.add(bytes, access)));
    }

    /// # Safety
    /// Nobody uses the block any more.
    pub(super) unsafe fn drop_boxes(&self) {
        if self.guards().is_some() {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(self.guards.swap(std::ptr::null_mut(), Relaxed)) });
        }
        if self.words().is_some() {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(self.words.swap(std::ptr::null_mut(), Relaxed)) });
        }
    }

    #[inline(always)]
    pub(super) fn may_have_words_in(&self, bytes: &Range<usize>) -> bool {
        self.words().is_some_and(|words| words.may_have_any(bytes))
    }

    /// A lock or an atomic that is overwritten is a new one. The block is not locked.
    #[inline(always)]
    pub(super) fn forget_words(&self, bytes: &Range<usize>, cells: &mut Cells) {
        if let Some(words) = self.words().filter(|words| words.may_have_any(bytes)) {
            words.lock().forget(bytes, cells);
        }
    }

    #[inline(always)]
    pub(crate) fn spot(&self, bytes: &Range<usize>) -> Spot {
        Spot { block: std::ptr::from_ref(self).addr(), granules: granules(bytes) }
    }

    #[inline(always)]
    pub(super) fn is_thinned(&self, bytes: &Range<usize>) -> bool {
        let thinned = self.thinned.load(Acquire);
        thinned != 0 && thinned & granules(bytes) != 0
    }

    #[inline(always)]
    pub(super) fn is_all_thinned(&self, offset: usize, len: usize) -> bool {
        granules(&(offset..offset + len)) & !self.thinned.load(Acquire) == 0
    }

    /// Whether these bytes plainly have no history.
    #[inline]
    pub(super) fn is_blank(&self, bytes: &Range<usize>) -> bool {
        let version = self.version();
        let is_blank = |plane: &Plane| plane.one(bytes.start, bytes.len()) == Some(Stamp::NONE);
        // A block that is wiped whole gives its layers back.
        let are_layers_blank =
            || bytes.len() < BLOCK && Layer::list(&self.layers).flat_map(|it| &it.pair.0).all(is_blank);
        is_blank(&self.writer)
            && is_blank(&self.readers.0[0])
            && (!self.has(Classes::MAX) || are_layers_blank())
            && self.is_still(version)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.writer.is_empty() && self.readers.0[0].is_empty() && !self.has(Classes::MAX)
    }
}

impl Locked<'_> {
    #[inline]
    pub(super) fn unlock(self, changed: bool) {
        self.1.unlock(changed);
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

    /// Adds an empty layer after those of its sort. The spare ones come last.
    pub(super) fn add_layer(&self, class: Class, is_spare: bool, cells: &mut Cells) -> &'static Layer {
        let layer = Layer::take(class, is_spare);
        cells.owed += size_of::<Layer>() as isize;
        let before = Layer::list(&self.layers).take_while(|it| is_spare || !it.is_spare()).last();
        let link = before.map_or(&self.layers, |last| &last.next);
        layer.next.store(link.load(Relaxed), Release);
        link.store(std::ptr::from_ref(layer).cast_mut(), Release);
        self.set_classes(|classes| classes | class.bit());
        layer
    }

    #[inline]
    pub(super) fn forget_accesses(&self, bytes: Range<usize>, cells: &mut Cells) {
        self.writer.fill(bytes.clone(), Stamp::NONE, cells);
        self.forget_all_but_the_writer(bytes, cells);
    }

    #[inline]
    pub(super) fn forget_all_but_the_writer(&self, bytes: Range<usize>, cells: &mut Cells) {
        self.readers.0.iter().for_each(|plane| plane.fill(bytes.clone(), Stamp::NONE, cells));
        if self.has(Classes::MAX) || self.is_thinned(&bytes) {
            self.forget_layers(bytes, cells);
        }
    }

    #[inline(never)]
    fn forget_layers(&self, bytes: Range<usize>, cells: &mut Cells) {
        self.guards().inspect(|guards| guards.remove(bytes.clone(), true));
        let planes = Layer::list(&self.layers).flat_map(|layer| &layer.pair.0);
        planes.for_each(|plane| plane.fill(bytes.clone(), Stamp::NONE, cells));
        let whole = bytes.start.next_multiple_of(GRANULE)..bytes.end - bytes.end % GRANULE;
        if !whole.is_empty() {
            self.thinned.store(self.thinned.load(Relaxed) & !granules(&whole), Release);
        }
        if bytes.len() == BLOCK {
            let layers: Vec<_> = Layer::list(&self.layers).collect();
            self.layers.store(std::ptr::null_mut(), Release);
            self.set_classes(|_| 0);
            cells.owed -= (layers.len() * size_of::<Layer>()) as isize;
            layers.into_iter().for_each(Layer::give_back);
        }
    }
}
