//! Deadlocks as plain data. These types are part of the JSON format.

use serde::{Deserialize, Serialize};

use crate::{Place, Stint};

/// A wait that some schedule never ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deadlock {
    /// What sort it is.
    #[serde(default)]
    pub kind: DeadlockKind,
    /// The lines that take the locks, fork or wait, task by task.
    pub places: Vec<Step>,
    /// The test that was running.
    #[serde(default)]
    pub test: Option<String>,
    /// Whether the baseline has this deadlock too.
    #[serde(default)]
    pub known: bool,
    /// A shell command: the one that showed it, or one that may settle it if it is only suspected.
    #[serde(default)]
    pub command: Option<String>,
    /// How the threads took turns under that command.
    #[serde(default)]
    pub interleaving: Vec<Stint>,
}

/// The sorts of deadlock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DeadlockKind {
    /// A task holds a lock while its worker may start a task that wants the same.
    HeldOverFork,
    /// A task holds a lock while it waits for the end of a thread or an async task that wants the same.
    HeldOverJoin,
    /// An async task holds a blocking lock while it is suspended, and another of its runtime wants the same.
    HeldOverAwait,
    /// Parallel tasks each hold a lock that the next one wants.
    LockOrder,
    /// A task reads a lock twice over, and a parallel writer may come between.
    ReadTwice,
    /// This run did hang: some threads or async tasks could never go on.
    #[default]
    Hang,
}

/// One line on the way to a deadlock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// What a task does there.
    #[serde(default)]
    pub act: Act,
    /// Where it is.
    #[serde(flatten)]
    pub place: Place,
    /// The text of its source line, by which a baseline knows it after lines have moved.
    #[serde(default)]
    pub code: Option<String>,
}

/// What a task does on the way to a deadlock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Act {
    /// It takes a lock, or begins a one-time initialisation.
    Takes,
    /// It waits for other tasks, or yields, with that held.
    Forks,
    /// It is suspended at an `await`, with that held.
    Suspends,
    /// It wants a lock, or a one-time initialisation to be over.
    Wants,
    /// It reads a lock that it is reading already.
    ReadsAgain,
    /// It waits to receive a message, or for room to send one.
    AwaitsChannel,
    /// It waits at a barrier.
    AwaitsBarrier,
    /// It waits on a condition variable.
    AwaitsCondition,
    /// It waits for a thread to end.
    AwaitsThread,
    /// It waits for an async task to end.
    AwaitsTask,
    /// It waits to be woken in some other way.
    #[default]
    Waits,
}

impl Deadlock {
    /// A deadlock that is in no baseline.
    pub fn new(kind: DeadlockKind, places: Vec<Step>) -> Self {
        Self { kind, places, test: None, known: false, command: None, interleaving: Vec::new() }
    }

    /// What tells it from another: its kind, and its lines in any order.
    pub fn identity(&self) -> (DeadlockKind, Vec<(Act, String, u32)>) {
        let mut lines: Vec<_> =
            self.places.iter().map(|it| (it.act, it.place.file.clone(), it.place.line)).collect();
        lines.sort_unstable();
        lines.dedup();
        (self.kind, lines)
    }

    /// Whether it has every line at which `other` wants a lock, as a hang has that bears a prediction out.
    pub fn covers(&self, other: &Self) -> bool {
        let has = |it: &Place| {
            self.places.iter().any(|own| (&own.place.file, own.place.line) == (&it.file, it.line))
        };
        other.places.iter().filter(|step| step.act == Act::Wants).all(|step| has(&step.place))
    }
}

impl Step {
    /// A step whose source has not been read.
    pub fn new(act: Act, place: Place) -> Self {
        Self { act, place, code: None }
    }
}
