//! Atomics that do not commute, or that order too little.

use detector::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use detector::sync::atomic::{AtomicBool, AtomicUsize, fence};
use detector::{Var, for_each, join};

use crate::N;

kernels!("atomics.rs":
    counter_that_is_not_atomic, load_then_store, progress_read_too_early, updates_that_do_not_commute,
    maximum_by_store, relaxed_publication, relaxed_consumption, data_written_after_its_flag, missing_fence,
    relaxed_spin_lock,
);

/// The left side of a join always starts first, so the right may wait for it.
fn wait_until(is_ready: impl Fn() -> bool) {
    while !is_ready() {
        std::thread::yield_now();
    }
}

fn counter_that_is_not_atomic(bug: bool) {
    let (plain, atomic) = (Var::new(0), AtomicUsize::new(0));
    for_each(0..N, |_| match bug {
        true => plain.update(|count| count + 1), //~ race
        false => _ = atomic.fetch_add(1, Relaxed),
    });
}

fn load_then_store(bug: bool) {
    let count = AtomicUsize::new(0);
    for_each(0..N, |_| match bug {
        true => count.store(count.load(Relaxed) + 1, Relaxed), //~ order
        false => _ = count.fetch_add(1, Relaxed),
    });
}

fn progress_read_too_early(bug: bool) {
    let done = AtomicUsize::new(0);
    let work = || for_each(0..N, |_| _ = done.fetch_add(1, Relaxed)); //~ order
    let look = || done.load(Relaxed); //~ order
    join(work, || bug.then(look));
    assert_eq!(look(), N);
}

fn updates_that_do_not_commute(bug: bool) {
    let bits = AtomicUsize::new(0);
    let first = || bits.fetch_or(1, Relaxed); //~ order
    let second = || if bug { bits.fetch_and(2, Relaxed) } else { bits.fetch_or(2, Relaxed) }; //~ order
    join(first, second);
}

fn maximum_by_store(bug: bool) {
    let best = AtomicUsize::new(0);
    for_each(0..N, |i| if bug { best.store(i, Relaxed) } else { _ = best.fetch_max(i, Relaxed) }); //~ order
}

fn relaxed_publication(bug: bool) {
    let (data, ready) = (Var::new(0), AtomicBool::new(false));
    let send = || {
        data.set(1); //~ race -> order
        ready.store(true, if bug { Relaxed } else { Release }); //~ order -> order
    };
    let receive = || {
        wait_until(|| ready.load(Acquire)); //~ order -> order
        data.get() //~ race -> order
    };
    join(send, receive);
}

fn relaxed_consumption(bug: bool) {
    let (data, ready) = (Var::new(0), AtomicBool::new(false));
    let send = || {
        join(|| (), || data.set(1)); //~ race -> order
        ready.store(true, Release); //~ order -> order
    };
    let receive = || {
        wait_until(|| ready.load(if bug { Relaxed } else { Acquire })); //~ order -> order
        join(|| (), || data.get()) //~ race -> order
    };
    join(send, receive);
}

fn data_written_after_its_flag(bug: bool) {
    let (data, ready) = (Var::new(0), AtomicBool::new(false));
    let write = || data.set(1); //~ race -> order
    let send = || {
        (!bug).then(write);
        ready.store(true, Release); //~ order -> order
        bug.then(write);
    };
    let receive = || {
        wait_until(|| ready.load(Acquire)); //~ order -> order
        data.get() //~ race -> order
    };
    join(send, receive);
}

fn missing_fence(bug: bool) {
    let (data, ready) = (Var::new(0), AtomicBool::new(false));
    let send = || {
        data.set(1); //~ race -> order
        fence(Release);
        ready.store(true, Relaxed); //~ order -> order
    };
    let receive = || {
        wait_until(|| ready.load(Relaxed)); //~ order -> order
        (!bug).then(|| fence(Acquire));
        data.get() //~ race -> order
    };
    join(send, receive);
}

/// The word is a lock's either way, and gives no finding. But a relaxed unlock orders nothing.
fn relaxed_spin_lock(bug: bool) {
    let (count, taken) = (Var::new(0), AtomicBool::new(false));
    let add = || {
        wait_until(|| !taken.swap(true, Acquire));
        count.update(|old| old + 1); //~ race -> order
        taken.store(false, if bug { Relaxed } else { Release });
    };
    join(add, add);
}
