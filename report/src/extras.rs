//! The parts of a report that are added after the run: what suppressions matched, and witnesses.

use serde::{Deserialize, Serialize};

/// One line of a suppressions file, and what it did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuppressionUse {
    /// Its line number, from 1.
    pub line: usize,
    /// Its kind and pattern.
    pub text: String,
    /// How many conflicts it matched.
    pub matched: u64,
}

/// Two schedules of one program and input that gave different results.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Witness {
    /// The two runs.
    pub runs: [WitnessRun; 2],
    /// A short diff of their standard output; empty when only the status differs.
    pub diff: String,
    /// How the threads took turns in the second run.
    #[serde(default)]
    pub interleaving: Vec<Stint>,
}

/// What one thread did before another ran.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stint {
    /// Its number, from 1.
    pub thread: usize,
    /// The file and line of its first lock, atomic operation or wait.
    pub from: (String, u32),
    /// Those of its last.
    pub to: (String, u32),
}

impl Stint {
    /// A stint of one step.
    pub fn new(thread: usize, at: (String, u32)) -> Self {
        Self { thread, from: at.clone(), to: at }
    }
}

/// One side of a [`Witness`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WitnessRun {
    /// `english`, `hebrew` or `seed:N`.
    pub schedule: String,
    /// How the program ended, in words.
    pub status: String,
    /// A shell command that repeats the run.
    pub command: String,
}

impl Witness {
    /// Two runs that differ.
    pub fn new(runs: [WitnessRun; 2], diff: String) -> Self {
        Self { runs, diff, interleaving: Vec::new() }
    }
}

impl WitnessRun {
    /// A run under one schedule.
    pub fn new(schedule: String, status: String, command: String) -> Self {
        Self { schedule, status, command }
    }
}
