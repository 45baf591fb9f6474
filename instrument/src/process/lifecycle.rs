//! A thread's life in the engine: from its first hook, through the roots that it runs as, to its last destructor.

use std::cell::Cell;
use std::collections::HashMap;
use std::ffi::c_void;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::Ordering;
use std::sync::{LazyLock, OnceLock};

use parking_lot::Mutex;
use strandcheck_engine::events::roots::{self, Ending, Root, Running};
use strandcheck_engine::events::{self, polls, tasks};
use strandcheck_engine::{Cells, Context, Thread};
use strandcheck_report::GapKind;
use strandcheck_runtime::raw::Turn;

use super::hot::{Hot, State, hot, quietly};
use super::threads::{self, ENDED, KIND, STARTED, THREADS};
use super::{CHECK, allocator, baton, image, waiters};

/// About what the checker takes of each thread's stack: its thread-locals, and the frames of its hooks.
const STACK_BYTES: isize = 48 << 10;

/// What each ended thread did, until it is joined or another thread gets its id.
pub static ENDINGS: LazyLock<Mutex<HashMap<libc::pthread_t, Ending>>> = LazyLock::new(Mutex::default);

thread_local! {
    static ROOT: Cell<Option<ManuallyDrop<Box<Running>>>> = const { Cell::new(None) };
}

/// Makes this thread known to the engine, unless that has been done.
#[inline(always)]
pub fn start(hot: &Hot) {
    if hot.state.get() == State::New {
        start_thread(hot);
    }
}

#[cold]
fn start_thread(hot: &Hot) {
    hot.state.set(State::Running);
    // SAFETY: the probe is closed, since no hook has been let through. No fork can be open on a thread that has not met the engine.
    Thread::with(|thread| unsafe {
        thread.use_probe(NonNull::from(&hot.probe));
        hot.errno.set(libc::__errno_location().addr());
        events::adopt(thread, CHECK.clone());
    });
    allocator::count(STACK_BYTES);
    let (stack, slots) = register();
    hot.set_bounds(stack, slots);
}

/// Returns this thread's stack and its block of thread-locals.
fn register() -> (Range<usize>, Range<usize>) {
    let (mut attributes, mut low, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read only once they have been filled in.
    unsafe {
        if libc::pthread_getattr_np(threads::this(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    // With no limit set, the main thread's stack is said to reach down to the heap.
    let high = low.addr() + size;
    let stack = high - size.min(4 << 30)..high;
    quietly(|| CHECK.forget(stack.clone(), &mut Cells::default()));
    THREADS.lock().insert(threads::this(), stack.clone());
    // SAFETY: neither call has preconditions.
    if KIND.get().is_none() && unsafe { libc::gettid() != libc::getpid() } {
        const WHY: &str = "foreign code started a thread that ran Rust code, which was not checked against the other threads";
        CHECK.gap(GapKind::UnknownThread, WHY, None, Context::default());
        STARTED.fetch_add(1, Ordering::Relaxed);
        baton::meets_the_outside();
    }
    waiters::thread_begins(threads::kind());
    call_in_round(1);
    (stack, image::thread_locals())
}

/// Has [`end`] called after the program's own thread-local destructors. The C library calls those of keys in rounds, and the thread
/// keeps the baton until the last, so that nothing of it runs beside another.
fn call_in_round(round: usize) {
    const LAST: usize = 4;
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    extern "C" fn destructor(round: *mut c_void) {
        match round.addr() {
            1 => end(),
            // SAFETY: no hook is under way.
            LAST => return quietly(|| unsafe { Turn::exit() }),
            _ => {}
        }
        if baton::is_on() {
            call_in_round(round.addr() + 1);
        }
    }
    // SAFETY: the key is made before it is used. If there is none to be had, the state is left behind.
    unsafe {
        let key = KEY.get_or_init(|| {
            let mut key = libc::pthread_key_t::MAX;
            libc::pthread_key_create(&mut key, Some(destructor));
            key
        });
        libc::pthread_setspecific(*key, std::ptr::without_provenance(round));
    }
}

/// The thread has no fork open. It runs as `root` until it [leaves](leave), at the latest when it ends.
pub fn enter(thread: &mut Thread, root: Root) {
    assert!(!thread.has_a_fork_open());
    // SAFETY: so no fork can be joined before.
    ROOT.set(Some(ManuallyDrop::new(Box::new(unsafe { roots::enter(thread, root) }))));
}

/// Ends the thread's root, unless it has none or has a fork open.
pub fn leave(thread: &mut Thread) -> Option<Ending> {
    if thread.has_a_fork_open() {
        return None;
    }
    // SAFETY: it is the root that was last entered, and has joined all that it forked.
    ROOT.take().map(|root| unsafe { roots::leave(thread, *ManuallyDrop::into_inner(root)) })
}

fn end() {
    let hot = hot();
    hot.state.set(State::Ended);
    hot.shut();
    quietly(|| {
        Thread::with(polls::shut_down);
        match Thread::with(leave) {
            Some(ending) => drop(ENDINGS.lock().insert(threads::this(), ending)),
            None if hot.is_worker.get() => {
                ENDINGS.lock().insert(threads::this(), Thread::with(roots::ending));
                Thread::with(tasks::finish);
            }
            None => Thread::with(tasks::finish),
        }
        THREADS.lock().remove(&threads::this());
        waiters::thread_ends();
        // SAFETY: as above.
        unsafe { Thread::end() };
        allocator::count(-STACK_BYTES);
        allocator::settle();
        ENDED.fetch_add(1, Ordering::Relaxed);
    });
}
