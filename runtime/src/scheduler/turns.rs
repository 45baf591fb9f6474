//! A serial pool: one task runs at a time, and when that cannot go on, another does.
//!
//! Worker 0 does the work. The others watch it, and take a turn only while every busy worker is stalled. They take
//! the job that comes first in English order, and keep to that order. So they finish whatever a pool of their
//! number would, however the stalled task got ahead.
//!
//! Nothing here orders memory. A turn that is taken too soon makes the schedule less repeatable, and no more.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_utils::{Backoff, CachePadded};
use parking_lot::Mutex;

use super::job::Job;
use super::sleep::Sleep;

/// How often an idle worker looks whether it is its turn.
pub(super) const POLL: Duration = Duration::from_millis(1);
/// A wait that is over sooner than this leaves the schedule as it is.
const SHORT_WAIT: Duration = Duration::from_millis(10);
/// A task that has not forked or ended for this long may be waiting in a way that nobody has told us of.
const LONG_RUN: Duration = Duration::from_secs(2);

/// What a worker's task is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// There is none, or it waits for a join.
    Idle,
    /// It has just made progress.
    Running,
    /// It waits or spins for something that another task may have to do.
    Waiting,
    /// It is kept from going on, so that another task may catch up.
    Held,
    /// It lets a task that it has spawned run first.
    HandingOff,
}

const BITS: u32 = 3;
const ACTIVITIES: [Activity; 5] =
    [Activity::Idle, Activity::Running, Activity::Waiting, Activity::Held, Activity::HandingOff];

fn activity(state: u64) -> Activity {
    ACTIVITIES[(state % (1 << BITS)) as usize]
}

pub(super) struct Turns {
    /// For each worker: how often its activity was set, and below that the activity.
    states: Box<[CachePadded<AtomicU64>]>,
    /// How many workers are waiting or held.
    blocked: AtomicUsize,
    /// Each worker's state when it was last looked at, and since when it has had that.
    seen: Mutex<Box<[(u64, Instant)]>>,
    /// Left sides whose right sides run first; the oldest is the first in English order.
    overtaken: Mutex<VecDeque<Job>>,
    handed_off: Mutex<Vec<Job>>,
}

impl Turns {
    pub(super) fn new(workers: usize) -> Self {
        let (blocked, overtaken, handed_off) = Default::default();
        let states = (0..workers).map(|_| CachePadded::default()).collect();
        Self {
            states,
            blocked,
            seen: Mutex::new(vec![(0, Instant::now()); workers].into()),
            overtaken,
            handed_off,
        }
    }

    /// Only the worker itself calls this.
    pub(super) fn set(&self, worker: usize, new: Activity) {
        let is_blocked = |activity| matches!(activity, Activity::Waiting | Activity::Held);
        let state = self.states[worker].load(Relaxed);
        match (is_blocked(activity(state)), is_blocked(new)) {
            (true, true) if activity(state) == new => return,
            (false, true) => _ = self.blocked.fetch_add(1, Relaxed),
            (true, false) => _ = self.blocked.fetch_sub(1, Relaxed),
            _ => {}
        }
        self.states[worker].store(((state >> BITS) + 1) << BITS | new as u64, Relaxed);
    }

    pub(super) fn any_blocked(&self) -> bool {
        self.blocked.load(Relaxed) != 0
    }

    /// A worker that has no task.
    pub(super) fn idle(&self) -> Option<usize> {
        self.states.iter().position(|state| activity(state.load(Relaxed)) == Activity::Idle)
    }

    /// Whether no worker but `asker` can go on.
    fn others_are_stalled(&self, seen: &mut [(u64, Instant)], asker: usize) -> bool {
        let (now, mut all) = (Instant::now(), true);
        for (worker, (state, seen)) in self.states.iter().zip(seen).enumerate() {
            let state = state.load(Relaxed);
            if seen.0 != state {
                *seen = (state, now);
            }
            all &= worker == asker
                || match activity(state) {
                    Activity::Idle | Activity::Held | Activity::HandingOff => true,
                    Activity::Waiting => now - seen.1 >= SHORT_WAIT,
                    Activity::Running => now - seen.1 >= LONG_RUN,
                };
        }
        all
    }

    /// Gives `worker` the job that `find` finds, if it is its turn.
    pub(super) fn take(
        &self,
        worker: usize,
        sleep: &Sleep,
        find: impl FnOnce() -> Option<Job>,
    ) -> Option<Job> {
        let mut seen = self.seen.lock();
        if !self.others_are_stalled(&mut seen, worker) {
            return None;
        }
        // It is the state that was just judged: worker 0 may have begun to run since.
        if worker != 0 && activity(seen[0].0) == Activity::Idle {
            sleep.wake(0);
            return None;
        }
        // A spawner that waits for a hand-off is about to go on, so it frees no other job.
        let hands_off = self.states.iter().any(|state| activity(state.load(Relaxed)) == Activity::HandingOff);
        let job = if hands_off { self.handed_off() } else { find() };
        job.inspect(|_| self.set(worker, Activity::Running))
    }

    /// Has another worker run `job`, and waits until that is done or blocked.
    pub(super) fn hand_off(&self, spawner: usize, job: Job, sleep: &Sleep) {
        let done = Arc::new(AtomicBool::new(false));
        let tell = done.clone();
        let run = move || {
            job.run();
            tell.store(true, Relaxed);
        };
        self.set(spawner, Activity::HandingOff);
        // SAFETY: the new job borrows only what the old one does, and neither unwinds.
        self.handed_off.lock().push(unsafe { Job::boxed(run) });
        let backoff = Backoff::new();
        while !done.load(Relaxed) {
            let mut seen = self.seen.lock();
            let taker = self.idle().filter(|_| !self.handed_off.lock().is_empty());
            let inner = |(worker, state): (usize, &CachePadded<AtomicU64>)| {
                worker > spawner && activity(state.load(Relaxed)) == Activity::HandingOff
            };
            // The taker may be waiting for a hand-off of its own, and then it is not stalled.
            if taker.is_none()
                && self.others_are_stalled(&mut seen, spawner)
                && !self.states.iter().enumerate().any(inner)
            {
                break;
            }
            drop(seen);
            taker.inspect(|&taker| sleep.wake(taker));
            if backoff.is_completed() { std::thread::sleep(POLL / 20) } else { backoff.snooze() }
        }
        self.set(spawner, Activity::Running);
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
