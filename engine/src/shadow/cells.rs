//! Arrays of shadow cells. They are reused but never freed, so that a reader with no lock may still hold one.

use std::alloc::Layout;

use parking_lot::Mutex;

use super::sync::AtomicU64;
pub(super) use crate::bitmap::BLOCK;

/// The coarsest cell stands for `1 << COARSEST` bytes.
pub(super) const COARSEST: u32 = 6;
/// An array's *sort* is its cells' shift, or else one of these two.
pub(super) const SMALL_PALETTE: u32 = COARSEST + 1;
pub(super) const LARGE_PALETTE: u32 = COARSEST + 2;
const SIZES: usize = LARGE_PALETTE as usize + 1;
/// Arrays are cut from chunks that double from the one size to the other, which is a huge page's.
const CHUNKS: std::ops::RangeInclusive<usize> = 128 << 10..=2 << 20;
/// How many spare arrays of one size a thread keeps.
const KEPT: usize = 256;

type Spares = [Vec<&'static [AtomicU64]>; SIZES];

static SHARED: Mutex<Spares> = Mutex::new([const { Vec::new() }; SIZES]);
/// What threads that have ended had left of their chunks.
static RESTS: Mutex<Vec<&'static [AtomicU64]>> = Mutex::new(Vec::new());

/// How many words an array of this sort has. They fill whole cache lines.
#[inline(always)]
pub(super) const fn len_of(sort: u32) -> usize {
    match sort {
        SMALL_PALETTE => 88,
        LARGE_PALETTE => 176,
        shift => BLOCK >> shift,
    }
}

/// One thread's spare arrays.
#[derive(Default)]
pub struct Cells {
    spare: Spares,
    unused: &'static [AtomicU64],
    last_chunk: usize,
    /// Bytes taken less bytes given back, since they were last charged to a check.
    pub(crate) owed: isize,
}

impl Cells {
    /// An array for one block. It holds anything that one of its sort can.
    pub(super) fn take(&mut self, sort: u32) -> &'static [AtomicU64] {
        let array = self.spare[sort as usize].pop().unwrap_or_else(|| self.find(sort));
        self.owed += size_of_val(array) as isize;
        array
    }

    fn find(&mut self, sort: u32) -> &'static [AtomicU64] {
        let len = len_of(sort);
        if cfg!(strandcheck_loom) {
            // A model's atomics cannot outlive one run of it, so none is shared.
            return chunk(len * size_of::<AtomicU64>());
        }
        if self.unused.len() < len {
            let shared = &mut SHARED.lock()[sort as usize];
            self.spare[sort as usize].extend(shared.drain(shared.len().saturating_sub(KEPT / 2)..));
            if let Some(array) = self.spare[sort as usize].pop() {
                return array;
            }
            self.last_chunk = (2 * self.last_chunk).clamp(*CHUNKS.start(), *CHUNKS.end());
            self.unused = RESTS.lock().pop().unwrap_or_else(|| chunk(self.last_chunk));
        }
        let (array, rest) = self.unused.split_at(len);
        self.unused = rest;
        array
    }

    pub(super) fn give(&mut self, array: &'static [AtomicU64], sort: u32) {
        self.owed -= size_of_val(array) as isize;
        let size = sort as usize;
        self.spare[size].push(array);
        if self.spare[size].len() > KEPT {
            SHARED.lock()[size].extend(self.spare[size].drain(KEPT / 2..));
        }
    }
}

fn chunk(size: usize) -> &'static [AtomicU64] {
    let layout =
        Layout::from_size_align(size, if size == *CHUNKS.end() { size } else { 64 }).expect("a valid layout");
    // SAFETY: the layout's size is not zero.
    let memory = unsafe { std::alloc::alloc_zeroed(layout) }.cast::<AtomicU64>();
    if memory.is_null() {
        std::alloc::handle_alloc_error(layout);
    }
    let len = size / size_of::<AtomicU64>();
    #[cfg(strandcheck_loom)]
    // SAFETY: the memory has room for that many.
    (0..len).for_each(|at| unsafe { memory.add(at).write(AtomicU64::new(0)) });
    // SAFETY: the memory is aligned, zeroed and never freed.
    unsafe { std::slice::from_raw_parts(memory, len) }
}

impl Drop for Cells {
    fn drop(&mut self) {
        if self.unused.len() >= BLOCK {
            RESTS.lock().push(self.unused);
        }
        if !cfg!(strandcheck_loom) && self.spare.iter().any(|spare| !spare.is_empty()) {
            SHARED.lock().iter_mut().zip(&mut self.spare).for_each(|(shared, own)| shared.append(own));
        }
    }
}
