//! `ThreadPoolBuilder`.

use std::any::Any;
use std::error::Error;
use std::{fmt, io, thread};

use super::call::Panic;
use super::engine;
use super::pool::ThreadPool;
use super::registry::{Registry, ThreadBuilder};

#[derive(Default)]
pub(super) struct Options {
    pub(super) workers: usize,
    pub(super) use_current_thread: bool,
    /// Whether the program starts the threads.
    pub(super) has_own_threads: bool,
    pub(super) stack_size: Option<usize>,
    pub(super) name: Option<Box<dyn FnMut(usize) -> String>>,
    pub(super) on_panic: Option<Box<dyn Fn(Panic) + Send + Sync>>,
    pub(super) on_start: Option<Box<dyn Fn(usize) + Send + Sync>>,
    pub(super) on_exit: Option<Box<dyn Fn(usize) + Send + Sync>>,
}

pub struct ThreadPoolBuilder<S = DefaultSpawn> {
    options: Options,
    spawner: S,
}

pub trait ThreadSpawn {
    fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<()>;
}

#[derive(Debug, Default)]
pub struct DefaultSpawn;

#[derive(Debug)]
pub struct CustomSpawn<F>(F);

fn std_builder(worker: &ThreadBuilder) -> thread::Builder {
    let builder = worker.stack_size().into_iter().fold(thread::Builder::new(), thread::Builder::stack_size);
    match worker.name() {
        Some(name) => builder.name(name.to_owned()),
        None => builder,
    }
}

impl ThreadSpawn for DefaultSpawn {
    #[inline(never)]
    fn spawn(&mut self, worker: ThreadBuilder) -> io::Result<()> {
        std_builder(&worker).spawn(|| worker.run()).map(drop)
    }
}

impl<F: FnMut(ThreadBuilder) -> io::Result<()>> ThreadSpawn for CustomSpawn<F> {
    fn spawn(&mut self, worker: ThreadBuilder) -> io::Result<()> {
        (self.0)(worker)
    }
}

impl Default for ThreadPoolBuilder {
    fn default() -> Self {
        Self { options: Options::default(), spawner: DefaultSpawn }
    }
}

impl ThreadPoolBuilder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn build_scoped<W, F, R>(self, wrapper: W, with_pool: F) -> Result<R, ThreadPoolBuildError>
    where
        W: Fn(ThreadBuilder) + Sync,
        F: FnOnce(&ThreadPool) -> R,
    {
        let (wrapper, word) = (&wrapper, 0usize);
        let address = std::ptr::from_ref(&word).addr();
        let work = move |worker| {
            wrapper(worker);
            engine::__strandcheck_scoped_pool_ends(address, true);
        };
        let result = thread::scope(|threads| {
            let spawn = |worker| std_builder(&worker).spawn_scoped(threads, move || work(worker)).map(drop);
            self.spawn_handler(spawn).build().map(|pool| with_pool(&pool))
        });
        engine::__strandcheck_scoped_pool_ends(address, false);
        result
    }
}

impl<S: ThreadSpawn> ThreadPoolBuilder<S> {
    pub fn build(mut self) -> Result<ThreadPool, ThreadPoolBuildError> {
        Registry::new(self.options, &mut |worker| self.spawner.spawn(worker)).map(ThreadPool::over)
    }

    pub fn build_global(mut self) -> Result<(), ThreadPoolBuildError> {
        Registry::new_global(self.options, &mut |worker| self.spawner.spawn(worker))
            .map(Registry::wait_for_workers)
    }
}

impl<S> ThreadPoolBuilder<S> {
    fn with(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(&mut self.options);
        self
    }

    pub fn spawn_handler<F>(self, spawn: F) -> ThreadPoolBuilder<CustomSpawn<F>>
    where
        F: FnMut(ThreadBuilder) -> io::Result<()>,
    {
        ThreadPoolBuilder {
            options: Options { has_own_threads: true, ..self.options },
            spawner: CustomSpawn(spawn),
        }
    }

    pub fn thread_name<F: FnMut(usize) -> String + 'static>(self, closure: F) -> Self {
        self.with(|options| options.name = Some(Box::new(closure)))
    }

    pub fn num_threads(self, num_threads: usize) -> Self {
        self.with(|options| options.workers = num_threads)
    }

    pub fn use_current_thread(self) -> Self {
        self.with(|options| options.use_current_thread = true)
    }

    pub fn panic_handler<H: Fn(Box<dyn Any + Send>) + Send + Sync + 'static>(self, handler: H) -> Self {
        self.with(|options| options.on_panic = Some(Box::new(handler)))
    }

    pub fn stack_size(self, stack_size: usize) -> Self {
        self.with(|options| options.stack_size = Some(stack_size))
    }

    /// Only a hint about the schedule, on which no verdict depends.
    #[deprecated(note = "use `scope_fifo` and `spawn_fifo` for similar effect")]
    pub fn breadth_first(self) -> Self {
        self
    }

    pub fn start_handler<H: Fn(usize) + Send + Sync + 'static>(self, handler: H) -> Self {
        self.with(|options| options.on_start = Some(Box::new(handler)))
    }

    pub fn exit_handler<H: Fn(usize) + Send + Sync + 'static>(self, handler: H) -> Self {
        self.with(|options| options.on_exit = Some(Box::new(handler)))
    }
}

impl<S> fmt::Debug for ThreadPoolBuilder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPoolBuilder")
            .field("num_threads", &self.options.workers)
            .field("use_current_thread", &self.options.use_current_thread)
            .field("stack_size", &self.options.stack_size)
            .finish_non_exhaustive()
    }
}

#[derive(Debug)]
pub struct ThreadPoolBuildError {
    kind: Problem,
}

/// Programs match on the `Debug` text too, so the names are rayon-core's.
#[derive(Debug)]
pub(super) enum Problem {
    GlobalPoolAlreadyInitialized,
    CurrentThreadAlreadyInPool,
    IOError(io::Error),
}

impl From<Problem> for ThreadPoolBuildError {
    fn from(kind: Problem) -> Self {
        Self { kind }
    }
}

impl Error for ThreadPoolBuildError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.kind {
            Problem::IOError(error) => Some(error),
            Problem::GlobalPoolAlreadyInitialized | Problem::CurrentThreadAlreadyInPool => None,
        }
    }
}

impl fmt::Display for ThreadPoolBuildError {
    // Programs match on these texts, so they are rayon-core's.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Problem::GlobalPoolAlreadyInitialized => {
                "The global thread pool has already been initialized.".fmt(f)
            }
            Problem::CurrentThreadAlreadyInPool => {
                "The current thread is already part of another thread pool.".fmt(f)
            }
            Problem::IOError(error) => error.fmt(f),
        }
    }
}
