//! Every conflict of a program, from its graph alone. Nothing here is shared with the detector.

pub mod chance;
pub mod graph;
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use self::chance::Chance;
use self::graph::{Graph, Lockset};
use crate::program::{Access, Atomic, Line, Op, Program};

/// What two accesses are, if they overlap, one writes, and neither has to wait for the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// Both are atomic, and they do not commute.
    Atomic,
    /// A common lock keeps them apart.
    Synchronised,
    /// Nothing protects them, but some schedule may order them by chance.
    MaybeOrdered,
    /// No schedule orders them.
    Race,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Conflict {
    /// The lower first.
    pub lines: [Line; 2],
    pub class: Class,
}

#[derive(Debug, Default)]
pub struct Expected {
    /// By the offset of each byte that has any.
    pub conflicts: BTreeMap<usize, BTreeSet<Conflict>>,
    /// The lines that use a worker's scratch `Vec`.
    pub scratch: BTreeSet<Line>,
}

impl Expected {
    pub fn classes(&self) -> BTreeSet<Class> {
        self.conflicts.values().flatten().map(|conflict| conflict.class).collect()
    }
}

pub fn expect(program: &Program) -> Expected {
    let graph = Graph::new(&program.shape);
    let chance = Chance::new(&graph, &program.accesses);
    let mut expected = Expected::default();

    // Accesses that differ only in their place in the graph form a group, so that most pairs need no look.
    let mut words = BTreeMap::<usize, BTreeMap<(Access, Lockset), Vec<usize>>>::new();
    for (number, &access) in program.accesses.iter().enumerate() {
        expected.scratch.extend((access.op == Op::Scratch).then_some(access.line));
        let groups = words.entry(access.word()).or_default();
        groups.entry((access, graph.accesses[number].locks)).or_default().push(number);
    }

    for groups in words.values() {
        for (&(one, one_locks), ones) in groups {
            for (&(other, other_locks), others) in groups.range((one, one_locks)..) {
                if one.overlap(&other).is_empty() || commute(one.op, other.op) {
                    continue;
                }
                let pairs = ones.iter().flat_map(|&one| others.iter().map(move |&other| (one, other)));
                let pairs = pairs.filter(|&(one, other)| graph.unordered(one, other));
                let classes: BTreeSet<_> = match (one.op, other.op) {
                    (Op::Atomic(..), Op::Atomic(..)) => pairs.take(1).map(|_| Class::Atomic).collect(),
                    _ if one_locks.excludes(other_locks) => {
                        pairs.take(1).map(|_| Class::Synchronised).collect()
                    }
                    _ => pairs
                        .map(|(a, b)| if chance.may_order(a, b) { Class::MaybeOrdered } else { Class::Race })
                        .collect(),
                };
                let lines = [one.line.min(other.line), one.line.max(other.line)];
                for class in classes {
                    for byte in one.overlap(&other) {
                        expected.conflicts.entry(byte).or_default().insert(Conflict { lines, class });
                    }
                }
            }
        }
    }
    expected
}

pub fn commute(one: Op, other: Op) -> bool {
    use Atomic::{Add, Max, Or, Sub};
    match (one, other) {
        (Op::Atomic(Add | Sub, _), Op::Atomic(Add | Sub, _))
        | (Op::Atomic(Or, _), Op::Atomic(Or, _))
        | (Op::Atomic(Max, _), Op::Atomic(Max, _)) => true,
        _ => !one.writes() && !other.writes(),
    }
}
