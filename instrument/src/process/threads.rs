//! The program's threads: their start, their end, and where their stacks are.
//!
//! A thread is a root in the family of the task that starts it. A pool's worker is not, since its tasks bring their
//! own. Nor is libtest's thread for a test: each test begins a family, and so is checked apart from the others.

use std::cell::Cell;
use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, OnceLock};

use parking_lot::Mutex;
use strandcheck_engine::events::roots::{self, Ending, Root, Running};
use strandcheck_engine::events::tasks;
use strandcheck_engine::{Context, ForkKind, Thread};
use strandcheck_report::GapKind;

use super::hot::{State, hot, quietly, stack_pointer, synchronising};
use super::settings::SETTINGS;
use super::stack_sizes::{self, Routine};
use super::stacks::{self, At};
use super::{CHECK, allocator, children, exit, hangs, heap, image, sites, waiting};
use crate::roles::Code;

/// The stack of each thread that has met the engine.
pub static THREADS: LazyLock<Mutex<HashMap<libc::pthread_t, Range<usize>>>> = LazyLock::new(Mutex::default);
/// What each ended thread did, until it is joined or another thread gets its id.
static ENDINGS: LazyLock<Mutex<HashMap<libc::pthread_t, Ending>>> = LazyLock::new(Mutex::default);

static STARTED: AtomicUsize = AtomicUsize::new(1);
static ENDED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Whether this thread's start was seen.
    static IS_KNOWN: Cell<bool> = const { Cell::new(false) };
    static ROOT: Cell<Option<ManuallyDrop<Box<Running>>>> = const { Cell::new(None) };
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

/// Returns this thread's stack and its block of thread-locals.
pub fn register() -> (Range<usize>, Range<usize>) {
    let (mut attributes, mut low, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read only once they have been filled in.
    unsafe {
        if libc::pthread_getattr_np(this(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    // With no limit set, the main thread's stack is said to reach down to the heap.
    let high = low.addr() + size;
    let stack = high - size.min(4 << 30)..high;
    heap::forget(stack.start, stack.len());
    THREADS.lock().insert(this(), stack.clone());
    // SAFETY: neither call has preconditions.
    if !IS_KNOWN.get() && unsafe { libc::gettid() != libc::getpid() } {
        const WHY: &str = "foreign code started a thread that ran Rust code, which was not checked against the other threads";
        CHECK.gap(GapKind::UnknownThread, WHY, None, Context::default());
        STARTED.fetch_add(1, Ordering::Relaxed);
    }
    hangs::thread_begins();
    watch_end();
    waiting::task_begins();
    (stack, image::thread_locals())
}

/// Has [`end`] called after the program's own thread-local destructors.
fn watch_end() {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    // SAFETY: the key is made before it is used. If there is none to be had, the state is left behind.
    unsafe {
        let key = KEY.get_or_init(|| {
            let mut key = libc::pthread_key_t::MAX;
            libc::pthread_key_create(&mut key, Some(end));
            key
        });
        libc::pthread_setspecific(*key, std::ptr::dangling());
    }
}

extern "C" fn end(_: *mut c_void) {
    let hot = hot();
    hot.state.set(State::Ended);
    hot.shut();
    waiting::task_ends();
    quietly(|| {
        let leave = |root: ManuallyDrop<Box<Running>>| {
            // SAFETY: the thread's routine has returned, so all its forks are joined.
            Thread::with(|thread| unsafe { roots::leave(thread, *ManuallyDrop::into_inner(root)) })
        };
        match ROOT.take().map(leave) {
            Some(ending) => drop(ENDINGS.lock().insert(this(), ending)),
            None => Thread::with(tasks::finish),
        }
        THREADS.lock().remove(&this());
        hangs::thread_ends();
        // SAFETY: as above.
        unsafe { Thread::end() };
        allocator::settle();
    });
    ENDED.fetch_add(1, Ordering::Relaxed);
}

pub fn joined(id: libc::pthread_t) {
    synchronising(|thread| {
        let ending = ENDINGS.lock().remove(&id);
        ending.map(|ending| roots::join(thread, &ending))
    });
}

pub fn is_on_a_stack(address: usize) -> bool {
    THREADS.lock().values().any(|stack| stack.contains(&address))
}

/// Says whether the threads that this one starts from now on are workers. Returns what held before.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_starting_workers(starting: bool) -> bool {
    hot().starting_workers.replace(starting)
}

struct Start {
    routine: Routine,
    argument: *mut c_void,
    root: Option<Root>,
    is_worker: bool,
}

fn is_for_a_test(at: At<'_>) -> bool {
    let stack = stacks::named(&at.calls());
    stack
        .iter()
        .find(|call| !matches!(call.code, Code::Helper | Code::Primitive))
        .is_some_and(|call| call.code == Code::Harness)
}

extern "C" fn run(start: *mut c_void) -> *mut c_void {
    // SAFETY: the pointer is the box that `__strandcheck_pthread_create` made.
    let Start { routine, argument, root, is_worker } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    IS_KNOWN.set(true);
    hot().is_worker.set(is_worker);
    hot().busy.set(children::is_unchecked());
    synchronising(|thread| {
        ENDINGS.lock().remove(&this());
        // SAFETY: the thread has no fork open, and leaves the root at its end.
        ROOT.set(root.map(|root| ManuallyDrop::new(Box::new(unsafe { roots::enter(thread, root) }))));
        stacks::begin_thread(thread.context());
    });
    routine(argument)
}

/// The pass sends the program's calls of `pthread_create` here.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_pthread_create(
    id: *mut libc::pthread_t,
    attributes: *const libc::pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    STARTED.fetch_add(1, Ordering::Relaxed);
    children::goes_parallel();
    let (is_worker, at) = (hot().starting_workers.get(), At::newest_call());
    let root = synchronising(|thread| {
        exit::catch_signals();
        let is_for_a_test = is_for_a_test(at);
        if is_for_a_test {
            SETTINGS.draw_afresh();
        }
        (!is_worker && !is_for_a_test).then(|| {
            // The thread may have borrowed any local.
            hot().lend_frames(stack_pointer() + 256);
            let context = sites::context(thread, at);
            roots::start(thread, ForkKind::Thread, context)
        })?
    });
    let start = Box::into_raw(Box::new(Start { routine, argument, root: root.flatten(), is_worker }));
    // SAFETY: this is the program's call, with its routine inside ours. If it fails, the box is still ours.
    unsafe {
        let status = stack_sizes::create_thread(id, attributes, run, start.cast());
        if status != 0 {
            quietly(|| drop(Box::from_raw(start)));
            ENDED.fetch_add(1, Ordering::Relaxed);
        }
        status
    }
}
