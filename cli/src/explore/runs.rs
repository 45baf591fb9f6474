//! Runs of a subject, out of sight, and on all cores where that is safe.

use std::process::Stdio;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use strandcheck_report::{Gap, GapKind};

use super::Goal;
use super::compare::Outcome;
use super::subject::Subject;
use super::trial::{FAILS, PASSES, Runner, Trial, cores};
use crate::plan::Plan;
use crate::process;

fn complaint(output: &[u8]) -> Vec<String> {
    let output = String::from_utf8_lossy(output);
    let mut lines = output.lines().skip_while(|line| !line.contains(" panicked at "));
    let place = lines.next().and_then(|line| Some(line[line.find("panicked at ")?..].to_owned()));
    let message = lines.take_while(|line| !line.is_empty() && !line.starts_with("note: ")).take(3);
    place.into_iter().chain(message.map(str::to_owned)).collect()
}

impl Runner<'_> {
    pub fn run(&self, subject: &Subject<'_>, plan: &Plan, limit: Duration) -> Result<Trial> {
        let (mut command, journals) = self
            .cargo
            .replay(&subject.ran.program, &Plan { patience: subject.patience(self), ..plan.clone() })?;
        let output = tempfile::tempfile_in(journals.folder()).context("cannot keep a program's output")?;
        command.stdout(output.try_clone()?).env("RUST_BACKTRACE", "0");
        match self.goal {
            Goal::Results(_) => command.stdin(Stdio::piped()).stderr(Stdio::null()),
            _ => command.stderr(output.try_clone()?),
        };
        let began = Instant::now();
        let ending = process::start_apart(&mut command).and_then(|mut child| {
            if let Goal::Results(input) = self.goal {
                input.replay_into(&mut child);
            }
            process::supervise_apart(child, began + limit)
        });
        let mut trial = Trial { time: began.elapsed(), ..Trial::default() };
        let (Ok(ending), Some(mut gathered)) = (&ending, journals.finish(None, false)) else {
            if !ending.as_ref().is_ok_and(|ending| ending.stopped) {
                let why = ending.map_or_else(|error| format!("{error:#}"), |ending| ending.describe());
                let message = format!(
                    "{} could not be run again ({why}), so no other schedule was tried",
                    subject.name()
                );
                trial.report.unchecked.push(Gap::new(GapKind::NotRepeated, message, None));
            }
            return Ok(trial);
        };
        (trial.report, trial.ran) =
            (std::mem::take(&mut gathered.report), gathered.programs.drain(..).next());
        trial.outcome = Outcome::read(output, &self.options.compare, ending)?;
        if !matches!(self.goal, Goal::Results(_)) {
            trial.complaint = complaint(&std::mem::take(&mut trial.outcome.output));
            trial.outcome.status = if ending.code() == 0 { PASSES } else { FAILS }.to_owned();
        }
        Ok(trial)
    }

    /// The trials of the first few plans: until the time is up, or one `is_notable`.
    pub fn run_until(
        &self,
        subject: &Subject<'_>,
        plans: &[Plan],
        until: Option<Instant>,
        is_notable: impl Fn(&Trial) -> bool + Sync,
    ) -> Result<Vec<Trial>> {
        let (next, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
        let left = || until.map_or(Duration::MAX, |until| until.saturating_duration_since(Instant::now()));
        let one = || {
            (!is_over.load(Relaxed) && !left().is_zero() && process::interrupt().is_none()).then_some(())?;
            let at = next.fetch_add(1, Relaxed);
            let trial = self.run(subject, plans.get(at)?, subject.limit.min(left()));
            is_over.fetch_or(trial.as_ref().map_or(true, &is_notable), Relaxed);
            Some((at, trial))
        };
        let mut trials: Vec<_> = thread::scope(|threads| {
            let count = if subject.runs_alone { 1 } else { cores().min(plans.len()) };
            let all: Vec<_> =
                (0..count).map(|_| threads.spawn(|| std::iter::from_fn(one).collect::<Vec<_>>())).collect();
            all.into_iter()
                .flat_map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        trials.sort_by_key(|(at, _)| *at);
        trials.into_iter().map(|(_, trial)| trial).collect()
    }
}
