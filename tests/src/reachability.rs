//! The oracle for forks and joins: each event's whole set of predecessors, from the program's text.

use crate::program::{Block, Statement};

/// A set of events.
#[derive(Clone)]
pub(crate) struct Events(Vec<u64>);

impl Events {
    pub(crate) fn none(of: usize) -> Self {
        Self(vec![0; of.div_ceil(64)])
    }

    pub(crate) fn has(&self, event: usize) -> bool {
        self.0[event / 64] >> (event % 64) & 1 == 1
    }

    pub(crate) fn add(&mut self, event: usize) {
        self.0[event / 64] |= 1 << (event % 64);
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| *ours |= theirs);
    }
}

/// A partial order of events.
pub struct Reachability {
    /// For each event, itself and all that precede it.
    pub(crate) before: Vec<Events>,
}

impl Reachability {
    pub(crate) fn of(body: &Block, events: usize) -> Self {
        let none = Events::none(events);
        let mut order = Self { before: vec![none.clone(); events] };
        order.follow(body, none.clone(), &mut { none });
        order
    }

    /// Returns what precedes the block's end. What precedes the ends of its spawns goes to `spawned`.
    fn follow(&mut self, block: &Block, mut past: Events, spawned: &mut Events) -> Events {
        for statement in block {
            match statement {
                Statement::Events(events) => events.clone().for_each(|event| {
                    past.add(event);
                    self.before[event] = past.clone();
                }),
                Statement::Join(left, right) => past = self.follow_each([left, right], &past, spawned),
                Statement::Loop(turns) => past = self.follow_each(turns, &past, spawned),
                Statement::Spawn(_, task) => {
                    let end = self.follow(task, past.clone(), spawned);
                    spawned.add_all(&end);
                }
                Statement::Scope(body) => {
                    let mut tasks = past.clone();
                    past = self.follow(body, past, &mut tasks);
                    past.add_all(&tasks);
                }
                Statement::Threads([first, second, between]) => {
                    let second = self.follow(second, past.clone(), spawned);
                    let joined = self.follow(first, past, spawned);
                    past = self.follow(between, joined, spawned);
                    past.add_all(&second);
                }
                Statement::Install(body) => past = self.follow(body, past, spawned),
            }
        }
        past
    }

    fn follow_each<'a>(
        &mut self,
        blocks: impl IntoIterator<Item = &'a Block>,
        past: &Events,
        spawned: &mut Events,
    ) -> Events {
        let mut all = past.clone();
        blocks.into_iter().for_each(|block| all.add_all(&self.follow(block, past.clone(), spawned)));
        all
    }

    /// Whether neither event precedes the other.
    pub fn parallel(&self, a: usize, b: usize) -> bool {
        !self.before[a].has(b) && !self.before[b].has(a)
    }
}
