//! Workers whose tiny items keep meeting at one lock or word are slower together than one alone, since all that is
//! known of it moves from core to core with each item. So a worker that often has to wait steps back for a moment.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Waits in this many of the last sixteen items are often. A thread naps when that has been so twice within this
/// time, so longer items are never held up.
const WAITS: u32 = 5;
const WITHIN: Duration = Duration::from_micros(40);
const NAP: Duration = Duration::from_micros(400);

thread_local! {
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

/// Lets the others get on, if this thread has been in their way. It is between two items.
#[inline]
pub fn step_back() {
    let waited = WAITED.replace(WAITED.get() << 1);
    if waited & 1 != 0 && waited.count_ones() >= WAITS {
        if SINCE.get().is_some_and(|since| since.elapsed() < WITHIN) {
            std::thread::sleep(NAP);
        }
        // One more wait in the next three items shows that nothing has changed.
        WAITED.set(!(u16::MAX >> (WAITS - 1)) >> 2);
        SINCE.set(Some(Instant::now()));
    }
}
