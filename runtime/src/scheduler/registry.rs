//! What the workers of one pool share: their queues, and the ways to put a job on them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering, fence};

use crossbeam_deque::{Injector, Stealer};
use parking_lot::Mutex;

use super::job::{Job, StackJob, caught, discard, unwrap};
use super::latch::Latch;
use super::observer::{Observer, Site, Token, observer, once, suspended};
use super::parking::Parker;
use super::sleep::Sleep;
use super::turns::Turns;
use super::worker::Worker;

/// How a pool schedules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Config {
    /// How many workers it has.
    pub workers: usize,
    /// Forces steals at points that the seed picks.
    pub force_steals: Option<u64>,
    /// Whether its workers take turns by a [baton](crate::raw::Baton), so that a schedule may reorder its forks.
    pub serial: bool,
}

/// Where a spawned task waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// On the spawner's deque: it runs the newest first.
    Lifo,
    /// In a queue: the oldest runs first.
    Fifo,
    /// With one worker, which alone may run it.
    Worker(usize),
    /// In a serial pool, an idle worker runs it while the spawner waits. Otherwise as `Lifo`.
    Ahead,
}

/// The shared part of a pool.
pub struct Registry {
    pub(super) config: Config,
    pub(super) stealers: Box<[Stealer<Job>]>,
    pub(super) pinned: Box<[Injector<Job>]>,
    pub(super) injected: Injector<Job>,
    pub(super) sleep: Sleep,
    /// Present in a serial pool.
    pub(super) turns: Option<Turns>,
    fifo: Fifo,
    /// The owner and each detached task hold the pool open.
    holds: AtomicUsize,
    is_fixed: AtomicBool,
}

/// Jobs that start oldest first. For each, a stand-in on the deques runs whichever is then the oldest.
pub(super) type Fifo = Mutex<VecDeque<Job>>;

/// One worker's place in a pool, until a thread takes it.
pub struct Seat {
    pub(super) registry: Arc<Registry>,
    pub(super) index: usize,
    pub(super) deque: crossbeam_deque::Worker<Job>,
    pub(super) parker: Parker,
}

impl Registry {
    /// A pool with no threads yet. The caller finds one for each seat, and calls `release` in the end.
    pub fn new(config: Config) -> (Arc<Self>, Vec<Seat>) {
        let parts: Vec<_> =
            (0..config.workers).map(|_| (crossbeam_deque::Worker::new_lifo(), Parker::new())).collect();
        let registry = Arc::new(Self {
            config,
            stealers: parts.iter().map(|(deque, _)| deque.stealer()).collect(),
            pinned: parts.iter().map(|_| Injector::new()).collect(),
            injected: Injector::new(),
            sleep: Sleep::new(
                parts.iter().map(|(_, parker)| parker.unparker().clone()).collect(),
                config.serial,
            ),
            turns: config.serial.then(Turns::default),
            fifo: Fifo::default(),
            holds: AtomicUsize::new(1),
            is_fixed: AtomicBool::new(false),
        });
        let seat = |(index, (deque, parker))| Seat { registry: registry.clone(), index, deque, parker };
        let seats = parts.into_iter().enumerate().map(seat).collect();
        (registry, seats)
    }

    /// How many workers the pool has.
    #[inline]
    pub fn workers(&self) -> usize {
        self.config.workers
    }

    /// Notes that the program chose the pool's size, so that it is the same on any machine.
    pub fn fix_size(&self) {
        self.is_fixed.store(true, Ordering::Relaxed);
    }

    /// The most workers that this pool may have on any machine.
    #[inline]
    pub fn most_workers(&self) -> usize {
        if self.is_fixed.load(Ordering::Relaxed) { self.workers() } else { usize::MAX }
    }

    /// Lets the workers leave, once the detached tasks have run.
    pub fn release(&self) {
        if self.holds.fetch_sub(1, Ordering::AcqRel) == 1 {
            (0..self.workers()).for_each(|index| self.sleep.wake(index));
        }
    }

    pub(super) fn is_released(&self) -> bool {
        self.holds.load(Ordering::Acquire) == 0
    }

    /// Calls `with` on this thread's worker, if it is one of this pool's.
    #[inline]
    fn with_own_worker<R>(&self, with: impl FnOnce(Option<&Worker>) -> R) -> R {
        Worker::with(|worker| with(worker.filter(|worker| std::ptr::eq(&**worker.registry(), self))))
    }

    /// Runs `work` on a worker of this pool, as part of the calling task.
    #[inline]
    pub fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        if self.with_own_worker(|worker| worker.is_some()) { work() } else { self.install_from_outside(work) }
    }

    #[cold]
    fn install_from_outside<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        let mut result = None;
        observer().inspect(|observer| observer.gives_way());
        suspended(|task| {
            let mut body = once(|| caught(work), &mut result);
            Waiter::with(|waiter| {
                let job = StackJob::new(waiter.latch(), |_| match task {
                    // SAFETY: the task stays suspended until this job is done, and jobs run with no task.
                    Some((observer, token)) => unsafe { observer.borrow(token, &mut body) },
                    None => body(),
                });
                // SAFETY: the job is shared once, and waited for on the next line.
                self.inject(unsafe { job.share() });
                waiter.wait(&job.done);
            });
        });
        unwrap(result.expect("the job has run"))
    }

    /// Runs `work` some time, with nobody waiting for it. A panic in it is dropped.
    pub fn spawn(self: &Arc<Self>, at: Site, placement: Placement, work: impl FnOnce() + Send + 'static) {
        self.assert_has(placement);
        self.holds.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the token goes to `run_spawned`, in `run_task`.
        let task = observer().map(|observer| (observer, unsafe { observer.spawn(at, None) }));
        let registry = self.clone();
        let job = move || {
            // SAFETY: the token is from `spawn`, and jobs run with no task.
            unsafe { run_task(task, || discard(caught(work))) };
            registry.release();
        };
        // SAFETY: the job borrows nothing and catches panics, and holds the pool, with its queue, open.
        unsafe { self.place(Job::boxed(job), placement, &self.fifo) };
    }

    /// Refuses a bad placement while that is still safe: before anything counts on the task.
    #[inline]
    pub(super) fn assert_has(&self, placement: Placement) {
        if let Placement::Worker(index) = placement {
            assert!(index < self.workers(), "the pool has no worker {index}");
        }
    }

    /// # Safety
    /// `fifo` lasts as long as it holds a job.
    #[inline]
    pub(super) unsafe fn place(&self, job: Job, placement: Placement, fifo: &Fifo) {
        let job = match placement {
            Placement::Lifo => job,
            Placement::Ahead => match self.turns.as_ref().filter(|turns| turns.working() < self.workers()) {
                Some(turns) if self.with_own_worker(|it| it.is_some()) => {
                    return turns.hand_off(job, &self.sleep);
                }
                _ => job,
            },
            Placement::Worker(index) => {
                self.pinned[index].push(job);
                return self.sleep.wake(index);
            }
            Placement::Fifo => {
                fifo.lock().push_back(job);
                let queue = Token(std::ptr::from_ref(fifo).cast_mut().cast());
                let stand_in = move || {
                    // SAFETY: there is a job in the queue for each stand-in, so the queue is still there.
                    let oldest = unsafe { &*{ queue }.0.cast::<Fifo>() }.lock().pop_front();
                    oldest.expect("a job for each stand-in").run();
                };
                // SAFETY: the stand-in borrows only the queue, and jobs do not unwind.
                unsafe { Job::boxed(stand_in) }
            }
        };
        self.with_own_worker(|worker| match worker {
            Some(worker) => worker.push(job),
            None => self.inject(job),
        });
    }

    fn inject(&self, job: Job) {
        self.injected.push(job);
        fence(Ordering::SeqCst);
        self.sleep.announce();
    }

    /// Whether there is a job that any worker may take.
    pub(super) fn has_jobs(&self) -> bool {
        !self.injected.is_empty()
            || self.stealers.iter().any(|stealer| !stealer.is_empty())
            || self.turns.as_ref().is_some_and(Turns::has_jobs)
    }
}

/// Runs a spawned task under its observer, if it has one.
///
/// # Safety
/// The token is from [`Observer::spawn`], this thread has no task, and `work` does not unwind.
#[inline]
pub(super) unsafe fn run_task(task: Option<(&'static dyn Observer, Token)>, work: impl FnOnce() + Send) {
    let Some((observer, token)) = task else { return work() };
    let stolen = Worker::with(|worker| worker.is_some_and(Worker::forces_steal));
    // SAFETY: the caller's promise.
    unsafe { observer.run_spawned(token, stolen, &mut once(work, &mut None)) }
}

/// A thread that is about to wait. A worker runs other jobs meanwhile; any other thread blocks.
pub(super) enum Waiter<'a> {
    Worker(&'a Worker),
    Outsider(Parker),
}

impl Waiter<'_> {
    #[inline]
    pub(super) fn with<R>(with: impl FnOnce(&Waiter<'_>) -> R) -> R {
        Worker::with(|worker| with(&worker.map_or_else(|| Waiter::Outsider(Parker::new()), Waiter::Worker)))
    }

    #[inline]
    pub(super) fn latch(&self) -> Latch<'_> {
        match self {
            Self::Worker(worker) => worker.latch(),
            Self::Outsider(parker) => Latch::new(parker.unparker()),
        }
    }

    /// The caller has set its task aside.
    #[inline]
    pub(super) fn wait(&self, latch: &Latch<'_>) {
        match self {
            Self::Worker(worker) => worker.work_until(|| latch.is_set()),
            Self::Outsider(parker) => {
                while !latch.is_set() {
                    parker.park();
                }
            }
        }
    }
}
