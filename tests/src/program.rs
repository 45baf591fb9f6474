//! Seeded random fork-join programs.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering;

use fastrand::Rng;
use strandcheck_engine::{Mode, Update};
use strandcheck_runtime::raw::Placement;

use crate::reachability::Reachability;

/// The size of a program's memory.
pub const MEMORY: usize = 4096;
/// How many locks a program has, and how many atomic words and channels.
pub const SYNCHRONISERS: usize = 3;

/// Statements in series.
pub type Block = Vec<Statement>;

/// A piece of a program's structure.
#[derive(Debug)]
pub enum Statement {
    /// Events in series, by their numbers.
    Events(Range<usize>),
    /// A `join`.
    Join(Block, Block),
    /// A `for_each` over the blocks.
    Loop(Vec<Block>),
    /// A spawn into the innermost scope. It escapes if a join, a loop or a thread lies between the two.
    Spawn(Placement, Block),
    /// A scope.
    Scope(Block),
    /// A block that runs in another pool.
    Install(Block),
    /// Starts the first two as threads, joins the first, runs the third, and joins the second.
    Threads([Block; 3]),
}

/// What a strand does.
#[derive(Clone, Debug)]
pub enum Event {
    /// A plain access.
    Access(Access),
    /// Takes a lock, which the same statement lets go.
    Lock(usize, Mode),
    /// Lets a lock go.
    Unlock(usize, Mode),
    /// An atomic operation.
    Atomic(Atomic),
    /// Hands the task's past over to a channel.
    Give(usize),
    /// Takes all that has been handed over to a channel so far.
    Take(usize),
}

/// A read or write of a range, made in pieces.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// Offsets in the program's memory. It may be empty.
    pub bytes: Range<usize>,
    /// Whether it writes.
    pub writes: bool,
    /// If it is one relaxed atomic operation, its kind.
    pub atomic: Option<Update>,
    /// The pieces, which make up `bytes` in some order.
    pub pieces: Vec<Range<usize>>,
}

/// A load, a store, or an update that does both.
#[derive(Clone, Copy, Debug)]
pub struct Atomic {
    /// Which word.
    pub word: usize,
    /// Whether it reads the word.
    pub reads: bool,
    /// Whether it writes the word.
    pub writes: bool,
    /// Its ordering.
    pub order: Ordering,
    /// Whether it is relaxed, and gets `order` from fences around it.
    pub fenced: bool,
}

/// What a program may use besides forks and joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Synchronisation {
    /// Nothing.
    None,
    /// Relaxed atomic accesses among the plain ones, which order nothing.
    Relaxed,
    /// Locks and atomics.
    Direct,
    /// Those, and fences.
    Fences,
    /// Threads and escaped spawns.
    Roots,
    /// Those, with locks, atomics and hand-overs.
    HandOvers,
}

/// A program, whose body runs inside a scope.
pub struct Program {
    /// What made it.
    pub seed: u64,
    /// Its structure.
    pub body: Block,
    /// Its events, numbered in the order of its text.
    pub events: Vec<Event>,
    /// Which events precede which.
    pub order: Reachability,
}

impl Synchronisation {
    fn orders(self) -> bool {
        matches!(self, Self::Direct | Self::Fences | Self::HandOvers)
    }

    fn has_roots(self) -> bool {
        matches!(self, Self::Roots | Self::HandOvers)
    }
}

impl Access {
    /// The bytes that both touch, if either writes and the two do not commute.
    pub fn clash(&self, other: &Self) -> Range<usize> {
        let shared = self.bytes.start.max(other.bytes.start)..self.bytes.end.min(other.bytes.end);
        let commute =
            self.is_atomic_with(other) && self.atomic == other.atomic && self.atomic != Some(Update::Store);
        if (self.writes || other.writes) && !commute { shared } else { 0..0 }
    }

    /// Whether both are atomic operations of one size.
    pub fn is_atomic_with(&self, other: &Self) -> bool {
        self.atomic.is_some() && other.atomic.is_some() && self.bytes.len() == other.bytes.len()
    }
}

impl Program {
    /// A program of about `size` statements.
    pub fn random(seed: u64, size: usize, synchronisation: Synchronisation) -> Self {
        let mut generator =
            Generator { random: Rng::with_seed(seed), events: Vec::new(), synchronisation, in_thread: false };
        let body = generator.block(size, true);
        let Generator { mut random, events, .. } = generator;
        let mut program = Self { seed, order: Reachability::of(&body, events.len()), body, events };
        let leniency = if !synchronisation.orders() { [0, 0, 0, 2, 10, 100] } else { [40; 6] };
        program.choose_accesses(
            leniency[random.usize(..6)],
            synchronisation == Synchronisation::Relaxed,
            &mut random,
        );
        program
    }

    /// Keeps only `leniency` in 100 of the accesses that race, and perhaps one more. Where all races, a missed
    /// race would hide behind the others.
    fn choose_accesses(&mut self, leniency: u32, atomics: bool, random: &mut Rng) {
        let spots: Vec<_> = (0..random.usize(1..6)).map(|_| random.usize(1..7) * 512).collect();
        let (writes, exempt) = (random.u32(10..60), random.usize(..=self.events.len() * 3 / 2));
        let mut exemptions = 1;
        for event in 0..self.events.len() {
            if self.access(event).is_none() {
                continue;
            }
            for _ in 0..4 {
                let access = if atomics && random.bool() {
                    random_atomic(random, &spots)
                } else {
                    random_access(random, &spots, writes)
                };
                let races = self.parallel_before(event).any(|(_, other)| !access.clash(other).is_empty());
                let is_exempt = races && event >= exempt && std::mem::take(&mut exemptions) == 1;
                if !races || is_exempt || random.u32(..100) < leniency {
                    self.events[event] = Event::Access(access);
                    break;
                }
            }
        }
    }

    /// The access that `event` is, if it is one.
    pub fn access(&self, event: usize) -> Option<&Access> {
        if let Event::Access(access) = &self.events[event] { Some(access) } else { None }
    }

    /// Whether two accesses hold a common lock, one of them exclusively.
    pub fn have_a_common_lock(&self, first: usize, second: usize) -> bool {
        let locks = |access: usize| {
            self.events[..access].iter().rev().map_while(|event| match *event {
                Event::Lock(lock, mode) => Some((lock, mode)),
                _ => None,
            })
        };
        locks(first).any(|a| locks(second).any(|b| a.0 == b.0 && a.1.max(b.1) == Mode::Exclusive))
    }

    fn parallel_before(&self, event: usize) -> impl Iterator<Item = (usize, &Access)> {
        let parallel = (0..event).filter(move |&other| self.order.parallel(other, event));
        parallel.filter_map(|other| Some((other, self.access(other)?)))
    }

    /// Every two accesses that are parallel and clash, with the bytes that they share.
    pub fn conflicts(&self) -> impl Iterator<Item = ([usize; 2], Range<usize>)> {
        let accesses = (0..self.events.len()).filter_map(|event| Some((event, self.access(event)?)));
        let pairs = accesses.flat_map(|(event, access)| {
            self.parallel_before(event).map(move |(earlier, other)| ([earlier, event], access.clash(other)))
        });
        pairs.filter(|(_, bytes)| !bytes.is_empty())
    }

    /// The bytes that have a conflict.
    pub fn racy_bytes(&self) -> BTreeSet<usize> {
        let mut racy = [false; MEMORY];
        self.conflicts().for_each(|(_, bytes)| racy[bytes].fill(true));
        (0..MEMORY).filter(|&byte| racy[byte]).collect()
    }
}

/// An access near one of `spots`, which are edges of shadow memory's blocks.
fn random_access(random: &mut Rng, spots: &[usize], writes_in_100: u32) -> Access {
    let spot = spots[random.usize(..spots.len())];
    let word = 1 << random.u32(..7);
    let (start, len) = match random.u32(..16) {
        0 => (spot - 512, 512 * random.usize(1..3)),
        1 => (spot - random.usize(..512), random.usize(1..1000)),
        2..8 => (spot - 2 * word + word * random.usize(..4), word),
        _ => (spot - 24 + random.usize(..48), random.usize(1..10)),
    };
    let step = if random.bool() { len } else { len.div_ceil(random.usize(1..6)) };
    let end = start + len;
    let mut pieces: Vec<_> = (start..end).step_by(step).map(|at| at..end.min(at + step)).collect();
    match random.u32(..3) {
        0 => pieces.reverse(),
        1 => random.shuffle(&mut pieces),
        _ => {}
    }
    Access { bytes: start..end, writes: random.u32(..100) < writes_in_100, atomic: None, pieces }
}

fn random_atomic(random: &mut Rng, spots: &[usize]) -> Access {
    let kind =
        [Update::Load, Update::Load, Update::Add, Update::Add, Update::Or, Update::Store][random.usize(..6)];
    let len = 1 << random.u32(..4);
    let start = spots[random.usize(..spots.len())] - 24 + random.usize(..48) / len * len;
    Access { bytes: start..start + len, writes: kind != Update::Load, atomic: Some(kind), pieces: Vec::new() }
}

struct Generator {
    random: Rng,
    events: Vec<Event>,
    synchronisation: Synchronisation,
    /// A thread waits for no other pool or thread, since every worker there may be waiting for it.
    in_thread: bool,
}

impl Generator {
    fn block(&mut self, mut size: usize, may_spawn: bool) -> Block {
        let most = if self.random.u32(..4) == 0 { size.isqrt() } else { size };
        let mut block = Block::new();
        while size > 0 {
            let part = if self.random.bool() { 1 } else { self.random.usize(1..=most.min(size)) };
            block.push(self.statement(part - 1, may_spawn));
            size -= part;
        }
        block
    }

    fn statement(&mut self, size: usize, may_spawn: bool) -> Statement {
        if size == 0 {
            return self.events();
        }
        let has_roots = self.synchronisation.has_roots();
        let may_spawn = may_spawn || (has_roots && self.random.bool());
        match self.random.u32(..16) {
            0 if !self.in_thread => Statement::Install(self.block(size, may_spawn)),
            14 if has_roots && !self.in_thread => {
                self.in_thread = true;
                let [first, second] = [(); 2].map(|()| self.block(size.div_ceil(3), false));
                self.in_thread = false;
                Statement::Threads([first, second, self.block(size / 3, may_spawn)])
            }
            1..4 => {
                let turns = self.random.usize(1..=size.min(40));
                Statement::Loop((0..turns).map(|_| self.block(size / turns, false)).collect())
            }
            4..7 => Statement::Scope(self.block(size, true)),
            7..14 if may_spawn => {
                let unusual = [Placement::Fifo, Placement::Ahead, Placement::Worker(0)];
                let placement = unusual.get(self.random.usize(..20)).copied().unwrap_or(Placement::Lifo);
                Statement::Spawn(placement, self.block(size, true))
            }
            _ => {
                let left = self.random.usize(..=size);
                Statement::Join(self.block(left.max(1), false), self.block(size - left, false))
            }
        }
    }

    fn events(&mut self) -> Statement {
        let (first, access) = (self.events.len(), Event::Access(Access::default()));
        let which = self.random.usize(..SYNCHRONISERS);
        let choices = if self.synchronisation == Synchronisation::HandOvers { 7 } else { 4 };
        match if self.synchronisation.orders() { self.random.u32(..choices) } else { 0 } {
            0 => self.events.push(access),
            1 | 2 => {
                let count = 1 + usize::from(self.random.u32(..4) == 0);
                let mut mode = || if self.random.u32(..4) == 0 { Mode::Shared } else { Mode::Exclusive };
                let locks: Vec<_> = (0..count).map(|more| ((which + more) % SYNCHRONISERS, mode())).collect();
                self.events.extend(locks.iter().map(|&(lock, mode)| Event::Lock(lock, mode)));
                self.events.push(access);
                self.events.extend(locks.iter().map(|&(lock, mode)| Event::Unlock(lock, mode)));
            }
            4.. => {
                let step = if self.random.bool() { Event::Give(which) } else { Event::Take(which) };
                self.events.extend([access.clone(), step, access]);
            }
            3 => {
                let atomic = Event::Atomic(self.atomic(which));
                self.events.extend([access.clone(), atomic, access]);
            }
        }
        Statement::Events(first..self.events.len())
    }

    fn atomic(&mut self, word: usize) -> Atomic {
        use Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
        let (reads, writes, orders): (_, _, &[_]) = match self.random.u32(..3) {
            0 => (true, false, &[Relaxed, Acquire, Acquire, SeqCst]),
            1 => (false, true, &[Relaxed, Release, Release, SeqCst]),
            _ => (true, true, &[Relaxed, Acquire, Release, AcqRel, SeqCst]),
        };
        let order = orders[self.random.usize(..orders.len())];
        let fenced = self.synchronisation == Synchronisation::Fences && self.random.bool();
        Atomic { word, reads, writes, order, fenced }
    }
}

impl Atomic {
    /// Whether it is an acquire.
    pub fn acquires(self) -> bool {
        self.reads && !matches!(self.order, Ordering::Relaxed | Ordering::Release)
    }

    /// Whether it is a release.
    pub fn releases(self) -> bool {
        self.writes && !matches!(self.order, Ordering::Relaxed | Ordering::Acquire)
    }
}
