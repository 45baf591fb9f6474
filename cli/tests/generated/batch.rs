//! The programs of one call, and which of them is to blame for what its report says.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::command::{self, Outcome, Setting};
use crate::compare::{self, Cause, Finding};
use crate::oracle::Expected;
use crate::program::Program;
use crate::shape::Job;
use crate::sites::{self, Owners};

pub struct Case {
    pub program: Program,
    pub expected: Expected,
}

pub struct Failure {
    /// One line, with the seed, the setting and the faults.
    pub headline: String,
    pub details: String,
}

#[derive(Default)]
pub struct Batch {
    cases: Vec<Case>,
    jobs: Vec<Job>,
    owners: Owners,
}

/// A report, taken apart by seed.
#[derive(Default)]
struct Sorted {
    findings: BTreeMap<usize, Vec<Finding>>,
    /// What kept its suspects apart.
    separators: BTreeMap<usize, String>,
    deaths: BTreeMap<usize, String>,
    /// The faults that name no program.
    unclaimed: BTreeSet<String>,
}

impl Batch {
    /// Hands the case back if too few sites are left for it.
    pub fn add(&mut self, case: Case) -> Option<Case> {
        let Some(job) = self.owners.place(&case.program) else { return Some(case) };
        self.jobs.push(job);
        self.cases.push(case);
        None
    }

    pub fn check(&self, setting: Setting) -> Vec<Failure> {
        let outcome = command::run(&self.jobs, setting);
        let sorted = self.sort(&outcome);
        let mut failures = Vec::new();
        for case in &self.cases {
            let findings = sorted.findings.get(&case.program.seed).map_or(&[][..], Vec::as_slice);
            if let Some(death) = sorted.deaths.get(&case.program.seed) {
                // The programs after it in its process did not run, so their misses would mean nothing.
                return vec![failure(&[case], setting, [death], &outcome.stderr)];
            }
            let faults = compare::faults_of_program(&case.expected, findings);
            if !faults.is_empty() {
                let separators = sorted.separators.get(&case.program.seed).map_or("", String::as_str);
                let mut failure = failure(&[case], setting, &faults, &format!("found: {findings:?}"));
                failure.headline += separators;
                failures.push(failure);
            }
        }
        if !sorted.unclaimed.is_empty() {
            failures.push(self.narrow(&self.jobs, setting, &sorted, &outcome));
        }
        failures
    }

    /// Halves the jobs for as long as one half still has a fault that names no program.
    fn narrow(&self, jobs: &[Job], setting: Setting, sorted: &Sorted, outcome: &Outcome) -> Failure {
        for half in jobs.chunks(jobs.len().div_ceil(2)).filter(|half| half.len() < jobs.len()) {
            let outcome = command::run(half, setting);
            let sorted = self.sort(&outcome);
            if !sorted.unclaimed.is_empty() {
                return self.narrow(half, setting, &sorted, &outcome);
            }
        }
        let is_left = |case: &&Case| jobs.iter().any(|job| job.seed == case.program.seed);
        let cases: Vec<_> = self.cases.iter().filter(is_left).collect();
        failure(&cases, setting, &sorted.unclaimed, &outcome.stderr)
    }

    fn sort(&self, outcome: &Outcome) -> Sorted {
        let (mut sorted, mut causes) = (Sorted::default(), Vec::new());
        for finding in list(&outcome.report["findings"]) {
            let (kind, cause) = (text(&finding["kind"]), text(&finding["cause"]));
            let (accesses, known) = (list(&finding["accesses"]), Cause::parse(kind, cause));
            causes.extend(known);
            match (known, self.owner(&accesses[0]), self.owner(&accesses[1])) {
                (Some(cause), Some((seed, one)), Some((other_seed, other))) if seed == other_seed => {
                    let lines = [one.min(other), one.max(other)];
                    sorted.findings.entry(seed).or_default().push(Finding { lines, cause });
                    if cause == Cause::Unprotected {
                        let by = &finding["kept_apart_by"];
                        let frames = by["place"]["stack"].as_array().into_iter().flatten().take(8);
                        let frames: Vec<_> = frames.map(|frame| text(&frame["function"])).collect();
                        *sorted.separators.entry(seed).or_default() +=
                            &format!("; {lines:?} kept apart by {} {frames:?}", by["kind"]);
                    }
                }
                _ => {
                    let [one, other] =
                        [0, 1].map(|n| format!("{}:{}", accesses[n]["file"], accesses[n]["line"]));
                    eprintln!("a finding that no program claims: {finding}");
                    sorted.unclaimed.insert(format!("a false {kind} ({cause}) at {one} and {other}"));
                }
            }
        }
        for death in outcome.deaths.lines() {
            match death.split_once(' ').and_then(|(seed, how)| Some((seed.parse().ok()?, how))) {
                Some((seed, how)) => _ = sorted.deaths.insert(seed, format!("its process ended with {how}")),
                None => _ = sorted.unclaimed.insert(format!("a process died: {death}")),
            }
        }
        if outcome.report.get("deadlocks").is_some_and(|deadlocks| !list(deadlocks).is_empty()) {
            sorted.unclaimed.insert("a false deadlock".into());
        }
        let gaps: Vec<_> = list(&outcome.report["unchecked"]).iter().map(|gap| text(&gap["kind"])).collect();
        sorted.unclaimed.extend(compare::faults_of_call(&causes, &gaps, outcome.status));
        sorted
    }

    fn owner(&self, access: &Value) -> Option<(usize, usize)> {
        let line = access["line"].as_u64().filter(|_| access["file"] == sites::FILE)?;
        self.owners.of(sites::on_line(line as usize)?)
    }
}

fn failure<'a>(
    cases: &[&Case],
    setting: Setting,
    faults: impl IntoIterator<Item = &'a String>,
    found: &str,
) -> Failure {
    let seeds: Vec<_> = cases.iter().map(|case| case.program.seed.to_string()).collect();
    let faults: Vec<_> = faults.into_iter().map(String::as_str).collect();
    let Setting { profile, workers } = setting;
    let headline =
        format!("seed {}, {profile}, {workers} workers: {}", seeds.join(" or "), faults.join("; "));
    let [Case { program, expected }] = cases else { return Failure { headline, details: found.into() } };
    let conflicts: BTreeSet<_> = expected.conflicts.values().flatten().map(compare::describe).collect();
    Failure { headline, details: format!("{program}conflicts: {conflicts:?}\n{found}") }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a JSON array")
}

fn text(value: &Value) -> &str {
    value.as_str().expect("a JSON string")
}
