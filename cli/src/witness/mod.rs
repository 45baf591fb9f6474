//! `witness`: run several serial schedules, pool their findings, and show two whose results differ.

mod compare;
mod input;
pub mod suite;
mod variants;

use std::io::{self, Read, Seek, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use strandcheck_report::journal::Suspect;
use strandcheck_report::{Gap, GapKind, Report, Witness, WitnessRun};

use self::compare::{Noise, Outcome};
use self::input::Input;
use self::variants::Variant;
use crate::call::{Call, Options, Schedule};
use crate::cargo::{Cargo, Plan};
use crate::console::Console;
use crate::judge::Judge;
use crate::process::{self, Ending};
use crate::steer::{self, Suspects};
use crate::workspace::Workspace;
use crate::{EXIT_WRONG_CALL, check, gather};

/// How often both schedules run again before a difference between them is believed.
const CONFIRMATIONS: usize = 3;
/// A later schedule is taken to hang after this many times the first one's time, and this long at least.
const PATIENCE: (u32, Duration) = (20, Duration::from_secs(30));

pub fn run(
    call: &Call,
    options: &Options,
    workspace: &Workspace,
    judge: &Judge<'_>,
    console: &Console,
) -> Result<u8> {
    let cargo = Cargo::prepare(call, options, workspace, console)?;
    let limit = options.timeout.map(|seconds| Duration::from_secs(seconds.get()));
    let runner = Runner { cargo: &cargo, options, judge, console, input: Input::default(), limit };
    let first = runner.run(&Variant::FIRST.plan(), true)?;
    let _ = io::stdout().write_all(&first.outcome.output).and_then(|()| io::stdout().flush());
    let Some(mut report) = first.report else {
        return match first.ending.code() {
            0 => judge.conclude(gather::nothing_ran(), 0),
            _ => Ok(check::nothing_ran(&first.ending, judge)),
        };
    };
    report.notes.extend(cargo.notes());
    let runner = Runner { limit: limit.or(Some((first.time * PATIENCE.0).max(PATIENCE.1))), ..runner };
    let mut search = Search {
        runner,
        english: first.outcome,
        noise: Noise::default(),
        report,
        suspects: first.suspects,
        cut_short: first.cut_short,
    };
    let interrupt = search.run()?;
    // If some schedule had written it, that would be a witness.
    let unread: Vec<_> =
        search.english.unread_files().filter(|_| search.report.witnesses.is_empty()).collect();
    let status = if unread.is_empty() { first.ending.code() } else { EXIT_WRONG_CALL };
    search.report.unchecked.extend(unread.into_iter().map(|why| Gap::new(GapKind::VaryingOutput, why, None)));
    judge.conclude(search.report, interrupt.unwrap_or(status))
}

/// Runs the program under one schedule after another.
struct Runner<'a> {
    cargo: &'a Cargo<'a>,
    options: &'a Options,
    judge: &'a Judge<'a>,
    console: &'a Console,
    input: Input,
    limit: Option<Duration>,
}

struct Run {
    outcome: Outcome,
    ending: Ending,
    report: Option<Report>,
    suspects: Suspects,
    /// Without the build.
    time: Duration,
    /// The exit status, if Ctrl-C or `--halt-on-first` ends the whole call here.
    cut_short: Option<u8>,
}

impl Runner<'_> {
    /// Only the first run shows standard error, where cargo's own messages are mixed with the program's.
    fn run(&self, plan: &Plan<'_>, first: bool) -> Result<Run> {
        let schedule = plan.schedule.unwrap_or(Schedule::English);
        self.console.progress(if plan.suspects.is_empty() { "Scheduling" } else { "Steering" }, schedule);
        let (mut command, mut journals) = self.cargo.command(plan)?;
        let mut output =
            tempfile::tempfile_in(journals.folder()).context("cannot keep the program's output")?;
        command.stdin(Stdio::piped()).stdout(output.try_clone()?);
        command.stderr(if first { Stdio::inherit() } else { Stdio::null() });
        let mut child = process::start(&mut command)?;
        if let Some(pipe) = child.stdin.take() {
            self.input.replay_into(pipe);
        }
        let (mut began, mut hung) = (None, None);
        let ending = process::supervise(child, || {
            began = began.or_else(|| journals.any_started().then(Instant::now));
            hung = self.limit.filter(|&limit| began.is_some_and(|began| began.elapsed() > limit));
            hung.is_some()
                || (self.options.halt_on_first
                    && journals.catch_up()
                    && self.judge.fails(journals.findings()))
        })?;
        let time = began.map_or(Duration::ZERO, |began| began.elapsed());
        let (status, when) = match hung.map(|limit| limit.as_secs()) {
            Some(seconds) => {
                ("did not finish".to_owned(), format!("after {seconds} s of the schedule {schedule}"))
            }
            None => (ending.describe(), "at the first finding".to_owned()),
        };
        let gathered = journals.finish(ending.reason(&when).as_deref());
        let (report, programs) = gathered.map(|it| (it.report, it.programs)).unzip();
        let found = self.options.halt_on_first
            && report.as_ref().is_some_and(|r| self.judge.fails(r.findings.clone()));
        let halted = (found || (ending.stopped && hung.is_none())).then(|| ending.code());
        let mut outcome = Outcome { output: Vec::new(), files: Vec::new(), status, finished: hung.is_none() };
        output
            .rewind()
            .and_then(|()| output.read_to_end(&mut outcome.output))
            .context("cannot read the output")?;
        for path in &self.options.compare {
            let bytes = std::fs::read(path).map_err(|error| error.to_string());
            outcome.files.push((path.display().to_string(), bytes));
        }
        Ok(Run {
            outcome,
            ending,
            report,
            suspects: programs.into_iter().flatten().flat_map(|(_, suspects)| suspects).collect(),
            time,
            cut_short: ending.interrupt.map(|signal| 128 + signal).or(halted),
        })
    }
}

/// The runs after the first.
struct Search<'a> {
    runner: Runner<'a>,
    english: Outcome,
    noise: Noise,
    report: Report,
    suspects: Suspects,
    cut_short: Option<u8>,
}

impl Search<'_> {
    /// Gives an exit status if the search was cut short.
    fn run(&mut self) -> Result<Option<u8>> {
        self.repeat(Variant::FIRST, &self.english.clone())?;
        let (mut tried, mut finished) = (1, usize::from(self.english.finished));
        for schedule in Variant::others(self.runner.options) {
            let Some(Run { outcome, report: Some(mut report), suspects, .. }) = self.next(schedule)? else {
                break;
            };
            // Work, span and the loops that never split are those of one run.
            report.stats = Default::default();
            report.notes.retain(|note| !note.ends_with(gather::UNSPLIT));
            gather::append(&mut self.report, report);
            // Each schedule meets a suspect at other bytes, and one such place is enough.
            let is_new = |(new, _): &(Suspect, _)| !self.suspects.keys().any(|old| old.lines == new.lines);
            let new: Vec<_> = suspects.into_iter().filter(is_new).collect();
            self.suspects.extend(new);
            tried += 1;
            finished += usize::from(outcome.finished);
            if self.report.witnesses.is_empty() && self.confirm(schedule, &outcome)? {
                self.report.witnesses.push(self.witness(schedule, &outcome));
                self.cut_short = self.runner.options.halt_on_first.then_some(0);
            }
        }
        let why = (finished == 0).then_some("no schedule finished in time").or_else(|| {
            self.noise.covers(&self.english).then_some("every line of the output varies under one schedule")
        });
        self.remark(why.is_none().then_some(tried));
        self.report.unchecked.extend(
            why.map(|why| Gap::new(GapKind::VaryingOutput, format!("{why}, so none was compared"), None)),
        );
        self.steer()?;
        Ok(self.cut_short)
    }

    fn steer(&mut self) -> Result<()> {
        let Self { runner, report, suspects, cut_short, .. } = self;
        let run = |plan: &Plan<'_>| {
            let run = cut_short.is_none().then(|| runner.run(plan, false)).transpose()?;
            *cut_short = cut_short.or(run.as_ref().and_then(|run| run.cut_short));
            Ok(run.and_then(|run| run.report))
        };
        steer::settle(report, std::mem::take(suspects), run, |plan| runner.cargo.repeat(plan))
    }

    /// The next run, unless the search is cut short.
    fn next(&mut self, schedule: Variant) -> Result<Option<Run>> {
        if self.cut_short.is_some() {
            return Ok(None);
        }
        let run = self.runner.run(&schedule.plan(), false)?;
        if run.report.is_none() && run.cut_short.is_none() {
            // The crate was changed, and no longer builds. What the other schedules found still holds.
            let message = format!("cargo did not start the program for the schedule {schedule}");
            self.report.unchecked.push(Gap::new(GapKind::ProcessDied, message, None));
            self.cut_short = Some(run.ending.code());
            return Ok(None);
        }
        self.cut_short = run.cut_short;
        Ok(Some(run))
    }

    /// Runs a schedule again, to learn what varies anyway. A run that hung is not waited for twice.
    fn repeat(&mut self, schedule: Variant, before: &Outcome) -> Result<()> {
        match if before.finished { self.next(schedule)? } else { None } {
            Some(Run { report: Some(report), cut_short: Some(_), .. }) => {
                gather::append(&mut self.report, report)
            }
            Some(again) => self.noise.learn(before, &again.outcome),
            None => {}
        }
        Ok(())
    }

    /// Whether a schedule differs from English in something that neither changes from run to run.
    fn confirm(&mut self, schedule: Variant, outcome: &Outcome) -> Result<bool> {
        for _ in 0..CONFIRMATIONS {
            if !self.noise.differ(&self.english, outcome) {
                return Ok(false);
            }
            self.repeat(schedule, outcome)?;
            self.repeat(Variant::FIRST, &self.english.clone())?;
        }
        Ok(self.cut_short.is_none() && self.noise.differ(&self.english, outcome))
    }

    fn witness(&self, schedule: Variant, outcome: &Outcome) -> Witness {
        let runs = [(Variant::FIRST, &self.english), (schedule, outcome)].map(|(schedule, outcome)| {
            WitnessRun::new(
                schedule.to_string(),
                outcome.status.clone(),
                self.runner.cargo.repeat(&schedule.plan()),
            )
        });
        Witness::new(runs, self.noise.diff(&self.english, outcome))
    }

    fn remark(&mut self, compared: Option<usize>) {
        let report = &mut self.report;
        report.notes.extend(self.noise.varying_lines());
        report
            .unchecked
            .extend(self.noise.not_compared().map(|what| Gap::new(GapKind::VaryingOutput, what, None)));
        match (report.witnesses.is_empty(), self.cut_short) {
            (true, None) => report.notes.extend(
                compared.map(|count| format!("{count} schedules were compared, and no two differed")),
            ),
            (true, Some(_)) => {
                report.unchecked.push(Gap::new(
                    GapKind::ProcessDied,
                    "not all of the schedules were run",
                    None,
                ));
            }
            (false, _) => {}
        }
    }
}
