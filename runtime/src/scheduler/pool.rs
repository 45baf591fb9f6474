//! Pools of worker threads, and the default one.

use std::panic::Location;
use std::sync::Arc;
use std::{env, fmt, io, thread};

use once_cell::sync::OnceCell;

use super::registry::{Config, Placement, Registry};
use super::worker::Worker;
use crate::baton::Ticket;

/// The most workers that a pool can have.
pub const MAX_WORKERS: usize = 0xFFFF;

/// Checked joins have larger frames than plain ones. Untouched stack costs no memory.
const STACK_BYTES: usize = if usize::BITS < 64 { 4 << 20 } else { 64 << 20 };

/// A set of worker threads. They leave when the pool is dropped and its detached tasks have run.
pub struct Pool {
    registry: Arc<Registry>,
}

/// Why a pool could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// The number of workers is out of range.
    #[error("a pool has from 1 to {MAX_WORKERS} workers, not {0}")]
    Size(usize),
    /// `STRANDCHECK_WORKERS` is not a number of workers.
    #[error("STRANDCHECK_WORKERS must be a whole number from 1 to {MAX_WORKERS}, not {0:?}")]
    Variable(String),
    /// The system refused a thread.
    #[error("cannot start a worker thread: {0}")]
    Spawn(#[from] io::Error),
}

impl Pool {
    /// Starts a pool.
    pub fn new(workers: usize) -> Result<Self, PoolError> {
        Self::with_config(Config { workers, ..Config::default() })
    }

    #[doc(hidden)]
    pub fn with_config(config: Config) -> Result<Self, PoolError> {
        if !(1..=MAX_WORKERS).contains(&config.workers) {
            return Err(PoolError::Size(config.workers));
        }
        let (registry, seats) = Registry::new(config);
        let pool = Self { registry };
        for (index, seat) in seats.into_iter().enumerate() {
            let builder = thread::Builder::new().name(format!("strandcheck-{index}")).stack_size(STACK_BYTES);
            let (turn, work) =
                (config.serial.then(Ticket::take).unwrap_or_default(), || seat.work(|| (), || ()));
            as_workers(|| builder.spawn(|| turn.run(work)))?;
        }
        Ok(pool)
    }

    /// How many workers it has.
    pub fn workers(&self) -> usize {
        self.registry.workers()
    }

    /// Runs `work` on one of the workers, so that its forks go to this pool.
    pub fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        self.registry.install(work)
    }

    /// Runs `task` some time, with nobody waiting for it. A panic ends that task alone.
    #[track_caller]
    pub fn spawn(&self, task: impl FnOnce() + Send + 'static) {
        self.registry.spawn(Location::caller(), Placement::Lifo, task);
    }
}

/// Under `cargo strandcheck`, tells its engine that the threads which `start` starts are not the program's own.
fn as_workers<R>(start: impl FnOnce() -> R) -> R {
    #[cfg(strandcheck)]
    unsafe extern "C" {
        safe fn __strandcheck_starting_workers(starting: bool) -> bool;
    }
    #[cfg(strandcheck)]
    let before = __strandcheck_starting_workers(true);
    let started = start();
    #[cfg(strandcheck)]
    __strandcheck_starting_workers(before);
    started
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.registry.release();
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("workers", &self.workers()).finish()
    }
}

/// The size of the default pool: `STRANDCHECK_WORKERS`, or else one worker for each core.
///
/// # Panics
///
/// If the variable is set to anything but a number from 1 to [`MAX_WORKERS`].
pub fn default_workers() -> usize {
    let Some(text) = env::var_os("STRANDCHECK_WORKERS").filter(|text| !text.is_empty()) else {
        return thread::available_parallelism().map_or(1, usize::from);
    };
    let text = text.to_string_lossy();
    let workers = text.trim().parse().ok().filter(|workers| (1..=MAX_WORKERS).contains(workers));
    workers.unwrap_or_else(|| panic!("{}", PoolError::Variable(text.into_owned())))
}

/// The number of this thread in its pool, if it is a worker.
#[inline]
pub fn current_worker_index() -> Option<usize> {
    Worker::with(|worker| worker.map(Worker::index))
}

pub(super) fn global() -> &'static Registry {
    static GLOBAL: OnceCell<Pool> = OnceCell::new();
    &GLOBAL.get_or_init(|| Pool::new(default_workers()).unwrap_or_else(|error| panic!("{error}"))).registry
}

/// Runs `work` on this thread if it is a worker, or else in the default pool.
#[inline]
pub(super) fn in_current_pool<R: Send>(work: impl FnOnce(&Registry) -> R + Send) -> R {
    Worker::with(|worker| {
        let registry = if let Some(worker) = worker { &**worker.registry() } else { global() };
        registry.install(|| work(registry))
    })
}
