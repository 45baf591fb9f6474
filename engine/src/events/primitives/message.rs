//! A word that hands a message over: a channel's slot, or the count of a scope's threads. Whoever takes there has waited for the giver.

use super::Operation;
use crate::events::sync;
use crate::operation::Outcome;
use crate::order::StrandSet;
use crate::shadow::SyncObject;
use crate::task::Task;

pub(super) fn give(operation: &Operation, object: &mut SyncObject, task: &mut Task, outcome: Outcome) {
    let must_precede = &mut object.more().must_precede;
    // A store begins the slot's next message.
    if outcome.old.is_none() {
        *must_precede = StrandSet::default();
    }
    sync::hand_over(task, must_precede);
    if operation.role.cleans_up {
        task.knowledge.pass_on(must_precede);
    }
}
