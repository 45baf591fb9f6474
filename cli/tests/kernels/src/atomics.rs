//! Atomics: which commute, which publish, and locks made of them.

use crate::common::*;

/// Many tasks run `body` on one cell, between `lock` and `unlock`.
fn guarded(lock: &(dyn Fn() + Sync), unlock: &(dyn Fn() + Sync), body: &(dyn Fn(*mut u64) + Sync)) {
    let p = cell();
    each(60, &|_| {
        lock();
        body(p.at(0));
        unlock();
    });
}

// expect: order-dependence
pub fn spin_lock_by_exchange() {
    let held = AtomicBool::new(false);
    let lock = || until(|| held.compare_exchange_weak(false, true, Acquire, Relaxed).is_ok());
    guarded(&lock, &|| held.store(false, Release), &|p| unsafe { *p += 1 }); // <-
}

// expect: order-dependence
pub fn spin_lock_by_test_and_swap() {
    let held = AtomicU8::new(0);
    let lock = || until(|| held.load(Relaxed) == 0 && held.swap(1, Acquire) == 0);
    guarded(&lock, &|| held.store(0, Release), &|p| unsafe { *p += 1 }); // <-
}

// expect: order-dependence
pub fn spin_lock_in_one_bit() {
    let word = AtomicU16::new(0xf0);
    let lock = || until(|| word.fetch_or(1, Acquire) & 1 == 0);
    guarded(&lock, &|| _ = word.fetch_and(!1, Release), &|p| unsafe { *p += 1 }); // <-
}

// expect: order-dependence
pub fn ticket_lock() {
    let (next, serving) = (AtomicU32::new(0), AtomicU32::new(0));
    let lock = || {
        let ticket = next.fetch_add(1, Relaxed);
        until(|| serving.load(Acquire) == ticket);
    };
    guarded(&lock, &|| _ = serving.fetch_add(1, Release), &|p| unsafe { *p += 1 }); // <-
}

// expect: order-dependence
pub fn spin_lock_with_fences() {
    let held = AtomicBool::new(false);
    let lock = || {
        until(|| !held.swap(true, Relaxed));
        fence(Acquire);
    };
    let unlock = || {
        fence(Release);
        held.store(false, Relaxed);
    };
    guarded(&lock, &unlock, &|p| unsafe { *p += 1 }); // <-
}

// expect: data-race
pub fn spin_lock_released_relaxed() {
    let held = AtomicBool::new(false);
    let lock = || until(|| !held.swap(true, Acquire));
    guarded(&lock, &|| held.store(false, Relaxed), &|p| unsafe { *p += 1 }); // <-
}

// expect: data-race
pub fn spin_lock_taken_relaxed() {
    let held = AtomicBool::new(false);
    let lock = || until(|| !held.swap(true, Relaxed));
    guarded(&lock, &|| held.store(false, Release), &|p| unsafe { *p += 1 }); // <-
}

// expect: data-race
pub fn spin_lock_with_compiler_fences() {
    let held = AtomicBool::new(false);
    let lock = || {
        until(|| !held.swap(true, Relaxed));
        compiler_fence(Acquire);
    };
    let unlock = || {
        compiler_fence(Release);
        held.store(false, Relaxed);
    };
    guarded(&lock, &unlock, &|p| unsafe { *p += 1 }); // <-
}

// expect: clean
pub fn spin_lock_guards_nothing() {
    let held = AtomicBool::new(false);
    let lock = || until(|| held.compare_exchange(false, true, Acquire, Relaxed).is_ok());
    guarded(&lock, &|| held.store(false, Release), &|p| _ = black_box(unsafe { *p }));
}

// expect: order-dependence
pub fn published_by_release() {
    let (ready, p) = (AtomicBool::new(false), cell());
    join(
        || (unsafe { *p.at(0) = 1 }, ready.store(true, Release)), // <-
        || (until(|| ready.load(Acquire)), black_box(unsafe { *p.at(0) })), // <-
    );
}

// expect: data-race
pub fn published_relaxed() {
    let (ready, p) = (AtomicBool::new(false), cell());
    join(
        || (unsafe { *p.at(0) = 1 }, ready.store(true, Relaxed)), // <-
        || (until(|| ready.load(Relaxed)), black_box(unsafe { *p.at(0) })), // <-
    );
}

// expect: data-race
pub fn written_after_publication() {
    let (ready, p) = (AtomicBool::new(false), cell());
    join(
        || (ready.store(true, Release), unsafe { *p.at(0) = 1 }), // <-
        || (until(|| ready.load(Acquire)), black_box(unsafe { *p.at(0) })), // <-
    );
}

// expect: no-data-race
pub fn published_along_a_chain() {
    let (stage, p) = (AtomicUsize::new(0), cell());
    together(4, &|me| {
        until(|| stage.load(Acquire) == me);
        if me % 3 == 0 {
            unsafe { *p.at(0) += 1 };
        }
        stage.store(me + 1, Release);
    });
}

// expect: no-data-race
pub fn published_after_a_join_and_read_in_a_fork() {
    let (ready, p) = (AtomicBool::new(false), cells(0usize, 50));
    let inner = [pool(2), pool(2)];
    together(2, &|me| {
        until(|| me == 0 || ready.load(Acquire));
        inner[me].install(|| each(50, &|i| unsafe { *p.at(i) += 1 }));
        ready.store(true, Release);
    });
}

// expect: data-race
pub fn sibling_is_not_published() {
    let (ready, p) = (AtomicBool::new(false), cell());
    join(
        || join(|| unsafe { *p.at(0) = 1 }, || ready.store(true, Release)), // <-
        || (until(|| ready.load(Acquire)), black_box(unsafe { *p.at(0) })), // <-
    );
}

// expect: no-data-race
pub fn last_to_finish_sums_up() {
    let (left, p) = (AtomicUsize::new(64), cells(0usize, 64));
    each(64, &|i| unsafe {
        *p.at(i) = i;
        if left.fetch_sub(1, Release) == 1 {
            fence(Acquire);
            assert_eq!((0..64).map(|k| *p.at(k)).sum::<usize>(), 2016);
        }
    });
}

// expect: no-data-race
pub fn slots_claimed_by_a_counter() {
    let (next, p) = (AtomicUsize::new(0), cells(0usize, 200));
    each(200, &|i| unsafe { *p.at(next.fetch_add(1, Relaxed)) = i });
}

// expect: no-data-race
pub fn lock_free_stack() {
    struct Node(usize, *mut Node);
    let head = AtomicPtr::<Node>::new(std::ptr::null_mut());
    each(100, &|i| unsafe {
        let node = Box::into_raw(Box::new(Node(i, std::ptr::null_mut())));
        let _ = head.fetch_update(AcqRel, Acquire, |old| {
            (*node).1 = old;
            black_box(old.as_ref().map(|old| old.0));
            Some(node)
        });
    });
}

// expect: clean
pub fn updates_that_commute() {
    let words = [const { AtomicI64::new(0) }; 6];
    each(200, &|i| {
        let i = i as i64;
        words[0].fetch_add(i, SeqCst);
        words[0].fetch_sub(3, Relaxed);
        words[1].fetch_or(i, AcqRel);
        words[2].fetch_and(i, Relaxed);
        words[3].fetch_xor(i, Relaxed);
        words[4].fetch_min(-i, Relaxed);
        words[5].fetch_max(i, SeqCst);
    });
    assert_eq!(words[5].load(Relaxed), 199);
}

// expect: clean
pub fn histogram_of_narrow_atomics() {
    let (bins, any) = ([const { AtomicU8::new(0) }; 13], AtomicBool::new(false));
    each(500, &|i| {
        bins[i % 13].fetch_add(1, Relaxed);
        any.fetch_or(i == 77, Relaxed);
    });
}

// expect: clean
pub fn atomics_stored_by_index() {
    let slots = [const { AtomicU16::new(0) }; 100];
    each(100, &|i| slots[i].store(i as u16, Release));
    each(100, &|i| assert_eq!(slots[i / 2].load(Acquire), i as u16 / 2));
}

// expect: order-dependence
pub fn maximum_against_a_load() {
    let best = AtomicU32::new(0);
    join(|| best.fetch_max(black_box(5), Relaxed), || black_box(best.load(Relaxed))); // <-
}

// expect: order-dependence
pub fn minimum_against_maximum() {
    let word = AtomicI32::new(0);
    join(|| word.fetch_min(black_box(-5), Relaxed), || word.fetch_max(black_box(5), Relaxed)); // <-
}

// expect: order-dependence
pub fn add_against_or() {
    let word = AtomicU64::new(0);
    join(|| word.fetch_add(1, Relaxed), || word.fetch_or(1, Relaxed)); // <-
}

// expect: order-dependence
pub fn counter_read_while_it_counts() {
    let done = AtomicUsize::new(0);
    each(50, &|_| {
        done.fetch_add(1, Relaxed); // <-
        black_box(done.load(Relaxed)); // <-
    });
}

// expect: order-dependence
pub fn first_exchange_wins() {
    let winner = AtomicUsize::new(0);
    each(50, &|i| _ = winner.compare_exchange(0, i + 1, AcqRel, Acquire)); // <-
}

// expect: order-dependence
pub fn swaps_pass_values_on() {
    let slot = AtomicUsize::new(0);
    each(50, &|i| _ = black_box(slot.swap(i + 1, AcqRel))); // <-
}

// expect: order-dependence
pub fn float_sum_by_exchange() {
    let sum = AtomicU32::new(0);
    let add = |bits, i| Some((f32::from_bits(bits) + 1.0 / (i + 1) as f32).to_bits());
    each(50, &|i| _ = sum.fetch_update(AcqRel, Acquire, |bits| add(bits, i))); // <-
}

// expect: data-race
pub fn atomic_against_plain() {
    let word = AtomicU32::new(0);
    join(|| word.fetch_add(1, Relaxed), || black_box(unsafe { *word.as_ptr() })); // <-
}

// expect: data-race
pub fn maximum_against_plain() {
    let word = AtomicU32::new(0);
    join(|| unsafe { *word.as_ptr() = 1 }, || word.fetch_max(black_box(3), Relaxed)); // <-
}

// expect: data-race
pub fn race_beside_a_relaxed_counter() {
    let (count, p) = (AtomicUsize::new(0), cell());
    each(10, &|_| {
        count.fetch_add(1, Relaxed);
        unsafe { *p.at(0) += 1 }; // <-
        count.fetch_add(1, Relaxed);
    });
}

// expect: data-race
pub fn race_beside_a_relaxed_maximum() {
    let (best, p) = (AtomicUsize::new(0), cell());
    each(10, &|i| {
        best.fetch_max(i, Relaxed);
        unsafe { *p.at(0) += 1 }; // <-
        best.fetch_max(i + 1, Relaxed);
    });
}

// expect: hidden-race
pub fn race_between_ordered_counters() {
    let (count, p) = (AtomicUsize::new(0), cell());
    each(10, &|_| {
        count.fetch_add(1, SeqCst);
        unsafe { *p.at(0) += 1 }; // <-
        count.fetch_add(1, SeqCst);
    });
}

/// A flag beside the value that it publishes.
#[repr(C, align(32))]
struct Published(AtomicBool, std::cell::UnsafeCell<u64>);
unsafe impl Sync for Published {}

// expect: data-race
pub fn one_of_many_readers_forgets_to_acquire() {
    let shared = Box::new(Published(AtomicBool::new(false), 0.into()));
    each(200, &|i| {
        let Published(ready, value) = &*shared;
        if i == 0 {
            unsafe { *value.get() = 1 }; // <-
            return ready.store(true, Release);
        }
        until(|| if i == 77 { ready.load(Relaxed) } else { ready.load(Acquire) });
        black_box(unsafe { *value.get() }); // <-
    });
}

// expect: order-dependence
pub fn one_store_after_many_loads() {
    let level = AtomicU32::new(0);
    each(200, &|i| match i {
        199 => level.store(1, Relaxed), // <-
        _ => _ = black_box(level.load(Relaxed)), // <-
    });
}

// expect: hidden-race
pub fn a_locked_update_does_not_stand_for_an_unlocked_one() {
    let (p, lock) = (cell(), Mutex::new(()));
    let count = || unsafe { AtomicU64::from_ptr(p.at(0)).fetch_add(1, Relaxed) }; // <-
    join(
        || {
            let _first = (drop(lock.lock()), count());
            lock.lock().map(|_guard| count()).is_ok()
        },
        || lock.lock().map(|_guard| unsafe { black_box(*p.at(0)) }).is_ok(), // <-
    );
}

// expect: data-race
pub fn the_fence_of_an_arcs_last_owner_serves_no_other_atomic() {
    let (p, flag) = (cell(), AtomicBool::new(false));
    join(
        || (unsafe { *p.at(0) = 1 }, flag.store(true, Release)), // <-
        || {
            until(|| flag.load(Relaxed));
            drop(black_box(Arc::new(0)));
            unsafe { *p.at(0) = 2 } // <-
        },
    );
}

// expect: data-race
pub fn atomics_of_two_sizes_overlap() {
    let p = cell();
    join(
        || unsafe { AtomicU64::from_ptr(p.at(0)).fetch_or(1, Relaxed) }, // <-
        || unsafe { AtomicU16::from_ptr(p.at(0).cast()).fetch_or(2, Relaxed) }, // <-
    );
}

// expect: clean
pub fn atomics_of_two_sizes_only_load() {
    let p = cell();
    join(
        || black_box(unsafe { AtomicU64::from_ptr(p.at(0)).load(Relaxed) }),
        || black_box(unsafe { AtomicU16::from_ptr(p.at(0).cast()).load(Relaxed) }),
    );
}
