//! What is noted of each strand of one block of numbers. Most blocks have no notes, and take no memory.
//!
//! # Memory ordering
//!
//! A strand's lockset is noted before any of its stamps is stored, and stamps are stored with `Release`.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use strandcheck_runtime::sp::{BLOCK, Strand};

use super::lockset::Lockset;

/// A wait for a lock may take this many strands.
const NEAR: usize = 32;

#[derive(Default)]
pub(super) struct Bits([AtomicU64; BLOCK as usize / 64]);

impl Bits {
    fn at(&self, Strand(strand): Strand) -> (&AtomicU64, u64) {
        (&self.0[(strand % BLOCK / 64) as usize], 1 << (strand % 64))
    }

    /// Only one thread at a time calls this.
    pub(super) fn add(&self, strand: Strand) {
        let (word, bit) = self.at(strand);
        word.store(word.load(Relaxed) | bit, Relaxed);
    }

    pub(super) fn has(&self, strand: Strand) -> bool {
        let (word, bit) = self.at(strand);
        word.load(Relaxed) & bit != 0
    }
}

#[derive(Default)]
pub(super) struct Notes {
    /// The first lockset that any of the strands had, and those that have it. A loop mostly has just one.
    usual: AtomicU32,
    has_usual: Bits,
    others: OnceLock<Box<[AtomicU32]>>,
    /// Strands such that the one numbered just before precedes the next that has a lockset.
    goes_on: Bits,
    /// The strands that are [foundings](crate::events::founding).
    pub founding: Bits,
    /// The strands of which the history has left an access out.
    thinned: Bits,
    is_listed: AtomicBool,
}

impl Notes {
    /// Only the walk that took the block calls this. The strands from `since` on precede this one.
    pub(super) fn set_lockset(&self, strand: Strand, lockset: Lockset, Strand(since): Strand) {
        let before = (since + 1..=strand.0).rev().take(NEAR).map(Strand);
        // Those may be parallel with each other, so no earlier strand with a lockset is added.
        before.take_while(|&it| self.lockset(it).is_empty()).for_each(|it| self.goes_on.add(it));
        if self.usual.load(Relaxed) == 0 {
            self.usual.store(lockset.0, Relaxed);
        }
        if self.usual.load(Relaxed) == lockset.0 {
            self.has_usual.add(strand);
        } else {
            let others = self.others.get_or_init(|| (0..BLOCK).map(|_| AtomicU32::new(0)).collect());
            others[(strand.0 % BLOCK) as usize].store(lockset.0, Relaxed);
        }
    }

    #[inline]
    pub(super) fn lockset(&self, strand: Strand) -> Lockset {
        let other =
            || self.others.get().map_or(0, |others| others[(strand.0 % BLOCK) as usize].load(Relaxed));
        Lockset(if self.has_usual.has(strand) { self.usual.load(Relaxed) } else { other() })
    }

    /// The locks that the task of `strand` went on to hold, as far as the next few strands tell.
    pub(super) fn locksets_after(&self, Strand(strand): Strand) -> impl Iterator<Item = Lockset> {
        let next = (strand + 1..(strand + 1).next_multiple_of(BLOCK)).take(NEAR).map(Strand);
        next.take_while(|&it| self.goes_on.has(it)).map(|it| self.lockset(it))
    }

    /// Returns whether it is the block's first.
    pub(super) fn set_thinned(&self, strand: Strand) -> bool {
        let (word, bit) = self.thinned.at(strand);
        word.fetch_or(bit, Relaxed);
        !self.is_listed.load(Relaxed) && !self.is_listed.swap(true, Relaxed)
    }

    /// The thinned strands of the block that holds `strand`.
    pub(super) fn thinned(&self, Strand(strand): Strand) -> impl Iterator<Item = Strand> {
        let first = strand - strand % BLOCK;
        (first..first + BLOCK).map(Strand).filter(|&strand| self.thinned.has(strand))
    }
}
