//! The program's threads: their start, their end, and where their stacks are.
//!
//! A thread is a root in the family of the task that starts it. A pool's worker is not, since its tasks bring their
//! own. Nor is libtest's thread for a test: each test begins a family, and so is checked apart from the others. Only under a
//! schedule are the tests that libtest runs at once roots, and so checked against each other.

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
use strandcheck_engine::{AccessKind, Context, ForkKind, Thread};
use strandcheck_report::GapKind;
use strandcheck_report::journal::Fact;
use strandcheck_runtime::raw::{Ticket, Turn};
use strandcheck_schedule::Actor;

use super::hot::{State, hot, quietly, synchronising, watching};
use super::settings::SETTINGS;
use super::stack_sizes::{self, Routine};
use super::stacks::{self, At};
use super::{CHECK, allocator, children, crews, exit, hangs, heap, image, meetings, scheduling, sites};
use crate::roles::Code;

/// The stack of each thread that has met the engine.
pub static THREADS: LazyLock<Mutex<HashMap<libc::pthread_t, Range<usize>>>> = LazyLock::new(Mutex::default);
/// What each ended thread did, until it is joined or another thread gets its id.
static ENDINGS: LazyLock<Mutex<HashMap<libc::pthread_t, Ending>>> = LazyLock::new(Mutex::default);

/// The scheduler's number for each thread that has not been joined.
static ACTORS: LazyLock<Mutex<HashMap<libc::pthread_t, Actor>>> = LazyLock::new(Mutex::default);

static OWN: AtomicUsize = AtomicUsize::new(0);
static STARTED: AtomicUsize = AtomicUsize::new(1);
static ENDED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Set if this thread's start was seen.
    static KIND: Cell<Option<Kind>> = const { Cell::new(None) };
    /// If this is libtest's own thread, how many tests it has started and not joined.
    static TESTS: Cell<Option<usize>> = const { Cell::new(None) };
    static ROOT: Cell<Option<ManuallyDrop<Box<Running>>>> = const { Cell::new(None) };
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
    if KIND.get().is_none() && unsafe { libc::gettid() != libc::getpid() } {
        const WHY: &str = "foreign code started a thread that ran Rust code, which was not checked against the other threads";
        CHECK.gap(GapKind::UnknownThread, WHY, None, Context::default());
        STARTED.fetch_add(1, Ordering::Relaxed);
        scheduling::meets_the_outside();
    }
    hangs::thread_begins(kind());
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
        if scheduling::is_on() {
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
        match Thread::with(leave) {
            Some(ending) => drop(ENDINGS.lock().insert(this(), ending)),
            None if hot.is_worker.get() => {
                ENDINGS.lock().insert(this(), Thread::with(roots::ending));
                Thread::with(tasks::finish);
            }
            None => Thread::with(tasks::finish),
        }
        THREADS.lock().remove(&this());
        hangs::thread_ends();
        // SAFETY: as above.
        unsafe { Thread::end() };
        allocator::settle();
        ENDED.fetch_add(1, Ordering::Relaxed);
    });
}

/// In a scheduled run, waits until that thread has had its last turn.
pub fn await_end(id: libc::pthread_t) {
    scheduling::in_turn(|turn| {
        let actor = ACTORS.lock().remove(&id);
        actor.inspect(|&actor| turn.join(actor));
    });
}

pub fn joined(at: At<'_>, id: libc::pthread_t) {
    TESTS.set(TESTS.get().map(|running| running.saturating_sub(1)));
    synchronising(|thread| {
        meetings::closes(id as usize);
        let ending = ENDINGS.lock().remove(&id);
        let site = thread.holds_any_lock().then(|| sites::site(thread, at, AccessKind::Call)).flatten();
        ending.map(|ending| roots::join(thread, &ending, site))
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
    kind: Kind,
    ticket: Ticket,
}

fn is_for_a_test(at: At<'_>) -> bool {
    let stack = stacks::named(&at.calls());
    stack
        .iter()
        .find(|call| !matches!(call.code, Code::Helper | Code::Primitive))
        .is_some_and(|call| call.code == Code::Harness)
}

fn begin_test() {
    let running = TESTS.get().unwrap_or(0);
    TESTS.set(Some(running + 1));
    meetings::note(if running == 0 { Fact::HasTests } else { Fact::RunsTestsAtOnce });
    if running == 0 {
        scheduling::restart();
    }
}

extern "C" fn run(start: *mut c_void) -> *mut c_void {
    // SAFETY: the pointer is the box that `__strandcheck_c_pthread_create` made.
    let Start { routine, argument, root, kind, ticket } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    quietly(|| ticket.enter());
    KIND.set(Some(kind));
    hot().is_worker.set(kind.is_worker);
    hot().busy.set(children::is_unchecked());
    synchronising(|thread| {
        ENDINGS.lock().remove(&this());
        root.into_iter().for_each(|root| enter(thread, root));
        stacks::begin_thread(thread.context());
    });
    routine(argument)
}

/// The pass sends the program's calls of `pthread_create` here.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_pthread_create(
    id: *mut libc::pthread_t,
    attributes: *const libc::pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    STARTED.fetch_add(1, Ordering::Relaxed);
    children::goes_parallel();
    let (at, mut kind) =
        (At::newest_call(), Kind { is_worker: hot().starting_workers.get(), ..Kind::default() });
    let root = synchronising(|thread| {
        exit::catch_signals();
        kind.is_test = is_for_a_test(at);
        if kind.is_test {
            begin_test();
        } else if stacks::named(&at.calls())
            .iter()
            .take_while(|it| it.code != Code::Program)
            .any(|it| it.is_in("thread/scoped.rs"))
        {
            kind.scope = hangs::take_scope();
        }
        if kind.is_worker {
            return crews::start(thread).inspect(|_| hot().let_all_frames_escape());
        }
        (!kind.is_test || SETTINGS.checks_tests_together).then(|| {
            hot().let_all_frames_escape();
            let context = sites::context(thread, at);
            roots::start(thread, ForkKind::Thread, context)
        })?
    });
    let ticket = scheduling::in_turn(|_| Ticket::take()).unwrap_or_default();
    let actor = ticket.actor();
    let start = Box::into_raw(Box::new(Start { routine, argument, root: root.flatten(), kind, ticket }));
    // SAFETY: this is the program's call, with its routine inside ours. If it fails, the box is still ours.
    unsafe {
        let status = stack_sizes::create_thread(id, attributes, run, start.cast());
        if status != 0 {
            quietly(|| drop(Box::from_raw(start)));
            ENDED.fetch_add(1, Ordering::Relaxed);
            return status;
        }
        if !kind.is_worker && !kind.is_test {
            watching(|_| meetings::opens(if kind.scope == 0 { *id as usize } else { kind.scope }));
        }
        if let Some(actor) = actor {
            scheduling::in_turn(|turn| {
                ACTORS.lock().insert(*id, actor);
                if !kind.is_worker && !kind.is_test {
                    turn.has_started(actor);
                }
            });
        }
        status
    }
}
