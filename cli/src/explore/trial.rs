//! The terms on which every subject is run, and what one run has shown.

use std::time::Duration;
use std::{env, thread};

use strandcheck_report::Report;
use strandcheck_report::journal::Fact;

use super::Goal;
use super::compare::Outcome;
use crate::call::Options;
use crate::cargo::Cargo;
use crate::gather::Ran;

/// The statuses of a test.
pub const PASSES: &str = "passes";
pub const FAILS: &str = "fails";

pub struct Runner<'a> {
    pub cargo: &'a Cargo<'a>,
    pub options: &'a Options,
    pub goal: Goal<'a>,
}

/// What one run has shown.
#[derive(Default)]
pub struct Trial {
    pub outcome: Outcome,
    /// What a test has said of its first panic.
    pub complaint: Vec<String>,
    pub report: Report,
    /// `None` if the program could not be started.
    pub ran: Option<Ran>,
    pub time: Duration,
}

impl Trial {
    pub fn has(&self, fact: Fact) -> bool {
        self.ran.as_ref().is_some_and(|ran| ran.facts.contains(&fact))
    }
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

impl Runner<'_> {
    /// How long the user lets one schedule run.
    pub fn limit(&self) -> Option<Duration> {
        self.options.timeout.map(|seconds| Duration::from_secs(seconds.get()))
    }

    /// The size of the default pool for the seed with this number, unless the user has given one. A test may count on having
    /// as many workers as it usually has.
    pub fn workers(&self, number: usize) -> Option<usize> {
        let usual = cores().max(2);
        let sizes = match self.goal {
            Goal::Failures if env::var_os("RAYON_NUM_THREADS").is_some() => return None,
            Goal::Failures => [usual, usual + 1, usual.max(4), usual],
            _ => [3, 16, 7, usual],
        };
        self.options.workers.is_none().then_some(sizes[number % sizes.len()])
    }
}
