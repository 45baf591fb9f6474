//! Runs tests, or a program, again under other schedules.
//!
//! Each [subject] is [steered](steer) at its suspects, run once in English order, and then given seeds in rounds, so that all
//! get some before any gets many. What a [trial] shows is [confirmed](confirm), and its schedule is [cut down](shrink).

mod compare;
mod confirm;
mod errors;
mod input;
mod remarks;
mod runs;
mod shrink;
mod steer;
mod subject;
mod trial;

use std::time::{Duration, Instant};

use anyhow::Result;
use strandcheck_report::journal::Fact;
use strandcheck_report::{DeadlockKind, GapKind, Kind, Report};
use strandcheck_schedule::Schedule;

pub use self::compare::Outcome;
use self::errors::new_errors;
pub use self::input::Input;
pub use self::steer::{advise, promote};
use self::subject::{Stage, Subject};
use self::trial::{Runner, Trial};
use crate::call::Options;
use crate::cargo::Cargo;
use crate::console::Console;
use crate::gather::Ran;
use crate::judge::Judge;
use crate::plan::{Plan, Trace};
use crate::process;

/// How long exploring may take, unless the user says.
const DEFAULT_TIME: Duration = Duration::from_secs(60);
/// How many schedules a subject has had at the end of each round. Under `witness` it gets the first whatever the time.
const ROUNDS: [usize; 4] = [6, 40, 200, usize::MAX];
/// A subject gets no more schedules once this many have run out of time.
const MOST_SLOW: usize = 2;

/// What counts as a difference between two schedules.
#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// None. Only suspects are steered.
    Suspects,
    /// A test whose tasks meet fails under one, with no sleep outrun.
    Failures,
    /// Any test that forks fails under one.
    AllFailures,
    /// The output, the files or the exit status of a program that is given this input.
    Results(&'a Input),
}

pub struct Explorer<'a> {
    runner: Runner<'a>,
    judge: &'a Judge<'a>,
    console: &'a Console,
    report: &'a mut Report,
    deadline: Instant,
    /// Whether `--halt-on-first` has ended the search.
    is_halted: bool,
}

impl<'a> Explorer<'a> {
    pub fn new(
        cargo: &'a Cargo<'a>,
        options: &'a Options,
        judge: &'a Judge<'a>,
        console: &'a Console,
        goal: Goal<'a>,
        report: &'a mut Report,
    ) -> Self {
        let deadline =
            Instant::now() + options.steer_time.map_or(DEFAULT_TIME, |it| Duration::from_secs(it.get()));
        let is_halted = options.halt_on_first && judge.fails_report(report.clone());
        Self { runner: Runner { cargo, options, goal }, judge, console, report, deadline, is_halted }
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// How long one run may take while this many subjects are `waiting`. One slow test must leave time for the others.
    fn share(&self, waiting: usize) -> Duration {
        self.time_left() / waiting.clamp(1, 4) as u32
    }

    fn is_stopped(&self) -> bool {
        self.is_halted || process::interrupt().is_some()
    }

    /// Explores the tests of these programs. Gives an exit status after Ctrl-C.
    pub fn explore_tests(mut self, programs: &[Ran]) -> Result<Option<u8>> {
        let mut subjects: Vec<_> =
            programs.iter().flat_map(|ran| Subject::tests_of(ran, &self.runner)).collect();
        let count = subjects.iter().filter(|it| !it.is_together).count();
        if count > 0 {
            self.console
                .status("Exploring", format_args!("{count} test{}", if count == 1 { "" } else { "s" }));
        }
        self.explore(&mut subjects)
    }

    /// Explores a program whose English schedule has given `first` in this `time`.
    pub fn explore_program(mut self, programs: &[Ran], first: Outcome, time: Duration) -> Result<Option<u8>> {
        let Some(ran) = programs.first() else { return Ok(None) };
        let mut subjects = [Subject::program(ran, &self.runner)];
        let [subject] = &mut subjects;
        subject.begin(first, time, ran, &self.runner);
        subject.end_if(self.report.deadlocks.iter().any(|it| it.kind == DeadlockKind::Hang));
        subject.end_if(self.report.unchecked.iter().any(|it| it.kind == GapKind::CheckerFault));
        if !subject.is_over() && !self.is_stopped() {
            self.learn_noise(subject, 1)?;
        }
        let interrupt = self.explore(&mut subjects)?;
        self.remark_on_comparison(&subjects[0]);
        Ok(interrupt)
    }

    fn explore(&mut self, subjects: &mut [Subject<'_>]) -> Result<Option<u8>> {
        subjects.sort_by_key(|subject| (subject.is_together, subject.suspects.is_empty()));
        let count = subjects.len();
        for (at, subject) in subjects.iter_mut().enumerate() {
            self.steer(subject, count - at)?;
            subject.end_if(self.has_errors_in(subject));
        }
        for (round, most) in ROUNDS.into_iter().enumerate() {
            for (at, subject) in subjects.iter_mut().enumerate() {
                self.survey(subject, self.share(count - at))?;
                self.run_schedules(
                    subject,
                    most,
                    round == 0 && matches!(self.runner.goal, Goal::Results(_)),
                )?;
                self.steer(subject, count - at)?;
            }
        }
        self.settle(subjects);
        self.remark_on_tests(subjects);
        Ok(process::interrupt().map(|signal| 128 + signal))
    }

    /// Runs a test in English order, unless that has been done.
    fn survey(&mut self, subject: &mut Subject<'_>, limit: Duration) -> Result<()> {
        if subject.is_over() || subject.first.is_some() || limit.is_zero() || self.is_stopped() {
            return Ok(());
        }
        let plan = Plan { trace: Some(Trace::Survey), ..subject.plan(Schedule::English) };
        let trial = self.runner.run(subject, &plan, self.runner.limit().unwrap_or(limit))?;
        self.take_errors(subject, &plan, &trial)?;
        match &trial.ran {
            Some(ran) if trial.outcome.finished => {
                subject.begin(trial.outcome.clone(), trial.time, ran, &self.runner);
                ran.next.iter().for_each(|between_tests| subject.suspect(between_tests));
            }
            _ => subject.move_to(Stage::OutOfTime),
        }
        Ok(())
    }

    /// Runs the subject's next schedules, until it has had `most`.
    fn run_schedules(&mut self, subject: &mut Subject<'_>, most: usize, is_promised: bool) -> Result<()> {
        let is_promised = is_promised || self.runner.options.seeds.is_some();
        while !subject.is_over() && subject.tried < most.min(subject.wanted) && !self.is_stopped() {
            let until = (!is_promised).then_some(self.deadline);
            let plans: Vec<_> = (subject.tried..most.min(subject.wanted))
                .take(64)
                .map(|at| subject.schedule(at, &self.runner))
                .collect();
            self.console.progress("Scheduling", format_args!("{}, {} so far", subject.name(), subject.tried));
            let known = &*self.report;
            let trials = self.runner.run_until(subject, &plans, until, |trial| {
                !trial.outcome.finished
                    || new_errors(known, subject, trial) != Default::default()
                    || subject.differs(trial)
            })?;
            if trials.is_empty() {
                break;
            }
            for (plan, trial) in plans.iter().zip(&trials) {
                subject.tried += 1;
                if !subject.is_over() && !self.is_stopped() {
                    self.take_trial(subject, plan, trial)?;
                }
            }
        }
        Ok(())
    }

    fn take_trial(&mut self, subject: &mut Subject<'_>, plan: &Plan, trial: &Trial) -> Result<()> {
        self.take_errors(subject, plan, trial)?;
        if !trial.outcome.finished {
            subject.slow.extend((trial.time >= subject.limit).then(|| plan.to_string()));
            subject.end_if(subject.slow.len() >= MOST_SLOW);
            return Ok(());
        }
        subject.compared += 1;
        if matches!(self.runner.goal, Goal::Results(_)) && subject.tried <= ROUNDS[0] {
            self.pool_warnings(subject, trial);
        }
        if subject.differs(trial) && !subject.is_over() {
            self.confirm(subject, plan, trial)?;
        }
        Ok(())
    }

    /// Adds the warnings and gaps of another schedule to the program's.
    fn pool_warnings(&mut self, subject: &mut Subject<'_>, trial: &Trial) {
        let Report { findings, unchecked, suspected_deadlocks, .. } = &trial.report;
        self.report.findings.extend(findings.iter().filter(|it| it.kind != Kind::DataRace).cloned());
        self.report.suspected_deadlocks.extend(suspected_deadlocks.iter().cloned());
        self.report.unchecked.extend(unchecked.iter().cloned());
        trial
            .ran
            .iter()
            .flat_map(|ran| ran.tests.values())
            .flat_map(|test| &test.suspects)
            .for_each(|it| subject.suspect(it));
    }
}

/// Whether a run has ended as its program meant it to, and not by a thread that only a slower exit would have let go on.
fn is_telling(trial: &Trial) -> bool {
    let hangs = trial.report.deadlocks.iter().any(|it| it.kind == DeadlockKind::Hang);
    let is_overrun =
        trial.has(Fact::Lingers) && trial.report.unchecked.iter().any(|it| it.kind == GapKind::ProcessDied);
    let is_our_fault = trial.report.unchecked.iter().any(|it| it.kind == GapKind::CheckerFault);
    trial.outcome.finished && trial.ran.is_some() && !hangs && !is_overrun && !is_our_fault
}
