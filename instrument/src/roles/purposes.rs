//! What an atomic operation inside a known primitive means.
//!
//! Each rule names the one operation that carries a lock or a message. An operation that no rule names still
//! orders by its memory ordering. So a rule that a new release outdates makes a suspect, and hides nothing.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use strandcheck_engine::{Blocking, Mode, Purpose};

use super::table::{Call, Code};
use crate::record::Rmw;

/// `inside` is the primitive's frames, innermost first and with no helper before the first.
pub(super) fn purpose(rmw: Rmw, order: Ordering, inside: &[&Call<'_>]) -> Purpose {
    let Some(own) = inside.first() else { return Purpose::None };
    let releases = matches!(order, Release | AcqRel | SeqCst) && rmw != Rmw::Load;
    match own.code {
        Code::Lock => lock(rmw, order, inside),
        Code::SpinLock => Purpose::MaybeLock,
        Code::Count => count(rmw, order, inside),
        Code::Once => once(releases, inside),
        Code::Channel => channel(rmw, order, releases, inside),
        _ if own.is_in("thread/scoped.rs") && releases => Purpose::Give,
        _ if own.is_in("thread/scoped.rs") && own.is(&["scope"]) && order == Acquire => Purpose::TakeAt(0),
        // A task's output is a message to its `JoinHandle`, and its last reference frees it.
        _ if own.is_in("runtime/task/state.rs") => match &*own.name {
            "transition_to_complete" => Purpose::Give,
            _ if inside.iter().any(|it| it.is(&["can_read_output"])) => Purpose::Take,
            _ => Purpose::None,
        },
        _ => Purpose::None,
    }
}

/// Whether the call that the program has made would wait for a lock.
pub(super) fn blocking(inside: &[&Call<'_>]) -> Blocking {
    let of_a_lock = || inside.iter().filter(|it| it.code != Code::Helper);
    let is_in = |file: &str| of_a_lock().any(|it| it.source.module.contains(file));
    let is_fair =
        |it: &&&Call<'_>| it.code == Code::Lock && matches!(it.source.package, "std" | "parking_lot");
    // The frames of the lock itself, and of the type that wraps it.
    let mut own = of_a_lock().take_while(|it| {
        it.code == Code::Lock || it.source.module.contains("mutex") || it.source.module.contains("lock")
    });
    match own.by_ref().last() {
        None => Blocking::Never,
        // A primitive's own lock is held for a moment, and never while the program's code runs.
        Some(_) if of_a_lock().any(|it| it.code == Code::Channel) || is_in("barrier") => Blocking::Never,
        Some(called) if called.name.starts_with("try_") || called.name.contains("grade") => Blocking::Never,
        Some(_) if is_in("reentrant") || is_in("remutex") => Blocking::UnlessOwner,
        Some(called) if !called.name.contains("recursive") && of_a_lock().any(|it| is_fair(&it)) => {
            Blocking::BehindWriters
        }
        Some(_) => Blocking::Always,
    }
}

fn lock(rmw: Rmw, order: Ordering, inside: &[&Call<'_>]) -> Purpose {
    let names: Vec<&str> = inside.iter().take_while(|it| it.code == Code::Lock).map(|it| &*it.name).collect();
    let any = |word: &str| names.iter().any(|name| name.contains(word));
    let is_shared = any("shared")
        || any("upgradable")
        || names.iter().any(|name| name.trim_start_matches("try_").starts_with("read"));
    match rmw {
        _ if any("unlock") => Purpose::Unlock,
        // These are hooked where they return.
        _ if any("_slow") && !any("try_upgrade") => Purpose::None,
        Rmw::Load | Rmw::Store => Purpose::None,
        _ if any("downgrade") => Purpose::Lock(Mode::Shared),
        _ if order != Acquire => Purpose::None,
        Rmw::Swap => Purpose::LockIfZero,
        _ => Purpose::Lock(if is_shared { Mode::Shared } else { Mode::Exclusive }),
    }
}

fn count(rmw: Rmw, order: Ordering, inside: &[&Call<'_>]) -> Purpose {
    let within = |names| inside.iter().take_while(|it| it.code == Code::Count).any(|it| it.is(names));
    match rmw {
        Rmw::Sub if order == Release => Purpose::CountDown { keeps: inside[0].is(&["into_inner"]) },
        Rmw::Load | Rmw::CompareExchange if within(&["is_unique", "try_unwrap", "make_mut"]) => {
            Purpose::TakeAt(1)
        }
        _ => Purpose::None,
    }
}

fn once(releases: bool, inside: &[&Call<'_>]) -> Purpose {
    // Whoever comes first publishes what it has made, and nobody waits.
    if inside[0].is_in("race.rs") {
        return if releases { Purpose::Exchange } else { Purpose::Take };
    }
    let called = inside.iter().take_while(|it| matches!(it.code, Code::Once | Code::Helper));
    let only_looks =
        |it: &Call<'_>| it.is(&["get", "set", "try_insert", "wait", "wait_force", "is_completed", "poll"]);
    let outermost = called.filter(|it| it.code == Code::Once).last();
    Purpose::Once { lazily: outermost.is_none_or(|it| !only_looks(it) || it.source.package == "lazy_static") }
}

/// std's channels and crossbeam's are one design, in files of the same names.
fn channel(rmw: Rmw, order: Ordering, releases: bool, inside: &[&Call<'_>]) -> Purpose {
    let own = inside[0];
    let is_flavour = |file| own.is_in(file) && matches!(own.source.package, "std" | "crossbeam-channel");
    let (is_list, is_array) = (is_flavour("list.rs"), is_flavour("array.rs"));
    let in_rendezvous = inside.iter().any(|it| it.is_in("zero.rs") && it.code == Code::Channel)
        && !inside.iter().any(|it| it.is(&["disconnect"]));
    match &*own.name {
        "release" if own.is_in("counter.rs") => Purpose::CountDown { keeps: false },
        "write" | "disconnect_senders" | "disconnect" if (is_list || is_array) && releases => Purpose::Give,
        "wait_write" if is_list => Purpose::Take,
        "start_recv" if is_list && rmw == Rmw::CompareExchange => Purpose::Claim,
        "start_recv" if is_list && rmw == Rmw::Load && order == Relaxed => Purpose::TakeIfDrained,
        // The slot's stamp; or, if the slot is empty, the tail.
        "start_recv" if is_array && rmw == Rmw::Load => Purpose::Take,
        "write" | "read" if is_flavour("zero.rs") && releases => Purpose::Give,
        "wait_ready" if is_flavour("zero.rs") => Purpose::Take,
        "reset" if in_rendezvous && releases => Purpose::Give,
        "try_select" if in_rendezvous => Purpose::Exchange,
        // A queue's slots.
        "push" | "push_or_else" | "force_push" if is_slot_of_a_queue(own, rmw) && order == Release => {
            Purpose::Give
        }
        "wait_write" if own.source.package.ends_with("queue") || own.source.package == "crossbeam-deque" => {
            Purpose::Take
        }
        "pop"
            if (own.is_in("array_queue.rs") || own.is_in("bounded.rs"))
                && rmw == Rmw::Load
                && order == Acquire =>
        {
            Purpose::Take
        }
        // A channel of one message has one word.
        _ if own.is_in("oneshot.rs") || own.source.package == "oneshot" => {
            if releases {
                Purpose::Exchange
            } else {
                Purpose::Take
            }
        }
        _ => Purpose::None,
    }
}

fn is_slot_of_a_queue(own: &Call<'_>, rmw: Rmw) -> bool {
    let is_ring = own.is_in("array_queue.rs") || own.is_in("bounded.rs");
    if is_ring { rmw == Rmw::Store } else { rmw == Rmw::Or }
}
