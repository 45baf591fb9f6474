use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::oracle::graph::Graph;
use crate::oracle::{Class, expect};
use crate::shape::{Block, Job, Step};
use crate::sites::Owners;
use crate::wire::Wire;

const PROGRAMS: usize = 2000;

/// What sort of program this is.
fn traits(mut program: Program) -> Vec<String> {
    let (expected, graph) = (expect(&program), Graph::new(&program.shape));
    let classes = expected.classes();
    let pairs: BTreeSet<_> = expected.conflicts.values().flatten().collect();
    let exact = classes.contains(&Class::Race) && !classes.contains(&Class::MaybeOrdered);
    let locked = graph.accesses.iter().filter(|point| point.locks.held != 0).count();
    let size = program.accesses.len();
    let text = program.to_string();

    drop_waits(&mut program.shape.main);
    let flags = [
        ("clean", classes.is_empty()),
        ("clean only by its waits", classes.is_empty() && !expect(&program).classes().is_empty()),
        ("exact", exact),
        ("exact amid locks", exact && 3 * locked > size),
        ("one pair among many", exact && pairs.len() == 1 && size > 100),
        ("huge", size > 2000),
    ];
    let words = text.split(|it: char| !it.is_alphabetic()).collect::<BTreeSet<_>>();
    let named = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).chain(words).map(String::from);
    named.chain(classes.iter().map(|class| format!("class {class:?}"))).collect()
}

/// Drops the receives and barriers, from the forks that hold most of them.
fn drop_waits(block: &mut Block) {
    block.retain(|step| !matches!(step, Step::Receive { .. } | Step::Barrier(_)));
    for step in block {
        match step {
            Step::Join(_, body) | Step::Scope(body) | Step::ScopeFifo(body) | Step::Spawn(_, body) => {
                drop_waits(body)
            }
            Step::Broadcast(_, bodies) | Step::Loop(bodies) => bodies.iter_mut().for_each(drop_waits),
            _ => {}
        }
    }
}

#[test]
fn the_mix_has_plenty_of_everything() {
    for family in [Family::ForkJoin, Family::Unstructured] {
        let mut counts = BTreeMap::<String, usize>::new();
        for name in (0..PROGRAMS).flat_map(|seed| traits(generate(family, seed))) {
            *counts.entry(name).or_default() += 1;
        }
        let count = |name: &str| counts.get(name).copied().unwrap_or(0);
        let at_least = |name, per_mille| {
            assert!(count(name) * 1000 >= per_mille * PROGRAMS, "{family:?} has {} of {name}", count(name));
        };
        at_least("clean", 250);
        at_least("clean only by its waits", 15);
        at_least("exact", 280);
        at_least("exact amid locks", 70);
        at_least("one pair among many", 10);
        at_least("huge", 2);
        at_least("class MaybeOrdered", 50);
        at_least("class Synchronised", 100);
        at_least("class Atomic", 40);
        assert!(count("exact") > 2 * count("class MaybeOrdered"));

        let steps = "Join Loop Bridge Scope ScopeFifo Spawn Install Broadcast Barrier Send Receive AskIndex Panic Catch \
            Mutex RwLock ParkingLot Shared Relaxed SeqCst Load Store Add Or Max LocalRead LocalBump Scratch";
        steps.split(' ').for_each(|step| at_least(step, 20));
        for step in ["Thread", "ThreadScope", "Detach"] {
            match family {
                Family::ForkJoin => assert_eq!(count(step), 0),
                Family::Unstructured => at_least(step, 150),
            }
        }
    }
}

#[test]
fn a_seed_gives_the_same_job_on_both_sides_of_the_wire() {
    for seed in 0..100 {
        let job = || Owners::default().place(&generate(Family::Unstructured, seed)).unwrap();
        let mut bytes = Vec::new();
        job().put(&mut bytes);
        assert_eq!(Job::take(&mut &bytes[..]), job());
    }
}
