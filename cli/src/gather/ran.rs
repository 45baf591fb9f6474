//! What the processes of one program have said that bears on running it again.

use std::collections::{BTreeMap, BTreeSet};

use strandcheck_report::journal::{Aim, Fact, Spot, Survey, Suspect};
use strandcheck_report::{Act, Deadlock, DeadlockKind};
use strandcheck_schedule::Switch;

use crate::replay::Program;

/// A process that has no checked ancestor, with its descendants.
pub struct Ran {
    pub program: Program,
    /// Those that have forked, by libtest's names. `None` stands for the program, or a test whose name is not known.
    pub tests: BTreeMap<Option<String>, Test>,
    pub facts: BTreeSet<Fact>,
    /// The suspects whose lines a steered run has reached, and those that it asks to have run next.
    pub tried: BTreeSet<Suspect>,
    pub next: BTreeSet<Suspect>,
    pub survey: Option<Survey>,
    pub moments: Vec<Moment>,
}

#[derive(Default)]
pub struct Test {
    /// Whether another schedule could give it another result.
    pub meets: bool,
    pub suspects: BTreeSet<Suspect>,
}

/// A part of a traced run.
pub enum Moment {
    /// A thread took a step at this file and line.
    Step(u32, (String, u32)),
    Switch(Switch),
}

impl Ran {
    pub(super) fn new(program: Program) -> Self {
        let (tests, facts, tried, next, survey, moments) = Default::default();
        Self { program, tests, facts, tried, next, survey, moments }
    }
}

/// The lines at which tasks are to be held for a suspected deadlock, in pairs.
pub fn lock_suspects(deadlock: &Deadlock) -> Vec<Suspect> {
    let waits = deadlock.places.iter().filter(|step| matches!(step.act, Act::Wants | Act::ReadsAgain));
    let lines =
        Vec::from_iter(waits.map(|step| (step.place.file.clone(), step.place.line)).collect::<BTreeSet<_>>());
    let pair = |pair: &[(String, u32)]| Suspect {
        lines: [pair[0].clone(), pair[pair.len() - 1].clone()],
        spot: Spot::Lock,
        aim: Aim::Many,
    };
    lines.windows(lines.len().clamp(1, 2)).map(pair).collect()
}

/// Whether it is a prediction between two threads. If that is right, holding them makes them hang. One between tasks may need more
/// workers, or other steals, than any run has; and to hold an async task is to hold all that its thread would poll.
pub fn can_be_tried(deadlock: &Deadlock) -> bool {
    let is_in_a_pool = deadlock.places.iter().flat_map(|step| &step.place.stack).any(|frame| {
        ["rayon", "tokio::runtime::", "async_task::"].iter().any(|it| frame.function.contains(it))
    });
    !is_in_a_pool
        && matches!(
            (deadlock.kind, deadlock.places.len()),
            (DeadlockKind::LockOrder, 4) | (DeadlockKind::HeldOverJoin, _)
        )
}
