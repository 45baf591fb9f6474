//! The graph of what releases and acquires have ordered in this run.
//!
//! A node stands for a set of strands: one stretch of its own, and those of up to three older nodes. So a release,
//! an acquire, a fork and a join each cost the same however much is known, and nothing is united until a conflict
//! asks. The nodes live in one ring. A node that the ring has overwritten is *forgotten*, which a reader notices.
//!
//! # Memory ordering
//!
//! A node is written before its number is passed on, under a block's lock or through the scheduler. Its slot may
//! be overwritten at any time, even by two threads at once, so a reader trusts only the checksum.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use strandcheck_runtime::sp::{Strand, Stretch, Summary, horizon};

use crate::site::{SCATTER, Site};

/// How many nodes the ring holds.
pub(super) const KEPT: u64 = 1 << 18;
/// A thread takes this many numbers at once, and gives up the rest when they are a quarter of the ring old.
const BATCH: u64 = 64;
const QUARTER: u64 = KEPT / 4;

/// In place of a release's site: it only says that one thread has gone on from one async task to another.
pub(crate) const TURN: Site = Site(1 << Site::BITS);

type Slot = [AtomicU64; 7];

static RING: [Slot; KEPT as usize] = [const { [const { AtomicU64::new(0) }; 7] }; KEPT as usize];
static TAKEN: AtomicU64 = AtomicU64::new(BATCH);
/// The quarter that numbers are being taken from. It changes seldom, so it is cheap to read.
static NEWEST_QUARTER: AtomicU64 = AtomicU64::new(0);
/// For each quarter after the first, a number above every strand that had begun before it.
static HORIZONS: Mutex<Vec<u64>> = Mutex::new(Vec::new());

thread_local! {
    /// This thread's next number. At a multiple of [`BATCH`] it has none.
    static NEXT: Cell<u64> = const { Cell::new(0) };
}

/// A node's number. The default is the empty set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Node(u64);

pub(super) struct Contents {
    pub stretch: Option<Stretch>,
    pub older: [Node; 3],
    /// Where the release was made, if it is one.
    pub site: Option<Site>,
}

fn checksum(number: u64, words: &[u64; 6]) -> u64 {
    words.iter().fold(number, |sum, &word| (sum.rotate_left(23) ^ word).wrapping_mul(SCATTER))
}

#[cold]
fn take_batch() -> u64 {
    let first = TAKEN.fetch_add(BATCH, Relaxed);
    if first.is_multiple_of(QUARTER) {
        let mut horizons = HORIZONS.lock();
        horizons.push(horizon());
        NEWEST_QUARTER.store(horizons.len() as u64, Relaxed);
    }
    first
}

impl Node {
    pub(crate) const NONE: Self = Self(0);

    pub(super) fn new(stretch: Option<Stretch>, older: [Self; 3], site: Option<Site>) -> Self {
        let mut number = NEXT.get();
        if number.is_multiple_of(BATCH) || number / QUARTER < NEWEST_QUARTER.load(Relaxed) {
            number = take_batch();
        }
        NEXT.set(number + 1);
        let Stretch { walk, start, end } = stretch.unwrap_or(Stretch { walk: 0, start: 0, end: 0 });
        let site = u64::from(site.unwrap_or_default().0) << Strand::BITS;
        let words = [walk, start | site, end, older[0].0, older[1].0, older[2].0];
        let [sum, slot @ ..] = &RING[(number % KEPT) as usize];
        slot.iter().zip(words).for_each(|(cell, word)| cell.store(word, Relaxed));
        sum.store(checksum(number, &words), Relaxed);
        Self(number)
    }

    /// A node with no strands. A task that has observed one does not count as knowing nothing.
    pub(crate) fn of_nothing() -> Self {
        Self::new(None, [Self::NONE; 3], None)
    }

    #[inline]
    pub(crate) fn is_none(self) -> bool {
        self.0 == 0
    }

    /// `None` if it is forgotten.
    pub(super) fn read(self) -> Option<Contents> {
        let [sum, slot @ ..] = &RING[(self.0 % KEPT) as usize];
        let words @ [walk, start, end, a, b, c] = slot.each_ref().map(|cell| cell.load(Relaxed));
        let site = Some(Site((start >> Strand::BITS) as u32)).filter(|site| site.0 != 0);
        let stretch = (walk != 0).then_some(Stretch { walk, start: start % (1 << Strand::BITS), end });
        (sum.load(Relaxed) == checksum(self.0, &words)).then_some(Contents {
            stretch,
            older: [a, b, c].map(Self),
            site,
        })
    }

    /// A number above every strand in it, even if it is forgotten.
    pub(super) fn horizon(self) -> u64 {
        // The node was made before its quarter's successor was announced; one more allows for a slow announcer.
        HORIZONS.lock().get((self.0 / QUARTER) as usize + 1).copied().unwrap_or(u64::MAX)
    }

    /// The union of the two.
    #[inline]
    pub(crate) fn or(self, other: Self) -> Self {
        match (self, other) {
            _ if other.is_none() || self == other => self,
            _ if self.is_none() => other,
            _ => self.unite(other),
        }
    }

    fn unite(self, other: Self) -> Self {
        // A task that takes a lock again, or spins on a word, mostly meets a node that is next to its own.
        let leads_to = |newer: Self, older: Self| {
            let [.., a, b, c] = &RING[(newer.0 % KEPT) as usize];
            [a, b, c].iter().any(|cell| cell.load(Relaxed) == older.0)
                && newer.read().is_some_and(|it| it.older.contains(&older))
        };
        match () {
            () if leads_to(self, other) => self,
            () if leads_to(other, self) => other,
            () => Self::new(None, [self, other, Self::NONE], None),
        }
    }
}

impl Summary for Node {
    const PLACE: usize = 1;

    fn and(&self, stretch: Stretch) -> Self {
        Self::new(Some(stretch), [*self, Self::NONE, Self::NONE], None)
    }
}
