//! The later access of a clash.

use crate::check::Check;
use crate::history::Entry;
use crate::judge::Wait;
use crate::order::{Course, Holds, Knowledge};

/// An access that has met clashes, with what its task knows.
pub(super) struct Later<'a> {
    pub access: Entry,
    /// Whether the thread has the atomic words of its block locked.
    pub has_words: bool,
    pub uses_worker: bool,
    pub state: usize,
    pub knowledge: &'a Knowledge,
    pub holds: &'a Holds,
    pub course: &'a mut Course,
    pub check: &'a Check,
}

/// How a task that was the last owner of something has waited for the other owners.
pub(super) fn as_last(knowledge: &Knowledge) -> Wait {
    if knowledge.has_counted_last { Wait::AsLastToCount } else { Wait::AsLastOwner }
}
