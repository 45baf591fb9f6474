//! Steered runs, which settle suspects. The checked process does the steering; this only says what to run.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::Duration;

use anyhow::Result;
use strandcheck_report::journal::Suspect;
use strandcheck_report::{Cause, Finding, Gap, GapKind, Kind, Report};

use crate::call::Schedule;
use crate::cargo::Plan;

/// Each suspect, and the tests that had it. `None` stands for a program, or a test whose name is not known.
pub type Suspects = BTreeMap<Suspect, BTreeSet<Option<String>>>;

/// The most suspects that one run is given. They hold each other up.
const AT_ONCE: usize = 64;
/// How long `test` may steer, unless the user says.
pub const DEFAULT_TIME: Duration = Duration::from_secs(60);

fn lines_of(suspect: &Suspect) -> [(&str, u32); 2] {
    let mut lines = suspect.lines.each_ref().map(|(file, line)| (file.as_str(), *line));
    lines.sort_unstable();
    lines
}

/// Tries to settle `suspects`, and adds the data races that it shows to `report`.
///
/// `run` carries a plan out, and gives nothing if there is no time left. `command` says how a user would.
pub fn settle(
    report: &mut Report,
    mut suspects: Suspects,
    mut run: impl FnMut(&Plan<'_>) -> Result<Option<Report>>,
    command: impl Fn(&Plan<'_>) -> String,
) -> Result<()> {
    let is_settled = |report: &Report, suspect: &Suspect| {
        report.findings.iter().any(|it| it.kind == Kind::DataRace && it.lines() == lines_of(suspect))
    };
    let mut was_cut_short = false;
    // The task that is held has to come first, and either may be the one that can wait.
    'schedules: for schedule in [Schedule::English, Schedule::Hebrew] {
        suspects.retain(|suspect, _| !is_settled(report, suspect));
        for batch in suspects.iter().collect::<Vec<_>>().chunks(AT_ONCE) {
            let plan = |batch: &[(&Suspect, &BTreeSet<Option<String>>)]| {
                let tests: BTreeSet<_> = batch.iter().flat_map(|(_, tests)| tests.iter().cloned()).collect();
                let suspects: Vec<_> = batch.iter().map(|&(suspect, _)| suspect.clone()).collect();
                (suspects, tests.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default())
            };
            let (all, tests) = plan(batch);
            let Some(steered) =
                run(&Plan { schedule: Some(schedule), suspects: &all, tests: &tests, workers: None })?
            else {
                was_cut_short = true;
                break 'schedules;
            };
            let is_about_the_check =
                |gap: &&Gap| matches!(gap.kind, GapKind::NotRepeated | GapKind::CheckerFault);
            if let Some(gap) = steered.unchecked.iter().find(is_about_the_check) {
                report.unchecked.push(gap.clone());
                promote(report);
                return Ok(());
            }
            // All else that it found, the first run has found too, or it is the steering's own doing.
            for mut race in steered.findings.into_iter().filter(|it| it.kind == Kind::DataRace) {
                let own: Vec<_> =
                    batch.iter().copied().filter(|(it, _)| lines_of(it) == race.lines()).collect();
                if !own.is_empty() && !own.iter().any(|(suspect, _)| is_settled(report, suspect)) {
                    let (suspects, tests) = plan(&own);
                    race.command = Some(command(&Plan {
                        schedule: Some(schedule),
                        suspects: &suspects,
                        tests: &tests,
                        workers: None,
                    }));
                    report.findings.push(race);
                }
            }
        }
    }
    let left: HashSet<_> = suspects.keys().filter(|it| !is_settled(report, it)).map(lines_of).collect();
    let counted = format!("{} suspect{}", left.len(), if left.len() == 1 { "" } else { "s" });
    report.notes.extend((!left.is_empty()).then(|| match was_cut_short {
        true => format!("the steered runs were stopped with {counted} left; --steer-time gives them longer"),
        false => format!(
            "steered runs could not bring the two tasks of {counted} together; those may be true hand-overs"
        ),
    }));
    promote(report);
    Ok(())
}

/// Tells each suspect the command that would steer it.
pub fn advise(report: &mut Report, command: &str) {
    let suspects =
        report.findings.iter_mut().filter(|it| it.cause == Cause::Unprotected && it.command.is_none());
    suspects.for_each(|suspect| suspect.command = Some(command.to_owned()));
}

/// Where two lines were kept apart in one run and not in another, they are a data race.
pub fn promote(report: &mut Report) {
    let lines = |finding: &Finding| finding.lines().map(|(file, line)| (file.to_owned(), line));
    let races: HashSet<_> =
        report.findings.iter().filter(|it| it.kind == Kind::DataRace).map(lines).collect();
    report.findings.retain(|finding| finding.kind == Kind::DataRace || !races.contains(&lines(finding)));
}
