//! The sentences for witnesses and interleavings, and for how far a result holds.

use super::{counted, printable};
use crate::{Report, Stint, Witness};

pub(crate) fn headline(witness: &Witness, is_timing: bool) -> String {
    let [one, other] = witness.runs.each_ref().map(|run| printable(&run.schedule));
    match is_timing {
        true => "a test counts on timing: it fails if a sleep or a time-out is outrun".to_owned(),
        false => format!("the schedules `{one}` and `{other}` give different results"),
    }
}

/// One line for each run of a witness, which ends in the command that repeats it; and one for the interleaving.
pub(crate) fn runs(witness: &Witness) -> Vec<String> {
    let runs = witness
        .runs
        .iter()
        .map(|run| printable(&format!("{} ({}): {}", run.schedule, run.status, run.command)));
    runs.chain(interleaving(&witness.interleaving)).collect()
}

/// As in "thread 1 passed src/lib.rs:12; thread 2 ran 12 to 13; thread 1 went on at 13".
pub(crate) fn interleaving(stints: &[Stint]) -> Option<String> {
    let mut file = "";
    let told = stints.iter().enumerate().map(|(at, Stint { thread, from, to, .. })| {
        let [start, end] = [from, to].map(|(own, line)| match std::mem::replace(&mut file, own) == own {
            true => line.to_string(),
            false => format!("{own}:{line}"),
        });
        match (stints[..at].iter().any(|it| it.thread == *thread), from == to) {
            (false, true) => format!("thread {thread} passed {start}"),
            (false, false) => format!("thread {thread} ran {start} to {end}"),
            (true, true) => format!("thread {thread} went on at {start}"),
            (true, false) => format!("thread {thread} went on from {start} to {end}"),
        }
    });
    let told: Vec<_> = told.collect();
    (told.len() > 1).then(|| printable(&format!("the order that matters: {}", told.join("; "))))
}

/// How far the absence of other errors holds.
pub(crate) fn reach(report: &Report) -> Option<String> {
    match (report.every_schedule, report.schedules) {
        _ if report.stats.forks == 0 => None,
        (true, _) => Some("this holds for every schedule".to_owned()),
        (false, 0) => Some("this holds for this run's order".to_owned()),
        (false, tried) => {
            Some(format!("this holds for the {} that ran", counted(tried.saturating_add(1), "schedule")))
        }
    }
}
