//! Steered runs, which settle suspects. The checked process does the steering; this only says what to run.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::time::Duration;

use anyhow::Result;
use strandcheck_report::journal::{Aim, Spot, Suspect};
use strandcheck_report::{Cause, Deadlock, Finding, Kind, Report};
use strandcheck_schedule::Schedule;

use super::errors::{has_race_at, is_unproved, lines_of};
use super::subject::{Stage, Subject};
use super::{Explorer, Goal};
use crate::gather::{self, Ran};
use crate::plan::Plan;

/// The most suspects that one run is given. They hold each other up.
const AT_ONCE: usize = 64;

impl Explorer<'_> {
    /// Tries to settle those of the subject's suspects that have not been steered.
    pub(super) fn steer(&mut self, subject: &mut Subject<'_>, waiting: usize) -> Result<()> {
        let (locks, accesses): (Vec<_>, Vec<_>) =
            subject.suspects.drain(..).partition(|it| it.spot == Spot::Lock);
        for batch in accesses.chunks(AT_ONCE).chain(locks.chunks(AT_ONCE)) {
            // The task that is held has to come first, and either may be the one that can wait.
            let mut runs =
                VecDeque::from([Schedule::English, Schedule::Hebrew].map(|it| (it, batch.to_vec())));
            let (mut reached, mut aimed) = (BTreeSet::new(), BTreeSet::new());
            while let Some((schedule, mut suspects)) = runs.front().cloned() {
                // One schedule's clash will do.
                let is_spare = |it: &Suspect| it.aim == Aim::Count && aimed.contains(&it.lines);
                suspects.retain(|it| !has_race_at(self.report, lines_of(it)) && !is_spare(it));
                if !suspects.is_empty() {
                    let plan = Plan { suspects, ..subject.plan(schedule.clone()) };
                    let Some(ran) = self.run_steered(subject, &plan, waiting)? else { break };
                    reached.extend(ran.tried);
                    // To hold one access changes the numbers of all after it, so each has a run of its own.
                    let (to_count, to_hold): (Vec<_>, Vec<_>) =
                        ran.next.into_iter().partition(|it| it.aim == Aim::Count);
                    aimed.extend(to_hold.iter().map(|it| it.lines.clone()));
                    let next = [to_count].into_iter().chain(to_hold.into_iter().map(|it| vec![it]));
                    runs.extend(next.map(|suspects| (schedule.clone(), suspects)));
                }
                runs.pop_front();
            }
            let is_left =
                |it: &Suspect| runs.iter().flat_map(|run| &run.1).any(|left| left.lines == it.lines);
            subject.tried_suspects.extend(reached.into_iter().filter(|it| !is_left(it)));
        }
        Ok(())
    }

    /// `None` if the subject can have no more steered runs.
    fn run_steered(&mut self, subject: &mut Subject<'_>, plan: &Plan, waiting: usize) -> Result<Option<Ran>> {
        let limit =
            if matches!(self.runner.goal, Goal::Results(_)) { subject.limit } else { self.share(waiting) };
        if limit == Duration::ZERO || self.is_stopped() || subject.stage >= Stage::OutOfTime {
            return Ok(None);
        }
        self.console.progress("Steering", subject.name());
        let trial = self.runner.run(subject, plan, limit)?;
        self.take_errors(subject, plan, &trial)?;
        if !trial.outcome.finished {
            // It would be no quicker under a seed.
            subject.move_to(Stage::OutOfTime);
        }
        Ok(trial.ran.filter(|_| trial.outcome.finished))
    }

    /// Takes the suspects that have held out of the report, and says why any are left.
    pub(super) fn settle(&mut self, subjects: &[Subject<'_>]) {
        let has_held = |lines: [(&str, u32); 2], is_a_lock: bool| {
            let is_it = |it: &Suspect| lines_of(it) == lines && (it.spot == Spot::Lock) == is_a_lock;
            let mut own =
                subjects.iter().filter(|subject| subject.known_suspects.iter().any(is_it)).peekable();
            own.peek().is_some() && own.all(|subject| subject.tried_suspects.iter().any(is_it))
        };
        let is_out_of_time =
            self.time_left().is_zero() || subjects.iter().any(|it| it.stage == Stage::OutOfTime);
        let report = &mut *self.report;
        promote(report);
        let is_a_suspect = |finding: &Finding| finding.cause == Cause::Unprotected;
        report
            .tried_suspects
            .extend(report.findings.extract_if(.., |it| is_a_suspect(it) && has_held(it.lines(), false)));
        let holds = |deadlock: &mut Deadlock| {
            gather::lock_suspects(deadlock).iter().all(|it| has_held(lines_of(it), true))
        };
        report.tried_deadlocks.extend(report.suspected_deadlocks.extract_if(.., holds));
        // An error is withdrawn only after two rounds of seeds too.
        let has_had_all = |it: &Deadlock| {
            subjects.iter().any(|own| {
                (own.test == it.test || own.test.is_none())
                    && own.wanted > 0
                    && own.compared >= own.wanted.min(super::ROUNDS[1])
            })
        };
        report
            .tried_deadlocks
            .extend(report.deadlocks.extract_if(.., |it| is_unproved(it) && holds(it) && has_had_all(it)));

        let left: HashSet<_> =
            report.findings.iter().filter(|it| is_a_suspect(it)).map(Finding::lines).collect();
        let counted = format!("{} suspect{}", left.len(), if left.len() == 1 { "" } else { "s" });
        report.notes.extend((!left.is_empty()).then(|| match is_out_of_time {
            true => {
                format!("the steered runs were stopped with {counted} left; --steer-time gives them longer")
            }
            false => format!("no steered run came to the lines of {counted}"),
        }));
    }
}

/// Tells each suspect the command that would steer it.
pub fn advise(report: &mut Report, command: &str) {
    let accesses =
        report.findings.iter_mut().filter(|it| it.cause == Cause::Unprotected).map(|it| &mut it.command);
    for own in accesses.chain(report.suspected_deadlocks.iter_mut().map(|it| &mut it.command)) {
        own.get_or_insert_with(|| command.to_owned());
    }
}

/// Where two lines were kept apart in one run and not in another, they are a data race.
pub fn promote(report: &mut Report) {
    let lines = |finding: &Finding| finding.lines().map(|(file, line)| (file.to_owned(), line));
    let races: HashSet<_> =
        report.findings.iter().filter(|it| it.kind == Kind::DataRace).map(lines).collect();
    report.findings.retain(|finding| finding.kind == Kind::DataRace || !races.contains(&lines(finding)));
}
