//! A worker's accesses to its own thread-local slots. They are never findings, but what a task reads there may lead
//! it to other memory that is its worker's: by a pointer, or by a number that tells workers apart.
//!
//! Such a number cannot come from nowhere. It is stored once, by code that has asked which worker it is on or has
//! drawn from something shared, or by a pool's start handler. Reading any other slot says nothing.

use std::cell::Cell;
use std::ops::Range;

use strandcheck_engine::events::tasks;
use strandcheck_engine::{Context, Marks, Thread};

use super::hot::hot;
use super::sites::Tag;
use super::{ownership, threads};
use crate::roles::Treatment;

const WORD: usize = size_of::<usize>();
/// The most of one access that is looked at.
const LONGEST: usize = 64 * WORD;
const COUNTED: usize = 1024;
/// A lazy slot is written twice before it has its value.
const MOST_WRITES: u8 = 2;

/// What has been written to one word.
#[derive(Clone, Copy)]
struct Writes {
    count: u8,
    may_tell_workers_apart: bool,
    /// The thread's draws when the word was last read. A counter is written with none in between.
    draws: Option<u16>,
}

thread_local! {
    /// By a hash of the word's address.
    static WRITES: [Cell<Writes>; COUNTED] = const { [const { Cell::new(Writes { count: 0, may_tell_workers_apart: false, draws: None }) }; COUNTED] };
}

fn writes<R>(address: usize, with: impl FnOnce(&Cell<Writes>) -> R) -> R {
    WRITES.with(|writes| with(&writes[address / WORD % COUNTED]))
}

/// The task has learned which worker it is on.
pub fn knows_worker(thread: &mut Thread) {
    hot().draw();
    if hot().is_worker.get() {
        tasks::set_marks(thread, Marks { knows_worker: true, ..thread.marks() });
    }
}

/// The program is about to access these bytes of its slots.
pub fn note(thread: &mut Thread, tag: Tag, bytes: Range<usize>, is_write: bool) {
    if tag.treatment() == Treatment::AsksForThread {
        return knows_worker(thread);
    }
    if tag.keeps_own_slots() || !hot().is_worker.get() {
        return;
    }
    let bytes = bytes.start..bytes.end.min(bytes.start + LONGEST);
    // SAFETY: the program is about to access them.
    unsafe { ownership::note_pointers(thread, bytes.clone()) };
    hot().has_used_slots.set(true);
    if tag.keeps_books() {
        return;
    }
    let (words, draws) = ((bytes.start & !(WORD - 1)..bytes.end).step_by(WORD), Some(hot().draws.get()));
    if !is_write {
        words
            .filter(|_| !tag.replaces())
            .for_each(|word| writes(word, |cell| cell.set(Writes { draws, ..cell.get() })));
        if holds_workers_number(bytes) {
            knows_worker(thread);
        }
        return;
    }
    // A pool's start handler is given its worker's index.
    let is_told =
        thread.marks().knows_worker || (!hot().takes_jobs.get() && thread.context() == Context::default());
    for word in words {
        let old = writes(word, Cell::get);
        let is_drawn = hot().has_drawn.get() && old.draws != draws;
        let may_tell_workers_apart = old.may_tell_workers_apart || is_drawn || is_told;
        writes(word, |cell| {
            cell.set(Writes { count: old.count.saturating_add(1), may_tell_workers_apart, ..old })
        });
        // The task that draws the number has it without reading the slot.
        if is_drawn && old.count < MOST_WRITES {
            tasks::set_marks(thread, Marks { knows_worker: true, ..thread.marks() });
        }
    }
}

/// Whether the bytes look like such a number, as the `thread_local` crate and sharded counters keep: small, set once,
/// and not the length beside a pointer.
fn holds_workers_number(bytes: Range<usize>) -> bool {
    let Writes { count, may_tell_workers_apart, .. } = writes(bytes.start, Cell::get);
    let slots = hot().slots();
    let around = (bytes.start - WORD).max(slots.start)..(bytes.end + WORD).min(slots.end);
    // SAFETY: all these bytes are in this thread's block of slots.
    unsafe {
        let number = match bytes.len() {
            1 => usize::from(*(bytes.start as *const u8)),
            2 => usize::from((bytes.start as *const u16).read_unaligned()),
            4 => (bytes.start as *const u32).read_unaligned() as usize,
            WORD..=64 => (bytes.start as *const usize).read_unaligned(),
            _ => return false,
        };
        // Two narrow slots may share a word.
        may_tell_workers_apart
            && usize::from(count) <= usize::from(MOST_WRITES) * (WORD / bytes.len()).clamp(1, 2)
            && number <= 4 * threads::started()
            && !ownership::points_into_heap(around)
    }
}
