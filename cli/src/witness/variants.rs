//! The runs that are compared: each is a serial schedule, and a size of the default pool.

use std::fmt;

use crate::call::{Options, Schedule};
use crate::cargo::Plan;

const SEEDS: u32 = 4;
/// The pools of the seeds, in turn: an odd few, many, and the machine's own.
const POOLS: [Option<usize>; 4] = [Some(3), Some(16), Some(7), None];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variant {
    pub schedule: Schedule,
    pub workers: Option<usize>,
}

impl Variant {
    pub const FIRST: Self = Self { schedule: Schedule::English, workers: None };

    /// Those that are compared with the first. A pool's size that the user has given stays.
    pub fn others(options: &Options) -> Vec<Self> {
        let seeds = (1..=options.seeds.unwrap_or(SEEDS)).map(|seed| Schedule::Seed(seed.into()));
        let seeds = seeds.zip(POOLS.into_iter().cycle());
        let all = [(Schedule::Hebrew, None)].into_iter().chain(seeds).chain([(Schedule::English, Some(1))]);
        let variants = all.map(|(schedule, workers)| Self {
            schedule,
            workers: workers.filter(|_| options.workers.is_none()),
        });
        variants.filter(|variant| *variant != Self::FIRST).collect()
    }

    pub fn plan(self) -> Plan<'static> {
        Plan { schedule: Some(self.schedule), workers: self.workers, ..Plan::default() }
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.workers {
            None => write!(f, "{}", self.schedule),
            Some(workers) => {
                write!(f, "{} on {workers} worker{}", self.schedule, if workers == 1 { "" } else { "s" })
            }
        }
    }
}
