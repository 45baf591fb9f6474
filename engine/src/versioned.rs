//! A spin lock for work that is short and mostly uncontended. It has a version, so a reader can tell with no lock that nothing has changed.
//!
//! # Memory ordering
//!
//! It is taken with `Acquire` and given back by a plain `Release` store, which is half the price of a mutex that can sleep.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::Backoff;

#[derive(Default)]
pub(crate) struct Versioned<T> {
    /// Odd while locked.
    version: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: only the holder of the lock touches the value.
unsafe impl<T: Send> Sync for Versioned<T> {}

/// The lock, and the version that it will have afterwards.
pub(crate) struct Guard<'a, T>(&'a Versioned<T>, u32);

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.version.store(self.1, Release);
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the lock is held for as long as the guard is borrowed.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Guard<'_, T> {
    /// Unlocks after a look that has changed nothing, so that those who read the version before may rely on it. Returns that.
    #[inline]
    pub(crate) fn leave(mut self) -> u32 {
        self.1 = self.1.wrapping_sub(2);
        self.1
    }
}

impl<T> Versioned<T> {
    #[inline(always)]
    pub(crate) fn lock(&self) -> Guard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait_for_lock())
    }

    #[inline(always)]
    pub(crate) fn try_lock(&self) -> Option<Guard<'_, T>> {
        let version = self.version();
        self.version.compare_exchange(version, version + 1, Acquire, Relaxed).ok()?;
        Some(Guard(self, version.wrapping_add(2)))
    }

    #[cold]
    fn wait_for_lock(&self) -> Guard<'_, T> {
        let backoff = Backoff::new();
        loop {
            backoff.snooze();
            if let Some(guard) = self.is_still(self.version()).then(|| self.try_lock()).flatten() {
                return guard;
            }
        }
    }

    /// The version that it has, or had before it was locked.
    #[inline(always)]
    pub(crate) fn version(&self) -> u32 {
        self.version.load(Acquire) & !1
    }

    /// Whether it has been left alone since it had `version`.
    #[inline(always)]
    pub(crate) fn is_still(&self, version: u32) -> bool {
        self.version.load(Acquire) == version
    }
}
