//! What one run of a checked program is to do.

use std::fmt;

use strandcheck_report::journal::Suspect;
use strandcheck_schedule::Schedule;

/// How one run differs from what the user asked for.
#[derive(Clone, Default)]
pub struct Plan {
    pub schedule: Option<Schedule>,
    /// The size of the default pool.
    pub workers: Option<usize>,
    /// What it is to be steered for.
    pub suspects: Vec<Suspect>,
    /// The only test to run.
    pub test: Option<String>,
    /// Whether libtest is to run one test at a time.
    pub is_one_at_a_time: bool,
    pub is_a_doctest: bool,
    /// For a control: the seed whose random bytes it gets, at addresses that the system picks; and whether its clock jumps.
    pub chance: Option<u64>,
    pub skews: bool,
    pub trace: Option<Trace>,
    /// As `--patience`.
    pub patience: Option<u64>,
}

/// What a scheduled run is to tell of itself.
#[derive(Clone, Copy)]
pub enum Trace {
    Survey,
    Steps,
}

impl Plan {
    pub fn of(schedule: Schedule) -> Self {
        Self { schedule: Some(schedule), ..Self::default() }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.schedule.iter().try_for_each(|schedule| write!(f, "{schedule}"))?;
        self.workers
            .iter()
            .try_for_each(|&workers| write!(f, " on {workers} worker{}", if workers == 1 { "" } else { "s" }))
    }
}
