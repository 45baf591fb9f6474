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
use crate::bitmap::{self, BLOCK, LINE, LINES};
use crate::order::Lockset;
use crate::site::{Context, Link, Site};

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

/// What is kept holds for any site, but a warning names two. So one thread checks some of each site's accesses in full:
/// the first few, and then one now and then.
pub(crate) struct Samples(Box<[(Site, u32); 512]>);

impl Default for Samples {
    fn default() -> Self {
        Self(Box::new([Default::default(); _]))
    }
}

impl Samples {
    const FIRST: u32 = 32;
    const RAREST: u32 = 256;

    #[inline(always)]
    pub(crate) fn is_due(&mut self, site: Site) -> bool {
        let entry = &mut self.0[site.0 as usize % 512];
        *entry = (site, if entry.0 == site { entry.1.wrapping_add(1) } else { 0 });
        entry.1 < Self::FIRST || entry.1.is_multiple_of(Self::RAREST)
    }
}

pub(super) struct Guards {
    outset: AtomicU64,
    /// The loop's.
    context: AtomicU32,
    /// For each line, its bytes in each way.
    bytes: [[AtomicU64; 3]; LINES],
    locks: [AtomicU32; BLOCK / GRANULE],
}

impl Default for Guards {
    fn default() -> Self {
        Self {
            outset: AtomicU64::default(),
            context: AtomicU32::default(),
            bytes: Default::default(),
            locks: std::array::from_fn(|_| AtomicU32::default()),
        }
    }
}

#[inline(always)]
fn granules(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / GRANULE..bytes.end.div_ceil(GRANULE)
}

impl Guards {
    #[inline(always)]
    fn is_under(&self, bytes: &Range<usize>, lock: u32) -> bool {
        self.locks[granules(bytes)].iter().all(|own| own.load(Acquire) == lock)
    }

    /// Whether it is known that this access to some bytes of the block would come to nothing.
    #[inline(always)]
    pub(super) fn has(&self, bytes: Range<usize>, Guarded { outset, lock, way }: Guarded) -> bool {
        let has =
            |line: usize, bits: u64| bits & !self.bytes[line / LINE % LINES][way as usize].load(Acquire) == 0;
        self.outset.load(Acquire) == outset
            && match bitmap::of(bytes.start, bytes.len()) {
                Some(bits) if bytes.start % GRANULE + bytes.len() <= GRANULE => {
                    has(bytes.start, bits) && self.locks[bytes.start % BLOCK / GRANULE].load(Acquire) == lock
                }
                _ => self.is_under(&bytes, lock) && bitmap::lines(bytes).all(|(line, bits)| has(line, bits)),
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
        for granule in granules(&bytes).filter(|&granule| self.locks[granule].load(Relaxed) != lock) {
            self.remove(granule * GRANULE..(granule + 1) * GRANULE, true);
            has_changed |= self.locks[granule].swap(lock, Release) != 0;
        }
        for (line, bits) in bitmap::lines(bytes) {
            let own = &self.bytes[line / LINE % LINES][way as usize];
            own.store(own.load(Relaxed) | bits, Release);
        }
        has_changed
    }

    /// Whether later accesses to these bytes may have more to say, once this one has been recorded.
    #[inline]
    pub(super) fn are_upset(&self, bytes: Range<usize>, probe: &Probe<'_, impl Order>) -> bool {
        let is_alike = probe.order.is_an_item() && self.is_under_their_lock(&bytes, probe);
        !is_alike
            && bitmap::lines(bytes).any(|(line, bits)| {
                self.ways(line, probe.class.writes()).iter().any(|it| it.load(Acquire) & bits != 0)
            })
    }

    #[inline]
    fn is_under_their_lock(&self, bytes: &Range<usize>, probe: &Probe<'_, impl Order>) -> bool {
        probe.class.is_plain()
            && Guarded::new(0, probe.lockset, probe.class.writes())
                .is_some_and(|it| self.is_under(bytes, it.lock))
    }

    /// An access is being recorded that upsets them. The caller holds the block's lock.
    #[cold]
    pub(super) fn give_way(&self, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) {
        let is_the_loop = |link: &Link| link.context.number() == self.context.load(Relaxed);
        probe.clashes.met_overflow |= !probe.order.is_an_item()
            && !self.is_under_their_lock(&bytes, probe)
            && probe.stamp.site().info().context.chain().iter().any(is_the_loop);
        self.remove(bytes, probe.class.writes());
    }

    /// What is known of the writes to a line, and `with_reads` of those too.
    #[inline(always)]
    fn ways(&self, line: usize, with_reads: bool) -> &[AtomicU64] {
        &self.bytes[line / LINE % LINES][if with_reads { 0 } else { Way::Write as usize }..]
    }

    /// Drops those [`ways`](Guards::ways) of the bytes. The caller holds the block's lock.
    pub(super) fn remove(&self, bytes: Range<usize>, with_reads: bool) {
        for (line, bits) in bitmap::lines(bytes) {
            for own in self.ways(line, with_reads).iter().filter(|own| own.load(Relaxed) & bits != 0) {
                own.store(own.load(Relaxed) & !bits, Release);
            }
        }
    }
}
