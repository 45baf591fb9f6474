//! Runs a program's structure on the real scheduler.

use std::ops::Range;
use std::panic::Location;

use detector::{Scope, for_each, join, task_scope, thread};
use strandcheck_runtime::Pool;

use crate::program::{Block, Statement};

/// What runs a program.
pub struct Executor<'a> {
    /// Carries out some events in series.
    pub perform: &'a (dyn Fn(Range<usize>) + Sync),
    /// The pool of [`Statement::Install`].
    pub other_pool: &'a Pool,
}

impl Executor<'_> {
    /// Runs `block`, whose spawns go to `scope`.
    pub fn run<'scope>(&'scope self, block: &'scope Block, scope: &Scope<'scope>) {
        for statement in block {
            match statement {
                Statement::Events(events) => (self.perform)(events.clone()),
                Statement::Join(left, right) => _ = join(|| self.run(left, scope), || self.run(right, scope)),
                Statement::Loop(turns) => for_each(0..turns.len(), |turn| self.run(&turns[turn], scope)),
                Statement::Spawn(placement, task) => {
                    scope.spawn_at(Location::caller(), *placement, |scope| self.run(task, scope));
                }
                Statement::Scope(body) => task_scope(|inner| self.run(body, inner)),
                Statement::Threads([first, second, between]) => thread::scope(|threads| {
                    let first = threads.spawn(|| self.run(first, scope));
                    threads.spawn(|| self.run(second, scope));
                    first.join().unwrap();
                    self.run(between, scope);
                }),
                Statement::Install(body) => self.other_pool.install(|| self.run(body, scope)),
            }
        }
    }
}
