//! `scope`: any number of tasks that borrow from the stack, all joined at its end.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::job::{Job, caught, discard, unwrap_both};
use super::latch::Latch;
use super::observer::{Observer, Site, Token, observer, suspended};
use super::pool::in_current_pool;
use super::registry::{Fifo, Placement, Registry, Waiter, run_task};
use super::worker::Worker;

/// Spawns tasks that may borrow whatever outlives `'scope`.
///
/// A task cannot borrow from the scope's own body, which may return first:
///
/// ```compile_fail,E0373
/// strandcheck_runtime::scope(|s| {
///     let local = 1;
///     s.spawn(|_| println!("{local}"));
/// });
/// ```
pub struct Scope<'scope> {
    /// The pool and the latch's waiter outlive the scope, whatever these lifetimes say.
    registry: &'static Registry,
    done: Latch<'static>,
    /// The body, and each task that has not finished.
    pending: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    fifo: Fifo,
    /// Whether its worker had jobs when it was opened. Then no task may go [ahead](super::turns) of those.
    is_above_jobs: bool,
    observed: Option<(&'static dyn Observer, Token)>,
    invariant: PhantomData<fn(&'scope ()) -> &'scope ()>,
}

/// Runs `body`, then waits for every task that was spawned into the scope.
///
/// # Panics
///
/// If the body or a task panics, the other tasks still run, and then one panic continues here.
pub fn scope<'scope, R: Send>(body: impl FnOnce(&Scope<'scope>) -> R + Send) -> R {
    in_current_pool(|registry| scope_in(registry, body))
}

/// [`scope`], with the body on this thread and the tasks in `registry`.
pub fn scope_in<'scope, R>(registry: &Registry, body: impl FnOnce(&Scope<'scope>) -> R) -> R {
    Waiter::with(|waiter| run_scope(registry, waiter, body))
}

fn run_scope<'scope, R>(
    registry: &Registry,
    waiter: &Waiter<'_>,
    body: impl FnOnce(&Scope<'scope>) -> R,
) -> R {
    // SAFETY: both referents outlive `scope`, which lends them to nobody for longer than itself.
    let (registry, done) = unsafe {
        std::mem::transmute::<(&Registry, Latch<'_>), (&'static Registry, Latch<'static>)>((
            registry,
            waiter.latch(),
        ))
    };
    let scope = Scope {
        registry,
        done,
        pending: AtomicUsize::new(1),
        panic: Mutex::new(None),
        fifo: Fifo::default(),
        is_above_jobs: Worker::with(|worker| worker.is_some_and(Worker::has_own_jobs)),
        // SAFETY: the scope is closed below, and nothing before that unwinds.
        observed: observer().map(|observer| (observer, unsafe { observer.open_scope() })),
        invariant: PhantomData,
    };
    let result = caught(|| body(&scope));

    let mut wait = || {
        if scope.pending.fetch_sub(1, Ordering::AcqRel) != 1 {
            suspended(|_| waiter.wait(&scope.done));
        }
    };
    match scope.observed {
        // SAFETY: this task opened the scope, and its body is done.
        Some((observer, token)) => unsafe { observer.close_scope(token, &mut wait) },
        None => wait(),
    }
    unwrap_both(result, scope.panic.into_inner().map_or(Ok(()), Err)).0
}

impl<'scope> Scope<'scope> {
    /// Adds a task, which is logically parallel with the rest of the caller until the scope ends.
    #[inline]
    #[track_caller]
    pub fn spawn(&self, task: impl FnOnce(&Self) + Send + 'scope) {
        self.spawn_at(Location::caller(), Placement::Lifo, task);
    }

    #[doc(hidden)]
    #[inline]
    pub fn spawn_at(&self, at: Site, placement: Placement, task: impl FnOnce(&Self) + Send + 'scope) {
        self.registry.assert_has(placement);
        self.pending.fetch_add(1, Ordering::Relaxed);
        let watcher = self.observed.map(|(observer, _)| observer).or_else(observer);
        // SAFETY: the scope is open, and the new token goes to `run_spawned`, in `run_task`.
        let observed = watcher.map(|by| (by, unsafe { by.spawn(at, self.observed.map(|(_, scope)| scope)) }));

        let this = Token(std::ptr::from_ref(self).cast_mut().cast());
        let job = move || {
            let this = { this }.0.cast::<Self>().cast_const();
            // SAFETY: the scope waits for its latch, which only the last task to count down sets.
            unsafe {
                let scope = &*this;
                run_task(observed, || scope.run(task));
                if (*this).pending.fetch_sub(1, Ordering::AcqRel) == 1 {
                    Latch::set(&raw const (*this).done);
                }
            }
        };
        let placement = if matches!(placement, Placement::Ahead) && self.is_above_jobs {
            Placement::Lifo
        } else {
            placement
        };
        // SAFETY: `'scope` and the queue outlive the scope's wait, and `run` catches panics.
        unsafe { self.registry.place(Job::boxed(job), placement, &self.fifo) };
    }

    #[inline]
    fn run(&self, task: impl FnOnce(&Self)) {
        if let Err(panic) = caught(|| task(self)) {
            let earlier = self.panic.lock().replace(panic);
            discard(earlier);
        }
    }
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("pending", &self.pending).finish_non_exhaustive()
    }
}
