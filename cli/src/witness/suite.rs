//! `test --witness`: runs the tests under the schedules of `witness`, and names one that fails under only some.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Seek};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use strandcheck_report::{Gap, GapKind, Report, Witness, WitnessRun};

use super::PATIENCE;
use super::variants::Variant;
use crate::call::Options;
use crate::cargo::{Cargo, Plan};
use crate::console::Console;
use crate::{gather, process};

/// How often a test must pass under the one schedule and fail under the other again, by itself.
const CONFIRMATIONS: usize = 2;

struct Runner<'a> {
    cargo: &'a Cargo<'a>,
    console: &'a Console,
    report: &'a mut Report,
    limit: Duration,
    interrupt: Option<u8>,
}

/// The tests that libtest lists as failed at the end of each program, whatever its format.
fn failures(output: &str) -> BTreeSet<String> {
    let lists = output.split("\nfailures:\n").skip(1);
    lists
        .flat_map(|list| list.lines().map_while(|line| line.strip_prefix("    ")))
        .map(str::to_owned)
        .collect()
}

impl Runner<'_> {
    /// The tests that fail; `None` after Ctrl-C.
    fn run(&mut self, variant: Variant, tests: &[String]) -> Result<Option<BTreeSet<String>>> {
        if self.interrupt.is_some() {
            return Ok(None);
        }
        self.console.progress("Scheduling", variant);
        let (mut command, journals) = self.cargo.command(&Plan { tests, ..variant.plan() })?;
        let mut output = tempfile::tempfile_in(journals.folder()).context("cannot keep the tests' output")?;
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(Stdio::null());
        let deadline = Instant::now() + self.limit;
        let ending = process::supervise(process::start(&mut command)?, || Instant::now() >= deadline)?;
        self.interrupt = ending.interrupt.map(|signal| 128 + signal);
        let fate = ending.reason(&format!("after {} s of the schedule {variant}", self.limit.as_secs()));
        if let Some(gather::Gathered { mut report, .. }) =
            journals.finish(fate.as_deref()).filter(|_| tests.is_empty())
        {
            // Work and span are those of one run.
            report.stats = Default::default();
            gather::append(self.report, report);
        }
        let mut bytes = Vec::new();
        output.rewind().and_then(|()| output.read_to_end(&mut bytes))?;
        Ok(self.interrupt.is_none().then(|| failures(&String::from_utf8_lossy(&bytes))))
    }

    fn confirms(&mut self, test: &[String], [passing, failing]: [Variant; 2]) -> Result<bool> {
        for (variant, fails) in [(failing, true), (passing, false)].repeat(CONFIRMATIONS) {
            if self.run(variant, test)?.is_none_or(|failed| failed.contains(&test[0]) != fails) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Adds what the schedules find to `report`. The usual run took `time`. Gives an exit status after Ctrl-C.
pub fn search(
    cargo: &Cargo<'_>,
    options: &Options,
    report: &mut Report,
    time: Duration,
    console: &Console,
) -> Result<Option<u8>> {
    let limit =
        options.timeout.map_or((time * PATIENCE.0).max(PATIENCE.1), |it| Duration::from_secs(it.get()));
    let mut runner = Runner { cargo, console, report, limit, interrupt: None };
    let variants = [vec![Variant::FIRST], Variant::others(options)].concat();
    let mut failed = BTreeMap::<String, Vec<Variant>>::new();
    for &variant in &variants {
        runner
            .run(variant, &[])?
            .into_iter()
            .flatten()
            .for_each(|test| failed.entry(test).or_default().push(variant));
    }
    for (test, failing) in failed {
        let Some(&passing) = variants.iter().find(|variant| !failing.contains(variant)) else { continue };
        let (tests, pair) = (std::slice::from_ref(&test), [passing, failing[0]]);
        if runner.confirms(tests, pair)? {
            let run = |variant: Variant, status: &str| {
                WitnessRun::new(
                    variant.to_string(),
                    status.to_owned(),
                    cargo.repeat(&Plan { tests, ..variant.plan() }),
                )
            };
            let diff = format!("@@ the test `{test}` @@\n-passes\n+fails\n");
            runner.report.witnesses.push(Witness::new([run(pair[0], "passes"), run(pair[1], "fails")], diff));
        } else if runner.interrupt.is_none() {
            let message = format!(
                "the test `{test}` failed under the schedule {}, but does not do so each time",
                pair[1]
            );
            runner.report.unchecked.push(Gap::new(GapKind::VaryingOutput, message, None));
        }
    }
    if runner.report.witnesses.is_empty() && runner.interrupt.is_none() {
        runner
            .report
            .notes
            .push(format!("the tests ran under {} schedules, and none depends on which", variants.len()));
    }
    Ok(runner.interrupt)
}
