//! What an atomic operation means to a schedule: whether another order could change what it does, and whether a switch
//! before it is worth making.

use strandcheck_engine::{Purpose, Role};

use super::{Call, Code, Operation, keeps_state, split};
use crate::record::{Rmw, Use};

/// How an operation beside other tasks can make the result depend on the schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meeting {
    /// It can by itself.
    Sure,
    /// It is part of a send that waits. That can only if another task sends too.
    Sends,
    /// The same for a receive.
    Receives,
    /// The same for printing.
    Prints,
}

/// What a switch just before an operation is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    /// Nothing: the operation is libtest's, or the scheduler's.
    None,
    /// It mostly gives the same as a switch before the next operation.
    Minor,
    /// It may change what the program does.
    Major,
}

/// The frames of the primitives that the program has called, outermost first; `None` if the operation is not for the program.
fn entries<'c>(operation: Operation, stack: &[&'c Call<'c>]) -> Option<Vec<&'c Call<'c>>> {
    let (inside, outside) = split(operation, stack);
    let is_for_the_program = outside.first().is_some_and(|client| match client.code {
        Code::Rayon => client.source.package == "rayon",
        code => code == Code::Program,
    });
    let entries: Vec<_> = inside.iter().rev().copied().filter(|call| call.code != Code::Helper).collect();
    (is_for_the_program && entries.iter().all(|call| call.code != Code::Harness)).then_some(entries)
}

/// Whether this part of a drop could have come before what another task does: a receiver goes while a sender may be left, or the
/// last owner of an `Arc` of the program's runs its destructor.
fn may_be_too_soon(call: &Call<'_>, entry: &Call<'_>) -> bool {
    let is_bounded = call.is_in("array.rs") || call.is_in("zero.rs");
    call.is(&["discard_all_messages"])
        || (is_bounded && entry.function().contains("Receiver<"))
        || (entry.code == Code::Count && call.is(&["drop_slow"]))
}

/// `None` if it cannot.
pub fn meeting(operation: Operation, stack: &[&Call<'_>]) -> Option<Meeting> {
    let Operation::Atomic(rmw, _, result) = operation else { return None };
    let entries = entries(operation, stack)?;
    let sure_if = |is_sure: bool| is_sure.then_some(Meeting::Sure);
    let Some(entry) = entries.iter().find(|call| !call.is(&["next"])) else {
        // A load beside an update that commutes is a finding.
        let commutes =
            result == Use::Dropped && !matches!(rmw, Rmw::Store | Rmw::Swap | Rmw::CompareExchange);
        let is_a_cache = stack.iter().take_while(|it| it.code == Code::Helper).any(|it| keeps_state(it));
        return sure_if(rmw != Rmw::Load && !commutes && !is_a_cache);
    };
    let is_in = |module: &str| entry.source.package == "std" && entry.source.module.starts_with(module);
    let is_drop = split(operation, stack).0.iter().any(|it| it.is(&["drop", "drop_in_place", "drop_glue"]));
    match entry.code {
        _ if is_drop
            && split(operation, stack).0.iter().any(|it| it.function().contains("<std::thread::")) =>
        {
            None
        }
        _ if is_drop => sure_if(entries.iter().any(|it| may_be_too_soon(it, entry))),
        Code::Count => sure_if(matches!(rmw, Rmw::Load | Rmw::CompareExchange)),
        Code::Once => sure_if(rmw != Rmw::Load),
        Code::Channel if entry.source.package == "std" || entry.source.package == "crossbeam-channel" => {
            match entry.name {
                "send" => Some(Meeting::Sends),
                "recv" => Some(Meeting::Receives),
                name => sure_if(name != "clone"),
            }
        }
        _ if is_in("io/stdio") => Some(Meeting::Prints),
        _ if is_in("thread/") => sure_if(entry.is(&["park", "park_timeout", "unpark", "is_finished"])),
        _ => sure_if(!["panicking", "backtrace"].into_iter().any(is_in)),
    }
}

/// The weight of an operation with this role.
pub fn weight(operation: Operation, stack: &[&Call<'_>], role: &Role) -> Weight {
    let Some(entries) = entries(operation, stack) else { return Weight::None };
    let is_the_programs = entries.is_empty() && !role.is_inner;
    let is_in_a_channel = entries.iter().any(|call| call.code == Code::Channel);
    let tells = match role.purpose {
        Purpose::Unlock | Purpose::CountDown { .. } if !is_the_programs => false,
        // The insides of a channel make no difference to its users.
        Purpose::None | Purpose::Lock(_) if is_in_a_channel && entries[0].source.package == "std" => false,
        Purpose::Once { .. } => true,
        _ => is_the_programs || meeting(operation, stack).is_some(),
    };
    if tells { Weight::Major } else { Weight::Minor }
}
