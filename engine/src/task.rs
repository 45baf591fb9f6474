//! What the engine knows of the task that a thread is running.

use std::sync::Arc;

use strandcheck_runtime::raw::Observer;

use crate::check::Check;
use crate::order::{Course, Holds, Job, Knowledge};
use crate::site::Context;

/// What a task has said or shown about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marks {
    /// Its races are intended, so its accesses are not checked.
    pub muted: bool,
    /// It has asked which worker it runs on, and so may be using that worker's slot of something.
    pub knows_worker: bool,
    /// Whose thread-locals it has read pointers from, in the [`Front`](crate::Front)'s own terms; or 0.
    pub roots: usize,
}

/// The part of a task that is simply copied at a fork.
#[derive(Clone, Copy, Default)]
pub(crate) struct Position {
    /// How many strands lie before the running one, on the longest chain.
    pub span: u64,
    /// The address of the scope that the task may spawn into and stay series-parallel; or 0.
    pub scope: usize,
    pub job: Job,
    /// The address of the innermost [`State`](crate::order::State) that it is an item of; or 0.
    pub state: usize,
    pub context: Context,
    pub marks: Marks,
    /// Whether it learned of its worker while another task could be on that worker too. If not, that excuses
    /// nothing between its own children.
    pub passes_marks_on: bool,
}

impl Position {
    /// The marks that its children begin with.
    #[inline]
    pub(crate) fn marks_of_child(&self) -> Marks {
        if self.passes_marks_on { self.marks } else { Marks { muted: self.marks.muted, ..Marks::default() } }
    }
}

/// The innermost check of a task, and the observer that the scheduler tells of its forks.
#[derive(Clone)]
pub(crate) struct Watch {
    pub check: Arc<Check>,
    pub observer: &'static dyn Observer,
}

/// A task. The default is none: nothing on the thread is checked.
#[derive(Default)]
pub(crate) struct Task {
    pub watch: Option<Watch>,
    /// Present while anything may be parallel with it.
    pub course: Option<Box<Course>>,
    pub knowledge: Knowledge,
    pub holds: Holds,
    pub position: Position,
}

impl Task {
    #[inline]
    pub(crate) fn check(&self) -> Option<&Check> {
        self.watch.as_ref().map(|watch| &*watch.check)
    }

    #[inline]
    pub(crate) fn checks(&self) -> impl Iterator<Item = &Check> {
        self.check().into_iter().flat_map(Check::chain)
    }

    #[inline]
    pub(crate) fn has_rivals(&self) -> bool {
        self.course.as_ref().is_some_and(|course| course.has_rivals())
    }
}
