//! The program starts and joins its threads.
//!
//! A thread is a root in the root group of the task that starts it. A pool's worker is not, since its tasks bring their
//! own. Nor is libtest's thread for a test: each test begins a root group, and so is checked apart from the others. Only under a
//! schedule are the tests that libtest runs at once roots, and so checked against each other.

use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use strandcheck_engine::events::roots::{self, Root};
use strandcheck_engine::{AccessKind, ForkKind};
use strandcheck_report::journal::Fact;
use strandcheck_runtime::raw::Ticket;
use strandcheck_schedule::Actor;

use super::crossings::{in_turn, synchronising, watching};
use super::hot::{hot, is_unchecked, quietly};
use super::lifecycle::{self, ENDINGS};
use super::settings::SETTINGS;
use super::stack_sizes::{self, Routine};
use super::stacks::{self, At};
use super::threads::{self, ENDED, KIND, Kind, STARTED, TESTS};
use super::{baton, children, crews, exit, hangs, meetings, sites};
use crate::roles::Code;

/// The scheduler's number for each thread that has not been joined.
static ACTORS: LazyLock<Mutex<HashMap<libc::pthread_t, Actor>>> = LazyLock::new(Mutex::default);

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
        baton::restart();
    }
}

extern "C" fn run(start: *mut c_void) -> *mut c_void {
    // SAFETY: the pointer is the box that `__strandcheck_c_pthread_create` made.
    let Start { routine, argument, root, kind, ticket } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    quietly(|| ticket.enter());
    KIND.set(Some(kind));
    hot().is_worker.set(kind.is_worker);
    hot().busy.set(is_unchecked());
    synchronising(|thread| {
        ENDINGS.lock().remove(&threads::this());
        root.into_iter().for_each(|root| lifecycle::enter(thread, root));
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
    let ticket = in_turn(|_| Ticket::take()).unwrap_or_default();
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
            in_turn(|turn| {
                ACTORS.lock().insert(*id, actor);
                if !kind.is_worker && !kind.is_test {
                    turn.has_started(actor);
                }
            });
        }
        status
    }
}

/// In a scheduled run, waits until that thread has had its last turn.
pub fn await_end(id: libc::pthread_t) {
    in_turn(|turn| {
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
