//! What the engine knows of the task that a thread is running.

use std::sync::Arc;

use strandcheck_runtime::raw::Observer;

use crate::check::Check;
use crate::order::{Holds, Job, Knowledge, TaskState};
use crate::site::Context;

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
    /// Its races are intended, so its accesses are not checked.
    pub is_muted: bool,
    /// Whether it has [used its worker](crate::events::worker). Its children begin without.
    pub uses_worker: bool,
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
    pub task_state: Option<Box<TaskState>>,
    pub knowledge: Knowledge,
    pub holds: Holds,
    pub position: Position,
    /// If it shares its thread with other async tasks, a number for their runtime; else 0.
    pub runtime: usize,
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
        self.task_state.as_ref().is_some_and(|task_state| task_state.has_rivals())
    }
}
