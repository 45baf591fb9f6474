//! Forks, as the rayon-core replacement asks for them.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::Location;
use std::sync::Arc;

use strandcheck_engine::events::fork::{self, Second};
use strandcheck_engine::events::tasks;
use strandcheck_engine::{Context, Thread};
use strandcheck_runtime::Scope;
use strandcheck_runtime::raw::{Placement, Registry, Worker, scope_in};

use super::abi::{self, Call};
use super::crossings::{api, private_api, uses_the_thread, watching};
use super::hot::{hot, is_unchecked, quietly};
use super::settings::SETTINGS;
use super::stacks::{self, At};
use super::{lifecycle, nesting, scheduling, sites};

pub fn here() -> Context {
    Thread::with(|thread| sites::context(thread, At::newest_call()))
}

/// Runs `work` in `context`, since the calls that led here are not in the chain of frames of a task below.
pub fn in_context(context: Context, work: impl FnOnce()) {
    let before = Thread::with(|thread| thread.replace_context(context));
    work();
    Thread::with(|thread| thread.replace_context(before));
}

/// Calls the program, as the start of a task whose own frames are those below `base`, or else below here.
#[inline]
pub fn call_program(call: Call, argument: usize, base: Option<usize>) {
    let hot = hot();
    lifecycle::start(hot);
    hot.with_own_frames(base, |context| {
        stacks::as_task(context, || {
            scheduling::note_progress();
            let was = hot.busy.replace(is_unchecked());
            // SAFETY: the rayon-core replacement keeps the call's data alive, and lets no panic out.
            unsafe { (call.run)(call.data, argument) };
            hot.busy.set(was);
        });
    });
}

/// Joins two calls, each of which is told whether it has moved to another thread. Their frames, with the
/// closures and results, are below `base`. In a loop, all forks count as the loop's one.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_join(pool: &Registry, sides: &[Call; 2], base: usize, in_loop: bool) {
    private_api(|| {
        let context = if in_loop { Thread::with(|thread| thread.context()) } else { here() };
        let forker = std::ptr::from_ref(stacks::top()).addr();
        // A side may count the frames up to `base` as its own unless it runs inside some other task.
        let run = |side: Call| {
            let moved = !hot().stack().contains(&base.saturating_sub(1));
            let base = (std::ptr::from_ref(stacks::top()).addr() == forker && !moved).then_some(base);
            call_program(side, usize::from(moved), base);
            base.is_some()
        };
        let mut stayed = [false; 2];
        pool.install(|| {
            let ([a, b], [left, right]) = (&mut stayed, *sides);
            let is_above_jobs = || Worker::with(|worker| worker.is_some_and(Worker::has_own_jobs));
            let (first, second, how) = if SETTINGS.right_first() && !is_above_jobs() {
                (right, left, Second::IsOvertaken)
            } else {
                (left, right, Second::Waits)
            };
            let mut left = || *a = nesting::with_job_pending(in_loop.then_some(context), || run(first));
            // SAFETY: a call lets no panic out.
            unsafe { fork::join(context, how, &mut left, &mut || *b = run(second)) };
        });
        if !in_loop {
            nesting::after_waiting();
        }
        if stayed != [true; 2] {
            hot().mark_frames_dirty();
        }
    });
}

/// Runs `body` on a worker of `pool`, as part of the calling task.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_install(pool: &Registry, body: Call) {
    api(|| {
        in_context(here(), || pool.install(|| call_program(body, 0, None)));
        nesting::after_waiting();
    });
}

/// Runs `body` with a new scope as its argument: on this thread if `in_place`, or else on a worker.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_scope(pool: &Registry, in_place: bool, body: Call) {
    let scope = move || {
        scope_in(pool, |scope| call_program(body, std::ptr::from_ref(scope).expose_provenance(), None))
    };
    api(|| in_context(here(), || if in_place { scope() } else { pool.install(scope) }));
}

/// Keeps a copy of a spawned closure's bytes.
///
/// # Safety
/// There are `len` bytes at `from`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_stash(from: *const MaybeUninit<u8>, len: usize) -> *mut MaybeUninit<u8> {
    hot().expose_behind(from.addr()..from.addr() + len);
    hot().let_frames_escape();
    // SAFETY: the caller's promise.
    quietly(|| Box::into_raw(Box::<[_]>::from(unsafe { std::slice::from_raw_parts(from, len) })).cast())
}

/// Moves them back out.
///
/// # Safety
/// `stash` and `len` are from one call of the function above, and there is room at `to`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_unstash(
    stash: *mut MaybeUninit<u8>,
    to: *mut MaybeUninit<u8>,
    len: usize,
) {
    // SAFETY: the caller's promise.
    quietly(|| unsafe {
        to.copy_from_nonoverlapping(stash, len);
        drop(Box::from_raw(std::ptr::slice_from_raw_parts_mut(stash, len)));
    });
}

fn prepare_spawn(placement: isize) -> Placement {
    let context = here();
    Thread::with(|thread| thread.name_next_fork(context));
    match placement {
        0.. => {
            Thread::with(Thread::pin_next_spawn);
            Placement::Worker(placement as usize)
        }
        _ if SETTINGS.right_first() => Placement::Ahead,
        abi::FIFO => Placement::Fifo,
        _ => Placement::Lifo,
    }
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_spawn(scope: &Scope<'static>, placement: isize, task: Call) {
    api(|| {
        scope.spawn_at(Location::caller(), prepare_spawn(placement), move |_| call_program(task, 0, None));
    });
}

/// # Safety
/// `pool` is a live pool's handle.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_detach(pool: *const Registry, placement: isize, task: Call) {
    // SAFETY: a handle is from `Arc::into_raw`, and this copy is never dropped.
    let pool = ManuallyDrop::new(unsafe { Arc::from_raw(pool) });
    api(|| {
        let placement = prepare_spawn(placement);
        pool.spawn(Location::caller(), placement, move || call_program(task, 0, None));
    });
}

/// Marks the task's races as intended, or no longer. Returns what held before.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_mute(muted: bool) -> bool {
    private_api(|| Thread::with(|thread| tasks::mute(thread, muted)))
}

/// The task has asked which worker it runs on.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_knows_worker() {
    watching(uses_the_thread);
}

/// Calls `task` with 1 and with 2, as the two sides of a fork, for the program that proves a toolchain.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_probe(task: extern "C" fn(u8)) {
    extern "C" fn run(task: *mut (), number: usize) {
        // SAFETY: the pointer is the function below.
        (unsafe { std::mem::transmute::<*mut (), extern "C" fn(u8)>(task) })(number as u8);
    }
    let call = Call { run, data: task as *mut () };
    let [mut first, mut second] = [1, 2].map(|number| move || call_program(call, number, None));
    // SAFETY: a call lets no panic out.
    api(|| unsafe { fork::join(here(), Second::Follows, &mut first, &mut second) });
}
