//! A one-time initialisation. A task that only looks at the cell waits for all that the initialiser's task had done. One that would have
//! run the initialiser itself waits for the initialiser's own strands alone, which are the word's *sealed* part.

use crate::events::sync;
use crate::shadow::SyncObject;
use crate::task::Task;

/// The initialiser that began with the strand `since` has finished. It ran `lazily` if any task that came might have run it.
pub(super) fn finish(object: &mut SyncObject, task: &mut Task, since: u64, lazily: bool) {
    let more = object.more();
    sync::hand_over(task, &mut more.must_precede);
    match task.task_state.as_mut().filter(|_| lazily) {
        Some(task_state) => {
            more.sealed.must_precede.add(&task.knowledge.must_precede);
            task_state.hand_over_since(since, &mut more.sealed.must_precede);
        }
        None => more.sealed.must_precede = more.must_precede.clone(),
    }
}
