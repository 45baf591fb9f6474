//! Cuts a schedule down to the switches that matter, and tells them by their lines.
//!
//! A seed's switches are written out as a script, from which ever smaller runs of them are left out for as long as the fault stays
//! (Zeller and Hildebrandt, "Simplifying and Isolating Failure-Inducing Input").

use std::time::{Duration, Instant};

use anyhow::Result;
use strandcheck_report::Stint;
use strandcheck_schedule::{Guide, Schedule, Switch};

use super::Explorer;
use super::subject::Subject;
use super::trial::Trial;
use crate::gather::Moment;
use crate::plan::{Plan, Trace};

/// How long cutting may go on.
const TIME: Duration = Duration::from_secs(10);
/// A script that is still longer than this is no better a name than its seed.
const LONGEST_SCRIPT: usize = 24;
/// How many stints a report tells of.
const STINTS: usize = 8;

pub struct Cut {
    pub plan: Plan,
    pub trial: Trial,
    pub interleaving: Vec<Stint>,
}

fn moments(trial: &Trial) -> &[Moment] {
    trial.ran.as_ref().map_or(&[], |ran| &ran.moments)
}

fn switches(trial: &Trial) -> Vec<Switch> {
    moments(trial)
        .iter()
        .filter_map(|moment| if let Moment::Switch(switch) = moment { Some(*switch) } else { None })
        .collect()
}

/// What each thread did in its turn, from just before the first switch.
fn interleaving(moments: &[Moment]) -> Vec<Stint> {
    let (mut stints, mut first) = (Vec::<Stint>::new(), None);
    for moment in moments {
        match (moment, stints.last_mut()) {
            (Moment::Switch(_), _) => first = first.or(Some(stints.len().saturating_sub(1))),
            (Moment::Step(thread, at), Some(last)) if last.thread == *thread as usize => last.to = at.clone(),
            (Moment::Step(thread, at), _) => stints.push(Stint::new(*thread as usize, at.clone())),
        }
    }
    let mut threads = Vec::new();
    let renumbered = |mut stint: Stint| {
        let known = threads.iter().position(|&thread| thread == stint.thread);
        threads.extend(known.is_none().then_some(stint.thread));
        stint.thread = known.map_or(threads.len(), |at| at + 1);
        stint
    };
    stints.into_iter().skip(first.unwrap_or(0)).take(STINTS).map(renumbered).collect()
}

impl Explorer<'_> {
    /// The simplest schedule that still `shows` what `plan` has; `None` if that itself does not a second time.
    pub(super) fn shrink(
        &self,
        subject: &Subject<'_>,
        plan: &Plan,
        shows: &dyn Fn(&Trial) -> bool,
    ) -> Result<Option<Cut>> {
        let (began, limit) = (Instant::now(), subject.limit.max(TIME));
        let attempt = |plan: Plan| -> Result<Option<(Plan, Trial)>> {
            let traced = Plan { trace: Some(Trace::Steps), ..plan.clone() };
            let trial = (!self.is_stopped()).then(|| self.runner.run(subject, &traced, limit)).transpose()?;
            Ok(trial.filter(shows).map(|trial| (plan, trial)))
        };
        if !plan.suspects.is_empty() {
            return Ok(None);
        }
        let Some(mut best) = attempt(plan.clone())? else { return Ok(None) };
        if let Some(Schedule::Seed(seed, _)) = plan.schedule {
            let with =
                |guide: Guide| attempt(Plan { schedule: Some(Schedule::Seed(seed, guide)), ..plan.clone() });
            let (mut script, mut cut) = (switches(&best.1), None);
            let mut len = script.len();
            while began.elapsed() < TIME {
                let mut at = 0;
                while (at < script.len() || cut.is_none() && script.is_empty() && at == 0)
                    && began.elapsed() < TIME
                {
                    let shorter = [&script[..at], &script[(at + len).min(script.len())..]].concat();
                    match with(Guide::Script(shorter.clone()))? {
                        Some(found) => (script, cut) = (shorter, Some(found)),
                        None => at += len.max(1),
                    }
                }
                if len <= 1 {
                    break;
                }
                len = len.div_ceil(2).min(script.len());
            }
            let whole = || with(Guide::Script(script.clone()));
            let cut = if cut.is_none() { whole()? } else { cut };
            let plain = if script.is_empty() {
                with(Guide::None)?.filter(|it| switches(&it.1).is_empty())
            } else {
                None
            };
            best = plain.or(cut.filter(|_| script.len() <= LONGEST_SCRIPT)).unwrap_or(best);
        }
        let (plan, trial) = best;
        Ok(Some(Cut { interleaving: interleaving(moments(&trial)), plan, trial }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stints_begin_just_before_the_first_switch() {
        let step = |thread, line| Moment::Step(thread, ("a.rs".to_owned(), line));
        let switch = Moment::Switch("7.1.4".parse().unwrap());
        let stints = interleaving(&[step(0, 3), step(7, 12), switch, step(4, 12), step(4, 13), step(7, 13)]);
        let told: Vec<_> = stints.iter().map(|it| (it.thread, it.from.1, it.to.1)).collect();
        assert_eq!(told, [(1, 12, 12), (2, 12, 13), (1, 13, 13)]);
    }
}
