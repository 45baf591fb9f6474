//! Every schedule of a work-stealing pool, for small programs of joins and locks. It shares no code with the engine.
//!
//! A join pushes its right side on its worker's deque and runs the left. It then takes the right side back, or if that
//! was stolen, waits for it. A worker that is idle or waits steals the oldest job of any other.

use std::collections::HashSet;

/// One step of a task.
#[derive(Clone, Debug)]
pub enum Step {
    /// Runs a body with one of the locks held, alone or as a reader.
    Locked {
        /// Which lock.
        lock: u8,
        /// Whether it keeps readers out.
        writes: bool,
        /// What is done meanwhile.
        body: Vec<Step>,
    },
    /// Runs two bodies in parallel.
    Join(Vec<Step>, Vec<Step>),
}

#[derive(Clone, Copy)]
enum Op {
    Take(u8, bool),
    Give(u8, bool),
    /// Each names the job of the right side, by where its code starts.
    Push(usize),
    Wait(usize),
    End(usize),
}

/// Appends a job's code, and those of the jobs in it, and returns where it starts.
fn compile(steps: &[Step], code: &mut Vec<Op>) -> usize {
    fn ops(steps: &[Step], code: &mut Vec<Op>) -> Vec<Op> {
        let one = |step: &Step| match step {
            Step::Locked { lock, writes, body } => {
                [vec![Op::Take(*lock, *writes)], ops(body, code), vec![Op::Give(*lock, *writes)]]
            }
            Step::Join(left, right) => {
                let job = compile(right, code);
                [vec![Op::Push(job)], ops(left, code), vec![Op::Wait(job)]]
            }
        };
        steps.iter().flat_map(one).flatten().collect()
    }
    let own = ops(steps, code);
    let start = code.len();
    code.extend(own.into_iter().chain([Op::End(start)]));
    start
}

#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Worker {
    /// Where each of its jobs has come to, the newest last.
    stack: Vec<usize>,
    deque: Vec<usize>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    workers: Vec<Worker>,
    /// For each lock, how many readers have it; -1 for a writer.
    locks: [i8; 4],
    ended: u128,
}

impl State {
    /// The state after worker `me` has taken its own next step, if it can.
    fn step(&self, me: usize, code: &[Op]) -> Option<Self> {
        let mut next = self.clone();
        let Worker { stack, deque } = &mut next.workers[me];
        let at = stack.pop()?;
        stack.push(at + 1);
        match code[at] {
            Op::Take(lock, writes) => {
                let readers = &mut next.locks[usize::from(lock)];
                *readers = (*readers == 0 || (*readers > 0 && !writes)).then_some(if writes {
                    -1
                } else {
                    *readers + 1
                })?;
            }
            Op::Give(lock, writes) => next.locks[usize::from(lock)] += if writes { 1 } else { -1 },
            Op::Push(job) => deque.push(job),
            Op::Wait(job) if self.ended >> job & 1 != 0 => {}
            Op::Wait(_) => {
                *stack.last_mut()? = at;
                stack.push(deque.pop()?);
            }
            Op::End(job) => {
                stack.pop();
                next.ended |= 1 << job;
            }
        }
        Some(next)
    }

    fn successors(&self, code: &[Op]) -> Vec<Self> {
        let mut all = Vec::new();
        for (me, worker) in self.workers.iter().enumerate() {
            let own = self.step(me, code);
            let may_steal =
                own.is_none() && worker.stack.last().is_none_or(|&at| matches!(code[at], Op::Wait(_)));
            for victim in
                (0..self.workers.len()).filter(|&victim| may_steal && !self.workers[victim].deque.is_empty())
            {
                let mut next = self.clone();
                let job = next.workers[victim].deque.remove(0);
                next.workers[me].stack.push(job);
                all.push(next);
            }
            all.extend(own);
        }
        all
    }
}

/// Whether any schedule of so many workers comes to a stop before the program's end.
pub fn can_hang(program: &[Step], workers: usize) -> bool {
    let mut code = Vec::new();
    let main = compile(program, &mut code);
    let mut first = State { workers: vec![Worker::default(); workers], locks: [0; 4], ended: 0 };
    first.workers[0].stack.push(main);
    let (mut seen, mut unvisited) = (HashSet::new(), vec![first]);
    while let Some(state) = unvisited.pop() {
        let successors = state.successors(&code);
        if successors.is_empty() && state.ended >> main & 1 == 0 {
            return true;
        }
        for mut next in successors {
            next.workers.sort();
            unvisited.extend(seen.insert(next.clone()).then_some(next));
        }
    }
    false
}
