//! Random tasks, and the synchronisation between them.
//!
//! # Why no program deadlocks
//!
//! - Locks nest in the order of their numbers, and are never held over a fork or a wait.
//! - A worker that blocks waits only for code that is already running, and that neither forks nor waits first.
//! - The exception is a team: a broadcast on a pool of its own, whose bodies wait for each other. They fork only
//!   after their first barrier, so no body starts on top of a task that another body needs.
//! - Only a thread that is no worker waits for a detached task, or for a thread that uses rayon.

use fastrand::Rng;

use super::{Dice, Family};
use crate::shape::{Block, LockKind, Mode, Shape, Step};

/// Below this many forks, tasks only get leaves. It bounds the stack.
const MAX_DEPTH: usize = 10;
/// The longest chain of spawns in which each makes the next.
const MAX_CHAIN: usize = 150;
/// Threads are slow to start, so a program gets about this many beside the global pool.
const MAX_THREADS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
enum Fork {
    Join,
    Loop,
    Bridge,
    Scope,
    SpawnChain,
    Install,
    Broadcast,
    Team,
    Messages,
    Threads,
    ThreadScope,
    Detach,
    Escape,
    Panic,
}

/// Each with the percentage of programs that may use it. A program that uses few kinds uses each of them hard.
const FORK_JOIN: [(Fork, u32); 10] = [
    (Fork::Join, 50),
    (Fork::Loop, 50),
    (Fork::Bridge, 25),
    (Fork::Scope, 50),
    (Fork::SpawnChain, 15),
    (Fork::Install, 12),
    (Fork::Broadcast, 8),
    (Fork::Team, 12),
    (Fork::Messages, 25),
    (Fork::Panic, 20),
];
const UNSTRUCTURED: [Fork; 4] = [Fork::Threads, Fork::ThreadScope, Fork::Detach, Fork::Escape];

#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    on_worker: bool,
    /// How many scopes the task can spawn into.
    scopes: usize,
}

impl Place {
    fn child(self) -> Self {
        Self { depth: self.depth + 1, on_worker: true, ..self }
    }

    fn with_scopes(self, scopes: usize) -> Self {
        Self { scopes, ..self }
    }
}

struct Builder<'a> {
    rng: &'a mut Rng,
    shape: Shape,
    forks: Vec<Fork>,
    /// The percentages of leaves that take a lock, ask for the worker's index, and send on `log`.
    locking: u32,
    asking: u32,
    logging: u32,
    /// Whether each leaf takes only one lock, so that few chains lead from one lock to another.
    striped: bool,
    /// A channel that nobody reads.
    log: usize,
    /// The pool that all installs and plain broadcasts use.
    shared_pool: Option<usize>,
    /// The channel on which detached tasks tell `main` that they are done, and how many will.
    detached: (usize, usize),
    threads: usize,
    accesses: usize,
}

pub fn shape(family: Family, rng: &mut Rng) -> Shape {
    let mut forks: Vec<_> = FORK_JOIN.iter().filter(|it| rng.percent(it.1)).map(|it| it.0).collect();
    forks.push(rng.pick(&[Fork::Join, Fork::Loop, Fork::Scope]));
    if family == Family::Unstructured {
        forks.extend((0..3).map(|_| rng.pick(&UNSTRUCTURED)));
    }
    let kinds = [LockKind::Mutex, LockKind::RwLock, LockKind::ParkingLot];
    let locks = (0..rng.pick(&[0, 0, 0, 1, 2, 2, 3, 4])).map(|_| rng.pick(&kinds)).collect();
    let tasks = match rng.u32(..200) {
        0 => rng.usize(1000..3000),
        1..10 => rng.usize(70..400),
        10..70 => rng.usize(10..40),
        _ => rng.usize(2..10),
    };
    let mut builder = Builder {
        shape: Shape { locks, channels: 2, ..Shape::default() },
        forks,
        locking: rng.pick(&[15, 50, 90]),
        asking: rng.pick(&[0, 0, 0, 0, 0, 0, 10, 60]),
        logging: rng.pick(&[0, 0, 0, 0, 0, 0, 0, 30]),
        striped: rng.bool(),
        log: 0,
        shared_pool: None,
        detached: (1, 0),
        threads: 0,
        accesses: 0,
        rng,
    };
    let mut main = builder.task(tasks, Place::default());
    if let (channel, count @ 1..) = builder.detached {
        main.push(Step::Receive { channel, count });
        main.extend(builder.leaf(Place::default()));
    }
    Shape { main, ..builder.shape }
}

impl Builder<'_> {
    /// A block that starts about `budget` tasks.
    fn task(&mut self, mut budget: usize, place: Place) -> Block {
        let mut block = self.leaf(place);
        while budget > 0 && place.depth < MAX_DEPTH {
            let share = if self.rng.percent(65) { budget } else { self.rng.usize(1..=budget) };
            budget -= share;
            block.extend(self.fork(share, place));
            block.extend(self.leaf(place));
        }
        block
    }

    /// Steps that neither fork nor wait, but for locks.
    fn leaf(&mut self, place: Place) -> Block {
        let mut block = Vec::new();
        if place.on_worker && self.rng.percent(self.asking) {
            block.push(Step::AskIndex);
        }
        let locks = self.shape.locks.len();
        let stripe = self.rng.usize(..locks.max(1));
        for _ in 0..self.rng.pick(&[1, 1, 2, 3]) {
            if locks > 0 && self.rng.percent(self.locking) {
                let lock = if self.striped { stripe } else { self.rng.usize(..locks) };
                block.push(self.locked(lock));
            } else {
                block.push(self.access());
            }
        }
        if self.rng.percent(self.logging) {
            block.insert(self.rng.usize(..=block.len()), Step::Send(self.log));
        }
        block
    }

    fn access(&mut self) -> Step {
        self.accesses += 1;
        Step::Access(self.accesses - 1)
    }

    fn locked(&mut self, lock: usize) -> Step {
        let shared = self.shape.locks[lock] == LockKind::RwLock && self.rng.percent(60);
        let mut body = vec![self.access()];
        let inner = lock + 1..self.shape.locks.len();
        if !self.striped && !inner.is_empty() && self.rng.percent(30) {
            let inner = self.rng.usize(inner);
            body.push(self.locked(inner));
        }
        if self.rng.percent(20) {
            body.push(self.access());
        }
        Step::Locked(lock, if shared { Mode::Shared } else { Mode::Exclusive }, body)
    }

    fn fork(&mut self, budget: usize, place: Place) -> Block {
        let (child, has_threads) = (place.child(), self.threads < MAX_THREADS);
        let step = match self.rng.pick(&self.forks) {
            Fork::Loop => Step::Loop(self.items(budget, child)),
            Fork::Bridge => Step::Bridge(self.items(budget, child)),
            Fork::Scope => {
                let body = self.spawns(budget, child.with_scopes(place.scopes + 1));
                self.scope(body)
            }
            Fork::SpawnChain => self.spawn_chain(budget, child),
            Fork::Install => Step::Install(self.shared_pool(), self.task(budget, child.with_scopes(0))),
            Fork::Broadcast => {
                let pool = self.shared_pool();
                Step::Broadcast(pool, self.tasks(self.shape.pools[pool], budget, child.with_scopes(0)))
            }
            Fork::Team if has_threads => self.team(budget, child.with_scopes(0)),
            Fork::Panic => Step::Catch(self.failing(budget, place.with_scopes(0))),
            Fork::Messages => self.messages(budget, child),
            Fork::Threads if has_threads => return self.threads(budget, place),
            Fork::ThreadScope if has_threads => self.thread_scope(budget, place),
            Fork::Detach => return self.detach(budget, place),
            Fork::Escape if place.scopes > 0 => self.escape(budget - 1, place),
            Fork::Escape => {
                let body = self.escaping_loop(budget, child.with_scopes(1));
                self.scope(body)
            }
            Fork::Join | Fork::Team | Fork::Threads | Fork::ThreadScope => {
                let [left, right] = self.tasks(2, budget, child).try_into().unwrap();
                Step::Join(left, right)
            }
        };
        vec![step]
    }

    /// A block that ends in a panic. That passes only through forks which still run all their other tasks.
    fn failing(&mut self, budget: usize, place: Place) -> Block {
        let (mut block, child) = (self.leaf(place), place.child().with_scopes(0));
        let (rest, other) = (budget / 2, budget.saturating_sub(1) / 2);
        let may_start_threads = self.forks.contains(&Fork::Threads) && self.threads < MAX_THREADS;
        let goes_on = budget > 0 && place.depth < MAX_DEPTH;
        let step = match if goes_on { self.rng.u32(..8) } else { self.rng.u32(8..10) } {
            0 => Step::Join(self.failing(rest, child), self.task(other, child)),
            1 => Step::Join(self.task(other, child), self.failing(rest, child)),
            2 => Step::Loop(vec![Vec::new(), self.failing(rest, child), Vec::new()]),
            3 => Step::Install(self.shared_pool(), self.failing(rest, child)),
            4..7 if may_start_threads => {
                let (number, apart) = (self.threads, Place { depth: child.depth, ..Place::default() });
                self.threads += 1;
                let thread = self.failing(if place.on_worker { 0 } else { rest }, apart);
                if self.rng.bool() {
                    Step::ThreadScope(vec![thread], self.task(other, place))
                } else {
                    block.push(Step::Thread(number, thread));
                    block.extend(self.task(other, place));
                    Step::JoinThread(number)
                }
            }
            4..8 => {
                let mut tasks = [self.failing(rest, child), self.task(other, child)];
                self.rng.shuffle(&mut tasks);
                let [spawned, mut body] = tasks;
                body.insert(0, Step::Spawn(0, spawned));
                self.scope(body)
            }
            8 if !self.shape.locks.is_empty() => {
                let body = vec![self.access(), Step::Panic(vec![self.access()])];
                Step::Locked(self.rng.usize(..self.shape.locks.len()), Mode::Exclusive, body)
            }
            _ => Step::Panic(self.leaf(place)),
        };
        block.push(step);
        block
    }

    /// What is left of a budget after `count` tasks, in random shares.
    fn shares(&mut self, count: usize, budget: usize) -> Vec<usize> {
        let left = budget.saturating_sub(count);
        let mut cuts: Vec<_> = (1..count).map(|_| self.rng.usize(..=left)).chain([0, left]).collect();
        cuts.sort();
        cuts.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    fn tasks(&mut self, count: usize, budget: usize, place: Place) -> Vec<Block> {
        self.shares(count, budget).into_iter().map(|share| self.task(share, place)).collect()
    }

    /// How many of a budget's tasks are siblings: all, or a few that have children.
    fn width(&mut self, budget: usize) -> usize {
        if self.rng.percent(45) { budget.max(1) } else { self.rng.usize(1..=budget.clamp(1, 6)) }
    }

    fn items(&mut self, budget: usize, place: Place) -> Vec<Block> {
        let count = self.width(budget).max(2);
        self.tasks(count, budget, place)
    }

    fn scope(&mut self, body: Block) -> Step {
        if self.rng.percent(65) { Step::Scope(body) } else { Step::ScopeFifo(body) }
    }

    /// The body of a scope, or of a task that spawns more into it.
    fn spawns(&mut self, budget: usize, place: Place) -> Block {
        let (mut block, count) = (self.leaf(place), self.width(budget));
        let (spawned, between) = (place.child().with_scopes(1), self.rng.pick(&[0, 40]));
        for share in self.shares(count, budget) {
            let own = if self.rng.percent(20) { share / 2 + share % 2 } else { 0 };
            let nested = share > own && place.depth < MAX_DEPTH && self.rng.bool();
            let body =
                if nested { self.spawns(share - own, spawned) } else { self.task(share - own, spawned) };
            block.push(Step::Spawn(0, body));
            if own > 0 || self.rng.percent(between) {
                block.extend(self.task(own, place));
            }
        }
        block
    }

    fn spawn_chain(&mut self, budget: usize, place: Place) -> Step {
        let (place, mut block) = (place.with_scopes(1), Vec::new());
        for share in self.shares(budget.clamp(2, MAX_CHAIN), budget) {
            let mut outer = self.leaf(place);
            if !block.is_empty() {
                outer.push(Step::Spawn(0, block));
            }
            outer.extend(self.task(share, place));
            block = outer;
        }
        self.scope(block)
    }

    fn pool(&mut self, size: usize) -> usize {
        self.threads += size;
        self.shape.pools.push(size);
        self.shape.pools.len() - 1
    }

    fn shared_pool(&mut self) -> usize {
        let size = self.rng.usize(1..=3);
        let pool = self.shared_pool.unwrap_or_else(|| self.pool(size));
        *self.shared_pool.insert(pool)
    }

    fn channel(&mut self) -> usize {
        self.shape.channels += 1;
        self.shape.channels - 1
    }

    /// Phases between barriers. In some, the other bodies each send a message to the first.
    fn team(&mut self, budget: usize, place: Place) -> Step {
        let (size, phases) = (self.rng.usize(2..=3), self.rng.usize(1..=4));
        let pool = self.pool(size);
        let mut bodies: Vec<_> = (0..size).map(|_| self.leaf(place)).collect();
        for _ in 0..phases {
            let channel = self.rng.percent(25).then(|| self.channel());
            for (index, share) in self.shares(size, budget / phases).into_iter().enumerate() {
                let body = &mut bodies[index];
                body.push(Step::Barrier(pool));
                body.extend(self.task(share, place));
                if let Some(channel) = channel {
                    body.push(match index {
                        0 => Step::Receive { channel, count: size - 1 },
                        _ => Step::Send(channel),
                    });
                    body.extend(self.leaf(place));
                }
            }
        }
        Step::Broadcast(pool, bodies)
    }

    /// The sender is the left side of a join or the body of a scope, so it runs before or beside the receiver.
    fn messages(&mut self, budget: usize, place: Place) -> Step {
        let (channel, count, place) = (self.channel(), self.rng.usize(1..=3), place.with_scopes(0));
        let shares = self.shares(count + 1, budget);
        let (mut sender, mut receiver) = (Vec::new(), self.leaf(place));
        for &share in &shares[1..] {
            sender.extend(self.leaf(place));
            sender.push(Step::Send(channel));
            receiver.push(Step::Receive { channel, count: 1 });
            receiver.extend(self.task(share, place));
        }
        sender.extend(self.task(shares[0], place));
        if self.rng.bool() {
            return Step::Join(sender, receiver);
        }
        sender.insert(0, Step::Spawn(0, receiver));
        self.scope(sender)
    }

    /// A thread's body. If a worker is to wait for it, it must not need one.
    fn thread(&mut self, budget: usize, parent: Place) -> Block {
        self.threads += 1;
        let budget = if parent.on_worker { 0 } else { budget };
        self.task(budget, Place { depth: parent.depth + 1, ..Place::default() })
    }

    /// Starts threads and joins them, in any order. One may send a message before its end.
    fn threads(&mut self, budget: usize, place: Place) -> Block {
        let count = self.rng.usize(1..=3);
        let (mut shares, mut started) = (self.shares(count + 1, budget), 0);
        let (mut block, mut waits) = (Vec::new(), Vec::new());
        let own = shares.remove(0);
        while started < count || !waits.is_empty() {
            if started < count && (waits.is_empty() || self.rng.percent(70)) {
                let (number, mut body) = (self.threads, self.thread(shares[started], place));
                if self.rng.percent(30) {
                    let channel = self.channel();
                    body.push(Step::Send(channel));
                    body.extend(self.leaf(Place::default()));
                    waits.push(Step::Receive { channel, count: 1 });
                }
                block.push(Step::Thread(number, body));
                waits.push(Step::JoinThread(number));
                started += 1;
                if started == count {
                    block.extend(self.task(own, place));
                }
            } else {
                block.push(waits.swap_remove(self.rng.usize(..waits.len())));
            }
            block.extend(self.leaf(place));
        }
        block
    }

    fn thread_scope(&mut self, budget: usize, place: Place) -> Step {
        let count = self.rng.usize(1..=3);
        let shares = self.shares(count + 1, budget);
        let threads = shares[1..].iter().map(|&share| self.thread(share, place)).collect();
        Step::ThreadScope(threads, self.task(shares[0], place.with_scopes(0)))
    }

    /// A detached task ends with a message, to its spawner if that may block, or else to the end of `main`.
    fn detach(&mut self, budget: usize, place: Place) -> Block {
        let shares = self.shares(2, budget);
        let mut body = self.task(shares[0], place.child().with_scopes(0));
        let own_channel = (!place.on_worker && self.rng.percent(70)).then(|| self.channel());
        body.push(Step::Send(own_channel.unwrap_or(self.detached.0)));
        self.detached.1 += usize::from(own_channel.is_none());
        let mut block = vec![Step::Detach(body)];
        block.extend(self.task(shares[1], place));
        block.extend(own_channel.map(|channel| Step::Receive { channel, count: 1 }));
        block
    }

    fn escape(&mut self, budget: usize, place: Place) -> Step {
        Step::Spawn(self.rng.usize(..place.scopes), self.task(budget, place.child().with_scopes(1)))
    }

    /// The body of a scope, with a loop or a join whose tasks spawn into it.
    fn escaping_loop(&mut self, budget: usize, place: Place) -> Block {
        let mut items = self.items(budget / 2, place.child());
        for item in &mut items {
            if self.rng.percent(70) {
                item.push(self.escape(0, place.child()));
                item.extend(self.leaf(place));
            }
        }
        let mut block = vec![match <[Block; 2]>::try_from(items) {
            Ok([left, right]) => Step::Join(left, right),
            Err(items) => Step::Loop(items),
        }];
        block.extend(self.leaf(place));
        block
    }
}
