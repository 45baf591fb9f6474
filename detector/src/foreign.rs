//! Accesses from threads that run no checked task, and which scopes they leave incomplete.
//!
//! Such an access may be one test setting up its own data while another's scope runs. So it counts against a
//! running scope only if the value has to do with that scope:
//!
//! - the scope's tasks touch the value too, before or after (the value's [`Record`] sees to that); or
//! - the scope, or the thread that called it, created the value; or
//! - the creator is unknown, as after a `const fn`, and the value lies on the stack beside the scope.
//!
//! A value of unknown creator that no scope claims counts against every running scope, but only once a second
//! thread touches it: one thread alone cannot race.
//!
//! [`Record`]: crate::record::Record

use std::cell::Cell;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use strandcheck_engine::{Check, Thread};
use strandcheck_report::{Gap, GapKind};
use strandcheck_runtime::raw::Worker;

use crate::At;
use crate::findings::without_paths;
use crate::session::{self, Session, running_check};

/// How far along a stack from a scope a value counts as beside it.
const BESIDE: usize = 256 << 10;

/// A thread's number, which is never used again.
pub(crate) type ThreadNumber = NonZeroU64;

thread_local! {
    static NUMBER: Cell<Option<ThreadNumber>> = const { Cell::new(None) };
    /// Whether the thread is inside `unchecked`.
    pub(crate) static EXCUSED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn this_thread() -> ThreadNumber {
    static THREADS: AtomicU64 = AtomicU64::new(0);
    let next = || ThreadNumber::MIN.saturating_add(THREADS.fetch_add(1, Ordering::Relaxed));
    let number = NUMBER.get().unwrap_or_else(next);
    NUMBER.set(Some(number));
    number
}

/// The thread on whose behalf a value is being created. A rayon worker does not tell.
pub(crate) fn creator() -> Option<ThreadNumber> {
    let owner = |check: &Check| Session::with(check, |session| session.territory.owner);
    let owner = Thread::if_started(|thread| running_check(thread).map(owner)).flatten();
    owner.or_else(|| rayon_core::current_thread_index().is_none().then(this_thread))
}

#[inline(never)]
pub(crate) fn stack_position() -> usize {
    let local = 0u8;
    std::ptr::from_ref(std::hint::black_box(&local)).addr()
}

/// The address of this thread's pool.
pub(crate) fn current_pool() -> Option<usize> {
    Worker::with(|worker| worker.map(|worker| Arc::as_ptr(worker.registry()).addr()))
}

/// What tells a scope's values and threads from those of others.
pub(crate) struct Territory {
    /// The thread that called the outermost scope.
    pub(crate) owner: ThreadNumber,
    pub(crate) caller_frame: usize,
    pub(crate) body_frame: usize,
    /// The pool, if it runs nothing but this scope.
    pub(crate) own_pool: Option<usize>,
}

impl Territory {
    /// Stacks grow downwards: the caller's locals are above its frame, and the body's below its own.
    fn is_beside(&self, address: usize) -> bool {
        address.wrapping_sub(self.caller_frame) < BESIDE || self.body_frame.wrapping_sub(address) < BESIDE
    }
}

/// One access by a thread that runs no checked task.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    pub(crate) thread: ThreadNumber,
    pub(crate) epoch: u64,
    at: At,
    what: &'static str,
    is_rayon: bool,
}

impl Touch {
    /// The access that this thread is making, unless it was asked to go unchecked.
    pub(crate) fn new(at: At, what: &'static str) -> Option<Self> {
        let is_rayon = rayon_core::current_thread_index().is_some();
        (!EXCUSED.get()).then(|| Self { thread: this_thread(), epoch: session::epoch(), at, what, is_rayon })
    }

    pub(crate) fn is_during(&self, session: &Session) -> bool {
        self.epoch >= session.began
    }

    pub(crate) fn count_against(&self, session: &Session) {
        let (who, what) = (self.who(), without_paths(self.what));
        let message = format!(
            "{who} used a `{what}` while the scope ran, and its accesses were not checked; \
             use `detector::join`, `for_each`, `Scope::spawn` or `detector::thread` instead"
        );
        session.add_gap(Gap::new(GapKind::UnknownThread, message, Some(self.at.into())));
    }

    fn who(&self) -> &'static str {
        if self.is_rayon { "a thread of rayon's" } else { "a thread that the scope does not know" }
    }
}

/// The scopes that are running, unless this thread is doing what one of them forked inside `unchecked`.
pub(crate) fn scopes_at_risk() -> Option<Vec<Arc<Session>>> {
    let (live, pool) = (session::live(), current_pool());
    // Nothing else puts an unchecked task on a scope's own pool.
    (pool.is_none() || live.iter().all(|session| session.territory.own_pool != pool)).then_some(live)
}

/// Those of `live` that the value at `address` belongs to. `None` if there is no telling.
pub(crate) fn claimants(
    live: &[Arc<Session>],
    creator: Option<ThreadNumber>,
    address: usize,
) -> Option<impl Iterator<Item = &Arc<Session>>> {
    let beside = || live.iter().find(|it| it.territory.is_beside(address)).map(|it| it.territory.owner);
    let owner = creator.or_else(beside)?;
    Some(live.iter().filter(move |session| session.territory.owner == owner))
}
