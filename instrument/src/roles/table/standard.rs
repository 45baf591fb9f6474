//! The toolchain's crates, and those that a checked build makes itself. Some published crates share their designs.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use strandcheck_engine::Blocking::{BehindWriters, Never, UnlessOwner};
use strandcheck_engine::Mode::{Exclusive, Shared};
use strandcheck_engine::Purpose::*;

use crate::record::Rmw::{Add, CompareExchange, Load, Or, Store, Sub, Swap};
use crate::roles::entry::Meaning::*;
use crate::roles::entry::When::*;
use crate::roles::entry::{Code, Entry, Row};

pub const ENTRIES: &[Entry] = &[
    Entry { package: "core", modules: &[("", Code::Helper)], ..Entry::EMPTY },
    Entry {
        package: "alloc",
        modules: &[("sync", Code::Count), ("", Code::Helper)],
        rows: &[ARC],
        ..Entry::EMPTY
    },
    Entry { package: "test", modules: &[("", Code::Harness)], ..Entry::EMPTY },
    Entry {
        package: "std",
        modules: &[
            ("sync/once", Code::Once),
            ("sync/poison/once", Code::Once),
            ("sync/lazy_lock", Code::Once),
            ("sys/sync/once", Code::Once),
            ("sys/sync/mutex", Code::Lock),
            ("sys/sync/rwlock", Code::Lock),
            ("sync/mpmc", Code::Channel),
            ("sync/mpsc", Code::Channel),
            ("sync/", Code::Primitive),
            ("sys/sync/", Code::Primitive),
            ("sys/thread_local", Code::Helper),
            ("sys/thread", Code::Primitive),
            ("sys/env", Code::Primitive),
            ("sys/backtrace", Code::Primitive),
            ("sys/pal/unix/stack_overflow", Code::Primitive),
            ("thread/local", Code::Helper),
            ("thread/", Code::Primitive),
            ("io/stdio", Code::Primitive),
            ("backtrace", Code::Primitive),
            ("../../backtrace", Code::Primitive),
            ("panicking", Code::Primitive),
            ("", Code::Helper),
        ],
        rows: &[LOCKS, ONCE, CHANNEL, UNCOUNTED_LIST, SCOPE, PANICS],
        ..Entry::EMPTY
    },
    Entry { package: "rayon", modules: &[("", Code::Rayon)], ..Entry::EMPTY },
    Entry {
        package: "strandcheck",
        modules: &[("splitting", Code::Rayon), ("futures", Code::Host), ("", Code::Scheduler)],
        ..Entry::EMPTY
    },
    // The `detector` library checks its tracked values itself, and journals its own report.
    Entry { package: "strandcheck-detector", modules: &[("", Code::Primitive)], ..Entry::EMPTY },
    Entry { package: "strandcheck-engine", modules: &[("", Code::Primitive)], ..Entry::EMPTY },
    Entry { package: "strandcheck-runtime", modules: &[("", Code::Primitive)], ..Entry::EMPTY },
    Entry { package: "strandcheck-schedule", modules: &[("", Code::Primitive)], ..Entry::EMPTY },
    Entry { package: "strandcheck-order", modules: &[("", Code::Primitive)], ..Entry::EMPTY },
];

const MUTEX: &str = "mutex/futex.rs";
const RWLOCK: &str = "rwlock/futex.rs";

const LOCKS: &[Row] = &[
    Row(
        Does(Lock(Exclusive)),
        &[At(MUTEX, "lock lock_contended try_lock"), Is(&[CompareExchange]), Acquires],
    ),
    Row(Does(LockIfZero), &[At(MUTEX, "lock_contended"), Is(&[Swap])]),
    Row(
        Does(Lock(Exclusive)),
        &[At(RWLOCK, "write write_contended try_write"), Is(&[CompareExchange]), Acquires],
    ),
    Row(Does(Lock(Shared)), &[At(RWLOCK, "read read_contended try_read"), Is(&[CompareExchange]), Acquires]),
    Row(Converts(Shared), &[At(RWLOCK, "downgrade"), Is(&[Add]), Releases]),
    Row(Does(Unlock), &[Of(Code::Lock), At("", "*unlock"), Releases]),
    // A barrier's own lock is held for a moment, and never while the program's code runs.
    Row(Waits(Never), &[Under("sync/barrier.rs", "*")]),
    Row(Waits(UnlessOwner), &[Under("reentrant_lock.rs", "lock")]),
    Row(Waits(BehindWriters), &[Under(MUTEX, "lock")]),
    Row(Waits(BehindWriters), &[Under(RWLOCK, "read write")]),
];

/// Each lock and unlock looks whether its thread is panicking, or an earlier holder was.
const PANICS: &[Row] =
    &[Row(Redundant, &[At("poison.rs panicking.rs", "get count_is_zero"), Is(&[Load]), Ordered(Relaxed)])];

/// A scope counts its threads down, and its end waits for none to be left.
const SCOPE: &[Row] = &[
    Row(Does(Give), &[At("thread/scoped.rs", "*"), Releases]),
    Row(Does(TakeAt(0)), &[At("thread/scoped.rs", "scope"), Ordered(Acquire)]),
];

pub const ARC: &[Row] = &[
    Row(
        Does(CountDown { keeps: true }),
        &[Of(Code::Count), At("", "into_inner"), Is(&[Sub]), Ordered(Release)],
    ),
    Row(Does(CountDown { keeps: false }), &[Of(Code::Count), Is(&[Sub]), Ordered(Release)]),
    Row(
        Does(TakeAt(1)),
        &[Of(Code::Count), Under("", "is_unique try_unwrap make_mut"), Is(&[Load, CompareExchange])],
    ),
    Row(HidesItsWord, &[Of(Code::Count), Atomic]),
];

pub const ONCE: &[Row] = &[
    Row(Does(Once { lazily: false }), &[Called(Code::Once, ONLY_LOOK)]),
    Row(Does(Once { lazily: true }), &[Called(Code::Once, "*")]),
];
/// The methods of a once-cell that would not run an initialiser.
const ONLY_LOOK: &str = "get set try_insert wait wait_force is_completed poll";

const LIST: &str = "list.rs";
const ARRAY: &str = "array.rs";
const BUFFERED: &str = "list.rs array.rs";
const RENDEZVOUS: &str = "zero.rs";

/// std's channels and crossbeam's are one design, in files of the same names.
pub const CHANNEL: &[Row] = &[
    Row(HidesItsWord, &[Of(Code::Channel), Atomic]),
    Row(Does(CountDown { keeps: false }), &[At("counter.rs", "release")]),
    Row(Does(Give), &[At(BUFFERED, "write disconnect_senders disconnect"), Releases]),
    Row(Does(Take), &[At(LIST, "wait_write")]),
    Row(Does(Claim), &[At(BUFFERED, "start_recv"), Is(&[CompareExchange])]),
    Row(Does(TakeIfDrained), &[At(BUFFERED, "start_recv"), Is(&[Load]), Ordered(Relaxed)]),
    // The slot's stamp.
    Row(Does(Take), &[At(ARRAY, "start_recv"), Is(&[Load]), Acquires]),
    Row(Does(Give), &[At(RENDEZVOUS, "write read"), Releases]),
    Row(Does(Take), &[At(RENDEZVOUS, "wait_ready")]),
    Row(
        Does(Give),
        &[At("context.rs", "reset"), Under(RENDEZVOUS, "*"), NotUnder("", "disconnect"), Releases],
    ),
    Row(
        Does(Exchange),
        &[At("context.rs", "try_select"), Under(RENDEZVOUS, "*"), NotUnder("", "disconnect")],
    ),
    // A message passes through its slot. The wake-up beside it goes by the receiving thread's one context, which would
    // order the tasks that have waited there on other channels. A rendezvous and a `select!` hand over by that context.
    Row(Redundant, &[Under("context.rs waker.rs", "*"), Under(BUFFERED, "*"), NotUnder("select.rs", "*")]),
    // Each thread has its own context, which is set up by whichever task waits first.
    Row(Excused, &[At("context.rs", "*"), Plain]),
];

/// std's unbounded channel is a list of slots, which only the channel can reach. Each slot hands its own message over, so what keeps
/// the list in shape need order nothing. Nor need its counts of messages, since the program cannot ask for them. A
/// sender's load may find that the receiver has gone.
const UNCOUNTED_LIST: &[Row] = &[
    Row(Redundant, &[At(LIST, "read"), Reads]),
    Row(Redundant, &[At(LIST, "read destroy wait_next"), Atomic]),
    Row(OrdersNothing, &[At(LIST, "start_recv"), Is(&[CompareExchange])]),
    Row(Redundant, &[At(LIST, "start_recv"), Is(&[Store])]),
    Row(Redundant, &[At(LIST, "start_recv"), Is(&[Load]), Acquires]),
    Row(Redundant, &[At(LIST, "start_send"), Is(&[Store, Add, Or, Swap, CompareExchange])]),
];
