//! Our options. This one table serves the command line, the environment and the manifest.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use strandcheck_report::journal::{self, Suspect};
use strandcheck_schedule::Schedule;

const USAGE: &str = "cargo strandcheck <COMMAND> [OPTIONS] [cargo's arguments] [-- the program's]

Commands:
  run          Build and run a binary or an example, checked
  test         Build and run tests and doctests, checked
  bench        Run each benchmark once, checked
  nextest run  The same through cargo-nextest, which can --partition a suite
  witness      Run under many schedules, and compare the results
  merge FILES  Join JSON reports";

const EXIT: &str = "Exit status: 66 for a data race, a deadlock or a denied finding, 2 for a wrong call, \
                    and otherwise the program's own.";

/// The options that a variable can set, which is also how the engine is told of them.
pub const VARIABLES: [(&str, &str); 5] = [
    ("workers", journal::WORKERS),
    ("split", journal::SPLIT),
    ("algorithm", journal::ALGORITHM),
    ("schedule", journal::SCHEDULE),
    ("memory-limit", journal::MEMORY_LIMIT),
];

/// Finds determinacy races in an unmodified rayon crate
#[derive(Debug, Parser)]
#[command(name = "cargo-strandcheck", version, no_binary_name = true, args_override_self = true)]
#[command(override_usage = USAGE, after_help = EXIT)]
pub struct Options {
    /// Threads in the default pool, and what `available_parallelism` says [default: one per core]
    #[arg(long, value_name = "N", value_parser = workers, help_heading = "Checking")]
    pub workers: Option<NonZeroUsize>,
    /// How far parallel iterators split [default: items]
    #[arg(long, value_name = "HOW", help_heading = "Checking")]
    pub split: Option<Split>,
    /// How to tell series from parallel [default: hybrid]
    #[arg(long, value_name = "NAME", help_heading = "Checking")]
    pub algorithm: Option<Algorithm>,
    /// Run threads and tasks in one repeatable order: english, hebrew or seed:N
    #[arg(long, value_name = "ORDER", help_heading = "Checking")]
    pub schedule: Option<Schedule>,
    /// The most memory that the checker may use in a process, such as 512 (MiB) or 4GiB
    #[arg(long, value_name = "SIZE", value_parser = mebibytes, help_heading = "Checking")]
    pub memory_limit: Option<u64>,

    /// Also exit 66 for this; may be repeated
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help_heading = "Failing")]
    pub deny: Vec<Deny>,
    /// Leave out the findings that this file names, in ThreadSanitizer's format
    #[arg(long, value_name = "FILE", help_heading = "Failing")]
    pub suppressions: Option<PathBuf>,
    /// Fail only on findings that this earlier JSON report lacks
    #[arg(long, value_name = "FILE", help_heading = "Failing")]
    pub baseline: Option<PathBuf>,
    /// Stop the program at the first finding that fails the check
    #[arg(long, help_heading = "Failing")]
    pub halt_on_first: bool,

    /// Write the report as JSON
    #[arg(long, value_name = "FILE", help_heading = "Reporting")]
    pub json: Option<PathBuf>,
    /// Write the report as one self-contained web page
    #[arg(long, value_name = "FILE", help_heading = "Reporting")]
    pub html: Option<PathBuf>,
    /// Write the report as SARIF 2.1.0
    #[arg(long, value_name = "FILE", help_heading = "Reporting")]
    pub sarif: Option<PathBuf>,
    /// Show the warnings about state that dependencies keep for themselves
    #[arg(long, help_heading = "Reporting")]
    pub show_dependencies: bool,
    /// Print work, span and parallelism
    #[arg(long, help_heading = "Reporting")]
    pub stats: bool,

    /// `test`: explore every test that forks, and count a failure that needs a sleep to be outrun
    #[arg(long, help_heading = "Witness")]
    pub witness: bool,
    /// Also compare this file, which the program writes; may be repeated
    #[arg(long, value_name = "FILE", help_heading = "Witness")]
    pub compare: Vec<PathBuf>,
    /// How many seeded schedules follow English and Hebrew [default: 4 to 2000, by what the first run shows]
    #[arg(long, value_name = "N", help_heading = "Witness")]
    pub seeds: Option<u32>,
    /// How long one schedule may run [default: 20 times the first, and at least 30]
    #[arg(long, value_name = "SECONDS", help_heading = "Witness")]
    pub timeout: Option<NonZeroU64>,

    /// `test`: run each test once, and explore nothing
    #[arg(long, help_heading = "Exploring")]
    pub no_steer: bool,
    /// How long exploring may take in all [default: 60]
    #[arg(long, value_name = "SECONDS", help_heading = "Exploring")]
    pub steer_time: Option<NonZeroU64>,
    /// Make this run a steered one, for a suspect as a report names it; may be repeated
    #[arg(long, value_name = "SUSPECT", help_heading = "Exploring")]
    pub steer: Vec<Suspect>,
    /// Under a schedule, take it for a hang if the threads only wait or poll past this much virtual time
    #[arg(long, value_name = "SECONDS", help_heading = "Exploring")]
    pub patience: Option<NonZeroU64>,

    /// Ignore [package.metadata.strandcheck] and [workspace.metadata.strandcheck]
    #[arg(long)]
    pub no_defaults: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Split {
    Items,
    Rayon,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Algorithm {
    Hybrid,
    Order,
    Bags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Deny {
    OrderDependence,
    Incomplete,
}

impl Options {
    /// The value of each of [`VARIABLES`], in its order.
    pub fn for_engine(&self) -> [Option<String>; 5] {
        fn name(value: impl ValueEnum) -> Option<String> {
            value.to_possible_value().map(|value| value.get_name().to_owned())
        }
        [
            self.workers.map(|workers| workers.to_string()),
            self.split.and_then(name),
            self.algorithm.and_then(name),
            self.schedule.as_ref().map(Schedule::to_string),
            self.memory_limit.map(|limit| limit.to_string()),
        ]
    }
}

fn workers(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.trim().parse().map_err(|_| "expected a whole number, 1 or more")
}

fn mebibytes(text: &str) -> Result<u64, &'static str> {
    const EXPECTED: &str = "expected a whole number of MiB or GiB, 1 or more, such as 512 or 4GiB";
    let text = text.trim().to_ascii_lowercase();
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let scale = match unit.trim() {
        "" | "m" | "mb" | "mib" => 1,
        "g" | "gb" | "gib" => 1024,
        _ => return Err(EXPECTED),
    };
    // A `u32` keeps the count of bytes within 64 bits.
    digits
        .parse::<u32>()
        .ok()
        .filter(|&count| count > 0)
        .map(|count| u64::from(count) * scale)
        .ok_or(EXPECTED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_in_mebibytes() {
        assert_eq!(
            ["512", "512M", "2GiB", "1 gb"].map(|text| mebibytes(text).unwrap()),
            [512, 512, 2048, 1024]
        );
        for text in ["", "0", "-1", "1.5G", "12K", "99999999999999"] {
            assert!(mebibytes(text).is_err(), "{text}");
        }
    }
}
