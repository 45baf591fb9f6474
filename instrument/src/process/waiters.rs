//! What each thread holds and waits for, kept where the search for [hangs](super::hangs) can read it from another thread.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use strandcheck_engine::{Holdings, Mode, Site, Thread};
use strandcheck_report::Act;
use strandcheck_runtime::raw::Turn;
use strandcheck_schedule::Actor;

use super::hot::hot;
use super::threads;

/// What a thread waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum On {
    Lock {
        address: usize,
        is_exclusive: bool,
        sort: Sort,
    },
    Thread(libc::pthread_t),
    /// The threads that are counted at this address.
    Scope(usize),
    /// Jobs of a pool.
    Pool,
    /// Events for an async runtime, which come from outside if it watches any file of the program's.
    Events,
    /// Anything that any other thread might do.
    Anyone,
}

/// How sure it is that only a lock's taker can end a wait for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sort {
    /// Its guard cannot leave its thread.
    Bound,
    /// Its guard may have been sent to another thread.
    Movable,
    /// It is a word at which the thread has spun for very long, and which the holder took as one takes a lock.
    HomeMade,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Wait {
    pub on: On,
    /// Where, and how a report puts it; `None` if it is no wait of the program's.
    pub step: Option<(Act, Site)>,
    pub spins: bool,
}

/// One thread, as another sees it.
pub struct Seen {
    /// The kernel's.
    pub id: i32,
    pub thread: libc::pthread_t,
    pub actor: Option<Actor>,
    pub kind: threads::Kind,
    /// Whether the engine or the scheduler is running. It lasts until the thread takes itself off the list.
    pub busy: &'static AtomicBool,
    pub holdings: Arc<Holdings>,
    /// How many waits it has begun, and the one that it is in.
    pub wait: Mutex<(u64, Option<Wait>)>,
}

pub static THREADS: Mutex<BTreeMap<i32, Arc<Seen>>> = Mutex::new(BTreeMap::new());

thread_local! {
    pub static OWN: Cell<Option<&'static Seen>> = const { Cell::new(None) };
}

fn own_id() -> i32 {
    // SAFETY: it has no preconditions.
    unsafe { libc::gettid() }
}

pub fn thread_begins(kind: threads::Kind) {
    let seen = Arc::new(Seen {
        id: own_id(),
        thread: threads::this(),
        actor: Turn::with(|turn| turn.map(Turn::actor)),
        kind,
        busy: hot().busy.shared(),
        holdings: Thread::with(|thread| thread.holdings().clone()),
        wait: Mutex::default(),
    });
    // SAFETY: the list holds it until `thread_ends`, which clears this.
    OWN.set(Some(unsafe { &*Arc::as_ptr(&seen) }));
    THREADS.lock().insert(seen.id, seen);
}

pub fn thread_ends() {
    OWN.take().and_then(|own| THREADS.lock().remove(&{ own.id }));
}

/// Whether another thread holds the lock at `address` in a way that keeps this mode out.
pub fn is_held_by_another(address: usize, mode: Mode) -> bool {
    let holds = |seen: &Seen| {
        seen.holdings.all().any(|it| it.address == address && (it.is_exclusive || mode != Mode::Shared))
    };
    THREADS.lock().values().any(|seen| seen.thread != threads::this() && holds(seen))
}
