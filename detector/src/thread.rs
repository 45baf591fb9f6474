//! Threads that the checker can see, with the shape of those in [`std::thread`].
//!
//! A thread that a checked task starts is part of that task's [`scope`](crate::scope). It follows all that the task
//! did before, and is logically parallel with everything else until it is joined. Threads may be joined in any
//! order, and by any task.
//!
//! ```
//! use detector::{Kind, Var, thread};
//!
//! let (early, late) = (Var::new(0), Var::new(0));
//! let checked = detector::scope(|_| {
//!     thread::scope(|threads| {
//!         let first = threads.spawn(|| early.set(1));
//!         threads.spawn(|| late.set(2));
//!         first.join().unwrap();
//!         early.get() + late.get() // the second thread has not been joined
//!     })
//! });
//! assert_eq!(checked.report.findings.len(), 1);
//! assert!(checked.report.has(Kind::DataRace));
//! ```
//!
//! A thread that is still running when its scope ends makes the report incomplete. What a thread forks runs in the
//! default pool, whatever the scope's [`Options`](crate::Options). Outside a scope, these are std's threads.

use std::marker::PhantomData;
use std::panic::Location;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Arc, OnceLock};
use std::{fmt, thread};

use parking_lot::Mutex;
use strandcheck_engine::ForkKind;
use strandcheck_engine::events::roots::{self, Ending};
use strandcheck_runtime::raw::{Baton, Ticket, Turn, with_task_base};
use strandcheck_schedule::Actor;

use crate::foreign::EXCUSED;
use crate::marks::{Finally, if_checking, unchecked};
use crate::{At, sites, turns};

/// All that a thread did, once it has ended. It stays empty if the thread is not checked.
/// It has a number if it takes turns.
#[derive(Clone)]
struct End(Arc<OnceLock<Ending>>, Option<(Arc<Baton>, Actor)>);

impl End {
    /// Starts a thread as far as the checker goes, and returns what the real one is to run.
    fn start<T, F: FnOnce() -> T>(at: At, body: F) -> (Self, impl FnOnce() -> T) {
        let root = if_checking(|thread| {
            let context = sites::context_of_thread(thread, at);
            roots::start(thread, ForkKind::Thread, context)
        });
        let (ticket, baton) = (Ticket::take(), Turn::with(|turn| turn.map(|turn| turn.baton().clone())));
        let (end, is_excused) = (Self(Arc::default(), baton.zip(ticket.actor())), EXCUSED.get());
        let own = end.clone();
        let run = move || match root.flatten() {
            Some(root) => roots::run(root, |ending| _ = end.0.set(ending), || with_task_base(body)),
            None if is_excused => unchecked(body),
            None => body(),
        };
        (own, || ticket.run(run))
    }

    /// The real thread has been started.
    fn started(self) -> Self {
        turns::has_started(self.1.as_ref().map(|(_, actor)| *actor));
        self
    }

    /// The running task has waited for the thread.
    fn join(&self) {
        if let Some(ending) = self.0.get() {
            if_checking(|thread| roots::join(thread, ending, None));
        }
    }
}

/// Starts a thread, as [`std::thread::spawn`] does.
///
/// # Panics
///
/// If the system refuses a thread.
#[track_caller]
pub fn spawn<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let (end, body) = End::start(Location::caller(), body);
    JoinHandle { handle: thread::spawn(body), end: end.started() }
}

/// Runs `body`, and then joins the threads that it has started, as [`std::thread::scope`] does.
///
/// A thread cannot borrow from `body` itself, which may return first:
///
/// ```compile_fail,E0373
/// detector::thread::scope(|threads| {
///     let local = 1;
///     threads.spawn(|| println!("{local}"));
/// });
/// ```
///
/// Nor can the scope be kept:
///
/// ```compile_fail
/// let kept = detector::thread::scope(|threads| threads);
/// ```
///
/// # Panics
///
/// If `body` panics, or a thread that it did not join.
#[track_caller]
pub fn scope<'env, F, T>(body: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    let scope = Scope { threads: AtomicPtr::default(), ends: Mutex::default(), invariant: PhantomData };
    let _join = Finally(|| scope.ends.lock().iter().for_each(End::join));
    thread::scope(|threads| {
        scope.threads.store(std::ptr::from_ref(threads).cast_mut().cast(), Ordering::Relaxed);
        // Those threads may start more.
        let next = |at: usize| scope.ends.lock().get(at).cloned();
        let _await = Finally(|| (0..).map_while(next).for_each(|end| turns::await_end(end.1.as_ref())));
        body(&scope)
    })
}

/// Starts threads that may borrow whatever outlives `'scope`. See [`scope`].
pub struct Scope<'scope, 'env: 'scope> {
    /// std's scope, set before anyone else sees this. It is made after this one, so it cannot be a reference.
    threads: AtomicPtr<()>,
    ends: Mutex<Vec<End>>,
    invariant: PhantomData<&'scope thread::Scope<'scope, 'env>>,
}

impl<'scope, 'env> Scope<'scope, 'env> {
    /// Starts a thread, which the end of the scope joins unless its handle has.
    ///
    /// # Panics
    ///
    /// If the system refuses a thread.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, body: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        // SAFETY: only the scope's body and its threads can name `'scope`. std's scope lasts until all of those have
        // finished, and whatever outlives `'scope` outlives that.
        let threads = unsafe { &*self.threads.load(Ordering::Relaxed).cast::<thread::Scope<'scope, 'env>>() };
        let (end, body) = End::start(Location::caller(), body);
        self.ends.lock().push(end.clone());
        ScopedJoinHandle { handle: threads.spawn(body), end: end.started() }
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

/// The right to join a thread from [`spawn`]. To drop it detaches the thread.
pub struct JoinHandle<T> {
    handle: thread::JoinHandle<T>,
    end: End,
}

/// The right to join a thread from [`Scope::spawn`] before its scope ends.
pub struct ScopedJoinHandle<'scope, T> {
    handle: thread::ScopedJoinHandle<'scope, T>,
    end: End,
}

macro_rules! handle {
    ($name:ident, $handle:ty) => {
        impl<T> $handle {
            /// Waits for the thread, and returns its result or its panic. The running task then follows all that
            /// the thread did.
            pub fn join(self) -> thread::Result<T> {
                turns::await_end(self.end.1.as_ref());
                let result = self.handle.join();
                self.end.join();
                result
            }

            /// Whether the thread's closure has returned. Unlike a join, this orders nothing.
            pub fn is_finished(&self) -> bool {
                self.handle.is_finished()
            }

            /// std's handle of the thread.
            pub fn thread(&self) -> &thread::Thread {
                self.handle.thread()
            }
        }

        impl<T> fmt::Debug for $handle {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

handle!(JoinHandle, JoinHandle<T>);
handle!(ScopedJoinHandle, ScopedJoinHandle<'_, T>);
