//! Where lists are kept: as chains of nodes that never change, so that any number of cells can share one.
//!
//! Nodes that no cell leads to are collected by marking from all shadow memory. A thread reads and makes nodes only with its
//! [`Pool`] locked, and the collector locks every pool. With no lock, a thread may only copy a list's number from its [`Roots`] to a cell,
//! and the collector marks those first.
//!
//! # Memory ordering
//!
//! A node is written before its number is stored in a cell with `Release`, and cells are loaded with `Acquire`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use strandcheck_runtime::sp::Strand;

use super::entry::{HOTTEST, Summary};
use super::{Cell, Entry, Form, History};
use crate::site::{SCATTER, Site, mix};
use crate::versioned::Versioned;
use crate::zeroed;

/// How many nodes are allocated at once, and how many a pool takes at once.
const CHUNK: usize = 1 << 12;
const GROUP: usize = u64::BITS as usize;
const MOST: usize = 1 << Cell::LIST_BITS;
/// How many nodes may be made between two collections, at the least; and one more for each so many cells that the last has read.
const LEAST_BETWEEN: usize = 1 << 15;
const CELLS_PER_NODE: usize = 16;
/// How many of the nodes that it has made a pool remembers, so that equal lists are mostly the same one: at first, and once it has made
/// some hundreds.
const REMEMBERED: [usize; 2] = [64, 1 << 13];
/// With more nodes in use than each of these, a history is blurred from this heat on, whatever a thread's budget is. The hottest go
/// first: they take the most room, and are the least likely to be freed while tasks run.
const CROWDING: [(usize, u32); 4] = [(1 << 19, 0), (1 << 18, 48), (1 << 17, HOTTEST), (0, u32::MAX)];

type Packed = [u64; 4];

#[repr(align(32))]
struct Node([AtomicU64; 4]);

static CHUNKS: [AtomicPtr<[Node; CHUNK]>; MOST / CHUNK] = [const { AtomicPtr::new(std::ptr::null_mut()) }; _];
static SPACE: Mutex<Space> = Mutex::new(Space { live: Vec::new(), next: 0, allowance: LEAST_BETWEEN });
/// What [`Pool::remembered`] is to a thread, for blurred entries. Those last long, and each of their lists takes room in every filter.
static COMMON: [AtomicU64; 1 << 13] = [const { AtomicU64::new(0) }; _];
static MOST_HEAT: AtomicU32 = AtomicU32::new(u32::MAX);
static IS_DUE: AtomicBool = AtomicBool::new(false);
/// Held for a whole collection.
static USERS: Mutex<Users> = Mutex::new(Users { threads: Vec::new(), memories: Vec::new() });

struct Space {
    /// A bit for each node that the last collection has found in use.
    live: Vec<u64>,
    /// The next group to give out, and how many more nodes may be given out before a collection is due.
    next: usize,
    allowance: usize,
}

struct Users {
    threads: Vec<Weak<dyn User>>,
    memories: Vec<Weak<dyn Roots>>,
}

/// Whatever holds lists' numbers.
pub(crate) trait Roots: Send + Sync {
    /// Calls `mark` on each, and returns how many places it has read.
    fn mark(&self, mark: &mut dyn FnMut(u32)) -> usize;
}

/// A thread that makes lists.
pub(crate) trait User: Roots {
    fn pool(&self) -> &Versioned<Pool>;

    /// Forgets what it knows of the lists that have been collected.
    fn forget(&self, live: &Live);
}

/// A bit for each list that a collection has found in use.
pub(crate) struct Live(Vec<u64>);

impl Live {
    #[inline]
    pub(crate) fn has_lost(&self, list: u32) -> bool {
        list != 0 && self.0[list as usize / GROUP] >> (list % 64) & 1 == 0
    }
}

pub(crate) fn add_thread(thread: Weak<dyn User>) {
    let threads = &mut USERS.lock().threads;
    if threads.len() == threads.capacity() {
        threads.retain(|it| it.strong_count() != 0);
    }
    threads.push(thread);
}

pub(crate) fn add_memory(memory: Weak<dyn Roots>) {
    let memories = &mut USERS.lock().memories;
    memories.retain(|it| it.strong_count() != 0);
    memories.push(memory);
}

#[inline(always)]
fn node(number: u32) -> &'static Node {
    let chunk = CHUNKS[number as usize % MOST / CHUNK].load(Acquire);
    // SAFETY: a chunk is made before any of its numbers is given out, and is never freed.
    unsafe { &(*chunk)[number as usize % CHUNK] }
}

#[inline(always)]
fn read(number: u32) -> Packed {
    node(number).0.each_ref().map(|word| word.load(Relaxed))
}

/// How hot a history may get and stay exact.
#[inline(always)]
pub(super) fn most_heat() -> u32 {
    MOST_HEAT.load(Relaxed)
}

/// A node for an entry, with `rest` as the list of older ones.
#[inline(always)]
fn pack(entry: &Entry, rest: u32) -> Packed {
    [
        entry.segment.0 | u64::from(entry.site.0) << Cell::STRAND_BITS,
        if entry.form() == Form::Newest { 0 } else { entry.strand.0 },
        entry.bits & !Entry::PASSING,
        rest.into(),
    ]
}

/// Where a list's first node has each part of its summary. In any other node those bits mean nothing.
const SUMMARY: Packed = [0, u64::MAX << Cell::STRAND_BITS, Entry::PASSING, u64::MAX << u32::BITS];
const HEAT: u32 = Entry::PASSING.trailing_zeros();

#[inline(always)]
fn with_summary([place, strand, bits, rest]: Packed, summary: Summary) -> Packed {
    let heat = u64::from(summary.heat) << 1 | u64::from(summary.has_lost_a_middle);
    [
        place,
        strand | u64::from(summary.archive) << Cell::STRAND_BITS,
        bits | heat << HEAT,
        rest | u64::from(summary.state) << u32::BITS,
    ]
}

#[inline(always)]
fn summary_of([_, strand, bits, rest]: Packed) -> Summary {
    let heat = ((bits & Entry::PASSING) >> HEAT) as u32;
    Summary {
        state: (rest >> u32::BITS) as u32,
        archive: Cell(strand).list(),
        heat: heat >> 1,
        has_lost_a_middle: heat & 1 != 0,
    }
}

/// The entries of a list, the newest first.
#[inline(always)]
fn entries(cell: Cell) -> impl Iterator<Item = Entry> {
    let mut next = cell.list();
    std::iter::from_fn(move || {
        let [place, strand, bits, rest] = read(Some(next).filter(|&it| it != 0)?);
        let mut entry = Entry {
            bits: bits & !Entry::PASSING,
            site: Site((place >> Cell::STRAND_BITS) as u32),
            node: std::mem::replace(&mut next, rest as u32),
            strand: Cell(strand).newest(),
            segment: Cell(place).newest(),
        };
        if entry.form() == Form::Newest {
            entry.strand = cell.newest();
        }
        Some(entry)
    })
}

impl History {
    /// Moves the archive's entries to the start of the list. The pool that loaded it is still locked.
    #[inline(never)]
    pub(crate) fn open_archive(&mut self) {
        let listed = self.entries.len();
        self.entries.extend(entries(Cell::new(std::mem::take(&mut self.summary.archive), Strand(0))));
        self.entries[listed..].reverse();
        self.entries.rotate_left(listed);
    }
}

/// One thread's access to the store.
pub(crate) struct Pool {
    /// The first number of a group of nodes, and a bit for each that is free.
    group: u32,
    free: u64,
    /// Each a part of a node's hash, and its number.
    remembered: Vec<u64>,
    groups_taken: usize,
    /// How many collections there have been. A list's number that no cell has is worthless after the next.
    pub collections: u64,
}

impl Default for Pool {
    fn default() -> Self {
        Self { group: 0, free: 0, remembered: vec![0; REMEMBERED[0]], groups_taken: 0, collections: 0 }
    }
}

impl Pool {
    /// Leaves out the entries of segments below `since`.
    #[inline(always)]
    pub(crate) fn load(&self, cell: Cell, since: Strand, history: &mut History) {
        history.entries.clear();
        history.summary = if cell.list() == 0 { Summary::default() } else { summary_of(read(cell.list())) };
        let mut is_stale = false;
        for entry in entries(cell) {
            match entry.segment < since {
                true => is_stale = true,
                false => history.entries.push(entry),
            }
        }
        match &mut history.entries[..] {
            [] | [_] => {}
            [first, last] | [first, _, last] => std::mem::swap(first, last),
            more => more.reverse(),
        }
        if is_stale
            && entries(Cell::new(history.summary.archive, Strand(0))).take(1).all(|it| it.segment < since)
        {
            history.summary.archive = 0;
        }
    }

    /// The cell for a history that this pool has loaded, and has been locked since. `None` if the store is full.
    #[inline(always)]
    pub(crate) fn save(&mut self, history: &mut History) -> Option<Cell> {
        while let Some(entry) = history.retired.pop() {
            history.summary.archive = self.make(pack(&entry, history.summary.archive))?;
        }
        let Some((first, older)) = history.entries.split_last() else { return Some(Cell::default()) };
        let mut list = 0;
        for entry in older {
            let packed = pack(entry, list);
            let is_unchanged = entry.node != 0 && {
                let old = read(entry.node);
                (0..packed.len()).all(|at| old[at] & !SUMMARY[at] == packed[at])
            };
            list = if is_unchanged { entry.node } else { self.make(packed)? };
        }
        let list = self.make(with_summary(pack(first, list), history.summary))?;
        Some(Cell::new(list, if first.form() == Form::Newest { first.strand } else { Strand(0) }))
    }

    #[inline(always)]
    fn make(&mut self, packed @ [a, b, c, d]: Packed) -> Option<u32> {
        let hash = (mix(a ^ d.rotate_left(29)) ^ b ^ c.rotate_left(40)).wrapping_mul(SCATTER);
        let (at, part) = ((hash >> 48) as usize, hash >> 16 << u32::BITS);
        let is_common = Entry::form_of(c) > Form::Exact;
        let known = if is_common {
            COMMON[at % COMMON.len()].load(Acquire)
        } else {
            self.remembered[at & (self.remembered.len() - 1)]
        };
        if (known ^ part) >> u32::BITS == 0 && known as u32 != 0 && read(known as u32) == packed {
            return Some(known as u32);
        }
        while self.free == 0 {
            self.take_group()?;
        }
        let number = self.group + self.free.trailing_zeros();
        self.free &= self.free - 1;
        node(number).0.iter().zip(packed).for_each(|(word, value)| word.store(value, Relaxed));
        match is_common {
            true => COMMON[at % COMMON.len()].store(part | u64::from(number), Release),
            false => {
                let at = at & (self.remembered.len() - 1);
                self.remembered[at] = part | u64::from(number);
            }
        }
        Some(number)
    }

    #[cold]
    fn take_group(&mut self) -> Option<()> {
        self.groups_taken += 1;
        if self.groups_taken == 4 {
            self.remembered = vec![0; REMEMBERED[1]];
        }
        let space = &mut *SPACE.lock();
        let (first, chunk) = (space.next * GROUP, CHUNKS.get(space.next * GROUP / CHUNK)?);
        if chunk.load(Relaxed).is_null() {
            // SAFETY: nodes are plain numbers.
            chunk.store(Box::into_raw(unsafe { zeroed::boxed() }), Release);
        }
        // The number 0 is the empty list.
        self.free = !space.live.get(space.next).copied().unwrap_or(0) & !u64::from(first == 0);
        (self.group, space.next) = (first as u32, space.next + 1);
        space.allowance = space.allowance.saturating_sub(self.free.count_ones() as usize);
        if space.allowance == 0 {
            IS_DUE.store(true, Relaxed);
        }
        Some(())
    }
}

/// Frees the nodes that are not in use, if enough have been made since the last time. The thread's pool is not locked.
#[inline(always)]
pub(crate) fn collect_if_due() {
    if IS_DUE.load(Relaxed) {
        collect();
    }
}

#[cold]
fn collect() {
    let users = USERS.lock();
    if !IS_DUE.load(Relaxed) {
        return;
    }
    let threads: Vec<Arc<dyn User>> = users.threads.iter().filter_map(Weak::upgrade).collect();
    let mut pools: Vec<_> = threads.iter().map(|thread| thread.pool().lock()).collect();
    let space = &mut *SPACE.lock();
    let (mut live, mut count) = (vec![0u64; space.next.max(space.live.len())], 0);
    // Only the first node of a list has its archive.
    let mut rooted = live.clone();
    let mut mark_chain = |mut number: u32| {
        while let Some(group) =
            live.get_mut(number as usize / GROUP).filter(|it| number != 0 && **it >> (number % 64) & 1 == 0)
        {
            *group |= 1 << (number % 64);
            count += 1;
            number = node(number).0[3].load(Relaxed) as u32;
        }
    };
    let mut mark = |list: u32| {
        let (group, bit) = (list as usize / GROUP, 1 << (list % 64));
        if let Some(group) = rooted.get_mut(group).filter(|it| list != 0 && **it & bit == 0) {
            *group |= bit;
            mark_chain(list);
            mark_chain(summary_of(self::read(list)).archive);
        }
    };
    let mut read: usize = threads.iter().map(|thread| thread.mark(&mut mark)).sum();
    read += users.memories.iter().filter_map(Weak::upgrade).map(|it| it.mark(&mut mark)).sum::<usize>();
    let rooted = Live(rooted);
    threads.iter().for_each(|thread| thread.forget(&rooted));
    let is_dead = |known: u64| known != 0 && live[known as u32 as usize / GROUP] >> (known % 64) & 1 == 0;
    for pool in &mut pools {
        (pool.free, pool.collections) = (0, pool.collections + 1);
        pool.remembered.iter_mut().filter(|it| is_dead(**it)).for_each(|it| *it = 0);
    }
    COMMON.iter().filter(|it| is_dead(it.load(Relaxed))).for_each(|it| it.store(0, Relaxed));
    // While most nodes last, a collection is mostly in vain, and to put the next off wastes little room.
    let made = space.next * GROUP;
    let allowance =
        LEAST_BETWEEN.max(if 4 * count > 3 * made { 2 * count } else { count / 2 } + read / CELLS_PER_NODE);
    *space = Space { live, next: 0, allowance };
    MOST_HEAT.store(CROWDING.iter().find(|it| count >= it.0).map_or(0, |it| it.1), Relaxed);
    IS_DUE.store(false, Relaxed);
}
