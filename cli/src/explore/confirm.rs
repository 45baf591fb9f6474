//! Whether a difference between two runs is the schedule's doing.
//!
//! A seed also picks random bytes, and virtual time follows the schedule. So English order is run again as a *control*, with
//! other random bytes, other addresses or a clock that jumps. What differs then is noise.

use anyhow::Result;
use strandcheck_report::journal::Fact;
use strandcheck_report::{Witness, WitnessRun};
use strandcheck_schedule::Schedule;

use super::compare::Outcome;
use super::subject::Subject;
use super::trial::{FAILS, Trial};
use super::{Explorer, Goal, is_telling};
use crate::gather;
use crate::plan::Plan;

/// How often both schedules run again before a difference between them is believed.
const CONFIRMATIONS: u64 = 3;

impl Explorer<'_> {
    /// The result of a run, unless that tells nothing.
    fn outcome(&self, subject: &Subject<'_>, plan: &Plan) -> Result<Option<Outcome>> {
        let trial =
            (!self.is_stopped()).then(|| self.runner.run(subject, plan, subject.limit)).transpose()?;
        Ok(trial.filter(is_telling).map(|trial| trial.outcome))
    }

    /// Where a test fails when the clock jumps, if it reads that. Lines that only tell the time are noise.
    fn failure_by_the_clock(&self, subject: &mut Subject<'_>) -> Result<Option<String>> {
        if !subject.facts.contains(&Fact::ReadsTheClock) {
            return Ok(None);
        }
        let skewed = self.runner.run(
            subject,
            &Plan { skews: true, ..subject.plan(Schedule::English) },
            subject.limit,
        )?;
        if let Some(first) =
            subject.first.as_ref().filter(|it| is_telling(&skewed) && it.has_the_shape_of(&skewed.outcome))
        {
            subject.noise.learn(first, &skewed.outcome);
        }
        Ok(skewed.complaint.into_iter().next())
    }

    /// Runs a control with the random bytes of this seed.
    pub(super) fn learn_noise(&self, subject: &mut Subject<'_>, chance: u64) -> Result<()> {
        let control =
            self.outcome(subject, &Plan { chance: Some(chance), ..subject.plan(Schedule::English) })?;
        subject.first.as_ref().zip(control).inspect(|(first, control)| subject.noise.learn(first, control));
        Ok(())
    }

    /// Adds a witness to the report, if the trial's difference from English order is one.
    pub(super) fn confirm(&mut self, subject: &mut Subject<'_>, plan: &Plan, trial: &Trial) -> Result<()> {
        let (is_a_test, english) =
            (!matches!(self.runner.goal, Goal::Results(_)), subject.plan(Schedule::English));
        let seed = if let Some(Schedule::Seed(seed, _)) = plan.schedule { seed } else { 0 };
        let by_the_clock = self.failure_by_the_clock(subject)?;
        for round in 0..CONFIRMATIONS {
            if !subject.differs(trial) {
                break;
            }
            let Some(again) = self.outcome(subject, plan)? else { return Ok(()) };
            subject.noise.learn(&trial.outcome, &again);
            self.learn_noise(subject, if is_a_test { seed } else { seed + round * 1_000 })?;
        }
        let Some(first) = subject.first.clone().filter(|_| !self.is_stopped()) else { return Ok(()) };
        if !subject.differs(trial) {
            if is_a_test {
                let message = format!(
                    "{} fails now and then in one order too, as by random numbers, so its schedules were not compared",
                    subject.name()
                );
                match self.runner.goal {
                    Goal::Failures => self.report.notes.push(message),
                    _ => self.report.unchecked.push(gather::not_compared(message)),
                }
            }
            return Ok(());
        }
        // Plain `test` does not hold it against a test that it counts on the size of its pool.
        let in_that_pool = Plan { workers: plan.workers, ..english.clone() };
        if matches!(self.runner.goal, Goal::Failures)
            && self.outcome(subject, &in_that_pool)?.is_none_or(|it| it.status != first.status)
        {
            subject.keeps_its_pool = true;
            return Ok(());
        }

        let Some(cut) = self.shrink(subject, plan, &|again| subject.differs(again))? else { return Ok(()) };
        let run = |plan: &Plan, outcome: &Outcome| {
            WitnessRun::new(plan.to_string(), outcome.status.clone(), self.runner.cargo.repeat(plan))
        };
        let diff = match is_a_test {
            true => {
                let complaint: String = cut.trial.complaint.iter().map(|line| format!(" {line}\n")).collect();
                format!(
                    "@@ {} @@\n-{}\n+{}\n{complaint}",
                    subject.name(),
                    first.status,
                    cut.trial.outcome.status
                )
            }
            false => subject.noise.diff(&first, &cut.trial.outcome),
        };
        let mut witness = Witness::new([run(&english, &first), run(&cut.plan, &cut.trial.outcome)], diff);
        witness.interleaving = cut.interleaving;
        // Work takes next to no virtual time, so a test that counts on it to outlast a sleep fails in English order.
        let is_timing = cut.trial.has(Fact::HasHeldBack)
            || by_the_clock.is_some_and(|place| cut.trial.complaint.first() == Some(&place))
            || (first.status == FAILS && subject.facts.contains(&Fact::ReadsTheClock));
        if is_timing && matches!(self.runner.goal, Goal::Failures) {
            self.report.timing_witnesses.extend((!subject.has_timing_witness).then_some(witness));
            (subject.has_timing_witness, subject.has_witness) = (true, !cut.trial.has(Fact::HasHeldBack));
        } else if !subject.is_together || self.report.witnesses.is_empty() {
            self.report.witnesses.push(witness);
            self.is_halted |= self.runner.options.halt_on_first;
            subject.has_witness = true;
            subject.end_if(is_a_test);
            subject.wanted = subject.wanted.min(super::ROUNDS[0]);
        } else {
            subject.end_if(true);
        }
        Ok(())
    }
}
