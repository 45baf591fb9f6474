//! An iterator that tasks draw from in turn, as under `par_bridge`.
//!
//! Each draw has to wait for those before it, but not for what their tasks go on to do. So the draws are one task
//! beside the loop, which whoever has the turn carries on, and which hands each item over. What an item is handed is
//! then one stretch of strands, however many draws there have been.

use std::mem::swap;

use super::fork::{self, Sides};
use super::{deadlocks, sync, tasks, worker};
use crate::operation::Mode;
use crate::order::{Held, Knowledge, LockId, Node, TaskState};
use crate::site::Site;
use crate::thread::Thread;

/// The right side of a fork whose left is the loop.
pub struct Draws {
    sides: Sides,
    /// The iterator's, beside its knowledge in `sides`. During a turn, both are those of the task that draws.
    task_state: Option<Box<TaskState>>,
    uses_worker: bool,
    lock: Option<LockId>,
}

impl Draws {
    /// The running task is about to share an iterator out.
    ///
    /// # Safety
    /// The task calls [`Draws::end`] before it joins any fork that is open now.
    pub unsafe fn begin(thread: &mut Thread) -> Self {
        let (sides, id) = (fork::fork(thread, thread.context(), true), thread.id());
        let task_state = tasks::task_state(thread);
        task_state.announce_release();
        // SAFETY: the fork has no job, so nobody else begins its right side, and `end` joins it.
        let task_state = Some(unsafe { TaskState::steal(sides.fork, task_state.group().clone(), id) });
        Self { sides, task_state, uses_worker: false, lock: LockId::new() }
    }

    fn swap(&mut self, thread: &mut Thread) {
        swap(&mut self.task_state, &mut thread.task.task_state);
        swap(&mut self.sides.knowledge, &mut thread.task.knowledge);
        swap(&mut self.uses_worker, &mut thread.task.position.uses_worker);
    }

    /// The task has just taken its turn, by the lock at `address`.
    ///
    /// # Safety
    /// The task ends its turn before it joins any fork that is open now, and joins all that it forks meanwhile.
    pub unsafe fn begin_turn(&mut self, thread: &mut Thread, address: usize, site: Site) {
        deadlocks::want(thread, (address, self.lock), Mode::Exclusive, site);
        let held = Held::Turn { job: thread.task.position.job.id() };
        sync::take_hold(thread, address, None, held, site, crate::order::Node::NONE);
        self.swap(thread);
    }

    /// # Safety
    /// It is the task's turn.
    pub unsafe fn end_turn(&mut self, thread: &mut Thread, address: usize) {
        worker::release(thread);
        // The item may be what the draw has got from the worker.
        self.uses_worker |= std::mem::take(&mut thread.task.position.uses_worker);
        if let Some(task_state) = &mut thread.task.task_state {
            let (Knowledge { observed, must_precede, .. }, drawer) =
                (&mut thread.task.knowledge, &mut self.sides.knowledge);
            drawer.observed = drawer.observed.or(task_state.release([*observed, Node::NONE], None));
            // What precedes the iterator precedes the loop too.
            task_state.hand_over_since(0, must_precede);
            drawer.must_precede.add(must_precede);
        }
        self.swap(thread);
        sync::give_back(thread, address);
    }

    /// # Safety
    /// This is the task that began the draws, and it has joined all that it has forked since.
    pub unsafe fn end(mut self, thread: &mut Thread) {
        let walk = self.task_state.take().and_then(|mut task_state| task_state.past().1).map(|own| own.walk);
        // SAFETY: the caller's promise.
        unsafe { fork::unite(thread, &self.sides) };
        // The join says as much, and a task may run a million such loops.
        walk.inspect(|&walk| thread.task.knowledge.must_precede.remove_walk(walk));
    }
}
