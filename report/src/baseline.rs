//! Telling new findings from those of an earlier report, after lines have moved.

use std::collections::BTreeSet;

use crate::wording::user_frames;
use crate::{Access, Act, Deadlock, DeadlockKind, Finding, Kind, Report, Sources, Step};

/// What is compared, from the most telling to the least. Each round pairs up what the last one left.
#[derive(Clone, Copy)]
enum Round {
    CodeAndLine,
    CodeAndFunction,
    Code,
    /// Only for a finding whose source could not be read, then or now.
    Line,
}

/// A finding as a round sees it: its kind, and each access's file with whatever else is compared.
type Identity = (Kind, [(String, String); 2]);

impl Report {
    /// Marks as [`known`](Finding::known) the findings that `baseline` has too, and no others.
    ///
    /// Two findings are the same when their kind, files and the text of both lines are, white space aside.
    /// Each finding of the baseline excuses one here, so a copy of a racy line is new. Where a report has no
    /// text (see [`record_code`](Self::record_code)), line numbers must agree.
    pub fn compare(&mut self, baseline: &Report, sources: &Sources) {
        self.record_code(sources);
        self.findings.iter_mut().for_each(|finding| finding.known = false);
        let mut old: Vec<_> = baseline.deadlocks.iter().map(steps_of).collect();
        let suspected: Vec<_> =
            baseline.suspected_deadlocks.iter().map(steps_of).chain(old.clone()).collect();
        self.suspected_deadlocks.iter_mut().for_each(|it| it.known = suspected.contains(&steps_of(it)));
        for deadlock in &mut self.deadlocks {
            let steps = steps_of(deadlock);
            deadlock.known = old.iter().position(|it| *it == steps).map(|at| old.remove(at)).is_some();
        }
        let mut spare: Vec<&Finding> = baseline.findings.iter().collect();
        for round in [Round::CodeAndLine, Round::CodeAndFunction, Round::Code, Round::Line] {
            let mut identities: Vec<_> = spare.iter().map(|old| identity(old, round)).collect();
            for finding in self.findings.iter_mut().filter(|finding| !finding.known) {
                let Some(wanted) = identity(finding, round) else { continue };
                let same = spare.iter().zip(&identities).position(|(old, identity)| {
                    let text_differs = matches!(round, Round::Line) && has_code(old) && has_code(finding);
                    identity.as_ref() == Some(&wanted) && !text_differs
                });
                if let Some(index) = same {
                    finding.known = true;
                    spare.remove(index);
                    identities.remove(index);
                }
            }
        }
    }
}

/// A deadlock by the text of its lines, or by their numbers where that is not known.
fn steps_of(deadlock: &Deadlock) -> (DeadlockKind, BTreeSet<(Act, String, String)>) {
    let text = |step: &Step| {
        step.code.as_ref().map_or(step.place.line.to_string(), |it| it.split_whitespace().collect())
    };
    (
        deadlock.kind,
        deadlock.places.iter().map(|step| (step.act, portable(&step.place.file), text(step))).collect(),
    )
}

fn has_code(finding: &Finding) -> bool {
    finding.accesses.iter().all(|access| access.code.is_some())
}

fn identity(finding: &Finding, round: Round) -> Option<Identity> {
    let side = |access: &Access| {
        // Tabs and spaces are the formatter's business.
        let code = access.code.as_ref().map(|code| code.split_whitespace().collect::<String>());
        let function = user_frames(&access.place).next().map_or("", |frame| &frame.function);
        let detail = match round {
            Round::CodeAndLine => format!("{}\n{}", code?, access.place.line),
            Round::CodeAndFunction => format!("{}\n{function}", code?),
            Round::Code => code?,
            Round::Line => access.place.line.to_string(),
        };
        Some((portable(&access.place.file), detail))
    };
    let mut sides = [side(&finding.accesses[0])?, side(&finding.accesses[1])?];
    sides.sort();
    Some((finding.kind, sides))
}

/// A path that is the same on any machine: a dependency's starts at its crate's folder.
pub(crate) fn portable(file: &str) -> String {
    let file = file.replace('\\', "/");
    let in_cargo_home =
        ["/registry/src/", "/git/checkouts/"].iter().find_map(|folder| file.split_once(folder));
    match in_cargo_home.and_then(|(_, rest)| rest.split_once('/')) {
        Some((_, in_crate)) => in_crate.to_owned(),
        None => file,
    }
}
