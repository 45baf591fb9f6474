//! What is kept of a tracked value once it has been touched while a scope runs.
//!
//! Values move, so a value's *shadow address* is that of a spare allocation of its size, which nobody touches.
//! The allocator reuses addresses, so a scope wipes their history when it first meets the value.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use strandcheck_engine::{Cells, Check, Thread, mix};

use crate::foreign::{self, ThreadNumber, Touch, this_thread};
use crate::session::{Session, Value, running_check};
use crate::thread_locals;
use crate::tracker::Shape;

pub(crate) struct Record {
    /// The [`ticket`] of those who need not call [`Record::admit`].
    admitted: AtomicU64,
    /// A hash of the thread and epoch of [`History::touch`], which need not be noted twice.
    noted: AtomicU64,
    /// Its capacity is the value's shadow addresses; aligned, for an atomic's sake.
    spare: Vec<u64>,
    size: usize,
    history: Mutex<History>,
}

#[derive(Default)]
struct History {
    /// The scopes whose tasks have touched the value, among them that of [`Record::admitted`].
    sessions: Vec<Arc<Session>>,
    /// The thread that ran those tasks, unless there were several.
    only_thread: Option<ThreadNumber>,
    /// Whether the sessions have it as a [`Value`].
    is_listed: bool,
    /// The last access from outside any scope.
    touch: Option<Touch>,
}

/// Stands for the tasks of `check`: on all threads, or on one.
#[inline]
fn ticket(check: *const Check, only: Option<&Thread>) -> u64 {
    let thread = only.map_or(0, Thread::id);
    check.addr() as u64 ^ thread.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Record {
    pub(crate) fn new(size: usize) -> Self {
        let (admitted, noted, history) = Default::default();
        Self { admitted, noted, spare: Vec::with_capacity((size + 1).div_ceil(8)), size, history }
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.spare.as_ptr().addr()
    }

    /// Where the engine knows the value's lock, if it has one. That is past the data, since to overwrite a lock
    /// is to make a new one.
    pub(crate) fn lock_address(&self) -> usize {
        self.address() + self.size
    }

    fn addresses(&self) -> Range<usize> {
        self.address()..self.lock_address()
    }

    #[inline]
    pub(crate) fn admits(&self, check: &Check, thread: &Thread) -> bool {
        let admitted = self.admitted.load(Ordering::Acquire);
        admitted == ticket(check, None) || admitted == ticket(check, Some(thread))
    }

    /// Notes that the task on this thread touches the value, which is now at `home`.
    pub(crate) fn admit(&self, thread: &mut Thread, shape: Shape, home: usize) {
        let Some(innermost) = running_check(thread).map(Session::of) else { return };
        let mut history = self.history.lock();
        history.sessions.retain(|session| session.is_live());
        let is_only = history.sessions.is_empty() || history.only_thread == Some(this_thread());
        history.only_thread = is_only.then(this_thread);

        let (has_elements, is_thread_local) = (shape.has_elements, thread_locals::contain(home));
        for session in innermost.chain() {
            let is_new = !history.sessions.iter().any(|known| Arc::ptr_eq(known, session));
            if is_new {
                history.sessions.push(session.clone());
                self.forget_in(session, thread.cells());
                if let Some(touch) = history.touch.filter(|touch| touch.is_during(session)) {
                    touch.count_against(session);
                }
            }
            if is_thread_local || (is_new && has_elements) {
                history.is_listed = true;
                session.add_value(Value { addresses: self.addresses(), has_elements, is_thread_local });
            }
        }
        self.admitted.store(ticket(innermost.check.as_ptr(), is_only.then_some(thread)), Ordering::Release);
    }

    fn forget_in(&self, session: &Session, cells: &mut Cells) {
        session.check.upgrade().inspect(|check| check.forget(self.address()..self.lock_address() + 1, cells));
    }

    /// Notes an access from outside any scope to the value, which is now at `home`.
    pub(crate) fn note(&self, touch: Touch, creator: Option<ThreadNumber>, home: usize) {
        let hash = mix(touch.thread.get()) ^ touch.epoch;
        if self.noted.load(Ordering::Relaxed) == hash {
            return;
        }
        let Some(live) = foreign::scopes_at_risk() else { return };
        let mut history = self.history.lock();
        self.noted.store(hash, Ordering::Relaxed);
        let before = history.touch.replace(touch).filter(|before| before.thread != touch.thread);

        let users = || history.sessions.iter().filter(|session| session.is_live());
        users().for_each(|session| touch.count_against(session));
        match (foreign::claimants(&live, creator, home), before) {
            (Some(claimants), _) => claimants.for_each(|session| touch.count_against(session)),
            (None, Some(before)) if users().next().is_none() => {
                live.iter().filter(|it| before.is_during(it)).for_each(|it| touch.count_against(it));
            }
            (None, _) => {}
        }
    }

    /// The value is being dropped.
    ///
    /// That is not checked as a write. Safe code cannot drop what another task may still use, and the `Arc`
    /// that orders the last drop after the other uses is out of sight, so any finding would be false.
    pub(crate) fn release(mut self) {
        let History { mut sessions, is_listed, .. } = std::mem::take(self.history.get_mut());
        sessions.retain(|session| session.is_live());
        if sessions.is_empty() {
            return;
        }
        let forget = |cells: &mut Cells| sessions.iter().for_each(|session| self.forget_in(session, cells));
        Thread::if_started(|thread| forget(thread.cells())).unwrap_or_else(|| forget(&mut Cells::default()));
        if is_listed {
            sessions.iter().for_each(|session| session.remove_value(self.address()));
        }
    }
}
