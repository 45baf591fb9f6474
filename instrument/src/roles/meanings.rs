//! Reads the table's rows for one operation.
//!
//! A crate that is only like the one that its entry describes gets only those meanings that cannot hide a data race or make
//! one up. All its other operations come under the rules for unknown code.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use strandcheck_engine::Purpose;

use super::entry::{Meaning, Row, When};
use super::table::Found;
use super::{Call, Code, Operation};
use crate::record::Rmw;

/// `inside` is the primitives' frames, from the operation's owner outwards. A crate's rows come before those of the crates that
/// it calls, since it knows what it uses them for.
pub(super) fn meanings(operation: Operation, inside: &[&Call<'_>]) -> Vec<Meaning> {
    let (mut crates, mut meanings) = (Vec::<Found>::new(), Vec::new());
    for found in inside.iter().rev().filter_map(|call| call.found) {
        if crates.contains(&found) {
            continue;
        }
        crates.push(found);
        // Names are slow to compare, so the conditions on the operation go first.
        let fits = |Row(_, conditions): &&Row| {
            conditions.iter().all(|&when| suits(when, operation))
                && conditions.iter().all(|&when| holds(when, inside, found))
        };
        for &Row(meaning, _) in found.entry.rows.iter().copied().flatten().filter(fits) {
            meanings.extend(if found.is_trusted || matches!(operation, Operation::Told) {
                Some(meaning)
            } else {
                presumed(meaning, operation)
            });
        }
    }
    // A slow path's return takes the lock, unless what that returns is only presumed.
    if inside.first().is_some_and(|own| own.slow_path().is_some() && own.presumption().is_none()) {
        meanings.retain(|meaning| meaning.purpose().is_none());
    }
    meanings
}

/// What is left of a meaning where it is only presumed.
fn presumed(meaning: Meaning, operation: Operation) -> Option<Meaning> {
    use Purpose::{Exchange, Give, Once, Take, TakeAt, Unlock};
    let is_relaxed = matches!(operation, Operation::Atomic(_, Relaxed, _));
    match meaning {
        // A hand-over must not claim an order that the atomics lack.
        Meaning::Does(Exchange) if !acquires(operation) => Some(Meaning::Does(Give)),
        Meaning::Does(Take | TakeAt(_)) if !acquires(operation) => None,
        Meaning::Does(Once { .. }) if is_relaxed => None,
        // The engine ends a presumed lock's hold at the holder's next change of its word.
        Meaning::Does(Unlock) | Meaning::Converts(_) => None,
        // Nothing in a run could show that these are wrong.
        Meaning::Queues(_) | Meaning::HidesItsWord | Meaning::OrdersNothing | Meaning::Redundant => None,
        _ => Some(meaning),
    }
}

fn acquires(operation: Operation) -> bool {
    matches!(operation, Operation::Atomic(rmw, Acquire | AcqRel | SeqCst, _) if rmw != Rmw::Store)
}

/// Whether the frames meet a condition, or it is none on frames.
fn holds(when: When, inside: &[&Call<'_>], found: Found) -> bool {
    let is_ours = |call: &&&Call<'_>| call.found == Some(found);
    let (own, mut frames) = (inside.first().filter(is_ours), inside.iter().filter(is_ours));
    match when {
        When::At(files, names) => own.is_some_and(|call| is_among(call, files, names)),
        When::Of(code) => own.is_some_and(|call| call.code == code),
        When::InType(name) => {
            own.is_some_and(|call| call.function().split(name).skip(1).any(|rest| rest.starts_with('<')))
        }
        When::Innermost(files, names) => frames.next().is_some_and(|call| is_among(call, files, names)),
        When::Called(code, names) => {
            let alike =
                inside.iter().filter(|call| call.code != Code::Helper).take_while(|call| call.code == code);
            alike.last().filter(is_ours).is_some_and(|call| is_among(call, "", names))
        }
        When::Under(files, names) => frames.any(|call| is_among(call, files, names)),
        When::NotUnder(files, names) => !frames.any(|call| is_among(call, files, names)),
        _ => true,
    }
}

/// The same for the operation.
fn suits(when: When, operation: Operation) -> bool {
    match when {
        When::Is(sorts) => matches!(operation, Operation::Atomic(rmw, ..) if sorts.contains(&rmw)),
        When::Ordered(ordering) => matches!(operation, Operation::Atomic(_, order, _) if order == ordering),
        When::Acquires => acquires(operation),
        When::Releases => {
            matches!(operation, Operation::Atomic(rmw, Release | AcqRel | SeqCst, _) if rmw != Rmw::Load)
        }
        When::Atomic => matches!(operation, Operation::Atomic(..)),
        When::Told => matches!(operation, Operation::Told),
        When::Frees => matches!(operation, Operation::Free),
        When::Reads => matches!(operation, Operation::Read),
        When::Plain => operation.is_plain(),
        _ => true,
    }
}

fn is_among(call: &Call<'_>, files: &str, names: &str) -> bool {
    let is_named = |pattern: &str| match (pattern.strip_suffix('*'), pattern.strip_prefix('*')) {
        (Some(start), _) => call.name.starts_with(start),
        (_, Some(end)) => call.name.ends_with(end),
        _ => pattern == call.name || pattern == call.source.instance,
    };
    let is_in = |file: &str| {
        let folder = call.source.module.strip_suffix(file);
        file.is_empty() || folder.is_some_and(|it| it.is_empty() || it.ends_with('/'))
    };
    (files.is_empty() || files.split_ascii_whitespace().any(is_in))
        && names.split_ascii_whitespace().any(is_named)
}
