//! The lock inside `Var`, `Mutex` and `RwLock`, which panics where another would hang.
//!
//! Each thread lists the locks that it holds. One that has waited a while publishes its list, and looks for a
//! cycle among those who have done the same.

use std::cell::RefCell;
use std::fmt;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::foreign::{ThreadNumber, this_thread};
use crate::turns;

/// How long a thread waits between two looks for a deadlock.
const NAP: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
struct Claim {
    lock: usize,
    exclusive: bool,
}

struct Waiter {
    thread: ThreadNumber,
    wants: Claim,
    holds: Vec<Claim>,
}

static WAITERS: Mutex<Vec<Waiter>> = Mutex::new(Vec::new());

thread_local! {
    static HELD: RefCell<Vec<Claim>> = const { RefCell::new(Vec::new()) };
}

/// How a lock gives up.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// The type, for messages.
    pub(crate) name: &'static str,
    /// The longest wait; none if a correct program may wait any time.
    pub(crate) limit: Option<Duration>,
}

pub(crate) struct Lock<T>(RwLock<T>);

/// A lock's guard, and its entry in the thread's list.
pub(crate) struct Held<G> {
    pub(crate) guard: G,
    claim: Claim,
}

pub(crate) type Reading<'a, T> = Held<RwLockReadGuard<'a, T>>;
pub(crate) type Writing<'a, T> = Held<RwLockWriteGuard<'a, T>>;

impl<T> Lock<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(RwLock::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    fn claim(&self, exclusive: bool) -> Claim {
        Claim { lock: std::ptr::from_ref(self).addr(), exclusive }
    }

    /// A reader never waits for a writer that is itself waiting, so reads may nest.
    #[inline]
    pub(crate) fn try_read(&self) -> Option<Reading<'_, T>> {
        self.0.try_read_recursive().map(|guard| Held::new(guard, self.claim(false)))
    }

    #[inline]
    pub(crate) fn try_write(&self) -> Option<Writing<'_, T>> {
        self.0.try_write().map(|guard| Held::new(guard, self.claim(true)))
    }

    #[inline]
    #[track_caller]
    pub(crate) fn read(&self, patience: Patience) -> Reading<'_, T> {
        let Some(held) = self.try_read() else {
            return wait(self.claim(false), patience, |nap| self.0.try_read_recursive_for(nap));
        };
        held
    }

    #[inline]
    #[track_caller]
    pub(crate) fn write(&self, patience: Patience) -> Writing<'_, T> {
        let Some(held) = self.try_write() else {
            return wait(self.claim(true), patience, |nap| self.0.try_write_for(nap));
        };
        held
    }
}

impl<T: fmt::Debug> Lock<T> {
    pub(crate) fn debug(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_read() {
            Some(held) => f.debug_tuple(name).field(&*held.guard).finish(),
            None => f.debug_tuple(name).finish_non_exhaustive(),
        }
    }
}

impl<G> Held<G> {
    #[inline]
    fn new(guard: G, claim: Claim) -> Self {
        // While the thread's destructors run there may be no list.
        let _ = HELD.try_with(|held| held.borrow_mut().push(claim));
        Self { guard, claim }
    }
}

impl<G> Drop for Held<G> {
    #[inline]
    fn drop(&mut self) {
        turns::unlocked(self.claim.lock);
        let _ = HELD.try_with(|held| {
            let mut held = held.borrow_mut();
            held.iter().rposition(|claim| *claim == self.claim).map(|index| held.swap_remove(index))
        });
    }
}

impl Waiter {
    fn blocks(&self, wanted: Claim) -> bool {
        self.holds.iter().any(|held| held.lock == wanted.lock && (held.exclusive || wanted.exclusive))
    }

    /// Whether it waits for itself, through `others`.
    fn is_in_cycle(&self, others: &[Waiter]) -> bool {
        let (mut wanted, mut unseen) = (vec![self.wants], Vec::from_iter(others));
        while let Some(claim) = wanted.pop() {
            if self.blocks(claim) {
                return true;
            }
            wanted.extend(unseen.extract_if(.., |other| other.blocks(claim)).map(|other| other.wants));
        }
        false
    }
}

#[cold]
#[track_caller]
fn wait<G>(
    wants: Claim,
    Patience { name, limit }: Patience,
    within: impl Fn(Duration) -> Option<G>,
) -> Held<G> {
    let attempt = || within(if turns::await_lock(wants.lock, NAP) { Duration::ZERO } else { NAP });
    if let Some(guard) = attempt() {
        return Held::new(guard, wants);
    }
    let (thread, start) = (this_thread(), Instant::now());
    let waiter =
        Waiter { thread, wants, holds: HELD.try_with(|held| held.borrow().clone()).unwrap_or_default() };
    assert!(
        !waiter.blocks(wants),
        "this `{name}` is already in use further up this thread's stack: by this task, or by one that forked \
         while it was using it"
    );
    // The thread that closes a cycle is the last to get here.
    let mut waiters = WAITERS.lock();
    assert!(
        !waiter.is_in_cycle(&waiters),
        "deadlock: this `{name}` is held by a task that waits, in turn, for one that this task holds"
    );
    waiters.push(waiter);
    drop(waiters);

    let is_patient = |_: &_| limit.is_none_or(|limit| start.elapsed() < limit);
    let guard = std::iter::repeat(()).take_while(is_patient).find_map(|()| attempt());
    WAITERS.lock().retain(|waiter| waiter.thread != thread);
    let Some(guard) = guard else {
        panic!(
            "another task has been using this `{name}` for {} s: either the two race, or it forked this task \
             and waits for it",
            start.elapsed().as_secs()
        );
    };
    Held::new(guard, wants)
}
