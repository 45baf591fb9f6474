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
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use strandcheck_runtime::sp::Strand;

use super::entry::Summary;
use super::{Access, Cell, Class, Entry, Form, History};
use crate::order::Lockset;
use crate::site::{SCATTER, Site};
use crate::zeroed;

/// How many nodes are allocated at once, and how many a pool takes at once.
const CHUNK: usize = 1 << 12;
const GROUP: usize = u64::BITS as usize;
const MOST: usize = 1 << Cell::LIST_BITS;
/// How many nodes may be made between two collections, at the least; and one more for each so many cells that the last has read.
const LEAST_BETWEEN: usize = 1 << 15;
const CELLS_PER_NODE: usize = 16;
/// How many of the nodes that it has made a pool remembers, so that equal lists are mostly the same one.
const REMEMBERED: usize = 512;

type Packed = [u64; 4];

#[repr(align(32))]
struct Node([AtomicU64; 4]);

static CHUNKS: [AtomicPtr<[Node; CHUNK]>; MOST / CHUNK] = [const { AtomicPtr::new(std::ptr::null_mut()) }; _];
static SPACE: Mutex<Space> = Mutex::new(Space { live: Vec::new(), next: 0, allowance: LEAST_BETWEEN });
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
    /// Calls `mark` on each, and returns how many places it has read. Whatever else it knows of lists, it must forget.
    fn mark(&self, mark: &mut dyn FnMut(u32)) -> usize;
}

/// A thread that makes lists.
pub(crate) trait User: Roots {
    fn pool(&self) -> &Mutex<Pool>;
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

#[inline(always)]
fn pack(entry: &Entry, summary: Summary, rest: u32) -> Packed {
    let Entry { access, form, strand, segment, flanks } = *entry;
    let small = [
        access.bytes,
        access.class.number() | (form as u8) << 4 | flanks << 6,
        u8::from(access.is_inner) | u8::from(summary.has_lost_a_middle) << 1,
        summary.heat,
    ];
    [
        segment.0 | u64::from(access.site.0) << Cell::STRAND_BITS,
        if form == Form::Newest { 0 } else { strand.0 },
        u64::from(access.lockset.bits()) << 32 | u64::from(u32::from_le_bytes(small)),
        u64::from(summary.state) << 32 | u64::from(rest),
    ]
}

#[inline(always)]
fn unpack([place, strand, access, last]: Packed, newest: Strand) -> (Entry, Summary, u32) {
    let [bytes, sort, flags, heat] = (access as u32).to_le_bytes();
    let form = [Form::Newest, Form::Exact, Form::Blurred, Form::Crowd][usize::from(sort >> 4) % 4];
    let entry = Entry {
        access: Access {
            site: Site((place >> Cell::STRAND_BITS) as u32),
            class: Class::numbered(sort),
            is_inner: flags & 1 != 0,
            lockset: Lockset::from_bits((access >> 32) as u32),
            bytes,
        },
        form,
        strand: if form == Form::Newest { newest } else { Strand(strand) },
        segment: Cell(place).newest(),
        flanks: sort >> 6,
    };
    (entry, Summary { state: (last >> 32) as u32, heat, has_lost_a_middle: flags & 2 != 0 }, last as u32)
}

/// One thread's access to the store.
#[derive(Default)]
pub(crate) struct Pool {
    /// The first number of a group of nodes, and a bit for each that is free.
    group: u32,
    free: u64,
    remembered: Vec<u32>,
    /// The nodes of the list that was loaded last.
    loaded: Vec<u32>,
    /// How many collections there have been. A list's number that no cell has is worthless after the next.
    pub collections: u64,
}

impl Pool {
    #[inline]
    pub(crate) fn load(&mut self, cell: Cell, history: &mut History) {
        history.entries.clear();
        self.loaded.clear();
        history.summary = Summary::default();
        let mut next = cell.list();
        while next != 0 {
            let (entry, summary, rest) = unpack(read(next), cell.newest());
            if self.loaded.is_empty() {
                history.summary = summary;
            }
            history.entries.push(entry);
            self.loaded.push(std::mem::replace(&mut next, rest));
        }
    }

    /// The cell for a history that was made from the one that was loaded last. `None` if the store is full.
    pub(crate) fn save(&mut self, history: &History) -> Option<Cell> {
        let (mut list, mut newest) = (0, Strand(0));
        for (at, entry) in history.entries.iter().enumerate().rev() {
            // Only the first node's summary counts, so the others may keep one from when they were first.
            let old = self.loaded.pop().filter(|_| at != 0);
            let is_kept = |&old: &u32| {
                let packed = read(old);
                packed == pack(entry, unpack(packed, newest).1, list)
            };
            let summary = if at == 0 { history.summary } else { Summary::default() };
            list = old.filter(is_kept).or_else(|| self.make(pack(entry, summary, list)))?;
            newest = if entry.form == Form::Newest { entry.strand } else { newest };
        }
        Some(Cell::new(list, newest))
    }

    #[inline]
    fn make(&mut self, packed: Packed) -> Option<u32> {
        let hash =
            packed.iter().fold(0, |hash: u64, word| (hash.rotate_left(23) ^ word).wrapping_mul(SCATTER));
        let at = (hash >> (u64::BITS - REMEMBERED.ilog2())) as usize;
        if let Some(&known) = self.remembered.get(at).filter(|&&it| it != 0 && read(it) == packed) {
            return Some(known);
        }
        while self.free == 0 {
            self.take_group()?;
        }
        let number = self.group + self.free.trailing_zeros();
        self.free &= self.free - 1;
        node(number).0.iter().zip(packed).for_each(|(word, value)| word.store(value, Relaxed));
        self.remembered[at] = number;
        Some(number)
    }

    #[cold]
    fn take_group(&mut self) -> Option<()> {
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
        self.remembered.resize(REMEMBERED, 0);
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
    let mut mark = |mut number: u32| {
        while let Some(group) =
            live.get_mut(number as usize / GROUP).filter(|it| number != 0 && **it >> (number % 64) & 1 == 0)
        {
            *group |= 1 << (number % 64);
            count += 1;
            number = node(number).0[3].load(Relaxed) as u32;
        }
    };
    let mut read: usize = threads.iter().map(|thread| thread.mark(&mut mark)).sum();
    read += users.memories.iter().filter_map(Weak::upgrade).map(|it| it.mark(&mut mark)).sum::<usize>();
    for pool in &mut pools {
        (pool.free, pool.collections) = (0, pool.collections + 1);
        pool.remembered.fill(0);
    }
    let allowance = LEAST_BETWEEN.max(count / 2 + read / CELLS_PER_NODE);
    *space = Space { live, next: 0, allowance };
    IS_DUE.store(false, Relaxed);
}
