//! Workers whose tiny items keep meeting at one lock or word are slower together than one alone, since all that is
//! known of it moves from core to core with each item. So a worker that often has to wait steps back for a moment.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// This many waits within this time are often. Items that take longer are never held up.
const WAITS: u32 = 8;
const WITHIN: Duration = Duration::from_micros(100);
const NAP: Duration = Duration::from_micros(400);

thread_local! {
    /// The waits that are being counted, and when the first of them was.
    static COUNT: Cell<(u32, Option<Instant>)> = const { Cell::new((0, None)) };
    static IS_CROWDED: Cell<bool> = const { Cell::new(false) };
}

/// This thread has found something taken by another.
#[cold]
pub fn note_wait() {
    let (count, since) = COUNT.get();
    if count + 1 < WAITS {
        return COUNT.set((count + 1, since.or_else(|| Some(Instant::now()))));
    }
    IS_CROWDED.set(since.is_some_and(|since| since.elapsed() < WITHIN));
    COUNT.set((0, None));
}

/// Lets the others get on, if this thread has been in their way. It is between two items.
#[inline]
pub fn step_back() {
    if IS_CROWDED.take() {
        std::thread::sleep(NAP);
    }
}
