//! The locks that one thread has taken and not given back. Unlike a task's holds, these are not inherited over a fork, and
//! another thread may read them: the one that looks for a cycle of waits.
//!
//! Only the owner writes. A reader believes what it reads only if the owner has been asleep all along, so nothing here needs
//! to order memory.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::site::Site;

/// Further locks are left out, so a cycle through them is seen only when every thread waits.
const MOST: usize = 32;

/// One thread's locks.
#[derive(Default)]
pub struct Holdings {
    len: AtomicUsize,
    /// Each lock's address; and its site, above a bit that says whether it is held by this thread alone.
    locks: [(AtomicUsize, AtomicU64); MOST],
}

/// One lock that a thread holds.
#[derive(Clone, Copy, Debug)]
pub struct Holding {
    /// Of its word.
    pub address: usize,
    /// Where it was taken.
    pub site: Site,
    /// Whether it keeps readers out too.
    pub is_exclusive: bool,
}

impl Holdings {
    #[inline]
    pub(crate) fn add(&self, Holding { address, site, is_exclusive }: Holding) {
        let len = self.len.load(Relaxed);
        if let Some(entry) = self.locks.get(len) {
            entry.0.store(address, Relaxed);
            entry.1.store(u64::from(site.0) << 1 | u64::from(is_exclusive), Relaxed);
            self.len.store(len + 1, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn remove(&self, address: usize) {
        let held = &self.locks[..self.len.load(Relaxed).min(MOST)];
        if let Some((entry, last)) =
            held.iter().rfind(|entry| entry.0.load(Relaxed) == address).zip(held.last())
        {
            entry.0.store(last.0.load(Relaxed), Relaxed);
            entry.1.store(last.1.load(Relaxed), Relaxed);
            self.len.store(held.len() - 1, Relaxed);
        }
    }

    /// All of them.
    pub fn all(&self) -> impl Iterator<Item = Holding> {
        self.locks.iter().take(self.len.load(Relaxed)).map(|(address, details)| {
            let details = details.load(Relaxed);
            Holding {
                address: address.load(Relaxed),
                site: Site((details >> 1) as u32),
                is_exclusive: details & 1 != 0,
            }
        })
    }
}
