//! The later access of a clash.

use crate::check::Check;
use crate::history::Entry;
use crate::judge::Wait;
use crate::order::{Holds, Knowledge, TaskState};

/// An access that has met clashes, with what its task knows.
pub(super) struct Later<'a> {
    pub access: Entry,
    /// Whether the thread has the sync objects of its block locked.
    pub has_sync_objects: bool,
    pub uses_worker: bool,
    pub state: usize,
    pub knowledge: &'a Knowledge,
    pub holds: &'a Holds,
    pub task_state: &'a mut TaskState,
    pub check: &'a Check,
}

/// How a task that was the last owner of something has waited for the other owners.
pub(super) fn as_last(knowledge: &Knowledge) -> Wait {
    if knowledge.has_counted_last { Wait::AsLastToCount } else { Wait::AsLastOwner }
}
