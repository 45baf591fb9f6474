//! Which strands of one block of numbers have had an access evicted from a history. Most blocks have none, and take no memory.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use strandcheck_runtime::sp::{BLOCK, Strand};

#[derive(Default)]
pub(super) struct Evicted {
    bits: [AtomicU64; BLOCK as usize / 64],
    is_listed: AtomicBool,
}

impl Evicted {
    /// Returns whether it is the block's first.
    pub(super) fn add(&self, Strand(strand): Strand) -> bool {
        self.bits[(strand % BLOCK / 64) as usize].fetch_or(1 << (strand % 64), SeqCst);
        !self.is_listed.load(Relaxed) && !self.is_listed.swap(true, Relaxed)
    }

    /// Those of the block that holds `strand`, the newest first.
    pub(super) fn all(&self, Strand(strand): Strand) -> impl Iterator<Item = Strand> + use<> {
        self.bits.each_ref().map(|bits| bits.load(SeqCst)).into_iter().enumerate().rev().flat_map(
            move |(at, mut bits)| {
                let first = strand - strand % BLOCK + 64 * at as u64;
                std::iter::from_fn(move || {
                    let bit = bits.checked_ilog2()?;
                    bits ^= 1 << bit;
                    Some(Strand(first + u64::from(bit)))
                })
            },
        )
    }
}
