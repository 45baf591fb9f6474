//! Locks and atomics.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};

use detector::sync::atomic::{AtomicBool, AtomicI8, AtomicU64, fence};
use detector::sync::{Mutex, RwLock};
use detector::{Cause, Options, SeparatorKind, TrackedVec, Var, for_each, join, raw};

use crate::{causes, expect, panic_message, reports};

#[test]
fn a_mutex_makes_a_race_an_order_dependence() {
    let data = || ([Mutex::new(0), Mutex::new(0)], Var::new(0));
    expect(&[], data, |(locks, _)| for_each(0..16, |_| assert_eq!(*locks[0].lock(), 0)));
    expect(&[Cause::Synchronised], data, |(locks, _)| for_each(0..16, |i| *locks[0].lock() += i));
    let under = |lock: &Mutex<usize>, shared: &Var<usize>| {
        let _guard = lock.lock();
        shared.update(|old| old + 1);
    };
    expect(&[Cause::Synchronised], data, |(locks, shared)| for_each(0..16, |_| under(&locks[0], shared)));
    expect(&[Cause::Unordered], data, |(locks, shared)| for_each(0..2, |i| under(&locks[i], shared)));
}

#[test]
fn a_guards_access_is_reported_where_it_is_used() {
    let (list, line) = (Mutex::new(Vec::new()), line!() + 3);
    let push = |i| {
        let mut guard = list.lock();
        guard.push(i);
    };
    let report = detector::scope(|_| for_each(0..2, push)).report;
    assert_eq!(report.findings[0].lines(), [(file!(), line); 2]);
}

#[test]
fn readers_do_not_order_each_other() {
    let data = || (RwLock::new(0), Var::new(0));
    expect(&[], data, |(lock, _)| for_each(0..16, |_| assert_eq!(*lock.read(), 0)));
    expect(&[Cause::Synchronised], data, |(lock, _)| _ = join(|| *lock.read(), || *lock.write() = 1));
    expect(&[Cause::Synchronised], data, |(lock, _)| _ = join(|| *lock.write() = 1, || *lock.read()));
    expect(&[Cause::Unordered], data, |(lock, shared)| for_each(0..2, |_| shared.set(*lock.read())));
}

#[test]
fn a_held_lock_refuses_or_panics() {
    let (mutex, lock) = (Mutex::new(0), RwLock::new(0));
    let held = (mutex.lock(), lock.read());
    assert!(mutex.try_lock().is_none() && lock.try_write().is_none() && lock.try_read().is_some());
    assert!(panic_message(|| mutex.lock()).contains("`Mutex` is already in use"));
    assert!(panic_message(|| lock.write()).contains("`RwLock` is already in use"));
    drop(held);
    assert!(mutex.try_lock().is_some() && lock.try_write().is_some());
}

#[test]
fn atomics_conflict_unless_they_commute() {
    let atomic = || AtomicU64::new(0);
    expect(&[], atomic, |it| _ = join(|| it.fetch_add(2, Relaxed), || it.fetch_sub(1, SeqCst)));
    expect(&[], atomic, |it| for_each(0..16, |i| _ = it.fetch_max(i as u64, Relaxed)));
    expect(&[], atomic, |it| _ = join(|| it.load(Relaxed), || it.compare_exchange(1, 2, SeqCst, SeqCst)));
    expect(&[Cause::Atomic], atomic, |it| _ = join(|| it.fetch_add(2, Relaxed), || it.fetch_or(1, Relaxed)));
    expect(&[Cause::Atomic], atomic, |it| _ = join(|| it.store(2, Relaxed), || it.load(Relaxed)));
}

#[test]
fn a_message_is_ordered_only_by_release_and_acquire() {
    let pass = |store: Ordering, load: Ordering, fences: bool| {
        let (ready, message) = (AtomicBool::new(false), Var::new(0));
        let send = || (message.set(1), fences.then(|| fence(Release)), ready.store(true, store));
        let receive = || (assert!(ready.load(load)), fences.then(|| fence(Acquire)), message.get());
        let report = Options::new().workers(1).scope(|_| join(send, receive)).report;
        let plain = report.findings.iter().filter(|finding| finding.cause != Cause::Atomic);
        Vec::from_iter(plain.map(|finding| (finding.cause, finding.kept_apart_by.as_ref().map(|it| it.kind))))
    };
    let (suspect, race) = ([(Cause::Unprotected, Some(SeparatorKind::Atomic))], [(Cause::Unordered, None)]);
    assert_eq!([pass(Release, Acquire, false), pass(Relaxed, Relaxed, true)], [suspect; 2]);
    assert_eq!([pass(Relaxed, Acquire, false), pass(Release, Relaxed, false)], [race; 2]);
}

/// The load may see the value while the engine is still making a record of its word.
#[test]
fn the_first_release_of_a_word_is_never_missed() {
    let round = |_| {
        let (ready, message, begun) = (AtomicBool::new(false), Var::new(0), std::sync::Barrier::new(2));
        let receive = || {
            begun.wait();
            while !ready.load(Acquire) {
                std::hint::spin_loop();
            }
            message.get()
        };
        join(receive, || (begun.wait(), message.set(1), ready.store(true, Release)));
    };
    Options::new().workers(2).scope(|_| (0..3000).for_each(round)).report.assert_no_races();
}

#[test]
fn a_lock_that_only_lies_between_two_accesses_makes_them_a_suspect() {
    let (lock, shared, line) = (Mutex::new(()), Var::new(0), line!() + 1);
    let first = || (shared.set(1), drop(lock.lock()));
    let second = || (drop(lock.lock()), shared.set(2));
    let report = Options::new().workers(1).scope(|_| join(first, second)).report;
    let [finding] = &report.findings[..] else { panic!("{report}") };
    let by = finding.kept_apart_by.as_ref().unwrap();
    assert_eq!((finding.cause, by.kind), (Cause::Unprotected, SeparatorKind::Lock));
    assert_eq!(by.place.as_ref().unwrap().line, line);
}

#[test]
fn many_locks_order_nothing_between_their_holders() {
    let data = || ([(); 100].map(Mutex::new), Var::new(0));
    let task = |(locks, shared): &([Mutex<()>; 100], Var<usize>), i: usize| {
        let _held = locks[i].lock();
        i.is_multiple_of(99).then(|| shared.set(i));
    };
    expect(&[Cause::Unordered], data, |data| for_each(0..100, |i| task(data, i)));
}

#[test]
fn a_lock_that_is_held_over_a_fork_keeps_others_out_and_not_its_own_tasks() {
    let data = || (Mutex::new(()), TrackedVec::filled(2, 0));
    let holding = |(lock, slots): &(Mutex<()>, TrackedVec<usize>), spread: usize| {
        let _held = lock.lock();
        for_each(0..2, |i| slots.set(i * spread, i));
    };
    expect(&[Cause::Unordered], data, |data| holding(data, 0));
    let data = data();
    let report = Options::new().workers(1).scope(|_| for_each(0..2, |_| holding(&data, 1))).report;
    assert_eq!(causes(&report), [Cause::Synchronised]);
}

#[test]
fn a_read_lock_that_is_taken_twice_holds_until_its_last_guard() {
    for in_a_child in [false, true] {
        let lock = RwLock::new(0);
        let read = || {
            let outer = lock.read();
            let again = || drop(lock.read());
            if in_a_child {
                _ = join(again, again)
            } else {
                again()
            }
            *outer
        };
        let report = Options::new().workers(1).scope(|_| join(read, || *lock.write() = 1)).report;
        assert_eq!(causes(&report), [Cause::Synchronised], "{report}");
    }
}

#[test]
fn a_home_made_lock_counts_as_one() {
    let ways: [fn(&AtomicBool) -> bool; 3] = [
        |taken| taken.compare_exchange(false, true, Acquire, Relaxed).is_ok(),
        |taken| !taken.swap(true, Acquire),
        |taken| !taken.fetch_or(true, Acquire),
    ];
    for try_lock in ways {
        let task = |(taken, count): &(AtomicBool, Var<u32>)| {
            while !try_lock(taken) {
                std::thread::yield_now();
            }
            count.update(|old| old + 1);
            taken.store(false, Release);
        };
        expect(&[Cause::Synchronised], Default::default, |data| for_each(0..16, |_| task(data)));
    }
}

#[test]
fn the_last_owner_by_a_count_may_free() {
    let task = |(owners, bytes): &(AtomicU64, [u8; 8]), order| {
        raw::read(bytes);
        if owners.fetch_sub(1, order) == 1 {
            fence(Acquire);
            raw::free(bytes, 8);
        }
    };
    let data = || (AtomicU64::new(4), [0; 8]);
    expect(&[], data, |data| for_each(0..4, |_| task(data, Release)));
    expect(&[Cause::Unordered], data, |data| for_each(0..4, |_| task(data, Relaxed)));
}

#[test]
fn atomics_compute_what_those_of_std_do() {
    macro_rules! history {
        ($it:expr) => {{
            let it = $it;
            let updates = [it.fetch_sub(100, SeqCst), it.fetch_add(-100, SeqCst), it.fetch_nand(77, SeqCst)];
            let more = [it.fetch_min(-90, SeqCst), it.fetch_xor(3, SeqCst), it.swap(-1, SeqCst)];
            let exchanges = [
                it.compare_exchange(0, 1, SeqCst, SeqCst),
                it.fetch_update(SeqCst, SeqCst, |old| Some(old * 2)),
            ];
            (updates, more, exchanges, it.load(SeqCst))
        }};
    }
    let expected = history!(std::sync::atomic::AtomicI8::new(5));
    assert_eq!(history!(AtomicI8::new(5)), expected);
    reports(|| AtomicI8::new(5), |_, it| assert_eq!(history!(it), expected));
    assert!(panic_message(|| detector::scope(|_| AtomicI8::new(0).load(Release))).contains("`Release`"));
}
