use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_engine::{Blocking, Mode};

use super::*;
use crate::record::Source;

/// Each frame is a package, a module and a function, innermost first.
fn classified(operation: Operation, frames: &[[&'static str; 3]]) -> (Role, Treatment) {
    let call = |&[package, module, function]: &[&'static str; 3]| {
        Call::new(Source { function, file: "a.rs", package, module, line: 1, column: 1 })
    };
    let calls: Vec<_> = frames.iter().map(call).collect();
    classify(operation, &calls.iter().collect::<Vec<_>>())
}

const ATOMIC: [&str; 3] = ["core", "sync/atomic.rs", "core::sync::atomic::atomic_op"];
const USER: [&str; 3] = ["", "", "app::main"];
const EXCHANGE: Operation = Operation::Atomic(Rmw::CompareExchange, Acquire, Use::Tested);

#[test]
fn a_lock_is_known_by_its_frames_and_waits_unless_it_is_only_tried() {
    let inner = ["parking_lot", "raw_rwlock.rs", "RawRwLock::try_lock_shared_fast"];
    for (called, blocking) in [
        ("RwLock::read", Blocking::BehindWriters),
        ("RwLock::read_recursive", Blocking::Always),
        ("RwLock::try_read", Blocking::Never),
    ] {
        let (role, _) = classified(EXCHANGE, &[ATOMIC, inner, ["lock_api", "rwlock.rs", called], USER]);
        assert_eq!(
            (role.is_inner, role.purpose, role.blocking),
            (true, Purpose::Lock(Mode::Shared), blocking),
            "{called}"
        );
    }
}

#[test]
fn the_program_s_exchange_may_be_a_lock_and_its_counter_is_not() {
    assert_eq!(
        classified(EXCHANGE, &[ATOMIC, USER]).0,
        Role { purpose: Purpose::MaybeLock, ..Role::default() }
    );
    assert_eq!(
        classified(Operation::Atomic(Rmw::Add, Relaxed, Use::Dropped), &[ATOMIC, USER]).0,
        Role::default()
    );
}

#[test]
fn a_closure_that_a_primitive_calls_is_the_program_s() {
    let once = ["std", "sync/once_lock.rs", "OnceLock::get_or_init"];
    assert!(!classified(Operation::Write, &[USER, once, USER]).0.is_inner);
    assert!(classified(Operation::Write, &[once, USER]).0.is_inner);
}

#[test]
fn the_scheduler_s_own_locks_are_ignored_but_not_its_counts() {
    let ours = ["strandcheck", "rayon_core/registry.rs", "Registry::new"];
    let lock = ["std", "sys/sync/mutex/futex.rs", "Mutex::lock"];
    assert_eq!(classified(EXCHANGE, &[ATOMIC, lock, ours, USER]).1, Treatment::Ignored);
    let count = [ATOMIC, ["alloc", "sync.rs", "Arc::drop"], ours, USER];
    assert_eq!(classified(Operation::Atomic(Rmw::Sub, Release, Use::Tested), &count).1, Treatment::Usual);
}

#[test]
fn a_waiter_s_record_is_ignored_but_not_the_queue_s_atomics_nor_a_callback() {
    let queue = ["parking_lot_core", "word_lock.rs", "WordLock::unlock_slow"];
    let cell = ["core", "cell.rs", "Cell::set"];
    assert_eq!(classified(Operation::Write, &[cell, queue, USER]).1, Treatment::Ignored);
    assert_eq!(classified(EXCHANGE, &[ATOMIC, queue, USER]).1, Treatment::Usual);
    assert_eq!(classified(Operation::Write, &[cell, USER, queue, USER]).1, Treatment::Usual);
}
