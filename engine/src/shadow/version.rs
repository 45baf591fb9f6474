//! A lock whose readers need not take it. They read its version, what it guards, and the version again.
//!
//! # Memory ordering
//!
//! All that it guards is stored with `Release` and loaded with `Acquire`. So a reader that has seen any part of a
//! change sees the odd version that came before it.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::Backoff;

/// Odd while locked.
#[derive(Default)]
pub(super) struct Version(AtomicU32);

/// The lock, and the version that it will have afterwards.
pub(super) struct Guard<'a>(&'a Version, u32);

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.store(self.1, Release);
    }
}

impl Guard<'_> {
    /// Unlocks, and returns the version. If nothing has `changed`, those who read before may rely on that.
    #[inline]
    pub(super) fn unlock(mut self, changed: bool) -> u32 {
        if !changed {
            self.1 = self.1.wrapping_sub(2);
        }
        self.1
    }
}

impl Version {
    #[inline]
    pub(super) fn lock(&self) -> Guard<'_> {
        self.lock_if_still(self.get()).unwrap_or_else(|| self.wait_for_lock())
    }

    #[inline]
    pub(super) fn lock_if_still(&self, version: u32) -> Option<Guard<'_>> {
        self.0.compare_exchange(version, version + 1, Acquire, Relaxed).ok()?;
        Some(Guard(self, version.wrapping_add(2)))
    }

    #[cold]
    fn wait_for_lock(&self) -> Guard<'_> {
        let backoff = Backoff::new();
        loop {
            backoff.snooze();
            let version = self.get();
            if let Some(guard) = self.is_still(version).then(|| self.lock_if_still(version)).flatten() {
                return guard;
            }
        }
    }

    /// The version that it has, or had before it was locked.
    #[inline]
    pub(super) fn get(&self) -> u32 {
        self.0.load(Acquire) & !1
    }

    /// Whether it has been left alone since it had `version`.
    #[inline]
    pub(super) fn is_still(&self, version: u32) -> bool {
        self.0.load(Acquire) == version
    }
}
