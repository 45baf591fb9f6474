//! How idle workers sleep, and who wakes them.
//!
//! An idle worker first *searches* for a job, then sleeps. A new job wakes a sleeper only when nobody is
//! searching; in return, the last worker to stop searching wakes a sleeper if jobs are left.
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
use crossbeam_utils::sync::{Parker, Unparker};
use parking_lot::Mutex;

const NAP: Duration = Duration::from_millis(2);
const SLEEPER: usize = 1;
const SEARCHER: usize = 1 << (usize::BITS / 2);

pub(super) struct Sleep {
    /// Searchers in the high half, sleepers in the low.
    counts: CachePadded<AtomicUsize>,
    sleepers: Mutex<Vec<usize>>,
    unparkers: Box<[Unparker]>,
}

impl Sleep {
    pub(super) fn new(unparkers: Box<[Unparker]>) -> Self {
        Self { counts: CachePadded::default(), sleepers: Mutex::default(), unparkers }
    }

    /// Tells the pool of a job that any worker may take.
    #[inline]
    pub(super) fn announce(&self) {
        if (SLEEPER..SEARCHER).contains(&self.counts.load(Ordering::Relaxed)) {
            self.wake_any();
        }
    }

    #[cold]
    fn wake_any(&self) {
        let mut sleepers = self.sleepers.lock();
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
        let mut sleepers = self.sleepers.lock();
        sleepers.push(index);
        self.counts.fetch_sub(SEARCHER - SLEEPER, Ordering::SeqCst);
        drop(sleepers);
        fence(Ordering::SeqCst);

        if !awake() {
            parker.park_timeout(NAP);
            if !awake() && self.sleepers.lock().contains(&index) {
                parker.park();
            }
        }

        let mut sleepers = self.sleepers.lock();
        if let Some(position) = sleepers.iter().position(|&sleeper| sleeper == index) {
            sleepers.remove(position);
            self.counts.fetch_add(SEARCHER - SLEEPER, Ordering::SeqCst);
        }
    }
}
