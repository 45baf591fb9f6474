//! Forks, as the rayon-core replacement asks for them.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::Location;
use std::sync::Arc;

use detector::engine::{CHECKER, Context, Flags, Thread, spawn_at_once};
use strandcheck_report::GapKind;
use strandcheck_runtime::Scope;
use strandcheck_runtime::raw::{Observer, Placement, Registry, Worker, scope_in};

use super::CHECK;
use super::abi::{self, Call};
use super::hot::{api, call_program, hot, private_api, quietly, stack_pointer};
use super::settings::SETTINGS;

/// A serial schedule runs a task at its spawn only while there is this much stack left.
const STACK_TO_SPARE: usize = 1 << 20;

fn here() -> Context {
    Thread::with(|thread| hot().context(thread))
}

/// Runs `work` in `context`, since the calls that led here are not on the shadow stack of a task below.
fn in_context(context: Context, work: impl FnOnce()) {
    let before = Thread::with(|thread| thread.task.replace_context(context));
    work();
    Thread::with(|thread| thread.task.replace_context(before));
}

/// Joins two calls, each of which is told whether it has moved to another thread. Their frames, with the
/// closures and results, are below `base`. In a loop, all forks count as the loop's one.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_join(pool: &Registry, sides: &[Call; 2], base: usize, in_loop: bool) {
    private_api(|| {
        let context = if in_loop { Thread::with(|thread| thread.task.context()) } else { here() };
        let (forker, depth) = (std::ptr::from_ref(hot()).addr(), hot().depth());
        let serial = SETTINGS.is_serial();
        let [left, right] = if serial && SETTINGS.right_first() { [sides[1], sides[0]] } else { *sides };
        // A side may count the frames up to `base` as its own unless it runs inside some other task.
        let run = |side: Call| {
            let moved = std::ptr::from_ref(hot()).addr() != forker;
            let base = (!moved && hot().depth() == depth).then_some(base);
            call_program(side, usize::from(moved), base);
            base.is_some()
        };
        let mut stayed = [false; 2];
        pool.install(|| {
            let [a, b] = &mut stayed;
            Thread::with(|thread| thread.next_context = Some(context));
            CHECKER.join(Location::caller(), !serial, &mut || *a = run(left), &mut || *b = run(right));
        });
        if stayed != [true; 2] {
            hot().expose_frames();
        }
    });
}

/// Runs `body` on a worker of `pool`, as part of the calling task.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_install(pool: &Registry, body: Call) {
    api(|| in_context(here(), || pool.install(|| call_program(body, 0, None))));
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
    Thread::with(|thread| thread.next_context = Some(hot().context(thread)));
    let has_room = || stack_pointer().saturating_sub(hot().stack().start) > STACK_TO_SPARE;
    match placement {
        0.. => Placement::Worker(placement as usize),
        _ if SETTINGS.right_first() && has_room() => Placement::Now,
        abi::FIFO => Placement::Fifo,
        _ => Placement::Lifo,
    }
}

/// Whether a job on this worker's deque would be the only one, with others there to take it.
fn is_idle(worker: &Worker) -> bool {
    worker.registry().workers() > 1 && !worker.has_own_jobs()
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_spawn(scope: &Scope<'static>, placement: isize, task: Call) {
    api(|| {
        if placement == abi::UNLESS_BUSY && (SETTINGS.is_serial() || !Worker::current().is_some_and(is_idle))
        {
            // SAFETY: only the body of a bridge's own scope asks for this, and a call lets no panic out.
            return unsafe { spawn_at_once(here(), || call_program(task, 0, None)) };
        }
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
        // A detached task may wait for its spawner, so no schedule runs it at the spawn.
        let placement = match prepare_spawn(placement) {
            Placement::Now if placement == abi::FIFO => Placement::Fifo,
            Placement::Now => Placement::Lifo,
            other => other,
        };
        pool.spawn(Location::caller(), placement, move || call_program(task, 0, None));
    });
}

/// Takes a step of a serial fork. A signal that flushes the log meanwhile finds it empty.
#[inline(always)]
fn serial_step(step: impl FnOnce(&mut Thread)) {
    #[inline(never)]
    fn flush(thread: &mut Thread) {
        quietly(|| thread.flush());
    }
    Thread::if_started(|thread| {
        // SAFETY: only this thread touches its log.
        if unsafe { (*hot().log.get()).open_count } != 0 {
            flush(thread);
        }
        step(thread);
    });
}

/// The left side of a serial fork begins. The task keeps its own frames: only the loop's plumbing lives across
/// the two sides.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_left() {
    hot().hash.set(hot().seed.get());
    serial_step(Thread::serial_left);
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_right() {
    serial_step(|thread| {
        hot().wipe_frames(thread);
        // SAFETY: the loop calls this after its left side has returned.
        unsafe { thread.serial_right() };
    });
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_joined() {
    // SAFETY: the loop calls this when its sides have returned, or one has unwound.
    serial_step(|thread| unsafe { thread.serial_join() });
}

/// A loop has met one of the limits in `abi`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_loop_limit(bridged: bool) {
    let why = if bridged {
        format!(
            "the items of this `par_bridge` were checked against each other only in runs of {}",
            abi::BRIDGED_ITEMS
        )
    } else {
        format!(
            "this iterator was still splitting at depth {}; the items in its last pieces were not checked against each other",
            abi::DEEPEST_SPLIT
        )
    };
    api(|| CHECK.gap(GapKind::Limit, &why, Thread::with(|thread| thread.task.context())));
}

/// Marks the task's races as intended, or no longer. Returns what held before.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_mute(muted: bool) -> bool {
    private_api(|| Thread::with(|thread| thread.set_flags(Flags { muted, ..thread.task.flags() }).muted))
}

/// The task has asked which worker it runs on.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_knows_worker() {
    if !hot().busy.get() {
        let know =
            |thread: &mut Thread| thread.set_flags(Flags { knows_worker: true, ..thread.task.flags() });
        quietly(|| Thread::if_started(know));
    }
}

/// Runs `work` with the hooks off.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_unwatched(work: extern "C" fn()) {
    quietly(|| work());
}

/// A thread that is no worker is about to use a pool.
///
/// # Safety
/// `name` is `len` bytes of UTF-8.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_name_thread(name: *const u8, len: usize) {
    // SAFETY: the caller's promise.
    let name = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(name, len) });
    api(|| Thread::with(|thread| thread.task.thread_name = Some(name.into())));
}

/// Calls `task` with 1 and with 2, as the two sides of a fork, for the program that proves a toolchain.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_probe(task: extern "C" fn(u8)) {
    extern "C" fn run(task: *mut (), number: usize) {
        // SAFETY: the pointer is the function below.
        (unsafe { std::mem::transmute::<*mut (), extern "C" fn(u8)>(task) })(number as u8);
    }
    let call = Call { run, data: task as *mut () };
    api(|| {
        CHECKER.join(Location::caller(), false, &mut || call_program(call, 1, None), &mut || {
            call_program(call, 2, None)
        })
    });
}
