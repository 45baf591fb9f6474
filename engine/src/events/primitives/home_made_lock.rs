//! A lock that the front does not know, such as a spin lock of the program's. Only its atomics order anything.

use super::{Effect, Operation};
use crate::operation::{Purpose, Update, acquires};
use crate::order::Held;
use crate::shadow::SyncObject;

pub(super) fn may_take(operation: &Operation) -> bool {
    operation.role.purpose == Purpose::MaybeLock
        && matches!(operation.op.update, Update::Store | Update::Exchange | Update::Or)
        && acquires(operation.op.order)
        && operation.site.may_lock()
}

/// A word is a lock's once a task has changed it by an acquiring exchange, and has itself changed it back.
/// A count that goes up and down is none, since it keeps nobody out.
pub(super) fn follow(
    operation: &Operation,
    object: &mut SyncObject,
    old: Option<u64>,
    new: u64,
    effect: &mut Effect,
) {
    let state = object.home_made;
    match (operation.hold.map(|hold| hold.held), old) {
        (Some(Held::HomeMade { bits, free, .. }), _)
            if (new ^ free) & bits == 0 && operation.op.update != Update::Add =>
        {
            (object.home_made.is_taken, object.home_made.is_proven) = (false, true);
            (effect.gives_back, effect.proves_lock) = (true, !state.is_proven);
        }
        (Some(Held::HomeMade { .. }), _) => {}
        (_, Some(free)) if free != new && !state.is_taken && may_take(operation) => {
            let bit = if operation.op.update == Update::Or { (free ^ new).trailing_zeros() as u8 } else { 0 };
            if !state.is_proven || state.bit == bit {
                (object.home_made.is_taken, object.home_made.bit) = (true, bit);
                let held = Held::HomeMade { proven: state.is_proven, bits: free ^ new, free };
                effect.takes = Some((object.lock(), held));
            }
        }
        _ => {}
    }
}
