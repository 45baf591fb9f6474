//! A front may know a primitive only by its likeness to another, as with a changed copy of a library. It then *presumes*
//! what the primitive's operations are for, and a wrong presumption must make no error.
//!
//! So a presumed lock orders only what its atomics order, which leaves data races as they are in unknown code. A predicted
//! deadlock does rest on who holds what. It is kept back until the end, and told only if the run has borne the
//! presumption out: each hold was ended by its holder, at the word where it began, and no two exclusive holds overlapped.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

/// The front's number for primitives that stand or fall together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Presumption(pub u8);

struct Evidence {
    open_holds: AtomicIsize,
    is_refuted: AtomicBool,
}

static EVIDENCE: [Evidence; 1 << u8::BITS] =
    [const { Evidence { open_holds: AtomicIsize::new(0), is_refuted: AtomicBool::new(false) } }; _];

impl Presumption {
    fn evidence(self) -> &'static Evidence {
        &EVIDENCE[usize::from(self.0)]
    }

    /// A hold has begun, if `change` is 1, or has been seen to end, if it is -1.
    pub(crate) fn count_holds(self, change: isize) {
        self.evidence().open_holds.fetch_add(change, Relaxed);
    }

    pub(crate) fn refute(self) {
        self.evidence().is_refuted.store(true, Relaxed);
    }

    pub(crate) fn is_borne_out(self) -> bool {
        self.evidence().open_holds.load(Relaxed) == 0 && !self.evidence().is_refuted.load(Relaxed)
    }
}
