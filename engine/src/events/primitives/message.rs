//! A word that hands a message over: a channel's slot, or the count of a scope's threads. Whoever takes there has waited for the giver.

use super::Operation;
use crate::events::words;
use crate::operation::Outcome;
use crate::order::StrandSet;
use crate::shadow::Word;
use crate::task::Task;

pub(super) fn give(operation: &Operation, word: &mut Word, task: &mut Task, outcome: Outcome) {
    let handed = &mut word.more().handed;
    // A store begins the slot's next message.
    if outcome.old.is_none() {
        *handed = StrandSet::default();
    }
    words::hand_over(task, handed);
    if operation.role.cleans_up {
        task.knowledge.pass_on(handed);
    }
}
