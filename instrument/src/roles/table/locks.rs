//! Published locks and once-cells. A wrong row for a lock makes a false deadlock, so those entries name no series.

use strandcheck_engine::Blocking::{Always, BehindWriters, UnlessOwner};
use strandcheck_engine::Mode::{self, Exclusive, Shared, Upgradable};
use strandcheck_engine::Purpose::{Exchange, Lock, MaybeLock, Take, Unlock};

use super::standard::ONCE;
use crate::record::Rmw::{Add, And, CompareExchange, Sub};
use crate::roles::entry::Meaning::*;
use crate::roles::entry::When::*;
use crate::roles::entry::{Code, Entry, Row, SlowPath};

pub const ENTRIES: &[Entry] = &[
    Entry {
        package: "parking_lot",
        versions: Some(["0.11.0", "0.12.5"]),
        modules: &[("once", Code::Once), ("raw_", Code::Lock), ("", Code::Primitive)],
        rows: &[&[Row(Waits(Always), &[Under("", "lock_shared_recursive")])], RAW_LOCKS, UPGRADES, ONCE],
        slow_paths: &[
            takes("lock_slow", Exclusive),
            takes("lock_exclusive_slow", Exclusive),
            takes("lock_upgradable_slow", Upgradable),
            takes("lock_shared_slow", Shared),
            SlowPath { on_zero: Some(Upgradable), ..takes("upgrade_slow", Exclusive) },
            CONDVAR_WAIT,
        ],
        ..Entry::EMPTY
    },
    Entry {
        package: "parking_lot",
        versions: Some(["0.13.0", "0.13.0"]),
        modules: &[
            ("once", Code::Once),
            ("raw_condvar", Code::Primitive),
            ("raw_", Code::Lock),
            ("", Code::Primitive),
        ],
        // The argument says that the lock is a `RecursiveRwLock`.
        rows: &[&[Row(Waits(Always), &[Under("", "lock_shared<true>")])], RAW_LOCKS, UPGRADES, ONCE],
        slow_paths: &[
            takes("lock_slow", Exclusive),
            takes("lock_exclusive_slow", Exclusive),
            takes("lock_upgradable_slow", Upgradable),
            takes("lock_shared_slow", Shared),
            SlowPath { on_zero: Some(Exclusive), ..takes("upgrade_slow", Upgradable) },
            CONDVAR_WAIT,
        ],
        ..Entry::EMPTY
    },
    Entry {
        package: "parking_lot_core",
        versions: Some(["0.8.0", "0.10"]),
        modules: &[("", Code::Primitive)],
        // Its queues link records on the waiters' stacks, which their later calls use again. It reads no data of a lock's.
        rows: &[&[Row(Excused, &[Of(Code::Primitive), Plain])]],
        ..Entry::EMPTY
    },
    Entry {
        package: "lock_api",
        versions: Some(["0.4.8", "0.5"]),
        modules: &[("", Code::Primitive)],
        rows: &[&[Row(Waits(UnlessOwner), &[Under("remutex.rs", "lock lock_arc")])]],
        ..Entry::EMPTY
    },
    Entry {
        package: "dashmap",
        versions: Some(["4.0.0", "4.0.2"]),
        modules: &[("lock", Code::Lock)],
        rows: &[&[
            // A reader adds itself, and takes itself off again if it has found a writer.
            Row(Does(Lock(Shared)), &[At("lock.rs", "try_read"), Is(&[Add])]),
            Row(
                Does(Lock(Exclusive)),
                &[At("lock.rs", "compare_exchange"), Is(&[CompareExchange]), Acquires],
            ),
            // A writer adds itself as a reader, and then drops its guard.
            Row(Converts(Shared), &[At("lock.rs", "drop"), Under("lock.rs", "downgrade"), Is(&[And])]),
            Row(Does(Unlock), &[At("lock.rs", "drop try_read force_*"), Releases]),
            Row(Waits(Always), &[Under("lock.rs", "read write")]),
        ]],
        ..Entry::EMPTY
    },
    Entry {
        package: "dashmap",
        versions: Some(["5.4.0", "6.2.1"]),
        modules: &[("lock", Code::Lock)],
        // Its readers do not wait for a writer that is waiting.
        rows: &[&[Row(Waits(Always), &[Under("lock.rs", "lock_shared")])], RAW_LOCKS],
        ..Entry::EMPTY
    },
    Entry {
        package: "spin",
        versions: Some(["0.9.9", "0.12"]),
        modules: &[("once", Code::Once), ("lazy", Code::Once), ("", Code::Primitive)],
        rows: &[ONCE, SPIN_LOCK],
        ..Entry::EMPTY
    },
    Entry {
        package: "spinning_top",
        versions: Some(["0.2.4", "0.4"]),
        modules: &[("", Code::Primitive)],
        rows: &[SPIN_LOCK],
        ..Entry::EMPTY
    },
    Entry {
        package: "once_cell",
        versions: Some(["1.13.1", "1"]),
        modules: &[("", Code::Once)],
        // These are plain cells, and keep nothing in order.
        items: &[("once_cell::unsync::", Code::Helper)],
        rows: &[
            // Whoever comes first publishes what it has made, and nobody waits.
            &[Row(Does(Exchange), &[At("race.rs", "*"), Releases]), Row(Does(Take), &[At("race.rs", "*")])],
            ONCE,
        ],
        ..Entry::EMPTY
    },
];

/// A slow path of the lock that is `self`, which returns whether it has taken it.
const fn takes(function: &'static str, mode: Mode) -> SlowPath {
    SlowPath { function, lock: 0, on_zero: None, on_one: Some(mode) }
}

/// It returns with its mutex, whether or not it has timed out.
const CONDVAR_WAIT: SlowPath =
    SlowPath { function: "wait_until_internal", lock: 1, on_zero: Some(Exclusive), on_one: Some(Exclusive) };

/// Implementations of lock_api's `RawMutex` and `RawRwLock`, and their helpers with longer names.
const RAW_LOCKS: &[Row] = &[
    Row(
        Does(Lock(Shared)),
        &[Of(Code::Lock), At("", "lock_shared* try_lock_shared*"), Is(&[CompareExchange]), Acquires],
    ),
    Row(
        Does(Lock(Upgradable)),
        &[Of(Code::Lock), At("", "lock_upgradable* try_lock_upgradable*"), Is(&[CompareExchange]), Acquires],
    ),
    Row(Does(Lock(Exclusive)), &[Of(Code::Lock), At("", EXCLUSIVELY), Is(&[CompareExchange]), Acquires]),
    Row(Converts(Shared), &[Of(Code::Lock), At("", "downgrade"), Releases]),
    Row(Does(Unlock), &[Of(Code::Lock), At("", "unlock*"), Releases]),
    Row(
        Waits(BehindWriters),
        &[Under("raw_mutex.rs raw_rwlock.rs lock.rs", "lock lock_exclusive lock_upgradable lock_shared")],
    ),
];
const EXCLUSIVELY: &str =
    "lock lock_slow lock_exclusive* try_lock try_lock_for try_lock_until try_lock_exclusive*";

const UPGRADES: &[Row] = &[
    Row(Converts(Exclusive), &[At("raw_rwlock.rs", "upgrade try_upgrade*"), Is(&[Sub, CompareExchange])]),
    Row(Converts(Upgradable), &[At("raw_rwlock.rs", "downgrade_to_upgradable"), Is(&[Add])]),
    Row(Converts(Shared), &[At("raw_rwlock.rs", "downgrade_upgradable"), Is(&[Sub])]),
];

/// Any but the plain mutex has to show itself by what it does to its word.
const SPIN_LOCK: &[Row] = &[
    Row(Does(Lock(Exclusive)), &[At(SPIN_MUTEX, "*lock try_lock_weak"), Is(&[CompareExchange]), Acquires]),
    Row(Does(Unlock), &[At(SPIN_MUTEX, "drop *unlock"), Releases]),
    Row(Waits(Always), &[Under(SPIN_MUTEX, "lock")]),
    Row(Does(MaybeLock), &[Of(Code::Primitive)]),
];
const SPIN_MUTEX: &str = "mutex.rs spin.rs spinlock.rs";
