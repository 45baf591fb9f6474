//! The accesses that a finished item stands in for, in one walk through one loop.
//!
//! Such an item is in a P-bag, and is never released. So whatever comes to race with a later item's access of the same
//! class races with its access too, and the later one need not be checked. A shared table then costs each walk one check
//! of each byte.
//!
//! That leaves what follows the finished item in its bag. The item itself may: so a plain read counts only if nothing in
//! the loop had written its bytes, and an atomic operation only once a second item's has found nothing new. And a reduction
//! may: so all that the walk accesses outside its items goes [`Stale`].

use std::ops::Range;

use crate::bitmap::{self, BLOCK, Bitmaps, LINE, LINES};
use crate::class::{Class, Classes};
use crate::patch::Patch;
use crate::zeroed;

const ENTRIES: usize = 1 << 16;

/// What is known of one class of access to one block.
struct Entry {
    tag: u64,
    bytes: Bitmaps,
}

/// All zeros knows of nothing.
pub(crate) struct Sieve {
    /// The generation, while it is sure that the running strand is in an item of its loop; or else 0.
    open: u16,
    generation: u16,
    /// The classes that the generation has any entries of.
    classes: Classes,
    /// The ids of the loop and the walk that it was begun for, and a count of the events that end it early.
    purpose: [u64; 3],
    entries: Option<Box<[Entry; ENTRIES]>>,
}

/// What the sieve's walk has accessed outside its items, or has written with a clash, since the sieve was last opened.
#[derive(Default)]
pub(crate) struct Stale {
    walk: u64,
    bytes: Vec<Range<usize>>,
}

impl Stale {
    const MOST: usize = 256;

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.bytes.len() >= Self::MOST
    }

    /// Whether it needs to hear of this walk's accesses.
    #[inline(always)]
    pub(crate) fn follows(&self, walk: u64) -> bool {
        self.walk == walk && !self.is_full()
    }

    #[inline]
    pub(crate) fn add(&mut self, bytes: impl Iterator<Item = Range<usize>>) {
        self.bytes.extend(bytes.take(Self::MOST));
    }
}

/// An entry's place and its tag. Two classes of one block never have the same place.
#[inline(always)]
fn locate(address: usize, class: Class, generation: u16) -> (usize, u64) {
    let apart = class.number().wrapping_sub(Class::READ.number()).wrapping_mul(ENTRIES / 32 * 13 + 1);
    (
        (address / BLOCK).wrapping_add(apart) % ENTRIES,
        ((address / BLOCK) as u64) << u16::BITS | u64::from(generation),
    )
}

impl Sieve {
    pub(crate) const fn new() -> Self {
        Self { open: 0, generation: 0, classes: 0, purpose: [0; 3], entries: None }
    }

    /// Begins to sift for this loop and walk. All is forgotten unless those and `changes` are as before.
    pub(crate) fn open(&mut self, [outset, walk]: [u64; 2], changes: u64, stale: &mut Stale) {
        if std::mem::replace(&mut self.purpose, [outset, walk, changes]) != [outset, walk, changes]
            || stale.is_full()
        {
            self.forget_all();
        }
        stale.walk = walk;
        stale.bytes.drain(..).for_each(|bytes| self.remove(bytes));
        self.open = self.generation;
    }

    fn forget_all(&mut self) {
        self.generation = self.generation.checked_add(1).unwrap_or_else(|| {
            self.entries = None;
            1
        });
        (self.classes, self.open) = (0, if self.open == 0 { 0 } else { self.generation });
    }

    #[inline(always)]
    pub(crate) fn close(&mut self) {
        self.open = 0;
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.open != 0
    }

    /// Whether it has any atomic operations of the loop with this id.
    #[inline(always)]
    pub(crate) fn has_atomics_of(&self, id: u64) -> bool {
        self.classes & Class::ATOMIC != 0 && self.purpose[0] == id
    }

    /// Those of the block that holds `address`.
    #[inline(always)]
    pub(crate) fn bytes(&self, address: usize, class: Class) -> Option<&Bitmaps> {
        let (at, tag) = locate(address, class, self.open);
        let entry = &self.entries.as_ref()?[at];
        (entry.tag == tag).then_some(&entry.bytes)
    }

    /// Whether it has the `bits` of the line that holds `address`.
    #[inline(always)]
    pub(crate) fn has(&self, address: usize, bits: u64, class: Class) -> bool {
        self.bytes(address, class).is_some_and(|bytes| bits & !bytes[address / LINE % LINES] == 0)
    }

    #[inline(always)]
    fn bytes_or_new(&mut self, address: usize, class: Class) -> &mut Bitmaps {
        debug_assert!(self.is_open());
        let (at, tag) = locate(address, class, self.open);
        // SAFETY: entries are plain numbers.
        let entry = &mut self.entries.get_or_insert_with(|| unsafe { zeroed::boxed() })[at];
        if entry.tag != tag {
            *entry = Entry { tag, bytes: [0; LINES] };
        }
        self.classes |= class.bit();
        &mut entry.bytes
    }

    /// Adds the bytes of a checked patch that were [unwritten](crate::patch::Part::unwritten).
    #[inline]
    pub(crate) fn add_reads(&mut self, patch: &Patch) {
        if patch.parts.iter().any(|part| part.unwritten != 0) {
            let bytes = self.bytes_or_new(patch.start, Class::READ);
            patch.parts.iter().for_each(|part| bytes[part.line % LINES] |= part.unwritten);
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, bytes: Range<usize>, class: Class) {
        for (line, bits) in bitmap::lines(bytes) {
            self.bytes_or_new(line, class)[line / LINE % LINES] |= bits;
        }
    }

    /// The memory is gone, or is to be used anew.
    #[inline(always)]
    pub(crate) fn remove(&mut self, bytes: Range<usize>) {
        if self.classes != 0 {
            self.remove_any(bytes);
        }
    }

    fn remove_any(&mut self, bytes: Range<usize>) {
        if bytes.len() > BLOCK * ENTRIES / 4 {
            return self.forget_all();
        }
        let (Some(entries), mut classes) = (&mut self.entries, self.classes) else { return };
        while classes != 0 {
            let class = Class::numbered(classes.trailing_zeros() as usize);
            classes &= classes - 1;
            for block in (bytes.start - bytes.start % BLOCK..bytes.end).step_by(BLOCK) {
                let (at, tag) = locate(block, class, self.generation);
                if entries[at].tag == tag {
                    bitmap::lines(bytes.start.max(block)..bytes.end.min(block + BLOCK))
                        .for_each(|(line, bits)| entries[at].bytes[line / LINE % LINES] &= !bits);
                }
            }
        }
    }
}
