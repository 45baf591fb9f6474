//! Runs random rayon and tokio programs through the command, and holds its findings against an independent oracle.
//!
//! One fixture crate interprets the programs, so it is built once for each profile. A call of the command runs
//! many programs, each on source lines of its own.
//!
//! | variable | default | meaning |
//! |---|---|---|
//! | `GENERATED_PROGRAMS` | 300 | How many programs each test runs. That of tokio runs a fifth as many, each in a call of its own. |
//! | `GENERATED_FIRST_SEED` | 0 | The first one's seed. The others count up from it. |
//! | `GENERATED_COMMAND` | this build's | The absolute path of the `cargo-strandcheck` to test |
//!
//! Each program runs on 1, 2 and 8 workers, in a debug and a release build. In a sweep of over 1,000 programs the
//! calls take these six settings in turn instead.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod asynchronous;
mod batch;
mod command;
mod compare;
mod generator;
mod oracle;
mod program;
mod shape;
mod sites;
#[path = "../support/mod.rs"]
mod support;
mod wire;

use std::collections::BTreeMap;
use std::{env, mem};

use crate::batch::{Batch, Case, Failure};
use crate::command::Setting;
use crate::generator::Family;
use crate::oracle::Class;

const SETTINGS: [Setting; 6] = [
    Setting { profile: "release", workers: 2 },
    Setting { profile: "dev", workers: 8 },
    Setting { profile: "release", workers: 1 },
    Setting { profile: "dev", workers: 2 },
    Setting { profile: "release", workers: 8 },
    Setting { profile: "dev", workers: 1 },
];

/// More programs than this make a sweep.
const SWEEP: usize = 1000;
/// A test starts no more programs once it has this many failures, and prints the shortest few in full.
const MAX_FAILURES: usize = 30;
const IN_FULL: usize = 3;

#[test]
fn fork_join_programs_get_the_oracles_findings() {
    check(Family::ForkJoin);
}

#[test]
fn unstructured_programs_get_the_oracles_findings() {
    check(Family::Unstructured);
}

fn check(family: Family) {
    let (first, count) = (variable("GENERATED_FIRST_SEED", 0), variable("GENERATED_PROGRAMS", 300));
    // Each lane of programs takes its own turns, or lanes that fill alternately would each see only half of the settings.
    let mut turns = BTreeMap::new();
    let mut run = |lane, batch: Batch| -> Vec<Failure> {
        let turns = turns.entry(lane).or_insert_with(|| SETTINGS.iter().cycle());
        let settings = turns.take(if count > SWEEP { 1 } else { SETTINGS.len() });
        settings.flat_map(|&setting| batch.check(setting)).collect()
    };

    let (mut batches, mut failures) = (BTreeMap::<_, Batch>::new(), Vec::new());
    for seed in first..first + count {
        let program = generator::generate(family, seed);
        let expected = oracle::expect(&program);
        // The exit status and the gaps are the whole call's, so a lane has programs that allow the same.
        let classes = expected.classes();
        let lane = [Class::MaybeOrdered, Class::Race].into_iter().find(|class| classes.contains(class));
        let batch = batches.entry(lane).or_default();
        if let Some(case) = batch.add(Case { program, expected }) {
            failures.extend(run(lane, mem::take(batch)));
            assert!(batch.add(case).is_none(), "seed {seed} needs more sites than there are");
        }
        if failures.len() >= MAX_FAILURES {
            break;
        }
    }
    failures.extend(batches.into_iter().flat_map(|(lane, batch)| run(lane, batch)));
    assert!(failures.is_empty(), "{}", summary(failures));
}

fn variable(name: &str, default: usize) -> usize {
    env::var(name).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

fn summary(mut failures: Vec<Failure>) -> String {
    failures.sort_by_key(|failure| failure.details.len());
    let mut text = format!("{} failures, the shortest first\n\n", failures.len());
    for (nth, Failure { headline, details }) in failures.iter().enumerate() {
        text += &if nth < IN_FULL { format!("{headline}\n{details}\n\n") } else { format!("{headline}\n") };
    }
    text + "\nTo run one alone, set GENERATED_FIRST_SEED to its seed and GENERATED_PROGRAMS to 1."
}
