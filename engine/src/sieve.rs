//! The bytes that finished items of one loop have read on this thread, and that nothing in the loop had written.
//!
//! Such an item is never released. So whatever write races with a later item's read of those bytes races with its read
//! too, and the later one need not be checked. A shared table then costs each worker one check of each byte in a loop.

use std::ops::Range;

use crate::bitmap::{self, BLOCK, Bitmaps, LINE, LINES};
use crate::patch::Patch;
use crate::zeroed;

const ENTRIES: usize = 1 << 16;

/// What is known of one block.
struct Entry {
    tag: u64,
    bytes: Bitmaps,
}

/// All zeros knows of nothing.
pub(crate) struct Sieve {
    /// The generation, while it is sure that the running strand is in an item of its loop; or else 0.
    open: u16,
    generation: u16,
    /// Whatever the generation was begun for.
    purpose: [u64; 2],
    entries: Option<Box<[Entry; ENTRIES]>>,
}

#[inline(always)]
fn tag(address: usize, generation: u16) -> u64 {
    ((address / BLOCK) as u64) << u16::BITS | u64::from(generation)
}

impl Sieve {
    pub(crate) const fn new() -> Self {
        Self { open: 0, generation: 0, purpose: [0; 2], entries: None }
    }

    /// Begins to sift. All is forgotten unless the `purpose` is the same as before.
    pub(crate) fn open(&mut self, purpose: [u64; 2]) {
        if std::mem::replace(&mut self.purpose, purpose) != purpose {
            self.forget_all();
        }
        self.open = self.generation;
    }

    fn forget_all(&mut self) {
        self.generation = self.generation.checked_add(1).unwrap_or_else(|| {
            self.entries = None;
            1
        });
        self.open = if self.open == 0 { 0 } else { self.generation };
    }

    #[inline(always)]
    pub(crate) fn close(&mut self) {
        self.open = 0;
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.open != 0
    }

    /// Those of the block that holds `address`.
    #[inline(always)]
    pub(crate) fn bytes(&self, address: usize) -> Option<&Bitmaps> {
        let entry = &self.entries.as_ref()?[address / BLOCK % ENTRIES];
        (entry.tag == tag(address, self.open)).then_some(&entry.bytes)
    }

    #[inline(always)]
    pub(crate) fn has(&self, address: usize, bits: u64) -> bool {
        self.bytes(address).is_some_and(|bytes| bits & !bytes[address / LINE % LINES] == 0)
    }

    /// Adds the bytes of a checked patch that were [unwritten](crate::patch::Part::unwritten). The sieve is open.
    #[inline]
    pub(crate) fn add(&mut self, patch: &Patch) {
        if patch.parts.iter().all(|part| part.unwritten == 0) {
            return;
        }
        // SAFETY: entries are plain numbers.
        let entries = self.entries.get_or_insert_with(|| unsafe { zeroed::boxed() });
        let (entry, tag) = (&mut entries[patch.start / BLOCK % ENTRIES], tag(patch.start, self.open));
        if entry.tag != tag {
            *entry = Entry { tag, bytes: [0; LINES] };
        }
        patch.parts.iter().for_each(|part| entry.bytes[part.line % LINES] |= part.unwritten);
    }

    /// The memory is gone, or is to be used anew.
    #[inline]
    pub(crate) fn remove(&mut self, bytes: Range<usize>) {
        let Some(entries) = &mut self.entries else { return };
        if bytes.len() > BLOCK * ENTRIES / 4 {
            return self.forget_all();
        }
        for block in (bytes.start - bytes.start % BLOCK..bytes.end).step_by(BLOCK) {
            let entry = &mut entries[block / BLOCK % ENTRIES];
            if entry.tag == tag(block, self.generation) {
                bitmap::lines(bytes.start.max(block)..bytes.end.min(block + BLOCK))
                    .for_each(|(line, bits)| entry.bytes[line / LINE % LINES] &= !bits);
            }
        }
    }
}
