//! Layers: the history of a block beyond its last writers and its two readers.
//!
//! A block has a list of them. They are reused but never freed, so that a reader with no lock may still hold one.

use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::Mutex;

use super::plane::Plane;
use super::stamp::Stamp;
use super::sync::{AtomicPtr, AtomicU32};
use crate::class::{Class, Classes};

/// A reader with no lock can be led from list to list, so it gives up after this many. No block has more.
pub(super) const MOST_LAYERS: usize = 1024;

/// For each byte, the leftmost and the rightmost of some accesses. The second is empty where they are one.
#[derive(Default)]
pub(super) struct Pair(pub [Plane; 2]);

impl Pair {
    /// The two stamps at `start`. Lowers `end` to where either stops.
    #[inline(always)]
    pub(super) fn run(&self, start: usize, end: &mut usize) -> [Stamp; 2] {
        let (leftmost, stop) = self.0[0].view().run(start..*end);
        let (rightmost, stop) = self.0[1].view().run(start..stop);
        *end = stop;
        [leftmost, rightmost]
    }
}

#[derive(Default)]
pub(super) struct Layer {
    pub pair: Pair,
    /// Its class, and in the lowest bit whether it is *spare*: two unrelated stamps, and no extremes.
    kind: AtomicU32,
    pub next: AtomicPtr<Layer>,
}

static UNUSED: Mutex<Vec<&'static Layer>> = Mutex::new(Vec::new());

impl Layer {
    /// An empty layer.
    pub(super) fn take(class: Class, is_spare: bool) -> &'static Self {
        let unused = if cfg!(strandcheck_loom) { None } else { UNUSED.lock().pop() };
        let layer = unused.unwrap_or_else(|| Box::leak(Box::default()));
        layer.kind.store((class.number() as u32) << 1 | u32::from(is_spare), Release);
        layer.next.store(std::ptr::null_mut(), Release);
        layer
    }

    /// It is empty, and in no list.
    pub(super) fn give_back(&'static self) {
        if !cfg!(strandcheck_loom) {
            UNUSED.lock().push(self);
        }
    }

    #[inline(always)]
    pub(super) fn class(&self) -> Class {
        Class::numbered(self.kind.load(Acquire) as usize >> 1)
    }

    #[inline(always)]
    pub(super) fn is(&self, class: Class, is_spare: bool) -> bool {
        self.kind.load(Acquire) == (class.number() as u32) << 1 | u32::from(is_spare)
    }

    #[inline(always)]
    pub(super) fn is_spare(&self) -> bool {
        self.kind.load(Acquire) & 1 != 0
    }

    /// Its class, as a set; and whether it is spare.
    #[inline(always)]
    pub(super) fn sort(&self) -> (Classes, bool) {
        let kind = self.kind.load(Acquire);
        (Class::numbered(kind as usize >> 1).bit(), kind & 1 != 0)
    }

    /// The layers of the list that begins at `first`.
    #[inline(always)]
    pub(super) fn list(first: &AtomicPtr<Self>) -> impl Iterator<Item = &'static Self> + use<> {
        // SAFETY: a link is null or from `take`, and no layer is ever freed.
        let at = |link: &AtomicPtr<Self>| unsafe { link.load(Acquire).as_ref() };
        std::iter::successors(at(first), move |layer| at(&layer.next)).take(MOST_LAYERS)
    }
}
