//! Starts a checked program again, as cargo, nextest or rustdoc has started it.
//!
//! Going through those again would apply their partitions and limits a second time, and overwrite their own reports.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use strandcheck_report::journal::{self, Start};

use crate::plan::Plan;

/// libtest's options that take a value as the next word.
const WITH_A_VALUE: [&str; 7] =
    ["--test-threads", "--skip", "--logfile", "--format", "--color", "--shuffle-seed", "-Z"];

pub struct Program {
    start: Start,
    tests: OnceLock<Vec<String>>,
}

impl Program {
    /// `journal` is the path of the process's journal.
    pub fn new(mut start: Start, journal: &Path) -> Self {
        let kept = journal.with_extension(journal::KEPT_EXECUTABLE);
        if kept.exists() {
            start.executable = kept.into();
        }
        Self { start, tests: OnceLock::new() }
    }

    pub fn executable(&self) -> &Path {
        self.start.executable.as_ref()
    }

    /// The program with no arguments, under the user's `runner`, if they have one.
    fn bare(&self, runner: &[OsString]) -> Command {
        // A runner may clear the environment. The program then finds its settings in this shell's.
        let shell = ["sh", "-c", "\"$@\"; exit", "sh"].map(OsString::from);
        let shell = shell.iter().filter(|_| !runner.is_empty());
        let mut words = shell.chain(runner).chain([&self.start.executable]);
        let mut command = Command::new(words.next().map(PathBuf::from).unwrap_or_default());
        command.args(words).current_dir(&self.start.folder).stdin(Stdio::null());
        for (name, value) in &self.start.environment {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        command
    }

    pub fn is_a_doctest(&self) -> bool {
        self.executable().extension().is_some_and(|it| it == journal::KEPT_EXECUTABLE)
    }

    /// The same call again, for the tests of `plan`.
    pub fn command(&self, runner: &[OsString], plan: &Plan) -> Command {
        let mut command = self.bare(runner);
        command.args(arguments(&self.start.arguments, plan));
        command
    }

    /// libtest's name for the test whose function has this `path`, if it has such a test. A symbol does not say which of
    /// its parts are raw identifiers.
    pub fn test_named(&self, runner: &[OsString], path: &str) -> Option<&str> {
        let list = || {
            let mut command = self.bare(runner);
            let listed =
                command.args(["--list", "--format=terse"]).env_remove(journal::FOLDER).output().ok()?;
            let lines = String::from_utf8_lossy(&listed.stdout);
            Some(lines.lines().filter_map(|line| Some(line.rsplit_once(": ")?.0.to_owned())).collect())
        };
        let tests = self.tests.get_or_init(|| list().unwrap_or_default());
        tests.iter().find(|name| name.replace("r#", "") == path).map(String::as_str)
    }
}

/// A program's own arguments, changed to run the tests of `plan`.
pub fn arguments(given: &[OsString], plan: &Plan) -> Vec<OsString> {
    if plan.test.is_none() && !plan.is_one_at_a_time {
        return given.to_vec();
    }
    let mut dropped = vec!["--logfile"];
    dropped.extend(plan.is_one_at_a_time.then_some("--test-threads"));
    dropped.extend(plan.test.iter().flat_map(|_| ["--", "--exact"]));
    let (mut kept, mut words) =
        (Vec::from_iter(plan.is_one_at_a_time.then(|| "--test-threads=1".into())), given.iter());
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        let value = WITH_A_VALUE.contains(&&*text).then(|| words.next()).flatten();
        let is_a_filter = !text.starts_with('-') && plan.test.is_some();
        if !is_a_filter && !dropped.contains(&text.split('=').next().unwrap_or_default()) {
            kept.extend([word].into_iter().chain(value).cloned());
        }
    }
    kept.extend(plan.test.iter().flat_map(|test| ["--exact".into(), test.into()]));
    kept
}
