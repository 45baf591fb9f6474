//! Whether a family's [foundings](crate::events::founding) precede all else.
//!
//! # Memory ordering
//!
//! Each change comes before what makes it matter, and that is stored with `Release` at least: a founding's stamps, or the pointer.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

const SOME: u8 = 1;
const LOOSE: u8 = 2;

#[derive(Default)]
pub(crate) struct Founding(AtomicU8);

impl Founding {
    /// Whether no pointer has been put in an atomic.
    #[inline]
    pub(crate) fn is_trusted(&self) -> bool {
        self.0.load(Relaxed) != LOOSE
    }

    /// Whether that is so, and there has been a founding.
    #[inline(always)]
    pub(crate) fn matters(&self) -> bool {
        self.0.load(Relaxed) == SOME
    }

    #[inline]
    pub(crate) fn note(&self) {
        if self.0.load(Relaxed) < SOME {
            self.0.fetch_max(SOME, Relaxed);
        }
    }

    /// Returns whether it has mattered until now.
    #[inline]
    pub(crate) fn loosen(&self) -> bool {
        self.is_trusted() && self.0.swap(LOOSE, Relaxed) == SOME
    }
}
