//! A member of the fixture's workspace, which has nothing to do with the published crate of its name.

use std::sync::atomic::{AtomicUsize, Ordering};

pub fn set(value: usize) {
    static WORD: AtomicUsize = AtomicUsize::new(0);
    WORD.store(value, Ordering::Relaxed);
}
