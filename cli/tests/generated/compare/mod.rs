//! What is wrong with a report, by the oracle's account.

mod tests;

use std::collections::BTreeSet;

use crate::oracle::{Class, Conflict, Expected};
use crate::program::Line;

const RACE_EXIT: i32 = 66;

/// A finding's kind and cause.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    DataRace,
    Unprotected,
    Synchronised,
    Atomic,
}

impl Cause {
    pub fn parse(kind: &str, cause: &str) -> Option<Self> {
        match (kind, cause) {
            ("data-race", "unordered") => Some(Self::DataRace),
            ("order-dependence", "unprotected") => Some(Self::Unprotected),
            ("order-dependence", "synchronised") => Some(Self::Synchronised),
            ("order-dependence", "atomic") => Some(Self::Atomic),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Finding {
    /// The lower first.
    pub lines: [Line; 2],
    pub cause: Cause,
}

impl Finding {
    fn tells_of(&self, conflict: &Conflict) -> bool {
        self.lines == conflict.lines
            && match conflict.class {
                Class::Race => self.cause == Cause::DataRace,
                Class::MaybeOrdered => matches!(self.cause, Cause::DataRace | Cause::Unprotected),
                Class::Synchronised => self.cause == Cause::Synchronised,
                Class::Atomic => self.cause == Cause::Atomic,
            }
    }
}

/// Each finding must be a real conflict, and each byte with conflicts needs a finding for one of its worst.
///
/// A race and a pair that may be ordered count as equally bad: a detector that remembers only some of a byte's
/// accesses may meet either.
pub fn faults_of_program(expected: &Expected, findings: &[Finding]) -> BTreeSet<String> {
    let mut faults = BTreeSet::new();
    for finding @ Finding { lines: [one, other], cause } in findings {
        let real = match cause {
            Cause::Unprotected if expected.scratch.contains(one) && expected.scratch.contains(other) => true,
            _ => expected.conflicts.values().flatten().any(|conflict| finding.tells_of(conflict)),
        };
        if !real {
            faults.insert(format!("a false {cause:?} on L{one} and L{other}"));
        }
    }
    let is_racy = |conflict: &Conflict| matches!(conflict.class, Class::Race | Class::MaybeOrdered);
    for conflicts in expected.conflicts.values() {
        let racy = conflicts.iter().any(is_racy);
        let worst: Vec<_> = conflicts.iter().filter(|conflict| is_racy(conflict) == racy).collect();
        if !worst.iter().any(|conflict| findings.iter().any(|finding| finding.tells_of(conflict))) {
            let named: Vec<_> = worst.into_iter().map(describe).collect();
            faults.insert(format!("missed: {}", named.join(", or ")));
        }
    }
    faults
}

pub fn describe(Conflict { lines: [one, other], class }: &Conflict) -> String {
    format!("{class:?} on L{one} and L{other}")
}

/// What is wrong with the exit status and the kinds of gap of a call whose findings have these causes.
pub fn faults_of_call(causes: &[Cause], gaps: &[&str], status: Option<i32>) -> Vec<String> {
    // A history that has left a reader out says so. That excuses no missing finding here.
    let allowed = |gap: &&&str| **gap == "limit";
    let mut faults: Vec<_> =
        gaps.iter().filter(|gap| !allowed(gap)).map(|gap| format!("a gap: {gap}")).collect();
    let right = if causes.contains(&Cause::DataRace) { RACE_EXIT } else { 0 };
    if status != Some(right) {
        faults.push(format!("the exit status is {status:?}, not {right}"));
    }
    faults
}
