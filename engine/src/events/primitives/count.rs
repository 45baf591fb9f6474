//! A count of owners, as an `Arc` has. Each owner that goes leaves its past at the word, and only the last takes that.

use super::{Effect, Operation};
use crate::operation::{Outcome, Update};
use crate::order::StrandSet;
use crate::shadow::SyncObject;
use crate::task::Task;

/// The last owner has waited for the others for good if it `keeps` the value, and else only in its clean-up.
pub(super) fn count_down(
    operation: &Operation,
    object: &mut SyncObject,
    task: &mut Task,
    outcome: Outcome,
    keeps: bool,
    effect: &mut Effect,
) {
    let is_a_count = operation.op.update == Update::Add;
    // A count starts another drop. A flag is set later in the same one.
    if is_a_count && !operation.role.is_in_last_drop {
        task.knowledge.co_owners = StrandSet::default();
    }
    // Two owners may count with a flag: the second to set it is the last.
    let is_last = if is_a_count { outcome.new == Some(0) } else { outcome.old != Some(0) };
    match (is_last, object.more.as_mut()) {
        (false, _) => {
            let more = object.more();
            more.must_precede.add(&task.knowledge.must_precede);
            task.knowledge.pass_on(&mut more.must_precede);
            if let Some((older, newest)) = task.task_state.as_mut().map(|task_state| task_state.past()) {
                more.add_past(older);
                newest.into_iter().for_each(|strands| more.add_owner(strands));
            }
        }
        (true, Some(more)) if keeps => effect.must_precede = more.take_must_precede(),
        (true, Some(more)) => effect.inherited = more.take_must_precede(),
        (true, None) => {}
    }
}
