//! A flag that is set once, and wakes the one thread that waits for it.
//!
//! # Memory ordering
//!
//! The `Release` store in `set` pairs with the `Acquire` load in `is_set`, and publishes a job's result.

use std::sync::atomic::{AtomicBool, Ordering};

use super::parking::Unparker;

pub(super) struct Latch<'a> {
    set: AtomicBool,
    waiter: &'a Unparker,
}

impl<'a> Latch<'a> {
    #[inline]
    pub(super) fn new(waiter: &'a Unparker) -> Self {
        Self { set: AtomicBool::new(false), waiter }
    }

    #[inline]
    pub(super) fn is_set(&self) -> bool {
        self.set.load(Ordering::Acquire)
    }

    /// Takes a pointer, since the waiter may free the latch the moment that it is set.
    ///
    /// # Safety
    /// `this` is alive until it is set.
    pub(super) unsafe fn set(this: *const Self) {
        // SAFETY: the latch is alive until the store, and is not touched after it.
        let waiter = unsafe {
            let waiter = (*this).waiter.clone();
            (*this).set.store(true, Ordering::Release);
            waiter
        };
        waiter.unpark();
    }
}
