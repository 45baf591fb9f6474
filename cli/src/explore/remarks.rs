//! The notes and gaps that say how far exploring has got.

use strandcheck_report::{Gap, GapKind};

use super::subject::Subject;
use super::{Explorer, Goal, trial};
use crate::gather;

impl Explorer<'_> {
    pub(super) fn remark_on_tests(&mut self, subjects: &[Subject<'_>]) {
        let notes = &mut self.report.notes;
        for subject in subjects {
            let (name, limit) = (subject.name(), subject.limit.as_secs());
            notes.extend(subject.slow.iter().map(|plan| {
                format!("{name} did not finish in {limit} s under `{plan}`; a slow schedule is no witness")
            }));
            let fails = subject.first.as_ref().is_some_and(|it| it.status == trial::FAILS);
            if fails
                && !subject.is_over()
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
            if it.first.is_some() { !it.is_over() && it.tried < it.wanted } else { it.is_unexplored() }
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

    pub(super) fn remark_on_comparison(&mut self, subject: &Subject<'_>) {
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
