//! What an operation is, by its stack. This is settled once for each site, before the engine hears of it.
//!
//! An operation *belongs* to its innermost frame that is no [`Code::Helper`]. So a closure that a lock crate calls is
//! the program's, and so is the data behind a guard, whose dereference has returned before the access is made.

mod purposes;
pub mod regex;
mod table;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering;

use strandcheck_engine::events::locks::BarrierStep;
use strandcheck_engine::{Purpose, Role};
use strandcheck_report::Act;

pub use self::table::{Call, Code, code_of};
use crate::record::{Rmw, Use};

/// What a site does.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// A plain read.
    Read,
    /// A plain write.
    Write,
    /// An allocation, or a call of the C library.
    Call,
    /// A free.
    Free,
    /// An atomic operation or a fence, with its ordering and what becomes of its result.
    Atomic(Rmw, Ordering, Use),
}

impl Operation {
    fn is_plain(self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Call)
    }
}

/// What the checked process does about a site, beyond telling the engine its role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Treatment {
    /// Nothing more.
    #[default]
    Usual,
    /// The engine does not hear of it.
    Ignored,
    /// The program asks which thread it is on.
    AsksForThread,
    /// The engine hears only of this step through a barrier, if the operation takes effect.
    Barrier(BarrierStep),
}

/// `stack` is the frames within the task, innermost first.
pub fn classify(operation: Operation, stack: &[&Call<'_>]) -> (Role, Treatment) {
    let helps = |call: &Call<'_>| match (call.code, operation) {
        (Code::Helper, _) => true,
        (Code::Count, _) if operation.is_plain() => true,
        // An `AtomicCell` is the program's atomic when its value fits one, and a lock otherwise.
        (_, Operation::Atomic(..)) => call.is_in("atomic/atomic_cell.rs"),
        _ => false,
    };
    let inside = &stack[stack.iter().position(|call| !helps(call)).unwrap_or(stack.len())..];
    let owner = inside.first().map_or(Code::Helper, |call| call.code);
    let is_primitive = |code| !matches!(code, Code::Program | Code::Rayon | Code::Scheduler | Code::Helper);
    // Who called the primitive.
    let client = inside.iter().position(|call| call.code != Code::Helper && !is_primitive(call.code));
    let (inside, client) = (&inside[..client.unwrap_or(inside.len())], client.map(|at| inside[at].code));
    let is_printing = |calls: &[&Call<'_>]| {
        calls.iter().any(|it| it.is_in("io/stdio.rs") && it.name.starts_with("print_to"))
    };
    // A `Display` of the program's is called by `print_to`, and writes to its buffer through an adapter.
    let fills_output = is_printing(stack)
        && stack.iter().take_while(|it| helps(it)).any(|it| it.source.module.starts_with("io/"));

    let dropped = inside.iter().find(|call| call.is(&["drop_in_place", "drop_glue"]));
    let mut role = Role {
        is_inner: is_primitive(owner) || fills_output,
        is_hidden: matches!(operation, Operation::Atomic(..))
            && inside.first().is_some_and(|it| hides_its_words(it)),
        cleans_up: stack.iter().any(|call| call.is(&["drop_in_place", "drop_glue", "drop_slow"])),
        is_in_last_drop: stack.iter().any(|call| call.is(&["drop_slow"])),
        orders_nothing: is_printing(inside),
        acquires_nothing: owner == Code::Count
            && dropped.is_some_and(|it| it.function.contains("<alloc::sync::Arc<std::thread::")),
        purpose: Purpose::None,
        blocking: purposes::blocking(inside),
    };
    // Rayon keeps whichever error comes first, as its documentation says.
    role.is_inner |=
        stack.iter().find(|it| !helps(it)).is_some_and(|it| it.code == Code::Rayon && it.is_in("result.rs"));
    if let Operation::Atomic(rmw, order, result) = operation {
        // std and rayon keep flags and caches of their own in atomics.
        let keeps_state = stack.iter().take_while(|it| helps(it)).any(|it| keeps_state(it));
        role.is_inner |= owner == Code::Rayon || keeps_state;
        role.orders_nothing |= stack.iter().take_while(|it| helps(it)).any(|it| caches_for_the_system(it));
        role.acquires_nothing |=
            rmw != Rmw::Load && inside.first().is_some_and(|it| it.is_in("thread/scoped.rs"));
        role.purpose = match rmw {
            _ if role.is_inner => purposes::purpose(rmw, order, inside),
            Rmw::Sub if result != Use::Dropped && order != Ordering::Relaxed => {
                Purpose::CountDown { keeps: false }
            }
            Rmw::CompareExchange => Purpose::MaybeLock,
            Rmw::Swap | Rmw::Or if result != Use::Dropped => Purpose::MaybeLock,
            _ => Purpose::None,
        };
        role.orders_nothing |= role.purpose == Purpose::Claim && inside[0].source.package == "std";
    }

    let in_barrier =
        inside.iter().any(|it| it.is_in("sync/barrier.rs") && it.source.package == "std" && it.is(&["wait"]));
    let in_condvar = |names| inside.iter().any(|it| it.source.module.contains("condvar") && it.is(names));
    let treatment = match role.purpose {
        _ if only_wakes(inside)
            || only_keeps_the_list(operation, role.purpose, inside)
            || regex::is_its_own_business(operation, stack) =>
        {
            Treatment::Ignored
        }
        Purpose::CountDown { .. } if role.is_inner => Treatment::Usual,
        // Another owner needs one that it is copied from, and what that has read of the pointer is checked.
        Purpose::None
            if owner == Code::Count
                && matches!(operation, Operation::Atomic(Rmw::Add, Ordering::Relaxed, _)) =>
        {
            Treatment::Ignored
        }
        // What a primitive keeps for each thread, as a channel does for its waits, is set up by whichever task is first.
        _ if operation.is_plain() && keeps_per_thread(inside) => Treatment::Ignored,
        // Its queues link records on the waiters' stacks, which their later calls use again. It reads no data of a lock's.
        _ if operation.is_plain()
            && inside.first().is_some_and(|it| it.source.package == "parking_lot_core") =>
        {
            Treatment::Ignored
        }
        // A scope's end waits by its count. Its parking may use up a wake-up that was meant for an outer scope.
        _ if inside.iter().any(|it| it.source.module.contains("thread_parking"))
            && inside.iter().any(|it| it.is_in("thread/scoped.rs"))
            && matches!(operation, Operation::Atomic(..)) =>
        {
            Treatment::Ignored
        }
        // It has no channel of its own, but may drop one of the program's.
        _ if inside.iter().any(|it| it.code == Code::Channel) => Treatment::Usual,
        _ if client == Some(Code::Scheduler) && !matches!(operation, Operation::Free) => Treatment::Ignored,
        // Each thread takes this lock as it starts and as it ends, which would order it after all that have ended.
        _ if inside.iter().any(|it| it.source.module.contains("stack_overflow")) => Treatment::Ignored,
        _ if in_barrier && in_condvar(&["wait", "wait_while"]) => Treatment::Ignored,
        _ if in_barrier && in_condvar(&["notify_all"]) && matches!(operation, Operation::Atomic(..)) => {
            Treatment::Barrier(BarrierStep::Open)
        }
        Purpose::Lock(_) | Purpose::LockIfZero if in_barrier => Treatment::Barrier(BarrierStep::Arrive),
        Purpose::Unlock if in_barrier => Treatment::Barrier(BarrierStep::Leave),
        _ if in_barrier => Treatment::Ignored,
        _ if operation.is_plain() && asks_for_thread(inside) && client.is_some() => Treatment::AsksForThread,
        _ => Treatment::Usual,
    };
    (role, treatment)
}

/// Whether a plain access is to a thread-local's own state, a `RefCell`'s count, or a collection's fields.
pub fn keeps_books(stack: &[&Call<'_>]) -> bool {
    let helpers = || stack.iter().take_while(|it| it.code == Code::Helper);
    let is_in_a_cell =
        |it: &&&Call<'_>| it.source.package == "core" && !it.source.module.starts_with("option");
    let user = helpers().find(|it| !is_in_a_cell(it));
    helpers().any(|it| it.function.contains("cell::BorrowRef") || it.is(&["borrow", "borrow_mut"]))
        || user.is_some_and(|it| it.source.package == "alloc" || it.source.module.starts_with("collections/"))
        || (user.is_some_and(|it| it.source.module.starts_with("sys/thread_local"))
            && helpers().take_while(is_in_a_cell).any(|it| it.is_in("cell.rs")))
}

/// What a thread with this stack is waiting for, if it is a wait of the program's.
pub fn awaited(stack: &[&Call<'_>]) -> Option<Act> {
    let inside: Vec<_> =
        stack.iter().take_while(|it| !matches!(it.code, Code::Program | Code::Harness)).collect();
    let is_in = |file: &str| inside.iter().any(|it| it.source.module.contains(file));
    let has = |code: Code| inside.iter().any(|it| it.code == code);
    let act = match () {
        () if is_in("barrier") => Act::AwaitsBarrier,
        () if has(Code::Channel) => Act::AwaitsChannel,
        () if has(Code::Lock) || has(Code::Once) => Act::Wants,
        () if is_in("condvar") => Act::AwaitsCondition,
        () if is_in("thread/scoped") || inside.iter().any(|it| it.is(&["join"])) => Act::AwaitsThread,
        () => Act::Waits,
    };
    stack.get(inside.len()).is_none_or(|it| it.code != Code::Harness).then_some(act)
}

/// A queue, unlike these, lies wherever its user puts it.
fn hides_its_words(call: &Call<'_>) -> bool {
    call.code == Code::Count
        || (call.code == Code::Channel && matches!(call.source.package, "std" | "crossbeam-channel"))
}

fn keeps_state(call: &Call<'_>) -> bool {
    call.source.package == "std"
        && !call.source.module.starts_with("thread/local")
        && !call.source.module.starts_with("panic")
        || call.source.module.contains("std_detect")
}

/// Whichever thread is first looks up a key or a function of the C library's, and the others read that number alone.
fn caches_for_the_system(call: &Call<'_>) -> bool {
    call.source.package == "std"
        && ["sys/thread_local/key", "weak"].iter().any(|it| call.source.module.contains(it))
}

/// A message passes through its slot. The wake-up beside it goes by the receiving thread's one context, which would
/// order the tasks that have waited there on other channels. A rendezvous and a `select!` hand over by that context.
fn only_wakes(inside: &[&Call<'_>]) -> bool {
    let is_in = |files: &[&str]| {
        let mut own = inside.iter().filter(|it| matches!(it.source.package, "std" | "crossbeam-channel"));
        own.any(|it| it.code == Code::Channel && files.iter().any(|file| it.is_in(file)))
    };
    is_in(&["context.rs", "waker.rs"]) && is_in(&["list.rs", "array.rs"]) && !is_in(&["select.rs"])
}

/// An unbounded channel is a list of slots, which only the channel can reach. Each slot hands its own message over, so
/// what keeps the list in shape need order nothing. Crossbeam's counts of messages do, since the program can ask for them.
fn only_keeps_the_list(operation: Operation, purpose: Purpose, inside: &[&Call<'_>]) -> bool {
    let is_a_list = |it: &&&Call<'_>| it.code == Code::Channel && it.is_in("list.rs");
    let Some(own) = inside.first().filter(is_a_list).filter(|_| purpose == Purpose::None) else {
        return false;
    };
    match (own.source.package, &*own.name, operation) {
        ("std" | "crossbeam-channel", "read", Operation::Read | Operation::Atomic(..))
        | ("std" | "crossbeam-channel", "destroy" | "wait_next", Operation::Atomic(..))
        | ("std", "start_recv", Operation::Atomic(..)) => true,
        // A load may find that the receiver has gone.
        ("std", "start_send", Operation::Atomic(rmw, ..)) => rmw != Rmw::Load,
        _ => false,
    }
}

fn keeps_per_thread(inside: &[&Call<'_>]) -> bool {
    inside.first().is_some_and(|own| match own.code {
        Code::Channel => own.is_in("context.rs"),
        Code::Primitive => !asks_for_thread(inside) && inside.iter().any(|it| it.is_in("thread/local.rs")),
        _ => false,
    })
}

fn asks_for_thread(inside: &[&Call<'_>]) -> bool {
    if inside.first().is_some_and(|call| call.source.package == "thread_local" && call.is_in("thread_id.rs"))
    {
        return true;
    }
    let mut primitives = inside.iter().filter(|call| call.code != Code::Helper).peekable();
    primitives.peek().is_some()
        && primitives.all(|call| call.source.package == "std" && call.is_in("thread/current.rs"))
}
