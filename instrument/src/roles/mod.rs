//! What an operation is, by its stack. This is settled once for each site, before the engine hears of it.
//!
//! An operation *belongs* to its innermost frame that is no [`Code::Helper`]. So a closure that a lock crate calls is
//! the program's, and so is the data behind a guard, whose dereference has returned before the access is made.
//!
//! The rules here go by a frame's [`Code`], or are about std. What one crate's operations mean is in the [`table`].

mod call;
mod entry;
pub mod executors;
mod meanings;
pub mod meetings;
pub mod regex;
pub mod table;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering;

use strandcheck_engine::events::locks::BarrierStep;
use strandcheck_engine::events::queues::QueueStep;
use strandcheck_engine::{Blocking, Purpose, Role};
use strandcheck_report::Act;

pub use self::call::{Call, own_name};
pub use self::entry::{Code, Entry, Meaning};
use self::meanings::meanings;
pub use self::table::{code_of, is_slow_path};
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
    /// What a rewritten async crate says that it does.
    Told,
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
    /// The engine hears only of this step through a barrier, if the operation takes effect.
    Barrier(BarrierStep),
    /// Beside the operation, the engine hears of this step of a queue.
    Queue(QueueStep),
}

/// Whether a frame only does an operation on its caller's behalf.
fn helps(operation: Operation, call: &Call<'_>) -> bool {
    match call.code {
        Code::Helper => true,
        Code::Count => operation.is_plain(),
        Code::AtomicCell => matches!(operation, Operation::Atomic(..)),
        _ => false,
    }
}

fn is_primitive(code: Code) -> bool {
    !matches!(code, Code::Program | Code::Rayon | Code::Scheduler | Code::Helper)
}

/// The frames of the primitives that an operation is in, from its owner outwards; and the frames from their client on.
fn split<'s, 'c>(
    operation: Operation,
    stack: &'s [&'c Call<'c>],
) -> (&'s [&'c Call<'c>], &'s [&'c Call<'c>]) {
    let owned = &stack[stack.iter().take_while(|call| helps(operation, call)).count()..];
    owned.split_at(
        owned.iter().take_while(|call| call.code == Code::Helper || is_primitive(call.code)).count(),
    )
}

/// The meanings that the table gives an operation.
pub fn meanings_of(operation: Operation, stack: &[&Call<'_>]) -> Vec<Meaning> {
    meanings(operation, split(operation, stack).0)
}

/// What an atomic operation may be for, when no row says.
fn general_purpose(rmw: Rmw, order: Ordering, result: Use) -> Purpose {
    match rmw {
        Rmw::Sub if result != Use::Dropped && order != Ordering::Relaxed => {
            Purpose::CountDown { keeps: false }
        }
        Rmw::CompareExchange => Purpose::MaybeLock,
        Rmw::Swap | Rmw::Or if result != Use::Dropped => Purpose::MaybeLock,
        _ => Purpose::None,
    }
}

/// `stack` is the frames within the task, innermost first.
pub fn classify(operation: Operation, stack: &[&Call<'_>], meanings: &[Meaning]) -> (Role, Treatment) {
    let helps = |call: &Call<'_>| helps(operation, call);
    let (inside, outside) = split(operation, stack);
    let client = outside.first().map(|call| call.code);
    let owner = inside.first().map(|call| call.code).or(client).unwrap_or(Code::Helper);
    let means = |meaning| meanings.contains(&meaning);
    let presumption = inside.first().and_then(|call| call.presumption());
    // A channel's own lock is held for a moment, and never while the program's code runs.
    let is_in_a_channel = inside.iter().any(|it| it.code == Code::Channel);
    let is_printing = |calls: &[&Call<'_>]| {
        calls.iter().any(|it| it.is_in("io/stdio.rs") && it.name.starts_with("print_to"))
    };
    // A `Display` of the program's is called by `print_to`, and writes to its buffer through an adapter.
    let fills_output = is_printing(stack)
        && stack.iter().take_while(|it| helps(it)).any(|it| it.source.module.starts_with("io/"));

    let dropped = inside.iter().find(|call| call.is(&["drop_in_place", "drop_glue"]));
    let callers = &stack[stack.len()
        - outside.len()
        - inside.iter().rev().take_while(|it| it.code == Code::Helper).count()..];
    let awaiting = meanings.iter().find_map(Meaning::awaiting);
    let is_told = matches!(operation, Operation::Told);
    let presumption = presumption.filter(|_| !is_told);
    let mut role = Role {
        is_inner: is_primitive(owner) || fills_output,
        ends_a_frame: false,
        is_hidden: means(Meaning::HidesItsWord),
        cleans_up: stack.iter().any(|call| call.is(&["drop_in_place", "drop_glue", "drop_slow"])),
        is_in_last_drop: stack.iter().any(|call| call.is(&["drop_slow"])),
        is_under_a_count: stack.iter().any(|call| matches!(call.code, Code::Count | Code::Channel)),
        orders_nothing: is_printing(inside) || means(Meaning::OrdersNothing),
        acquires_nothing: means(Meaning::OnlyReleases)
            || owner == Code::Count
                && dropped.is_some_and(|it| it.function().contains("<alloc::sync::Arc<std::thread::")),
        uses_its_result: matches!(operation, Operation::Atomic(rmw, _, result) if result != Use::Dropped && !matches!(rmw, Rmw::Load | Rmw::Swap | Rmw::CompareExchange)),
        purpose: Purpose::None,
        blocking: meanings
            .iter()
            .find_map(Meaning::blocking)
            .filter(|_| !is_in_a_channel || is_told)
            .unwrap_or(Blocking::Never),
        is_awaited: awaiting.is_some() || is_told,
        branch: executors::branch(callers),
        presumption: presumption.filter(|_| !means(Meaning::RacesByDesign)),
        is_checked_within: inside.first().is_some_and(|call| call.is_checked_within())
            && !means(Meaning::RacesByDesign),
    };
    // A lock inside an async one is its own affair.
    if let Some(blocking) =
        awaiting.filter(|_| role.blocking == Blocking::Never && (is_told || owner == Code::Channel))
    {
        role.blocking = if executors::has_a_time_out(callers) { Blocking::Never } else { blocking };
    }
    if is_told {
        role.purpose = meanings.iter().find_map(Meaning::purpose).unwrap_or_default();
    }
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
        let is_vouched_for = role.is_inner && presumption.is_none();
        let otherwise = if is_vouched_for { Purpose::None } else { general_purpose(rmw, order, result) };
        role.purpose = meanings.iter().find_map(Meaning::purpose).unwrap_or(otherwise);
    }

    let in_barrier =
        inside.iter().any(|it| it.is_in("sync/barrier.rs") && it.source.package == "std" && it.is(&["wait"]));
    let in_condvar = |names| inside.iter().any(|it| it.source.module.contains("condvar") && it.is(names));
    // libtest's capture is a thread-local, but what is printed to it is the program's.
    let keeps_per_thread = owner == Code::Primitive
        && inside.iter().any(|it| it.is_in("thread/local.rs"))
        && !is_printing(inside)
        && keeps_own_slots(operation, stack, meanings);
    let treatment = match role.purpose {
        _ if is_told => Treatment::Usual,
        _ if executors::is_within_a_told_lock(inside) => Treatment::Ignored,
        _ if means(Meaning::Excused) || regex::is_its_own_business(operation, stack) => Treatment::Ignored,
        _ if means(Meaning::Redundant) => Treatment::Ignored,
        Purpose::CountDown { .. } if role.is_inner => Treatment::Usual,
        // Another owner needs one that it is copied from, and what that has read of the pointer is checked.
        Purpose::None
            if owner == Code::Count
                && matches!(operation, Operation::Atomic(Rmw::Add, Ordering::Relaxed, _)) =>
        {
            Treatment::Ignored
        }
        // What a primitive keeps for each thread is set up by whichever task is first.
        _ if operation.is_plain() && keeps_per_thread => Treatment::Ignored,
        // A scope's end waits by its count. Its parking may use up a wake-up that was meant for an outer scope.
        _ if inside.iter().any(|it| it.source.module.contains("thread_parking"))
            && inside.iter().any(|it| it.is_in("thread/scoped.rs"))
            && matches!(operation, Operation::Atomic(..)) =>
        {
            Treatment::Ignored
        }
        // It has no channel of its own, but may drop one of the program's.
        _ if is_in_a_channel => {
            meanings.iter().find_map(Meaning::queue_step).map_or(Treatment::Usual, Treatment::Queue)
        }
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
        _ => Treatment::Usual,
    };
    (role, treatment)
}

/// Whether the thread-locals that an operation touches are a primitive's or std's own, and so tell the program nothing of its thread.
pub fn keeps_own_slots(operation: Operation, stack: &[&Call<'_>], meanings: &[Meaning]) -> bool {
    let (inside, outside) = split(operation, stack);
    let mut callees = stack[..stack.len() - outside.len()].iter();
    let tells = meanings.contains(&Meaning::KeepsTheProgramsSlots)
        || (only_asks_std_for_the_thread(inside) && !outside.is_empty());
    (!inside.is_empty() && !tells)
        || callees.any(|it| it.source.package == "std" && it.is_in("hash/random.rs"))
}

/// What a thread with this stack is waiting for, if it is a wait of the program's.
pub fn awaited(stack: &[&Call<'_>]) -> Option<Act> {
    let inside: Vec<_> =
        stack.iter().take_while(|it| !matches!(it.code, Code::Program | Code::Harness)).collect();
    let is_in = |file: &str| inside.iter().any(|it| it.source.module.contains(file));
    let called = inside.iter().rfind(|it| it.code == Code::Channel);
    let is_awaited = |file: &str| called.is_some_and(|it| it.source.module.contains(file));
    let has = |code: Code| inside.iter().any(|it| it.code == code);
    let act = match () {
        () if is_in("barrier") => Act::AwaitsBarrier,
        () if is_in("task/join") => Act::AwaitsTask,
        () if ["mutex", "rwlock"].into_iter().any(is_awaited) => Act::Wants,
        () if ["notify", "semaphore"].into_iter().any(is_awaited) => Act::AwaitsCondition,
        () if has(Code::Channel) => Act::AwaitsChannel,
        () if has(Code::Lock) || has(Code::Once) => Act::Wants,
        () if is_in("condvar") => Act::AwaitsCondition,
        () if is_in("thread/scoped") || inside.iter().any(|it| it.is(&["join"])) => Act::AwaitsThread,
        () => Act::Waits,
    };
    stack.get(inside.len()).is_none_or(|it| it.code != Code::Harness).then_some(act)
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

fn only_asks_std_for_the_thread(inside: &[&Call<'_>]) -> bool {
    let mut primitives = inside.iter().filter(|call| call.code != Code::Helper).peekable();
    primitives.peek().is_some()
        && primitives.all(|call| call.source.package == "std" && call.is_in("thread/current.rs"))
}
