//! Whether a thread can go on by itself. A serial pool lets another task run when its own cannot, and a steered run
//! lets a held task go when no other can. In any other run, none of this costs more than a test.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use strandcheck_engine::Outcome;
use strandcheck_runtime::raw::{Activity, Worker};

use super::hot::quietly;
use super::pipes;

/// A task that has waited this often is polling, and is not taken to make progress between its waits.
const MOST_WAITS: u32 = 16;
const MOST_PAUSES: u32 = 4;
/// A task that finds the same value this many times in a row is spinning.
const MOST_SPINS: u32 = 2000;

static IS_WANTED: AtomicBool = AtomicBool::new(false);
/// How many threads are running the program's code, and not waiting.
static RUNNING: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
    /// Since its task began: how often it has blocked or paused.
    static WAITS: Cell<u32> = const { Cell::new(0) };
    /// How many atomic operations in a row have changed nothing.
    static SPINS: Cell<u32> = const { Cell::new(0) };
    static IN_CALL: Cell<bool> = const { Cell::new(false) };
}

pub fn want() {
    IS_WANTED.store(true, Relaxed);
}

#[inline(always)]
pub fn is_wanted() -> bool {
    IS_WANTED.load(Relaxed)
}

pub fn is_anything_running() -> bool {
    RUNNING.load(Relaxed) != 0
}

fn count(is_running: bool) {
    if IS_RUNNING.replace(is_running) != is_running {
        RUNNING.fetch_add(if is_running { 1 } else { usize::MAX }, Relaxed);
    }
}

pub fn set(activity: Activity) {
    count(activity == Activity::Running);
    Worker::with(|worker| worker.map(|worker| worker.set_activity(activity)));
}

#[inline(always)]
pub fn task_begins() {
    if is_wanted() {
        WAITS.set(0);
        SPINS.set(0);
        set(Activity::Running);
    }
}

#[inline(always)]
pub fn task_ends() {
    if is_wanted() {
        count(false);
    }
}

/// The scheduler tells its pool itself whether it waits.
#[inline(always)]
pub fn in_scheduler<R>(work: impl FnOnce() -> R) -> R {
    task_ends();
    let result = work();
    if is_wanted() {
        count(true);
    }
    result
}

pub fn before_blocking() {
    if is_wanted() {
        WAITS.set(WAITS.get().saturating_add(1));
        IN_CALL.set(true);
        set(Activity::Waiting);
    }
}

pub fn before_transfer(file: c_int) {
    if is_wanted() && quietly(|| pipes::may_block(file)) {
        before_blocking();
    }
}

pub fn before_pause() {
    if is_wanted() {
        WAITS.set(WAITS.get().saturating_add(MOST_WAITS / MOST_PAUSES));
        if WAITS.get() >= MOST_WAITS {
            set(Activity::Waiting);
        }
    }
}

pub fn after_call() {
    if IN_CALL.take() && WAITS.get() < MOST_WAITS {
        set(Activity::Running);
    }
}

#[inline(always)]
pub fn note_atomic(outcome: Outcome) {
    if is_wanted() {
        let changes = outcome.new.is_some() && outcome.new != outcome.old;
        SPINS.set(if changes { 0 } else { SPINS.get().saturating_add(1) });
        if SPINS.get() == MOST_SPINS {
            set(Activity::Waiting);
        }
    }
}
