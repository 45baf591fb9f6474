//! The atomics of shadow memory, or loom's, so that the model checks the code that ships.

#[cfg(not(strandcheck_loom))]
pub(super) use std::sync::atomic::{AtomicPtr, AtomicU16, AtomicU32, AtomicU64};

#[cfg(strandcheck_loom)]
pub(super) use loom::sync::atomic::{AtomicPtr, AtomicU16, AtomicU32, AtomicU64};

/// Waits a little for another thread.
#[cfg(not(strandcheck_loom))]
pub(super) fn snooze(backoff: &crossbeam_utils::Backoff) {
    backoff.snooze();
}

#[cfg(strandcheck_loom)]
pub(super) fn snooze(_: &crossbeam_utils::Backoff) {
    loom::thread::yield_now();
}
