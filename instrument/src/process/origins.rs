//! The live heap blocks: where each starts, how large it is, and which site allocated it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};
use strandcheck_engine::{Site, Table};

use super::CHECK;

/// Blocks of this size and more are in a tree. A smaller one is found by looking back for its start.
const LARGE: usize = 4096;
/// Of two blocks that start within this many bytes, one is forgotten.
const STEP: usize = 16;
const SPAN: usize = Table::<()>::SPAN;

/// A live block.
pub struct Block {
    pub bytes: Range<usize>,
    pub site: Site,
    /// The [`clock`] when it was allocated.
    pub born: u16,
}

impl Block {
    fn new(start: usize, size: usize, origin: u64) -> Option<Self> {
        let site = Site::numbered((origin >> u16::BITS) as u32)?;
        Some(Self { bytes: start..start + size, site, born: origin as u16 })
    }
}

/// For each step: the site and the clock, the size, and how far into the step the block starts; or 0.
type Starts = [AtomicU64; SPAN / STEP];

// SAFETY: zeros are no blocks.
static SMALL: LazyLock<Table<Starts>> = LazyLock::new(|| unsafe { Table::new() });
static LARGE_BLOCKS: Mutex<BTreeMap<usize, (usize, u64)>> = Mutex::new(BTreeMap::new());

/// How many loops with a [state](super::states) have begun.
pub static CLOCK: AtomicU64 = AtomicU64::new(0);

/// The low bits of [`CLOCK`], wrapping round.
#[inline(always)]
pub fn clock() -> u16 {
    CLOCK.load(Relaxed) as u16
}

#[inline]
fn start_at(address: usize) -> Option<&'static AtomicU64> {
    Some(&SMALL.get(address)?[address % SPAN / STEP])
}

#[inline]
pub fn insert(address: usize, size: usize, site: Site) {
    let origin = u64::from(site.number()) << u16::BITS | u64::from(clock());
    if size >= LARGE {
        LARGE_BLOCKS.lock().insert(address, (size, origin));
    } else if let Some(start) = start_at(address)
        .or_else(|| (!CHECK.is_stopped()).then(|| &SMALL.grow(address).0[address % SPAN / STEP]))
    {
        start.store(origin << u16::BITS | (size * STEP + address % STEP) as u64, Relaxed);
    }
}

/// `size` is at least what the block was inserted with.
#[inline]
pub fn remove(address: usize, size: usize) {
    if size >= LARGE {
        LARGE_BLOCKS.lock().remove(&address);
    }
    start_at(address).inspect(|start| start.store(0, Relaxed));
}

/// Whether a live block starts at `address`.
pub fn is_start(address: usize) -> bool {
    start_at(address).is_some_and(|start| start.load(Relaxed) != 0)
        || LARGE_BLOCKS.lock().contains_key(&address)
}

/// The blocks, for looking up. No large one is freed while this lives.
pub struct Blocks(MutexGuard<'static, BTreeMap<usize, (usize, u64)>>);

impl Blocks {
    pub fn lock() -> Self {
        Self(LARGE_BLOCKS.lock())
    }

    /// The block that holds `address`.
    pub fn find(&self, address: usize) -> Option<Block> {
        let holds = |block: &Block| block.bytes.contains(&address);
        let large = self
            .0
            .range(..=address)
            .next_back()
            .and_then(|(&start, &(size, origin))| Block::new(start, size, origin));
        large.filter(holds).or_else(|| {
            SMALL.get(address).or_else(|| SMALL.get(address.saturating_sub(LARGE)))?;
            let mut steps =
                (address.saturating_sub(LARGE) / STEP..=address / STEP).rev().map(|step| step * STEP);
            let (step, entry) =
                steps.find_map(|step| Some((step, start_at(step)?.load(Relaxed))).filter(|it| it.1 != 0))?;
            let start = step + entry as usize % STEP;
            Block::new(start, entry as u16 as usize / STEP, entry >> u16::BITS).filter(holds)
        })
    }
}
