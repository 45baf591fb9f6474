//! How idle workers sleep, and who wakes them.
//!
//! An idle worker first *searches* for a job, then sleeps. A new job wakes a sleeper only when nobody is
//! searching; in return, the last worker to stop searching wakes a sleeper if jobs are left.
//!
//! In a serial pool a woken worker may not run for long. So there each new job wakes the first sleeper, and worker 0 does all the
//! work unless the schedule says otherwise.
//!
//! # Memory ordering
//!
//! A worker counts itself asleep, fences, and looks at the queues once more. A job from outside the pool is
//! pushed, fenced, and then the count is read: one of the two sees the other. A worker that pushes on its own
//! deque skips the fence, to keep `join` cheap. It will run that job itself if nobody else does, and a sleeper
//! looks a second time after [`NAP`], by when the push is visible.

use std::sync::atomic::{AtomicUsize, Ordering, fence};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use strandcheck_schedule::Until;

use super::parking::{Parker, Unparker};

const NAP: Duration = Duration::from_millis(2);
const SLEEPER: usize = 1;
const SEARCHER: usize = 1 << (usize::BITS / 2);

pub(super) struct Sleep {
    /// Searchers in the high half, sleepers in the low.
    counts: CachePadded<AtomicUsize>,
    sleepers: Mutex<Vec<usize>>,
    unparkers: Box<[Unparker]>,
    is_serial: bool,
}

impl Sleep {
    pub(super) fn new(unparkers: Box<[Unparker]>, is_serial: bool) -> Self {
        Self { counts: CachePadded::default(), sleepers: Mutex::default(), unparkers, is_serial }
    }

    /// Tells the pool of a job that any worker may take.
    #[inline]
    pub(super) fn announce(&self) {
        let counts = self.counts.load(Ordering::Relaxed);
        if !counts.is_multiple_of(SEARCHER) && (counts < SEARCHER || self.is_serial) {
            self.wake_any();
        }
    }

    #[cold]
    fn wake_any(&self) {
        let mut sleepers = self.sleepers.lock();
        if self.is_serial {
            sleepers.sort_unstable_by_key(|&index| std::cmp::Reverse(index));
        }
        if let Some(index) = sleepers.pop() {
            self.counts.fetch_add(SEARCHER - SLEEPER, Ordering::SeqCst);
            drop(sleepers);
            self.wake(index);
        }
    }

    pub(super) fn wake(&self, index: usize) {
        self.unparkers[index].unpark();
    }

    pub(super) fn start_search(&self) {
        self.counts.fetch_add(SEARCHER, Ordering::SeqCst);
    }

    pub(super) fn end_search(&self, jobs_left: impl FnOnce() -> bool) {
        let counts = self.counts.fetch_sub(SEARCHER, Ordering::SeqCst) - SEARCHER;
        fence(Ordering::SeqCst);
        if (SLEEPER..SEARCHER).contains(&counts) && jobs_left() {
            self.wake_any();
        }
    }

    /// Sleeps, as a searcher, unless there is reason to stay `awake`. It may return early.
    pub(super) fn sleep(&self, index: usize, parker: &Parker, awake: impl Fn() -> bool) {
        self.as_sleeper(index, || {
            if !awake() && !parker.park_in_turn(Until::Woken) {
                parker.nap(NAP);
                if !awake() && self.sleepers.lock().contains(&index) {
                    parker.park();
                }
            }
        });
    }

    /// Counts a searcher as a sleeper while it `waits`.
    pub(super) fn as_sleeper(&self, index: usize, waits: impl FnOnce()) {
        let mut sleepers = self.sleepers.lock();
        sleepers.push(index);
        self.counts.fetch_sub(SEARCHER - SLEEPER, Ordering::SeqCst);
        drop(sleepers);
        fence(Ordering::SeqCst);

        waits();

        let mut sleepers = self.sleepers.lock();
        if let Some(position) = sleepers.iter().position(|&sleeper| sleeper == index) {
            sleepers.remove(position);
            self.counts.fetch_add(SEARCHER - SLEEPER, Ordering::SeqCst);
        }
    }
}
