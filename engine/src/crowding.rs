//! Workers whose tiny items keep meeting at one lock or word can be slower together than one alone, since all that is
//! known of it moves from core to core with each item. So a worker that often has to wait steps back for a moment.
//! Whether that pays depends on the items and on how far apart the cores are, so both ways are tried as the loop runs.

use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

/// Waits in this many of the last sixteen items are often. A thread naps when that has been so twice within this
/// time, so longer items are never held up.
const WAITS: u32 = 5;
const WITHIN: Duration = Duration::from_micros(40);
const NAP: Duration = Duration::from_micros(400);
/// How long a round lasts at least. One in so many goes to the way that was slower.
const ROUND: Duration = Duration::from_millis(2);
const ROUNDS: u32 = 12;

/// How many times a thread has ended another `BATCH` items.
static PROGRESS: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
const BATCH: u32 = 64;

thread_local! {
    static ITEMS: Cell<u32> = const { Cell::new(0) };
    /// A bit for each of those items that had to wait. The lowest is the running one's.
    static WAITED: Cell<u16> = const { Cell::new(0) };
    /// The word that it has waited for last.
    static WORD: Cell<usize> = const { Cell::new(0) };
    /// When this thread last had waited often, or last woke.
    static SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// This thread has found the word at `address` taken by another. Waits that are spread over many words do not count.
#[inline]
pub fn note_wait(address: usize) {
    WAITED.set(WAITED.get() | u16::from(WORD.replace(address) == address));
}

/// This thread has ended an item.
#[inline]
pub fn note_item() {
    if ITEMS.replace(ITEMS.get().wrapping_add(1)).is_multiple_of(BATCH) {
        PROGRESS.fetch_add(1, Relaxed);
    }
}

/// Lets the others get on, if this thread has been in their way. It is between two items.
#[inline]
pub fn step_back() {
    let waited = WAITED.replace(WAITED.get() << 1);
    if waited & 1 != 0 && waited.count_ones() >= WAITS {
        let mut now = Instant::now();
        if SINCE.get().is_some_and(|since| now - since < WITHIN) && is_a_round_of_naps(now) {
            std::thread::sleep(NAP);
            now = Instant::now();
        }
        // One more wait in the next three items shows that nothing has changed.
        WAITED.set(!(u16::MAX >> (WAITS - 1)) >> 2);
        SINCE.set(Some(now));
    }
}

/// The rounds of the whole process.
#[derive(Default)]
struct Rounds {
    round: u32,
    has_naps: bool,
    /// The time and the progress at which the round began.
    began: (Duration, u64),
    /// Progress in a second, without naps and with them.
    rates: [f64; 2],
}

impl Rounds {
    /// Begins the next round, and returns whether it has naps.
    fn next(&mut self, now: Duration, progress: u64) -> bool {
        let (then, before) = std::mem::replace(&mut self.began, (now, progress));
        if !(then + ROUND / 2..then + 4 * ROUND).contains(&now) {
            // The workers have been at something else, or have lost their cores.
            return self.has_naps;
        }
        let rate = &mut self.rates[usize::from(self.has_naps)];
        let latest = (progress - before) as f64 / (now - then).as_secs_f64();
        *rate = if *rate == 0.0 { latest } else { rate.midpoint(latest) };
        self.has_naps = (self.rates[1] > self.rates[0]) != (self.round == 0);
        self.round = (self.round + 1) % ROUNDS;
        self.has_naps
    }
}

#[inline(never)]
fn is_a_round_of_naps(now: Instant) -> bool {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    static SO_FAR: LazyLock<Mutex<Rounds>> = LazyLock::new(Mutex::default);
    // Copies that can be read with no lock. The round ends so many microseconds after the start.
    static HAS_NAPS: AtomicBool = AtomicBool::new(false);
    static END: AtomicU64 = AtomicU64::new(0);

    let now = now - *START;
    let is_over = || now >= Duration::from_micros(END.load(Relaxed));
    if is_over()
        && let Some(mut rounds) = SO_FAR.try_lock()
        && is_over()
    {
        END.store((now + ROUND).as_micros() as u64, Relaxed);
        HAS_NAPS.store(rounds.next(now, PROGRESS.load(Relaxed)), Relaxed);
    }
    HAS_NAPS.load(Relaxed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_rounds_go_to_the_way_that_is_faster_now() {
        let (mut rounds, mut now, mut progress) = (Rounds::default(), Duration::ZERO, 0);
        for speeds in [[100, 300], [300, 100], [40, 50]] {
            let mut taken = [0, 0];
            for _ in 0..20 * ROUNDS {
                let way = usize::from(rounds.next(now, progress));
                (now, progress, taken[way]) = (now + ROUND, progress + speeds[way], taken[way] + 1);
            }
            let faster = usize::from(speeds[1] > speeds[0]);
            assert!(taken[faster] > 3 * taken[1 - faster], "{speeds:?}: {taken:?}");
        }
    }
}
