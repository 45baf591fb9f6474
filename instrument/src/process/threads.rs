//! The registry of the process's threads: how many there are, what each was started as, and where its stack is.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::hot::hot;

/// The stack of each thread that has met the engine.
pub static THREADS: LazyLock<Mutex<HashMap<libc::pthread_t, Range<usize>>>> = LazyLock::new(Mutex::default);
static OWN: AtomicUsize = AtomicUsize::new(0);
/// How many of the program's threads have been started, and how many have ended.
pub static STARTED: AtomicUsize = AtomicUsize::new(1);
pub static ENDED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Set if this thread's start was seen.
    pub static KIND: Cell<Option<Kind>> = const { Cell::new(None) };
    /// If this is libtest's own thread, how many tests it has started and not joined.
    pub static TESTS: Cell<Option<usize>> = const { Cell::new(None) };
}

/// What a thread was started as.
#[derive(Clone, Copy, Default)]
pub struct Kind {
    pub is_worker: bool,
    pub is_test: bool,
    /// The word that counts the threads of its scope, or 0.
    pub scope: usize,
}

pub fn kind() -> Kind {
    KIND.get().unwrap_or_default()
}

pub fn is_harness() -> bool {
    TESTS.get().is_some()
}

/// Whether the program has started a thread of its own, or a worker.
pub fn has_company() -> bool {
    started() > 1 + usize::from(KIND.get().is_some_and(|kind| kind.is_test))
}

/// How many threads of the process are the checker's.
pub fn own() -> usize {
    OWN.load(Ordering::Relaxed)
}

/// Starts a thread of the checker's, which takes none of the program's signals.
pub fn start_own(work: Box<dyn FnOnce() + Send>) {
    let work = || {
        hot().busy.set(true);
        work();
    };
    // SAFETY: zeros are a set of signals, and the thread's own mask is put back.
    unsafe {
        let (mut all, mut before) = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        // With no thread to spare, a hang stays a hang.
        let started = std::thread::Builder::new().name("strandcheck".into()).spawn(work);
        OWN.fetch_add(started.is_ok().into(), Ordering::Relaxed);
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
    }
}

/// How many threads have been started so far.
pub fn started() -> usize {
    STARTED.load(Ordering::Relaxed)
}

pub fn alive() -> usize {
    started().saturating_sub(ENDED.load(Ordering::Relaxed))
}

pub fn this() -> libc::pthread_t {
    // SAFETY: it has no preconditions.
    unsafe { libc::pthread_self() }
}

pub fn is_on_a_stack(address: usize) -> bool {
    THREADS.lock().values().any(|stack| stack.contains(&address))
}
