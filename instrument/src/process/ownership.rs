//! Which heap blocks belong to a worker: those that a task has reached from that worker's thread-locals.
//!
//! Two tasks that ran on one worker share such a block, but in a run where they overlap they would not. The
//! question arises only when a data race is about to be reported. It is answered as a conservative garbage
//! collector would, from the pointers that were lately read out of a slot: any word that points into a block
//! reaches it. A task that has read no such pointer, nor have the tasks above it, reaches nothing.

use std::cell::Cell;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_engine::events::tasks;
use strandcheck_engine::{Marks, Owner, Thread};

use super::hot::hot;
use super::origins::{self, Blocks};

const WORD: usize = size_of::<usize>();
const KEPT: usize = 64;
/// A search that has read this many words gives up, and takes the block for the worker's.
const LONGEST_SEARCH: usize = 1 << 22;
/// A larger block is fresh from the system, or too costly to clear.
const LARGEST_CLEARED: usize = 1 << 20;

/// How far a value on the stack is taken to reach.
const LARGEST_SCOPED: usize = 1024;

/// A few addresses; the oldest makes way.
struct Ring {
    addresses: [AtomicUsize; KEPT],
    added: AtomicUsize,
}

impl Ring {
    fn new() -> Self {
        Self { addresses: [const { AtomicUsize::new(0) }; KEPT], added: AtomicUsize::new(0) }
    }

    fn entries(&self) -> impl Iterator<Item = &AtomicUsize> {
        self.addresses.iter().take(self.added.load(Relaxed))
    }

    fn has(&self, address: usize) -> bool {
        self.entries().any(|entry| entry.load(Relaxed) == address)
    }

    fn add(&self, address: usize) {
        if !self.has(address) {
            let free = self.entries().find(|entry| entry.load(Relaxed) == 0);
            free.unwrap_or_else(|| &self.addresses[self.added.fetch_add(1, Relaxed) % KEPT])
                .store(address, Relaxed);
        }
    }

    fn remove(&self, block: &Range<usize>) {
        self.entries().filter(|it| block.contains(&it.load(Relaxed))).for_each(|it| it.store(0, Relaxed));
    }
}

/// What is known of one worker's memory. A stolen task may ask after its victim's, so it is never freed.
struct Roots {
    thread: u64,
    stack: Range<usize>,
    read: Ring,
    /// The starts of blocks that a search has found.
    owned: Ring,
}

thread_local! {
    static ROOTS: Cell<Option<&'static Roots>> = const { Cell::new(None) };
}

fn could_be_pointer(word: &usize) -> bool {
    (1 << 24..1 << 47).contains(word)
}

/// # Safety
/// The memory is mapped.
unsafe fn pointers(memory: Range<usize>) -> impl Iterator<Item = usize> {
    let addresses = (memory.start.next_multiple_of(WORD)..memory.end.saturating_sub(WORD - 1)).step_by(WORD);
    // SAFETY: the caller's promise. The read is volatile since another thread may be writing.
    addresses.map(|address| unsafe { (address as *const usize).read_volatile() }).filter(could_be_pointer)
}

/// Notes the pointers in slots that the task is about to access.
///
/// # Safety
/// The bytes are in this thread's block of slots.
pub unsafe fn note_pointers(thread: &mut Thread, bytes: Range<usize>) {
    // SAFETY: the caller's promise.
    for pointer in unsafe { pointers(bytes) } {
        let new = || {
            &*Box::leak(Box::new(Roots {
                thread: thread.id(),
                stack: hot().stack(),
                read: Ring::new(),
                owned: Ring::new(),
            }))
        };
        let roots = ROOTS.get().unwrap_or_else(new);
        ROOTS.set(Some(roots));
        roots.read.add(pointer);
        tasks::set_marks(
            thread,
            Marks { roots: std::ptr::from_ref(roots).expose_provenance(), ..thread.marks() },
        );
    }
}

/// Whether the bytes hold the start of a live block.
///
/// # Safety
/// They are mapped.
pub unsafe fn points_into_heap(bytes: Range<usize>) -> bool {
    // SAFETY: the caller's promise.
    unsafe { pointers(bytes) }.any(origins::is_start)
}

/// Clears new memory that may come to hang from a slot, so that stale pointers in it reach nothing.
///
/// # Safety
/// The memory is fresh from the allocator.
#[inline]
pub unsafe fn note_new(memory: Range<usize>) {
    if ROOTS.get().is_some() && (1..=LARGEST_CLEARED).contains(&memory.len()) {
        // SAFETY: the caller's promise.
        unsafe { (memory.start as *mut u8).write_bytes(0, memory.len()) };
    }
}

#[inline]
pub fn note_free(block: Range<usize>) {
    if let Some(roots) = ROOTS.get() {
        roots.read.remove(&block);
        roots.owned.remove(&block);
    }
}

/// The thread that `address` belongs to, as seen from a task with these `roots`.
pub fn owner(address: usize, roots: usize) -> Option<Owner> {
    // SAFETY: the flag is 0, or was set by `note_pointers`.
    let roots = unsafe { std::ptr::with_exposed_provenance::<Roots>(roots).as_ref() }?;
    // A scoped thread-local points at a value in one of its worker's frames.
    let near =
        |pointer: usize| roots.stack.contains(&pointer) && address.wrapping_sub(pointer) < LARGEST_SCOPED;
    if roots.read.entries().any(|entry| near(entry.load(Relaxed))) {
        return Some(Owner { thread: roots.thread, is_sole: true });
    }
    let blocks = Blocks::lock();
    let block = blocks.find(address)?;
    let target = block.bytes.clone();
    (roots.owned.has(target.start) || reaches_from_slots(roots, &blocks, &target)).then(|| {
        roots.owned.add(target.start);
        Owner { thread: roots.thread, is_sole: block.was_made_on(roots.thread) }
    })
}

fn reaches_from_slots(roots: &Roots, blocks: &Blocks, target: &Range<usize>) -> bool {
    let found: Vec<usize> = roots.read.entries().map(|entry| entry.load(Relaxed)).collect();
    let scoped = found.iter().filter(|pointer| roots.stack.contains(pointer));
    let unread = scoped.map(|&value| value..roots.stack.end.min(value + LARGEST_SCOPED)).collect();
    // SAFETY: those are parts of a live thread's stack.
    unsafe { reaches(found, unread, blocks, target) }
}

/// Whether the pointers in `found`, or those in the `unread` memory, lead through heap blocks into `target`.
///
/// # Safety
/// That memory is mapped.
pub unsafe fn reaches(
    mut found: Vec<usize>,
    mut unread: Vec<Range<usize>>,
    blocks: &Blocks,
    target: &Range<usize>,
) -> bool {
    let (mut seen, mut read) = (HashSet::new(), 0);
    loop {
        for pointer in found.drain(..) {
            if target.contains(&pointer) {
                return true;
            }
            unread.extend(
                blocks.find(pointer).map(|block| block.bytes).filter(|block| seen.insert(block.start)),
            );
        }
        let Some(block) = unread.pop() else { return false };
        read += block.len() / WORD;
        if read > LONGEST_SEARCH {
            return true;
        }
        // SAFETY: it is a live heap block, or the caller's.
        found.extend(unsafe { pointers(block) });
    }
}
