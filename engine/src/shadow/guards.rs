//! The bytes of one block that the items of a long loop keep accessing under one lock.
//!
//! Such an access finds nothing but the warning that it has given already, and the history leaves it out. To work that
//! out takes a look at every layer. So the answer is kept, for all workers, until something else happens to the bytes.
//!
//! So the history's extremes may all be of one part of the loop. Any item is parallel with one of them, but a reduction
//! may follow them all and still race with an access that was left out. That gives a gap.
//!
//! # Memory ordering
//!
//! As for the rest of a block: changes are made under its lock, and a reader checks its version afterwards.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::probe::{Order, Probe};
use super::sync::{AtomicU32, AtomicU64};
use crate::bitmap::BLOCK;
use crate::order::Lockset;
use crate::site::{Context, Link};

/// How many bytes share one lock.
const GRANULE: usize = 8;

/// A plain access under one lock.
#[derive(Clone, Copy)]
pub(crate) struct Guarded {
    /// The [outset](crate::order::Outset) of its loop.
    outset: u64,
    /// The lock, whatever its mode.
    lock: u32,
    way: Way,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    SharedRead,
    ExclusiveRead,
    Write,
}

impl Guarded {
    /// `None` unless the `lockset` is one lock that protects the access.
    #[inline(always)]
    pub(crate) fn new(outset: u64, lockset: Lockset, writes: bool) -> Option<Self> {
        let (lock, way) = match lockset.only_lock()? {
            (lock, true) => (lock, if writes { Way::Write } else { Way::ExclusiveRead }),
            (_, false) if writes => return None,
            (lock, false) => (lock, Way::SharedRead),
        };
        Some(Self { outset, lock, way })
    }
}

pub(super) struct Guards {
    outset: AtomicU64,
    /// The loop's.
    context: AtomicU32,
    /// For each granule: its lock in the high half, and a byte for each way with a bit for each of its bytes.
    granules: [AtomicU64; BLOCK / GRANULE],
}

impl Default for Guards {
    fn default() -> Self {
        Self {
            outset: AtomicU64::default(),
            context: AtomicU32::default(),
            granules: std::array::from_fn(|_| AtomicU64::default()),
        }
    }
}

#[inline(always)]
fn lock_of(granule: u64) -> u32 {
    (granule >> u32::BITS) as u32
}

impl Way {
    /// Where a granule has the `bits` of this way.
    #[inline(always)]
    fn place(self, bits: u64) -> u64 {
        bits << (GRANULE * self as usize)
    }

    /// Where it has those of the writes, and `with_reads` of those too.
    #[inline(always)]
    fn places(bits: u64, with_reads: bool) -> u64 {
        let reads = Self::SharedRead.place(bits) | Self::ExclusiveRead.place(bits);
        Self::Write.place(bits) | if with_reads { reads } else { 0 }
    }
}

impl Guards {
    /// Each granule that some bytes of the block touch, with their bits in it.
    #[inline(always)]
    fn of(&self, mut bytes: Range<usize>) -> impl Iterator<Item = (&AtomicU64, u64)> {
        std::iter::from_fn(move || {
            let (start, len) = (bytes.start, bytes.len().min(GRANULE - bytes.start % GRANULE));
            bytes.start += len;
            (len != 0)
                .then(|| (&self.granules[start % BLOCK / GRANULE], ((1 << len) - 1) << (start % GRANULE)))
        })
    }

    /// Whether it is known that this access to some bytes of the block would come to nothing.
    #[inline(always)]
    pub(super) fn has(&self, bytes: Range<usize>, Guarded { outset, lock, way }: Guarded) -> bool {
        let has = |granule: &AtomicU64, bits: u64| {
            let granule = granule.load(Acquire);
            lock_of(granule) == lock && way.place(bits) & !granule == 0
        };
        self.outset.load(Acquire) == outset
            && match (bytes.start % GRANULE, bytes.end.wrapping_sub(bytes.start)) {
                (0, GRANULE) => has(&self.granules[bytes.start % BLOCK / GRANULE], u8::MAX.into()),
                _ => self.of(bytes).all(|(granule, bits)| has(granule, bits)),
            }
    }

    /// It has come to nothing. Returns whether anything else had to make way. The caller holds the block's lock.
    pub(super) fn add(
        &self,
        bytes: Range<usize>,
        (Guarded { outset, lock, way }, context): (Guarded, Context),
    ) -> bool {
        let mut has_changed = self.outset.load(Relaxed) != outset;
        if has_changed {
            self.remove(0..BLOCK, true);
            self.outset.store(outset, Release);
            self.context.store(context.number(), Relaxed);
        }
        for (granule, bits) in self.of(bytes) {
            let old = granule.load(Relaxed);
            has_changed |= lock_of(old) != lock && lock_of(old) != 0;
            let kept = if lock_of(old) == lock { old } else { u64::from(lock) << u32::BITS };
            granule.store(kept | way.place(bits), Release);
        }
        has_changed
    }

    /// Whether later accesses to these bytes may have more to say, once this one has been recorded.
    #[inline]
    pub(super) fn are_upset(&self, bytes: Range<usize>, probe: &Probe<'_, impl Order>) -> bool {
        let is_alike = probe.order.is_an_item() && self.is_under_their_lock(&bytes, probe);
        !is_alike
            && self
                .of(bytes)
                .any(|(granule, bits)| granule.load(Acquire) & Way::places(bits, probe.class.writes()) != 0)
    }

    /// Whether the access holds the lock of each of the bytes that has one.
    #[inline]
    fn is_under_their_lock(&self, bytes: &Range<usize>, probe: &Probe<'_, impl Order>) -> bool {
        let guarded = self.of(bytes.clone()).map(|(granule, bits)| (granule.load(Acquire), bits));
        let mut guarded = guarded.filter(|&(granule, bits)| granule & Way::places(bits, true) != 0);
        probe.class.is_plain()
            && Guarded::new(0, probe.lockset, probe.class.writes())
                .is_some_and(|it| guarded.all(|(granule, _)| lock_of(granule) == it.lock))
    }

    /// An access is being recorded that upsets them. The caller holds the block's lock.
    #[cold]
    pub(super) fn give_way(&self, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) {
        let is_the_loop = |link: &Link| link.context.number() == self.context.load(Relaxed);
        probe.clashes.met_omission |= !probe.order.is_an_item()
            && !self.is_under_their_lock(&bytes, probe)
            && probe.stamp.site().info().context.chain().iter().any(is_the_loop);
        self.remove(bytes, probe.class.writes());
    }

    /// Drops what is known of the writes to the bytes, and `with_reads` of those too. The caller holds the block's lock.
    pub(super) fn remove(&self, bytes: Range<usize>, with_reads: bool) {
        for (granule, bits) in self.of(bytes) {
            let (old, dropped) = (granule.load(Relaxed), Way::places(bits, with_reads));
            if old & dropped != 0 {
                granule.store(old & !dropped, Release);
            }
        }
    }
}
