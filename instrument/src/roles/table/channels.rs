//! Published channels and queues.

use std::sync::atomic::Ordering::{Acquire, Release};

use strandcheck_engine::Purpose::{Exchange, Give, Take};
use strandcheck_engine::events::queues::QueueStep::{Claim, Receive, Send, SendUncounted, TryReceive};

use super::standard::CHANNEL;
use crate::record::Rmw::{CompareExchange, Load, Or, Store, Swap};
use crate::roles::entry::Meaning::*;
use crate::roles::entry::When::{self, *};
use crate::roles::entry::{Code, Entry, Row};

/// A crate that is all channel.
pub(super) const fn channel(
    package: &'static str,
    versions: [&'static str; 2],
    rows: &'static [&'static [Row]],
) -> Entry {
    Entry { package, versions: Some(versions), modules: &[("", Code::Channel)], rows, ..Entry::EMPTY }
}

pub const ENTRIES: &[Entry] = &[
    channel("crossbeam-channel", ["0.4.4", "0.5"], &[CHANNEL]),
    channel("crossbeam-queue", ["0.2.3", "0.3"], &[SLOTS]),
    channel("crossbeam-deque", ["0.7.4", "0.8"], &[SLOTS, DEQUE]),
    channel("concurrent-queue", ["1.2.4", "2"], &[SLOTS]),
    channel("flume", ["0.10.14", "0.12"], &[FLUME]),
    channel("kanal", ["0.1.0", "0.1"], &[]),
    channel(
        "oneshot",
        ["0.1.8", "0.2"],
        &[&[
            Row(Does(Exchange), &[Of(Code::Channel), Releases, NotUnder("", "recv* poll")]),
            Row(Does(Take), &[Of(Code::Channel)]),
        ]],
    ),
];

const RING: &str = "array_queue.rs bounded.rs";

/// Each slot of a queue has a word of its own: a stamp in a ring, and flags in a list of blocks.
const SLOTS: &[Row] = &[
    Row(Does(Give), &[At(RING, "push push_or_else force_push"), Is(&[Store]), Ordered(Release)]),
    Row(Does(Take), &[At(RING, "pop"), Is(&[Load]), Ordered(Acquire)]),
    Row(Does(Give), &[At("", "push"), Is(&[Or]), Ordered(Release)]),
    Row(Does(Take), &[At("", "wait_write")]),
];

/// A worker's deque is counted at its front index, which a push looks at and a steal moves on. What the worker pops from the
/// back stays counted, so a thief may take an earlier push for its own, but never a later one.
const DEQUE: &[Row] = &[
    Row(Queues(Send), &[InType("::Worker"), At("", "push"), Is(&[Load]), Ordered(Acquire)]),
    // It makes room for a stolen batch.
    Row(Queues(SendUncounted), &[InType("::Worker"), At("", "reserve"), Is(&[Load])]),
    Row(Queues(Claim), &[InType("::Stealer"), At("", "steal*"), Is(&[CompareExchange])]),
    // A thief reads a slot before it knows that the slot is its own.
    Row(RacesByDesign, &[Of(Code::Channel), Under("", "steal*"), Reads]),
];

/// The unlock of a mutex, be that std's or spin's.
const UNLOCKS: [When; 2] = [Is(&[Swap, Store]), Ordered(Release)];

/// Each `send` and `recv` takes the channel's mutex once. A receiver that has to wait gets its message through a slot with a
/// mutex of its own.
const FLUME: &[Row] = &[
    Row(Queues(Send), &[Innermost("lib.rs", "send fire_send"), UNLOCKS[0], UNLOCKS[1]]),
    Row(Queues(Receive), &[Innermost("lib.rs", "recv"), NotUnder("", GIVE_UP), UNLOCKS[0], UNLOCKS[1]]),
    Row(
        Queues(TryReceive),
        &[Innermost("lib.rs", "recv wait_recv wait_deadline_recv"), UNLOCKS[0], UNLOCKS[1]],
    ),
];
/// The ways to receive that may end with no message.
const GIVE_UP: &str = "try_recv recv_timeout recv_deadline poll*";
