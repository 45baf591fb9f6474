//! What a serial pool needs beyond the baton: jobs that a schedule runs out of their usual order.
//!
//! A schedule may run a fork's right side first, as a thief of a larger pool could. If that blocks, it may be waiting for the
//! left side, which a real pool would have been running all along. So a fork is reordered only while every other worker is
//! idle, and those take the overtaken jobs before any other, in English order.
//!
//! Nor is it reordered above older jobs on its worker's deque. Real thieves take those first, so a real worker never starts one while it
//! waits at a newer fork. To start one there could hang where no real pool does.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use strandcheck_schedule::Until;

use super::job::Job;
use super::parking::Parker;
use super::sleep::Sleep;

/// A wait that only lets other threads go first.
pub(super) const UNTIL_ALONE: Until = Until::Alone { rank: 0, outwaits_sleeps: false };

#[derive(Default)]
pub(super) struct Turns {
    /// How many workers are running a task, and not looking for a job.
    working: AtomicUsize,
    /// Left sides whose right sides run first; the oldest is the first in English order.
    overtaken: Mutex<VecDeque<Job>>,
    handed_off: Mutex<Vec<Job>>,
}

impl Turns {
    pub(super) fn count_working(&self, change: isize) {
        self.working.fetch_add(change as usize, Relaxed);
    }

    pub(super) fn working(&self) -> usize {
        self.working.load(Relaxed)
    }

    /// Has an idle worker run `job`, and waits until that is done or nobody else can go on.
    pub(super) fn hand_off(&self, job: Job, sleep: &Sleep) {
        let parker = Parker::new();
        let spawner = parker.unparker().clone();
        let run = move || {
            job.run();
            spawner.unpark();
        };
        // SAFETY: the new job borrows only what the old one does, and neither unwinds.
        self.handed_off.lock().push(unsafe { Job::boxed(run) });
        sleep.announce();
        parker.park_in_turn(UNTIL_ALONE);
    }

    pub(super) fn handed_off(&self) -> Option<Job> {
        self.handed_off.lock().pop()
    }

    pub(super) fn overtake(&self, job: Job) {
        self.overtaken.lock().push_back(job);
    }

    pub(super) fn oldest_overtaken(&self) -> Option<Job> {
        self.overtaken.lock().pop_front()
    }

    /// Removes an overtaken job, unless a worker has taken it.
    pub(super) fn take_back(&self, is_it: impl Fn(&Job) -> bool) -> bool {
        let mut overtaken = self.overtaken.lock();
        overtaken.iter().rposition(is_it).and_then(|at| overtaken.remove(at)).is_some()
    }

    pub(super) fn has_jobs(&self) -> bool {
        !self.overtaken.lock().is_empty() || !self.handed_off.lock().is_empty()
    }
}
