//! Checks a program through the engine, with a site for each access, so that no two findings fold.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use detector::{Algorithm, Cause, GapKind, Stats, task_scope};
use strandcheck_engine::events::{self, atomics, locks};
use strandcheck_engine::{
    AccessKind, AtomicOp, Check, Conflict, Context, Description, Front, Origin, Outcome, Purpose, Role, Site,
    Thread, Update, mix,
};
use strandcheck_runtime::Pool;
use strandcheck_runtime::raw::Config;

use crate::execute::Executor;
use crate::happens_before::{Edges, happens_before};
use crate::program::{Access, Atomic, Event, MEMORY, Program};

/// Where a program's memory seems to begin. It straddles two leaves of the shadow table.
const BASE: usize = (1 << 30) - MEMORY / 2;
/// Where its atomic words, locks and channels seem to be.
const WORDS: usize = 1 << 20;
const LOCKS: usize = WORDS + 256;
const CHANNELS: usize = WORDS + 512;

/// An algorithm, and the pools that it runs on.
pub struct Rig {
    algorithm: Algorithm,
    pool: Pool,
    other_pool: Pool,
}

/// A conflict that the engine reported.
#[derive(Debug)]
pub struct Found {
    /// The two accesses.
    pub events: [usize; 2],
    /// Offsets in the program's memory.
    pub bytes: Range<usize>,
    /// How it was judged.
    pub cause: Cause,
}

/// One checked run of a program.
pub struct Run {
    /// Its conflicts.
    pub found: Vec<Found>,
    /// What the engine said that it could not tell.
    pub gaps: Vec<String>,
    /// What it cost.
    pub stats: Stats,
    /// The events in the order that they happened, if that was recorded.
    pub schedule: Vec<usize>,
}

impl Rig {
    /// Pools of this size, with forced steals unless the algorithm is serial.
    pub fn new(algorithm: Algorithm, workers: usize, seed: u64) -> Self {
        let force_steals = (algorithm != Algorithm::SpBags).then_some(seed);
        let pool = |workers| Pool::with_config(Config { workers, force_steals, serial: false }).unwrap();
        Self { algorithm, pool: pool(workers), other_pool: pool(workers.min(2)) }
    }

    /// Checks `program`. With `record`, one event happens at a time.
    pub fn check(&self, program: &Program, record: bool) -> Run {
        let front = Arc::new(Collector::default());
        let check = Arc::new(Check::new(front.clone(), self.algorithm, usize::MAX, None));
        let schedule = Mutex::new(Vec::new());
        let perform = |events: Range<usize>| {
            // A critical section is one statement, so this also makes the locks exclude.
            let mut schedule = record.then(|| schedule.lock().unwrap());
            schedule.iter_mut().for_each(|schedule| schedule.extend(events.clone()));
            for event in events {
                Thread::with(|thread| match &program.events[event] {
                    Event::Access(it) => access(thread, event, it),
                    Event::Lock(lock, mode) => {
                        let site = site(thread, event, AccessKind::Call, Purpose::None);
                        locks::lock(thread, LOCKS + lock, *mode, site);
                    }
                    Event::Unlock(lock, _) => locks::unlock(thread, LOCKS + lock),
                    Event::Atomic(it) => atomic(thread, event, *it),
                    Event::Give(channel) => hand_over(thread, event, *channel, Purpose::Give),
                    Event::Take(channel) => hand_over(thread, event, *channel, Purpose::Take),
                });
            }
        };
        let executor = Executor { perform: &perform, other_pool: &self.other_pool };
        let body = || task_scope(|scope| executor.run(&program.body, scope));
        self.pool.install(|| events::checked(check.clone(), body));
        assert_eq!(check.unfinished(), [], "seed {}", program.seed);
        let found = std::mem::take(&mut *front.found.lock().unwrap());
        let gaps = std::mem::take(&mut *front.gaps.lock().unwrap());
        Run { found, gaps, stats: check.stats(), schedule: schedule.into_inner().unwrap() }
    }
}

impl Run {
    /// Asserts that each conflict is real and has the oracle's cause. Unless there is a gap, each byte that has a
    /// conflict must be in the overlap of one that was found, and each that has a data race in that of a data race.
    pub fn assert_exact(&self, program: &Program) {
        let seed = program.seed;
        let [waited, ordered] =
            [Edges::Waits, Edges::All].map(|edges| happens_before(program, &self.schedule, edges));
        let verdict = |[a, b]: [usize; 2]| match () {
            () if !waited.parallel(a, b) => None,
            () if program.access(a).unwrap().is_atomic_with(program.access(b).unwrap()) => {
                Some(Cause::Atomic)
            }
            () if program.have_a_common_lock(a, b) => Some(Cause::Synchronised),
            () if ordered.parallel(a, b) => Some(Cause::Unordered),
            () => Some(Cause::Unprotected),
        };

        let (mut conflicts, mut races) = ([false; MEMORY], [false; MEMORY]);
        for found @ Found { events: [a, b], bytes, cause } in &self.found {
            let shared = program.access(*a).unwrap().clash(program.access(*b).unwrap());
            let is_shared = shared.start <= bytes.start && bytes.start < bytes.end && bytes.end <= shared.end;
            assert!(is_shared, "seed {seed}: false {found:?}");
            assert_eq!(Some(*cause), verdict(found.events), "seed {seed}: {found:?}");
            conflicts[shared.clone()].fill(true);
            races[shared].iter_mut().for_each(|byte| *byte |= *cause == Cause::Unordered);
        }
        for (events, bytes) in program.conflicts().filter(|_| self.gaps.is_empty()) {
            let Some(cause) = verdict(events) else { continue };
            let seen = if cause == Cause::Unordered { &races } else { &conflicts };
            let missed = bytes.into_iter().find(|&byte| !seen[byte]);
            assert_eq!(missed, None, "seed {seed}: missed a byte of {events:?}, {cause:?}");
        }
    }
}

/// A hash of all that tells one site from another. The rig needs no context.
fn key(event: usize, kind: AccessKind, purpose: Purpose) -> u64 {
    mix(event as u64 + 100) ^ kind.number() ^ u64::from(purpose != Purpose::None) << 4
}

fn site(thread: &mut Thread, event: usize, kind: AccessKind, purpose: Purpose) -> Site {
    let role = Role { purpose, ..Role::default() };
    let describe =
        || Description { kind, role, tag: 0, origin: Origin { source: None, calls: [event].into() } };
    thread.site(key(event, kind, purpose), usize::MAX, describe).unwrap()
}

fn access(thread: &mut Thread, event: usize, access: &Access) {
    let plain = if access.writes { AccessKind::Write } else { AccessKind::Read };
    let kind = access.atomic.map_or(plain, AccessKind::Atomic);
    let site = |thread: &mut Thread| site(thread, event, kind, Purpose::None);
    if let Some(update) = access.atomic {
        let (address, len, site) = (BASE + access.bytes.start, access.bytes.len(), site(thread));
        let outcome = Outcome { old: Some(0), new: access.writes.then_some(0), failed: None };
        atomics::atomic(thread, AtomicOp { address, len, update, order: Ordering::Relaxed }, site, || {
            outcome
        });
    } else if thread.is_recording() {
        for piece in &access.pieces {
            let key = key(event, kind, Purpose::None);
            let bytes = (BASE + piece.start, piece.len());
            events::access::plain(thread, bytes, access.writes, key, |thread| Some(site(thread)));
        }
    }
}

/// An operation that only orders, and is no access itself.
fn synchronise(thread: &mut Thread, event: usize, op: AtomicOp, purpose: Purpose) {
    let (old, new) = ((op.update != Update::Store).then_some(0), (op.update != Update::Load).then_some(0));
    let site = site(thread, event, AccessKind::Atomic(op.update), purpose);
    atomics::unchecked_atomic(thread, op, site, || Outcome { old, new, failed: None });
}

fn atomic(thread: &mut Thread, event: usize, atomic: Atomic) {
    let update = match (atomic.reads, atomic.writes) {
        (_, false) => Update::Load,
        (false, _) => Update::Store,
        _ => Update::Add,
    };
    let order = if atomic.fenced { Ordering::Relaxed } else { atomic.order };
    let fence = site(thread, event, AccessKind::Call, Purpose::None);
    if atomic.fenced && atomic.releases() {
        atomics::fence(thread, Ordering::Release, fence);
    }
    synchronise(
        thread,
        event,
        AtomicOp { address: WORDS + 8 * atomic.word, len: 8, update, order },
        Purpose::None,
    );
    if atomic.fenced && atomic.acquires() {
        atomics::fence(thread, Ordering::Acquire, fence);
    }
}

fn hand_over(thread: &mut Thread, event: usize, channel: usize, purpose: Purpose) {
    let (update, order) = if purpose == Purpose::Give {
        (Update::Add, Ordering::Release)
    } else {
        (Update::Load, Ordering::Acquire)
    };
    synchronise(thread, event, AtomicOp { address: CHANNELS + 8 * channel, len: 8, update, order }, purpose);
}

#[derive(Default)]
struct Collector {
    found: Mutex<Vec<Found>>,
    gaps: Mutex<Vec<String>>,
}

impl Front for Collector {
    fn found(&self, conflict: &Conflict) -> bool {
        let events = conflict.sites.map(|site| site.info().origin.calls[0]);
        let bytes = conflict.addresses.start - BASE..conflict.addresses.end - BASE;
        self.found.lock().unwrap().push(Found { events, bytes, cause: conflict.cause });
        true
    }

    fn counted(&self, _id: u64, _count: u64) {}

    fn retract(&self, _id: u64) {
        unreachable!("no word here is used as a lock");
    }

    fn gap(&self, _kind: GapKind, message: &str, _site: Option<Site>, _context: Context) {
        self.gaps.lock().unwrap().push(message.to_owned());
    }
}
