//! Runs tests, or a program, again under other schedules.
//!
//! Each [subject] is [steered](steer) at its suspects, run once in English order, and then given seeds in rounds, so that all
//! get some before any gets many. What a [trial] shows is [confirmed](confirm), and its schedule is [cut down](shrink).

mod compare;
mod confirm;
mod input;
mod shrink;
mod steer;
mod subject;
mod trial;

use std::time::{Duration, Instant};

use anyhow::Result;
use strandcheck_report::journal::Fact;
use strandcheck_report::{Deadlock, DeadlockKind, Finding, Gap, GapKind, Kind, Report};
use strandcheck_schedule::Schedule;

pub use self::compare::Outcome;
pub use self::input::Input;
pub use self::steer::{advise, promote};
use self::subject::Subject;
use self::trial::{Runner, Trial};
use crate::call::Options;
use crate::cargo::{Cargo, Plan, Trace};
use crate::console::Console;
use crate::gather::{self, Ran};
use crate::judge::Judge;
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
        subject.is_over |= self.report.deadlocks.iter().any(|it| it.kind == DeadlockKind::Hang);
        if !subject.is_over && !self.is_stopped() {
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
            subject.is_over |= self.has_errors_in(subject);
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
        if subject.is_over || subject.first.is_some() || limit.is_zero() || self.is_stopped() {
            return Ok(());
        }
        let plan = Plan { trace: Some(Trace::Survey), ..subject.plan(Schedule::English) };
        let trial = self.runner.run(subject, &plan, self.runner.limit().unwrap_or(limit))?;
        self.take_errors(subject, &plan, &trial)?;
        match &trial.ran {
            Some(ran) if trial.outcome.finished => {
                subject.begin(trial.outcome.clone(), trial.time, ran, &self.runner)
            }
            _ => (subject.is_over, subject.has_run_out) = (true, !subject.cannot_run),
        }
        Ok(())
    }

    /// Runs the subject's next schedules, until it has had `most`.
    fn run_schedules(&mut self, subject: &mut Subject<'_>, most: usize, is_promised: bool) -> Result<()> {
        let is_promised = is_promised || self.runner.options.seeds.is_some();
        while !subject.is_over && subject.tried < most.min(subject.wanted) && !self.is_stopped() {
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
                if !subject.is_over && !self.is_stopped() {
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
            subject.is_over |= subject.slow.len() >= MOST_SLOW;
            return Ok(());
        }
        subject.compared += 1;
        if matches!(self.runner.goal, Goal::Results(_)) && subject.tried <= ROUNDS[0] {
            self.pool_warnings(subject, trial);
        }
        if subject.differs(trial) && !subject.is_over {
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

    fn has_errors_in(&self, subject: &Subject<'_>) -> bool {
        let mut own = Report::default();
        let is_own = |test: &Option<String>| subject.test.is_some() && *test == subject.test;
        own.findings.extend(
            self.report.findings.iter().filter(|it| it.kind == Kind::DataRace && is_own(&it.test)).cloned(),
        );
        own.deadlocks.extend(
            self.report.deadlocks.iter().filter(|it| is_own(&it.test) || subject.is_together).cloned(),
        );
        own.deadlocks.retain(|it| !is_unproved(it));
        self.judge.fails_report(own)
    }

    /// Adds the data races and deadlocks that only this schedule has shown, each with the command that shows it.
    fn take_errors(&mut self, subject: &mut Subject<'_>, plan: &Plan, trial: &Trial) -> Result<()> {
        self.report.schedules += u64::from(trial.outcome.finished);
        let is_about_the_check =
            |gap: &&Gap| matches!(gap.kind, GapKind::NotRepeated | GapKind::CheckerFault);
        if let Some(gap) = trial.report.unchecked.iter().find(is_about_the_check) {
            self.report.unchecked.push(gap.clone());
            (subject.is_over, subject.cannot_run) = (true, true);
        }
        for hang in trial.report.deadlocks.iter().filter(|it| it.kind == DeadlockKind::Hang) {
            for predicted in self.report.deadlocks.iter_mut().filter(|it| is_unproved(it) && hang.covers(it))
            {
                (predicted.command, subject.is_over) = (Some(self.runner.cargo.repeat(plan)), true);
            }
        }
        let (races, mut deadlocks) = new_errors(self.report, subject, trial);
        // A thread that gives up at a time-out leaves the others waiting. That is the time-out's failure.
        let has_given_up =
            trial.has(Fact::HasHeldBack) && trial.has(Fact::Panics) && !subject.facts.contains(&Fact::Panics);
        if has_given_up
            && matches!(self.runner.goal, Goal::Failures)
            && !std::mem::take(&mut deadlocks).is_empty()
        {
            self.report.notes.push(format!("{} counts on timing: it panics and hangs if a sleep or a time-out is outrun; --witness shows how", subject.name()));
        }
        let mut new = Report::default();
        (new.findings, new.deadlocks) =
            (races.into_iter().cloned().collect(), deadlocks.into_iter().cloned().collect());
        if new.findings.is_empty() && new.deadlocks.is_empty() {
            return Ok(());
        }
        let shows = |trial: &Trial| {
            let has = |race: &Finding| {
                trial.report.findings.iter().any(|it| it.kind == race.kind && it.lines() == race.lines())
            };
            let hangs = |deadlock: &Deadlock| {
                trial.report.deadlocks.iter().any(|it| it.identity() == deadlock.identity())
            };
            new.findings.iter().all(has) && new.deadlocks.iter().all(hangs)
        };
        let fails = self.judge.fails_report(new.clone());
        let cut = if fails { self.shrink(subject, plan, &shows)? } else { None };
        let (plan, interleaving) = cut.map_or((plan.clone(), Vec::new()), |cut| (cut.plan, cut.interleaving));
        let name = |test: &Option<String>| subject.name_of(test, self.runner.cargo);
        for race in &mut new.findings {
            let command = self.runner.cargo.repeat(&steer::only_for(&plan, race));
            (race.command, race.interleaving, race.test) =
                (Some(command), interleaving.clone(), name(&race.test));
        }
        for deadlock in &mut new.deadlocks {
            let command = self.runner.cargo.repeat(&plan);
            (deadlock.command, deadlock.interleaving, deadlock.test) =
                (Some(command), interleaving.clone(), name(&deadlock.test));
        }
        // A program with a race is still compared under the first schedules.
        match self.runner.goal {
            Goal::Results(_) if new.deadlocks.is_empty() && fails => {
                subject.wanted = subject.wanted.min(ROUNDS[0])
            }
            _ => subject.is_over |= fails,
        }
        self.is_halted |= fails && self.runner.options.halt_on_first;
        self.report.findings.append(&mut new.findings);
        self.report.deadlocks.append(&mut new.deadlocks);
        Ok(())
    }

    fn remark_on_tests(&mut self, subjects: &[Subject<'_>]) {
        let notes = &mut self.report.notes;
        for subject in subjects {
            let (name, limit) = (subject.name(), subject.limit.as_secs());
            notes.extend(subject.slow.iter().map(|plan| {
                format!("{name} did not finish in {limit} s under `{plan}`; a slow schedule is no witness")
            }));
            let fails = subject.first.as_ref().is_some_and(|it| it.status == trial::FAILS);
            if fails
                && !subject.is_over
                && !subject.is_together
                && !subject.has_timing_witness
                && subject.compared > 0
            {
                notes.push(format!(
                    "{name} exits with a failure under each of {} schedules",
                    subject.compared + 1
                ));
            }
        }
        if matches!(self.runner.goal, Goal::Results(_) | Goal::Suspects) || self.is_halted {
            return;
        }
        let is_short = |it: &&Subject<'_>| {
            if it.first.is_some() { !it.is_over && it.tried < it.wanted } else { it.is_unexplored() }
        };
        let (together, alone): (Vec<_>, Vec<_>) =
            subjects.iter().filter(is_short).partition(|it| it.is_together);
        let unexplored = alone.iter().filter(|it| it.first.is_none()).count();
        notes.extend((!alone.is_empty()).then(|| {
            format!("time ran out before {} of the tests had had all their schedules, and {unexplored} had none; --steer-time gives more", alone.len())
        }));
        notes.extend(together.iter().map(|it| {
            format!(
                "time ran out before {} had been checked against each other; --steer-time gives more",
                it.name()
            )
        }));
    }

    fn remark_on_comparison(&mut self, subject: &Subject<'_>) {
        let (is_stopped, report, noise) = (self.is_stopped(), &mut *self.report, &subject.noise);
        let why = match &subject.first {
            Some(first) if !first.finished && !self.is_halted => {
                Some("the first schedule did not finish in time")
            }
            Some(first) if noise.covers(first) => Some("every line of the output varies under one schedule"),
            _ => None,
        };
        report.notes.extend(noise.varying_lines());
        let gaps =
            why.map(|why| format!("{why}, so none was compared")).into_iter().chain(noise.not_compared());
        report.unchecked.extend(gaps.map(gather::not_compared));
        match (report.witnesses.is_empty() && report.deadlocks.is_empty(), is_stopped) {
            (true, false) if why.is_none() => {
                report
                    .notes
                    .push(format!("{} schedules were compared, and no two differed", subject.compared + 1));
            }
            (true, true) => report.unchecked.push(Gap::new(
                GapKind::ProcessDied,
                "not all of the schedules were run",
                None,
            )),
            _ => {}
        }
    }
}

/// Whether it is a prediction that a run could bear out, and none has.
fn is_unproved(deadlock: &Deadlock) -> bool {
    gather::can_be_tried(deadlock) && deadlock.command.is_none()
}

/// Whether a run has ended as its program meant it to, and not by a thread that only a slower exit would have let go on.
fn is_telling(trial: &Trial) -> bool {
    let hangs = trial.report.deadlocks.iter().any(|it| it.kind == DeadlockKind::Hang);
    let is_overrun =
        trial.has(Fact::Lingers) && trial.report.unchecked.iter().any(|it| it.kind == GapKind::ProcessDied);
    trial.outcome.finished && trial.ran.is_some() && !hangs && !is_overrun
}

/// The errors of a trial that are not yet in `known`. What a test's own seeds could prove is left to those.
fn new_errors<'t>(
    known: &Report,
    subject: &Subject<'_>,
    trial: &'t Trial,
) -> (Vec<&'t Finding>, Vec<&'t Deadlock>) {
    let races = |report: &'t Report| report.findings.iter().filter(|it| it.kind == Kind::DataRace);
    let is_new =
        |new: &&Finding| !known.findings.iter().any(|old| old.kind == new.kind && old.lines() == new.lines());
    let is_old = |new: &Deadlock| {
        let is_alike = |old: &Deadlock| {
            old.identity() == new.identity() || (old.kind != DeadlockKind::Hang && new.covers(old))
        };
        known.deadlocks.iter().any(is_alike)
    };
    (
        races(&trial.report).filter(is_new).collect(),
        trial
            .report
            .deadlocks
            .iter()
            .filter(|it| !is_old(it) && (subject.is_together || !is_unproved(it)))
            .collect(),
    )
}
