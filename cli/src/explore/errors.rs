//! The data races and deadlocks that other schedules add to the report.

use anyhow::Result;
use strandcheck_report::journal::{Fact, Suspect};
use strandcheck_report::{Deadlock, DeadlockKind, Finding, Gap, GapKind, Kind, Report};

use super::subject::{Stage, Subject};
use super::trial::Trial;
use super::{Explorer, Goal, ROUNDS};
use crate::gather;
use crate::plan::Plan;

impl Explorer<'_> {
    pub(super) fn has_errors_in(&self, subject: &Subject<'_>) -> bool {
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
    pub(super) fn take_errors(
        &mut self,
        subject: &mut Subject<'_>,
        plan: &Plan,
        trial: &Trial,
    ) -> Result<()> {
        self.report.schedules += u64::from(trial.outcome.finished);
        let is_about_the_check =
            |gap: &&Gap| matches!(gap.kind, GapKind::NotRepeated | GapKind::CheckerFault);
        if let Some(gap) = trial.report.unchecked.iter().find(is_about_the_check) {
            self.report.unchecked.push(gap.clone());
            subject.move_to(Stage::CannotRun);
        }
        for hang in trial.report.deadlocks.iter().filter(|it| it.kind == DeadlockKind::Hang) {
            for predicted in self.report.deadlocks.iter_mut().filter(|it| is_unproved(it) && hang.covers(it))
            {
                predicted.command = Some(self.runner.cargo.repeat(plan));
                subject.move_to(Stage::Done);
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
            let has = |race: &Finding| has_race_at(&trial.report, race.lines());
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
            let command = self.runner.cargo.repeat(&only_for(&plan, race));
            (race.command, race.interleaving, race.test) =
                (Some(command), interleaving.clone(), name(&race.test));
        }
        for deadlock in &mut new.deadlocks {
            let patience = subject.patience(&self.runner).filter(|_| trial.has(Fact::LosesPatience));
            let command = self.runner.cargo.repeat(&Plan { patience, ..plan.clone() });
            (deadlock.command, deadlock.interleaving, deadlock.test) =
                (Some(command), interleaving.clone(), name(&deadlock.test));
        }
        // A program with a race is still compared under the first schedules.
        match self.runner.goal {
            Goal::Results(_) if new.deadlocks.is_empty() && fails => {
                subject.wanted = subject.wanted.min(ROUNDS[0])
            }
            _ => subject.end_if(fails),
        }
        self.is_halted |= fails && self.runner.options.halt_on_first;
        self.report.findings.append(&mut new.findings);
        self.report.deadlocks.append(&mut new.deadlocks);
        Ok(())
    }
}

pub(super) fn has_race_at(report: &Report, lines: [(&str, u32); 2]) -> bool {
    report.findings.iter().any(|it| it.kind == Kind::DataRace && it.lines() == lines)
}

/// Whether it is a prediction that a run could bear out, and none has.
pub(super) fn is_unproved(deadlock: &Deadlock) -> bool {
    gather::can_be_tried(deadlock) && deadlock.command.is_none()
}

/// The errors of a trial that are not yet in `known`. What a test's own seeds could prove is left to those.
pub(super) fn new_errors<'t>(
    known: &Report,
    subject: &Subject<'_>,
    trial: &'t Trial,
) -> (Vec<&'t Finding>, Vec<&'t Deadlock>) {
    let races = |report: &'t Report| report.findings.iter().filter(|it| it.kind == Kind::DataRace);
    let is_new = |new: &&Finding| !has_race_at(known, new.lines());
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

pub(super) fn lines_of(suspect: &Suspect) -> [(&str, u32); 2] {
    let mut lines = suspect.lines.each_ref().map(|(file, line)| (file.as_str(), *line));
    lines.sort_unstable();
    lines
}

/// The plan, with only the suspects that have become this race, if any has.
fn only_for(plan: &Plan, race: &Finding) -> Plan {
    let own: Vec<_> = plan.suspects.iter().filter(|it| lines_of(it) == race.lines()).cloned().collect();
    Plan { suspects: if own.is_empty() { plan.suspects.clone() } else { own }, ..plan.clone() }
}
