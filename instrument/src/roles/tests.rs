use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_engine::{Blocking, Mode};

use super::*;
use crate::record::Source;

/// Each frame is a package with its version, a module and a function, innermost first.
fn classified(operation: Operation, frames: &[[&'static str; 3]]) -> (Role, Treatment) {
    let call = |&[package, module, function]: &[&'static str; 3]| {
        let (package, version) = package.split_once(' ').unwrap_or((package, ""));
        Call::new(Source {
            symbol: function,
            name: own_name(function).leak(),
            file: "a.rs",
            package,
            version,
            module,
            ..Source::default()
        })
    };
    let calls: Vec<_> = frames.iter().map(call).collect();
    let stack: Vec<_> = calls.iter().collect();
    classify(operation, &stack, &meanings_of(operation, &stack))
}

const ATOMIC: [&str; 3] = ["core", "sync/atomic.rs", "core::sync::atomic::atomic_op"];
const USER: [&str; 3] = ["", "", "app::main"];
const EXCHANGE: Operation = Operation::Atomic(Rmw::CompareExchange, Acquire, Use::Tested);

#[test]
fn a_lock_is_known_by_its_frames_and_waits_unless_it_is_only_tried() {
    let inner = ["parking_lot 0.12.5", "raw_rwlock.rs", "RawRwLock::try_lock_shared_fast"];
    for (called, blocking) in [
        ("RawRwLock::lock_shared", Blocking::BehindWriters),
        ("RawRwLock::lock_shared_recursive", Blocking::Always),
        ("RawRwLock::try_lock_shared", Blocking::Never),
    ] {
        let (role, _) = classified(EXCHANGE, &[ATOMIC, inner, [inner[0], inner[1], called], USER]);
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
    let queue = ["parking_lot_core 0.9.12", "word_lock.rs", "WordLock::unlock_slow"];
    let cell = ["core", "cell.rs", "Cell::set"];
    assert_eq!(classified(Operation::Write, &[cell, queue, USER]).1, Treatment::Ignored);
    assert_eq!(classified(EXCHANGE, &[ATOMIC, queue, USER]).1, Treatment::Usual);
    assert_eq!(classified(Operation::Write, &[cell, USER, queue, USER]).1, Treatment::Usual);
}

#[test]
fn an_entry_is_trusted_only_for_the_published_versions_that_it_names() {
    for (version, oldest, is_trusted) in [
        ("0.10.2", "0.11.0", false),
        ("0.11.0", "0.11.0", true),
        ("0.12.5", "0.11.0", true),
        ("0.12.6", "0.11.0", false),
        ("0.12.5+copy", "0.11.0", false),
        ("0.13.0", "0.13.0", true),
        ("0.13.0-rc.1", "0.13.0", false),
        ("1.0.0", "0.13.0", false),
        ("+copy", "0.13.0", false),
    ] {
        let found = table::find("parking_lot", version).unwrap();
        assert_eq!((found.entry.versions.unwrap()[0], found.is_trusted), (oldest, is_trusted), "{version}");
    }
    assert!(table::find("tokio", "1.999.0").unwrap().is_trusted);
}

#[test]
fn a_copy_s_hand_over_needs_the_ordering_that_carries_it() {
    let wait = |package, order| {
        let frames = [ATOMIC, [package, "flavors/list.rs", "Slot::wait_write"], USER];
        classified(Operation::Atomic(Rmw::Load, order, Use::Tested), &frames).0.purpose
    };
    assert_eq!(wait("crossbeam-channel 0.5.17+copy", Acquire), Purpose::Take);
    assert_eq!(wait("crossbeam-channel 0.5.17+copy", Relaxed), Purpose::None);
}
