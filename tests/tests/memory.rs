//! Memory follows the data and the open forks, not the number of forks and steals so far.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use detector::{Algorithm, Options, Stats, TrackedVec, for_each, join, task_scope};

/// Room for what waits on other threads to be freed, and for caches that fill.
const SLACK: usize = 1 << 20;

static LIVE: AtomicUsize = AtomicUsize::new(0);
/// Tests take turns, since they share the count.
static TURN: Mutex<()> = Mutex::new(());

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Rounds of joins and spawns over the same data. Returns the least memory that any round left in use, since
/// a thread that loses its core holds garbage back for a while.
fn churn(data: &TrackedVec<u64>, rounds: usize) -> usize {
    let round = |_| {
        for_each(0..data.len(), |i| data.update(i, |old| old + 1));
        task_scope(|s| (0..data.len()).for_each(|i| s.spawn(move |_| data.set(i, 0))));
        LIVE.load(Relaxed)
    };
    (0..rounds).map(round).min().unwrap()
}

/// How many more bytes are in use after many rounds than after few.
fn growth(options: Options, rounds: usize, under_a_fork: bool) -> (usize, Stats) {
    let _turn = TURN.lock();
    let data = TrackedVec::filled(64, 0);
    let measure = || {
        // The store of histories grows until it is first collected.
        let [_, early, _, late] = [rounds, 300, rounds, 300].map(|rounds| churn(&data, rounds));
        late.saturating_sub(early)
    };
    let checked = options.scope(|_| if under_a_fork { join(measure, || ()).0 } else { measure() });
    checked.report.assert_clean();
    (checked.value, checked.report.stats)
}

#[test]
fn forks_leave_no_memory_behind() {
    for algorithm in [Algorithm::SpHybrid, Algorithm::SpBags] {
        let (bytes, stats) = growth(Options::new().algorithm(algorithm).workers(1), 30_000, false);
        assert!(stats.forks > 2_000_000 && bytes < 4096, "{bytes} bytes for {stats:?}");
    }
}

#[test]
fn steals_leave_no_memory_behind() {
    for workers in [1, 2] {
        let options = Options::new().algorithm(Algorithm::SpHybrid).workers(workers).force_steals(1);
        let (bytes, stats) = growth(options, 2000, false);
        assert!(stats.steals > 100_000 && bytes < SLACK, "{bytes} bytes for {stats:?}");
    }
}

/// Shadow memory may still name a folded strand, so each block of strand numbers keeps one entry until then.
#[test]
fn while_a_fork_stays_open_a_steal_leaves_one_small_entry() {
    let options = Options::new().algorithm(Algorithm::SpHybrid).workers(1).force_steals(1);
    let (bytes, stats) = growth(options, 1000, true);
    assert!(
        stats.steals > 50_000 && bytes < SLACK + 96 * stats.steals as usize,
        "{bytes} bytes for {stats:?}"
    );
}
