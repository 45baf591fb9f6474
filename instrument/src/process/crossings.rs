//! The crossings from the program into the engine or the scheduler. Each crossing turns the hooks off and makes the thread known.

use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

use strandcheck_engine::Thread;
use strandcheck_engine::events::worker;
use strandcheck_runtime::raw::Turn;

use super::hot::{hot, quietly};
use super::{allocator, baton, lifecycle};

/// Whether any task has [used its worker](uses_the_thread).
pub static WORKERS_ARE_USED: AtomicBool = AtomicBool::new(false);

/// Runs `work` on the engine's state, unless the hooks are off.
#[inline(always)]
pub fn watching<R>(work: impl FnOnce(&mut Thread) -> R) -> Option<R> {
    let hot = hot();
    if !hot.is_watching() {
        return None;
    }
    hot.busy.set(true);
    compiler_fence(Ordering::SeqCst);
    lifecycle::start(hot);
    let result = Thread::with(work);
    compiler_fence(Ordering::SeqCst);
    hot.busy.set(false);
    Some(result)
}

/// The task has touched a thread-local, or has asked which thread it is on. Any other thread's tasks are in series as it is.
#[inline]
pub fn uses_the_thread(thread: &mut Thread) {
    if hot().is_worker.get() || hot().is_a_host.get() {
        if !WORKERS_ARE_USED.load(Ordering::Relaxed) {
            WORKERS_ARE_USED.store(true, Ordering::Relaxed);
        }
        worker::is_used(thread);
    }
}

/// [`watching`], for a hook that may synchronise. Another task may now learn of the frames that are live.
#[inline(always)]
pub fn synchronising<R>(work: impl FnOnce(&mut Thread) -> R) -> Option<R> {
    hot().mark_frames_dirty();
    synchronising_from_above(work)
}

/// [`synchronising`], once the frames have been marked dirty.
#[inline(always)]
pub fn synchronising_from_above<R>(work: impl FnOnce(&mut Thread) -> R) -> Option<R> {
    watching(|thread| {
        let result = work(thread);
        hot().follow(thread.is_recording());
        allocator::keep_to_the_limit();
        result
    })
}

/// Runs `work` for a call of the rayon API, which may fork, wait, and call the program back.
#[inline]
pub fn api<R>(work: impl FnOnce() -> R) -> R {
    private_api(|| {
        hot().mark_frames_dirty();
        let result = work();
        hot().mark_frames_dirty();
        result
    })
}

/// [`api`], for work that lets no other thread at the live frames, or that says so itself.
#[inline]
pub fn private_api<R>(work: impl FnOnce() -> R) -> R {
    let hot = hot();
    let result = quietly(|| {
        lifecycle::start(hot);
        allocator::keep_to_the_limit();
        work()
    });
    hot.follow(Thread::with(|thread| thread.is_recording()));
    result
}

/// Runs `work` in this thread's turn, if it has one and the hooks are on.
#[inline(always)]
pub fn in_turn<R>(work: impl FnOnce(&Turn) -> R) -> Option<R> {
    #[inline(never)]
    fn slowly<R>(work: impl FnOnce(&Turn) -> R) -> Option<R> {
        // SAFETY: `errno` is this thread's own.
        let errno = unsafe { libc::__errno_location() };
        // SAFETY: as above.
        let before = unsafe { errno.read() };
        let result = quietly(|| {
            lifecycle::start(hot());
            // The thread may never get another turn, so its runs are checked now.
            Thread::if_started(|_| ());
            Turn::with(|turn| turn.map(work))
        });
        // SAFETY: as above.
        unsafe { errno.write(before) };
        result
    }
    (baton::is_on() && hot().is_watching()).then(|| slowly(work))?
}
