//! A worker: one thread's deque, and its search for jobs.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use crossbeam_deque::Steal;

use super::job::Job;
use super::latch::Latch;
use super::observer::{observer, suspended};
use super::registry::{Registry, Seat};
use super::turns::{Turns, UNTIL_ALONE};

/// How often an idle worker gives up its core before it sleeps.
const SEARCHES: u64 = 48;

/// The state of a thread that belongs to a pool.
pub struct Worker {
    seat: Seat,
    random: RefCell<fastrand::Rng>,
    /// Whether its last job was handed to it by a spawner that is to go on next.
    has_stood_in: Cell<bool>,
}

thread_local! {
    static CURRENT: Cell<*const Worker> = const { Cell::new(std::ptr::null()) };
}

impl Seat {
    /// Works for the pool until it is released, between calls of `start` and `exit`.
    pub fn work(self, start: impl FnOnce(), exit: impl FnOnce()) {
        struct Restore(*const Worker);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }

        let worker = Worker::new(self);
        let _restore = Restore(CURRENT.replace(&worker));
        start();
        suspended(|_| worker.work_until(|| worker.registry().is_released()));
        exit();
    }

    /// Makes this thread the seat's worker for good. It runs jobs only while it waits or yields.
    pub fn adopt(self) {
        let worker = Box::leak(Box::new(Worker::new(self)));
        CURRENT.set(worker);
    }
}

impl Worker {
    fn new(seat: Seat) -> Self {
        let seed = seat.registry.config.force_steals.unwrap_or(0).wrapping_mul(65_537);
        let random = RefCell::new(fastrand::Rng::with_seed(seed.wrapping_add(seat.index as u64)));
        seat.registry.turns.as_ref().inspect(|turns| turns.count_working(1));
        Self { random, seat, has_stood_in: Cell::new(false) }
    }

    /// Calls `with` on this thread's worker, if it is one.
    ///
    /// The reference cannot leave the call:
    ///
    /// ```compile_fail
    /// let kept = strandcheck_runtime::raw::Worker::with(|worker| worker);
    /// ```
    #[inline]
    pub fn with<R>(with: impl FnOnce(Option<&Self>) -> R) -> R {
        // SAFETY: the pointer is set only while the worker is leaked, or in a frame that outlasts this call.
        with(unsafe { CURRENT.get().as_ref() })
    }

    /// Its number in its pool.
    #[inline]
    pub fn index(&self) -> usize {
        self.seat.index
    }

    /// Its pool.
    #[inline]
    pub fn registry(&self) -> &Arc<Registry> {
        &self.seat.registry
    }

    /// Whether a fork may run its right side first: in a serial pool, all of whose other workers are idle.
    pub fn may_reorder(&self) -> bool {
        self.registry().workers() > 1 && self.registry().turns.as_ref().is_some_and(|it| it.working() == 1)
    }

    /// Whether its deque holds a job.
    pub fn has_own_jobs(&self) -> bool {
        !self.seat.deque.is_empty()
    }

    /// How many jobs its deque holds.
    pub fn own_jobs(&self) -> usize {
        self.seat.deque.len()
    }

    /// Runs the oldest job of its own deque, as a thief would.
    pub fn run_oldest(&self) {
        if let Some(job) = settle(|| self.registry().stealers[self.index()].steal()) {
            suspended(|_| job.run());
        }
    }

    /// Runs one job, if there is one; with `steal`, perhaps another worker's.
    pub fn run_one(&self, steal: bool) -> bool {
        observer().inspect(|observer| observer.gives_way());
        let other =
            || self.registry().turns.as_ref().and_then(|it| it.oldest_overtaken()).or_else(|| self.steal());
        let job = self.own_job().or_else(|| steal.then(other).flatten());
        job.map(|job| suspended(|_| job.run())).is_some()
    }

    #[inline]
    pub(super) fn latch(&self) -> Latch<'_> {
        Latch::new(self.seat.parker.unparker())
    }

    #[inline]
    pub(super) fn push(&self, job: Job) {
        self.seat.deque.push(job);
        self.registry().sleep.announce();
        if self.forces_steal() {
            self.await_thieves();
        }
    }

    #[inline]
    pub(super) fn pop(&self) -> Option<Job> {
        self.seat.deque.pop()
    }

    /// Whether the pool's seed asks for a steal here.
    #[inline]
    pub(super) fn forces_steal(&self) -> bool {
        self.registry().config.force_steals.is_some() && self.one_in_four()
    }

    #[cold]
    fn one_in_four(&self) -> bool {
        self.random.borrow_mut().u8(..4) == 0
    }

    #[cold]
    fn await_thieves(&self) {
        if self.registry().workers() > 1 && self.seat.deque.len() < 16 {
            (0..4).take_while(|_| self.has_own_jobs()).for_each(|_| std::thread::yield_now());
        }
    }

    #[inline]
    fn own_job(&self) -> Option<Job> {
        self.pop().or_else(|| self.pinned_job())
    }

    fn pinned_job(&self) -> Option<Job> {
        let pinned = &self.registry().pinned[self.index()];
        if pinned.is_empty() { None } else { settle(|| pinned.steal()) }
    }

    fn steal(&self) -> Option<Job> {
        let registry = self.registry();
        let first = self.random.borrow_mut().usize(..registry.workers());
        let victims = (first..registry.workers()).chain(0..first).filter(|&victim| victim != self.index());
        victims
            .map(|victim| &registry.stealers[victim])
            .filter(|stealer| !stealer.is_empty())
            .find_map(|stealer| settle(|| stealer.steal()))
            .or_else(|| settle(|| registry.injected.steal()))
    }

    /// Runs jobs until `done`. Whoever makes that true wakes this worker. The caller has set its task aside.
    #[inline]
    pub(super) fn work_until(&self, done: impl Fn() -> bool) {
        while !done() {
            if let Some(job) = self.own_job().or_else(|| self.search(&done)) {
                job.run();
            }
        }
    }

    #[cold]
    fn search(&self, done: &dyn Fn() -> bool) -> Option<Job> {
        let registry = self.registry();
        let awake = || done() || registry.has_jobs() || !registry.pinned[self.index()].is_empty();
        let sleep = || registry.sleep.sleep(self.index(), &self.seat.parker, awake);
        registry.sleep.start_search();
        let job = match &registry.turns {
            Some(turns) => self.search_in_turn(turns, done, sleep),
            None => (1..).take_while(|_| !done()).find_map(|searches: u64| {
                let job = self.pinned_job().or_else(|| self.steal());
                match job {
                    Some(_) => {}
                    None if searches.is_multiple_of(SEARCHES) => sleep(),
                    None => std::thread::yield_now(),
                }
                job
            }),
        };
        registry.sleep.end_search(|| registry.has_jobs());
        job
    }

    /// In a serial pool nothing changes while a worker looks, so it looks once.
    fn search_in_turn(&self, turns: &Turns, done: &dyn Fn() -> bool, sleep: impl Fn()) -> Option<Job> {
        turns.count_working(-1);
        if self.has_stood_in.take() {
            self.registry().sleep.as_sleeper(self.index(), || _ = self.seat.parker.park_in_turn(UNTIL_ALONE));
        }
        let job = std::iter::repeat(()).take_while(|()| !done()).find_map(|()| {
            let handed = || turns.handed_off().inspect(|_| self.has_stood_in.set(true));
            let job = self
                .pinned_job()
                .or_else(handed)
                .or_else(|| turns.oldest_overtaken())
                .or_else(|| self.steal());
            job.is_none().then(&sleep);
            job
        });
        turns.count_working(1);
        job
    }
}

fn settle(steal: impl Fn() -> Steal<Job>) -> Option<Job> {
    std::iter::repeat_with(steal).find(|attempt| !attempt.is_retry()).and_then(Steal::success)
}
