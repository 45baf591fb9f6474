//! Published async runtimes, and their locks and channels.

use std::sync::atomic::Ordering::Release;

use strandcheck_engine::Blocking::{Always, BehindWriters, Never};
use strandcheck_engine::Mode::{Exclusive, Shared};
use strandcheck_engine::Purpose::{CountDown, Exchange, Give, Lock, Take, Unlock};

use super::channels::channel;
use super::others::primitive;
use crate::record::Rmw::{Add, And, CompareExchange, Load, Or, Store, Sub};
use crate::roles::entry::Meaning::*;
use crate::roles::entry::When::*;
use crate::roles::entry::{Code, Entry, Row};

pub const ENTRIES: &[Entry] = &[
    Entry {
        package: "tokio",
        versions: Some(["1.20.6", "1"]),
        modules: &[
            ("sync/task/", Code::Primitive),
            ("sync/", Code::Channel),
            ("io/", Code::Future),
            ("future/", Code::Future),
            ("macros/", Code::Future),
            ("time/timeout", Code::Future),
            ("task/task_local", Code::Helper),
            ("", Code::Primitive),
        ],
        rewritten: &[
            ("runtime/task/core", Code::Host),
            ("runtime/blocking/task", Code::Host),
            ("runtime/io/registration.rs", Code::Future),
            ("io/driver/registration.rs", Code::Future),
            ("runtime/", Code::Executor),
            ("io/driver/", Code::Executor),
            ("time/driver/", Code::Executor),
            ("time/clock", Code::Executor),
            ("park/", Code::Executor),
            ("coop", Code::Executor),
            ("task/coop", Code::Executor),
            ("task/local", Code::Executor),
            ("task/join_set", Code::Executor),
            ("util/idle_notified_set", Code::Executor),
            ("util/", Code::Helper),
            ("loom/", Code::Helper),
        ],
        rows: &[TOKIO_LOCKS, TOKIO, ONESHOT],
        ..Entry::EMPTY
    },
    Entry {
        package: "async-task",
        versions: Some(["4.7.1", "4"]),
        modules: &[("", Code::Primitive)],
        // A task's block holds its future, which is the task's own. Its atomics order only those who poll and wake it.
        rows: &[&[
            Row(HidesItsWord, &[Of(Code::Primitive), Atomic]),
            Row(Excused, &[Of(Code::Primitive), Plain]),
            Row(Excused, &[At("raw.rs", "destroy"), Frees]),
        ]],
        ..Entry::EMPTY
    },
    Entry { rewritten: &[("", Code::Executor)], ..primitive("async-executor", ["1.13.1", "1"], &[]) },
    Entry {
        package: "async-lock",
        versions: Some(["3.4.0", "3"]),
        modules: &[("", Code::Channel)],
        rows: &[ASYNC_LOCKS],
        ..Entry::EMPTY
    },
    channel(
        "async-channel",
        ["1.6.1", "2"],
        &[&[Row(Does(CountDown { keeps: false }), &[At("lib.rs", "drop"), Is(&[Sub])])]],
    ),
    // Its list links records in the waiting futures, whose later states use that memory again.
    channel("event-listener", ["2.5.3", "5"], &[&[Row(Excused, &[At("intrusive.rs std.rs", "*"), Plain])]]),
    channel("futures-channel", ["0.3.21", "0.3"], &[ONESHOT, FUTURES_CHANNEL]),
    Entry {
        package: "futures-util",
        versions: Some(["0.3.31", "0.3"]),
        modules: &[
            ("lock/", Code::Channel),
            ("stream/futures_unordered/", Code::Channel),
            ("future/future/shared", Code::Channel),
            ("abortable", Code::Channel),
            ("async_await/random", Code::Primitive),
            ("", Code::Future),
        ],
        rows: &[&[
            Row(Does(Lock(Exclusive)), &[At("lock/mutex.rs", "try_lock*"), Is(&[Or])]),
            Row(Does(Unlock), &[At("lock/mutex.rs", "unlock"), Is(&[And])]),
            Row(Awaits(Always), &[Under("lock/mutex.rs", "poll")]),
            Row(Awaits(Never), &[Under("lock/mutex.rs", "*")]),
            Row(Does(Give), &[At("shared.rs", "poll"), Is(&[Store])]),
            Row(Does(Take), &[At("shared.rs", "poll peek"), Is(&[Load, CompareExchange])]),
        ]],
        ..Entry::EMPTY
    },
    Entry {
        package: "futures-core",
        versions: Some(["0.3.31", "0.3"]),
        modules: &[("task/", Code::Primitive), ("", Code::Helper)],
        ..Entry::EMPTY
    },
    Entry {
        package: "event-listener-strategy",
        versions: Some(["0.5.2", "0.5"]),
        modules: &[("", Code::Helper)],
        ..Entry::EMPTY
    },
    primitive("atomic-waker", ["1.1.2", "1"], &[]),
    primitive("async-io", ["2.3.4", "2"], &[]),
    primitive("polling", ["3.7.4", "3"], &[]),
    primitive("blocking", ["1.6.1", "1"], &[]),
];

/// A channel of one message has one word.
const ONESHOT: &[Row] =
    &[Row(Does(Exchange), &[At("oneshot.rs", "*"), Releases]), Row(Does(Take), &[At("oneshot.rs", "*")])];

const FUTURES_CHANNEL: &[Row] = &[
    Row(Does(Give), &[At("queue.rs", "push"), Is(&[Store])]),
    Row(Does(Take), &[At("queue.rs", "pop"), Is(&[Load])]),
    Row(Does(CountDown { keeps: false }), &[At("mpsc/mod.rs", "drop"), Is(&[Sub])]),
];

const MUTEX: &str = "sync/mutex.rs";
const RWLOCK: &str = "sync/rwlock.rs";
const GUARDS: &str = "sync/mutex.rs read_guard.rs write_guard.rs write_guard_mapped.rs owned_read_guard.rs owned_write_guard.rs \
                      owned_write_guard_mapped.rs";

/// Each lock is a semaphore, which says when it gives permits out and takes them back.
const TOKIO_LOCKS: &[Row] = &[
    Row(Converts(Shared), &[Told, Under(GUARDS, "downgrade* try_downgrade*")]),
    Row(Does(Unlock), &[Told, Under(GUARDS, "drop")]),
    Row(Does(Lock(Exclusive)), &[Told, Under(MUTEX, "*")]),
    Row(Does(Lock(Shared)), &[Told, Under(RWLOCK, "read* try_read*")]),
    Row(Does(Lock(Exclusive)), &[Told, Under(RWLOCK, "*")]),
    Row(Waits(BehindWriters), &[Told, Under("mutex.rs rwlock.rs", "blocking_*")]),
    Row(Awaits(Never), &[Told, Under("mutex.rs rwlock.rs", "try_*")]),
    Row(Awaits(BehindWriters), &[Told, Under("mutex.rs rwlock.rs", "*")]),
];

const TOKIO: &[Row] = &[
    Row(HidesItsWord, &[Of(Code::Channel), Atomic]),
    // These link records in the waiting futures, whose later states use that memory again. They read no data of the program's.
    Row(Excused, &[At("batch_semaphore.rs notify.rs broadcast.rs", "*"), Plain]),
    Row(Does(CountDown { keeps: false }), &[At("mpsc/chan.rs", "drop"), Is(&[Sub])]),
    // To leave a waker is no message: the sender does not wait for that.
    Row(Does(Take), &[At("oneshot.rs", "*set_rx_task *set_tx_task")]),
    Row(Does(Give), &[At("oneshot.rs", "set_complete"), Releases]),
    Row(Does(Give), &[At("watch.rs", "increment_version*")]),
    Row(Does(Take), &[At("watch.rs", "load")]),
    Row(
        Does(Give),
        &[Under("once_cell.rs set_once.rs", "set_value set"), Is(&[Store, Or]), Ordered(Release)],
    ),
    Row(Does(Take), &[Under("once_cell.rs set_once.rs", "*"), Is(&[Load]), Acquires]),
    // A wake-up of what `block_on` polls, and a socket's readiness.
    Row(OnlyReleases, &[At("runtime/park.rs park/thread.rs", "unpark"), Atomic]),
    Row(Orders, &[At("runtime/park.rs park/thread.rs", "park* unpark"), Atomic]),
    Row(
        Orders,
        &[
            At("current_thread/mod.rs current_thread.rs basic_scheduler.rs", "wake_by_ref reset_woken"),
            Atomic,
        ],
    ),
    Row(Orders, &[At("scheduled_io.rs", "set_readiness poll_readiness ready_event poll"), Atomic]),
    Row(HidesItsWord, &[Of(Code::Executor), Atomic]),
];

const RAW: &str = "rwlock/raw.rs";

const ASYNC_LOCKS: &[Row] = &[
    Row(Does(Lock(Exclusive)), &[At("mutex.rs", "*"), Is(&[CompareExchange, Or])]),
    Row(Does(Unlock), &[At("mutex.rs", "unlock_unchecked")]),
    // A writer keeps new readers out from here on, and goes on once the old ones have left.
    Row(Does(Lock(Exclusive)), &[At(RAW, "poll_with_strategy"), Is(&[Or])]),
    Row(Does(Lock(Exclusive)), &[At(RAW, "try_write"), Is(&[CompareExchange])]),
    Row(Converts(Exclusive), &[At(RAW, "upgrade try_upgrade"), Is(&[Sub, CompareExchange])]),
    Row(Converts(Shared), &[At(RAW, "downgrade*"), Is(&[Add])]),
    Row(Does(Lock(Shared)), &[At(RAW, "*"), Is(&[CompareExchange])]),
    Row(Does(Unlock), &[At(RAW, "*_unlock"), Is(&[Sub, And])]),
    // A reader's first look would put it after the readers that have left.
    Row(Redundant, &[At(RAW, "read try_read"), Is(&[Load])]),
    Row(Does(Give), &[At("once_cell.rs", "*"), Is(&[Store])]),
    Row(Does(Take), &[At("once_cell.rs", "*"), Is(&[Load, CompareExchange])]),
    Row(Awaits(Never), &[Under("barrier.rs", "*")]),
    Row(Awaits(BehindWriters), &[Under("mutex.rs rwlock/raw.rs", "poll_with_strategy")]),
    Row(Awaits(Never), &[Under("mutex.rs rwlock/raw.rs", "*")]),
];
