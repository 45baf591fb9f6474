//! A pool as this side knows it: the engine's handle, the user's handlers, and the threads.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::{fmt, io, thread};

use super::abi::Call;
use super::builder::{DefaultSpawn, Options, Problem, ThreadPoolBuildError, ThreadSpawn};
use super::call::{self, Panic};
use super::engine::{self, Handle};

pub(super) const MAX_THREADS: usize = 0xFFFF;

pub(super) struct Registry {
    handle: Handle,
    workers: usize,
    /// Whether the program has asked for just one.
    is_sole: bool,
    may_be_joined: bool,
    on_panic: Option<Box<dyn Fn(Panic) + Send + Sync>>,
    on_start: Option<Box<dyn Fn(usize) + Send + Sync>>,
    on_exit: Option<Box<dyn Fn(usize) + Send + Sync>>,
    /// How many workers have begun.
    started: (Mutex<usize>, Condvar),
}

// SAFETY: the engine's pools are `Send` and `Sync`.
unsafe impl Send for Registry {}
// SAFETY: as above.
unsafe impl Sync for Registry {}

static GLOBAL: OnceLock<Arc<Registry>> = OnceLock::new();

thread_local! {
    /// This thread's pool and its index there.
    static WORKER: Cell<Option<(*const Registry, usize)>> = const { Cell::new(None) };
}

fn default_workers() -> usize {
    let variable = |name| std::env::var(name).ok()?.parse().ok();
    Some(engine::__strandcheck_default_workers())
        .filter(|&workers| workers != 0)
        .or_else(|| variable("RAYON_NUM_THREADS").or_else(|| variable("RAYON_RS_NUM_CPUS")))
        .filter(|&workers| workers != 0)
        .unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from))
}

impl Registry {
    #[inline(never)]
    pub(super) fn new(
        mut options: Options,
        spawn: &mut dyn FnMut(ThreadBuilder) -> io::Result<()>,
    ) -> Result<Arc<Self>, ThreadPoolBuildError> {
        if options.use_current_thread && WORKER.get().is_some() {
            return Err(Problem::CurrentThreadAlreadyInPool.into());
        }
        let workers = if options.workers == 0 { default_workers() } else { options.workers }.min(MAX_THREADS);
        let mut seats = vec![std::ptr::null(); workers];
        let registry = Arc::new(Self {
            // SAFETY: there is room for each seat.
            handle: unsafe {
                engine::__strandcheck_pool_new(workers, options.workers != 0, seats.as_mut_ptr())
            },
            workers,
            is_sole: options.workers == 1,
            may_be_joined: options.has_own_threads || options.on_exit.is_some(),
            on_panic: options.on_panic,
            on_start: options.on_start,
            on_exit: options.on_exit,
            started: Default::default(),
        });
        let stack_size = options.stack_size;
        let seat =
            |(index, seat)| ThreadBuilder { name: None, stack_size, registry: registry.clone(), index, seat };
        let builders: Vec<_> = seats.into_iter().enumerate().map(seat).collect();

        let has_own_code = registry.may_be_joined || registry.on_start.is_some();
        // SAFETY: the handle is alive.
        unsafe { engine::__strandcheck_building_begins(registry.handle, has_own_code) };
        let mut starting = Starting(Some(&registry), engine::__strandcheck_starting_workers(true));
        for mut builder in builders {
            builder.name = options.name.as_mut().map(|name| name(builder.index));
            if builder.index == 0 && options.use_current_thread {
                builder.adopt();
            } else {
                spawn(builder).map_err(Problem::IOError)?;
            }
        }
        starting.0 = None;
        drop(starting);
        Ok(registry)
    }

    #[inline(never)]
    pub(super) fn new_global(
        options: Options,
        spawn: &mut dyn FnMut(ThreadBuilder) -> io::Result<()>,
    ) -> Result<&'static Self, ThreadPoolBuildError> {
        static BUILDING: Mutex<()> = Mutex::new(());
        let _building = BUILDING.lock().unwrap_or_else(PoisonError::into_inner);
        if GLOBAL.get().is_some() {
            return Err(Problem::GlobalPoolAlreadyInitialized.into());
        }
        let registry = Self::new(options, spawn)?;
        Ok(GLOBAL.get_or_init(|| registry))
    }

    /// This thread's pool, or else the global one. Do not keep it past the call that asks.
    #[inline(never)]
    pub(super) fn current<'call>() -> &'call Self {
        match WORKER.get() {
            // SAFETY: a worker holds its pool.
            Some((registry, _)) => unsafe { &*registry },
            None => GLOBAL.get().map(Arc::as_ref).unwrap_or_else(Self::start_global),
        }
    }

    #[cold]
    fn start_global<'call>() -> &'call Self {
        let built = Self::new_global(Options::default(), &mut |thread| DefaultSpawn.spawn(thread));
        let built = built.or_else(|error| GLOBAL.get().map(|registry| &**registry).ok_or(error));
        built.expect("The global thread pool has not been initialized.")
    }

    /// This thread's index, if it is a worker; of `pool`, if one is given.
    #[inline(never)]
    pub(super) fn index_in(pool: Option<&Self>) -> Option<usize> {
        let (registry, index) = WORKER.get()?;
        pool.is_none_or(|pool| std::ptr::eq(pool, registry)).then_some(index)
    }

    #[inline(never)]
    pub(super) fn workers(&self) -> usize {
        self.workers
    }

    /// The engine's handle.
    pub(super) fn handle(&self) -> Handle {
        self.handle
    }

    #[inline(never)]
    pub(super) fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        // SAFETY: the engine makes the call once, and both the closure and its result are `Send`.
        call::unwrap(unsafe { call::through(|work| self.install_call(work), |_| work()) })
    }

    #[inline(never)]
    unsafe fn install_call(&self, work: Call) {
        // SAFETY: the caller's call stays valid.
        unsafe { engine::__strandcheck_install(self.handle(), work) }
    }

    #[inline(never)]
    pub(super) fn detach(&self, placement: isize, task: impl FnOnce() + Send + 'static) {
        self.detach_call(placement, call::boxed(task, |panic| Self::current().handle_panic(panic)));
    }

    #[inline(never)]
    fn detach_call(&self, placement: isize, task: Call) {
        // SAFETY: the handle is alive, and the call owns its closure.
        unsafe { engine::__strandcheck_detach(self.handle(), placement, task) }
    }

    #[inline(never)]
    fn handle_panic(&self, panic: Panic) {
        let handled = self.on_panic.as_ref().map(|handler| catch_unwind(AssertUnwindSafe(|| handler(panic))));
        if !matches!(handled, Some(Ok(()))) {
            eprintln!("Rayon: detected unexpected panic; aborting");
            std::process::abort();
        }
    }

    fn count_start(&self) {
        *self.started.0.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.started.1.notify_all();
    }

    #[inline(never)]
    pub(super) fn wait_for_workers(&self) {
        let started = self.started.0.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.started.1.wait_while(started, |started| *started < self.workers));
    }

    /// Lets the workers leave, once the detached tasks have run.
    #[inline(never)]
    pub(super) fn release(&self) {
        // SAFETY: the handle is alive.
        unsafe { engine::__strandcheck_pool_release(self.handle) }
    }
}

impl Drop for Registry {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: this is the handle's last use.
        unsafe { engine::__strandcheck_pool_drop(self.handle) }
    }
}

/// While a pool's threads are being started. If that fails, those that did start are sent home.
struct Starting<'a>(Option<&'a Registry>, bool);

impl Drop for Starting<'_> {
    fn drop(&mut self) {
        engine::__strandcheck_starting_workers(self.1);
        engine::__strandcheck_building_ends();
        self.0.inspect(|registry| registry.release());
    }
}

pub struct ThreadBuilder {
    name: Option<String>,
    stack_size: Option<usize>,
    registry: Arc<Registry>,
    index: usize,
    /// Null once it has been taken.
    seat: Handle,
}

// SAFETY: the engine's seats are `Send`.
unsafe impl Send for ThreadBuilder {}

impl ThreadBuilder {
    pub fn index(&self) -> usize {
        self.index
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn stack_size(&self) -> Option<usize> {
        self.stack_size
    }

    #[inline(never)]
    pub fn run(mut self) {
        let (seat, registry, index) =
            (std::mem::replace(&mut self.seat, std::ptr::null()), &*self.registry, self.index);
        let handler =
            |handler: &'_ Option<Box<dyn Fn(usize) + Send + Sync>>| handler.iter().for_each(|it| it(index));
        let start = call::boxed(|| handler(&registry.on_start), |panic| registry.handle_panic(panic));
        let exit = call::boxed(|| handler(&registry.on_exit), |panic| registry.handle_panic(panic));
        let before = WORKER.replace(Some((registry, index)));
        registry.count_start();
        // SAFETY: the seat is used once, and both calls are made on this thread before the engine returns.
        unsafe {
            engine::__strandcheck_seat_work(seat, &[start, exit], registry.is_sole, registry.may_be_joined)
        };
        WORKER.set(before);
    }

    fn adopt(mut self) {
        self.registry.count_start();
        WORKER.set(Some((Arc::into_raw(self.registry.clone()), self.index)));
        // SAFETY: the seat is used once.
        unsafe { engine::__strandcheck_seat_adopt(std::mem::replace(&mut self.seat, std::ptr::null())) };
    }
}

impl Drop for ThreadBuilder {
    #[inline(never)]
    fn drop(&mut self) {
        if !self.seat.is_null() {
            // SAFETY: the seat was never taken.
            unsafe { engine::__strandcheck_seat_drop(self.seat) }
        }
    }
}

impl fmt::Debug for ThreadBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadBuilder")
            .field("index", &self.index)
            .field("name", &self.name)
            .field("stack_size", &self.stack_size)
            .finish_non_exhaustive()
    }
}
