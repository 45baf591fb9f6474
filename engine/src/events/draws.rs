//! An iterator that tasks draw from in turn, as under `par_bridge`.
//!
//! Each draw has to wait for those before it, but not for what their tasks go on to do. So the draws are a region of
//! their own, as if one thread made them all and sent each item to its task. What a task is handed is then one stretch
//! of strands, however many draws there have been.

use std::mem::swap;

use super::{access, deadlocks, tasks, words};
use crate::operation::Mode;
use crate::order::{Course, Held, Knowledge, LockId, Node};
use crate::site::Site;
use crate::thread::Thread;

/// The iterator's course and knowledge; or during a turn, those of the task that draws.
#[derive(Default)]
pub struct Draws {
    course: Option<Box<Course>>,
    knowledge: Knowledge,
    lock: Option<LockId>,
}

impl Draws {
    /// The running task is about to share an iterator out.
    pub fn begin(thread: &mut Thread) -> Self {
        let Some(algorithm) = thread.task.check().map(|check| check.algorithm) else {
            return Self::default();
        };
        access::flush(thread);
        let (membership, mut knowledge) = (tasks::course(thread).admit(), Knowledge::default());
        knowledge.receive(&words::parcel(thread));
        Self {
            course: Some(Course::root(membership, algorithm, thread.id())),
            knowledge,
            lock: LockId::new(),
        }
    }

    fn swap(&mut self, thread: &mut Thread) {
        swap(&mut self.course, &mut thread.task.course);
        swap(&mut self.knowledge, &mut thread.task.knowledge);
    }

    /// The task has just taken its turn, by the lock at `address`.
    ///
    /// # Safety
    /// The task ends its turn before it joins any fork that is open now, and joins all that it forks meanwhile.
    pub unsafe fn begin_turn(&mut self, thread: &mut Thread, address: usize, site: Site) {
        access::flush(thread);
        deadlocks::want(thread, (address, self.lock), Mode::Exclusive, site);
        let held = Held::Turn { job: thread.task.position.job.id() };
        words::change_holds(&mut thread.task, |holds| holds.take(address, None, held, site));
        self.swap(thread);
    }

    /// # Safety
    /// It is the task's turn.
    pub unsafe fn end_turn(&mut self, thread: &mut Thread, address: usize) {
        access::flush(thread);
        if let Some(course) = &mut thread.task.course {
            let knowledge = &mut thread.task.knowledge;
            let observed = course.release([knowledge.observed, Node::NONE], None);
            course.hand_over(&mut knowledge.handed);
            self.knowledge.observed = self.knowledge.observed.or(observed);
            self.knowledge.handed.add(&knowledge.handed);
        }
        self.swap(thread);
        words::change_holds(&mut thread.task, |holds| holds.give_back(address));
    }

    /// The task that began the draws has joined all that took a turn.
    ///
    /// # Safety
    /// Each turn has ended.
    pub unsafe fn end(mut self, thread: &mut Thread) {
        access::flush(thread);
        self.swap(thread);
        let parcel = words::parcel(thread);
        // SAFETY: it is the iterator's, which is a root, and each turn has joined its forks.
        unsafe { tasks::end_course(thread) };
        self.swap(thread);
        thread.task.knowledge.receive(&parcel);
        tasks::rest_if_alone(thread);
    }
}
