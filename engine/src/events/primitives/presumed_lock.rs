//! The lock of a crate that is only [like](crate::Presumption) one that the front knows.

use super::Operation;
use crate::operation::Mode;
use crate::order::Held;
use crate::shadow::SyncObject;

/// What lets a second task in is not the exclusive lock that it was presumed to be.
pub(super) fn follow(operation: &Operation, object: &mut SyncObject, takes: Option<Held>, gives_back: bool) {
    const EXCLUSIVE: Option<Held> = Some(Held::Presumed(Mode::Exclusive));
    if takes == EXCLUSIVE && std::mem::replace(&mut object.is_presumed_taken, true) {
        operation.role.presumption.inspect(|presumption| presumption.refute());
    } else if gives_back && operation.hold.map(|hold| hold.held) == EXCLUSIVE {
        object.is_presumed_taken = false;
    }
}
