//! Arrays of cells, one for each block that is split. They are reused but never freed, so that a reader with no lock may still hold one.

use std::alloc::Layout;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use super::{BLOCK, GRANULE};

pub(super) type Array = [AtomicU64; BLOCK / GRANULE];

/// Arrays are cut from chunks that double from the one size to the other, which is a huge page's.
const CHUNKS: std::ops::RangeInclusive<usize> = 8 << 10..=2 << 20;
/// How many spare arrays a thread keeps.
const KEPT: usize = 256;

static SHARED: Mutex<Vec<&'static Array>> = Mutex::new(Vec::new());
/// What threads that have ended had left of their chunks.
static RESTS: Mutex<Vec<&'static [Array]>> = Mutex::new(Vec::new());

/// One thread's spare arrays.
#[derive(Default)]
pub struct Cells {
    spare: Vec<&'static Array>,
    unused: &'static [Array],
    last_chunk: usize,
    /// Bytes taken less bytes given back, since they were last charged to a check.
    pub(crate) owed: isize,
}

impl Cells {
    /// An array, which may hold anything.
    pub(super) fn take(&mut self) -> &'static Array {
        self.owed += size_of::<Array>() as isize;
        self.spare.pop().unwrap_or_else(|| self.find())
    }

    fn find(&mut self) -> &'static Array {
        if self.unused.is_empty() {
            let shared = &mut SHARED.lock();
            let from = shared.len().saturating_sub(KEPT / 2);
            self.spare.extend(shared.drain(from..));
        }
        self.spare.pop().unwrap_or_else(|| {
            if self.unused.is_empty() {
                self.last_chunk = (4 * self.last_chunk).clamp(*CHUNKS.start(), *CHUNKS.end());
                let rest = RESTS.lock().pop();
                self.unused = rest.unwrap_or_else(|| chunk(self.last_chunk));
            }
            self.unused.split_off_first().expect("a chunk has arrays")
        })
    }

    pub(super) fn give(&mut self, array: &'static Array) {
        self.owed -= size_of::<Array>() as isize;
        self.spare.push(array);
        if self.spare.len() > KEPT {
            SHARED.lock().extend(self.spare.drain(KEPT / 2..));
        }
    }
}

fn chunk(size: usize) -> &'static [Array] {
    let layout =
        Layout::from_size_align(size, if size == *CHUNKS.end() { size } else { 64 }).expect("a valid layout");
    // SAFETY: the layout's size is not zero.
    let memory = unsafe { std::alloc::alloc_zeroed(layout) }.cast::<Array>();
    if memory.is_null() {
        std::alloc::handle_alloc_error(layout);
    }
    // SAFETY: the memory is aligned, zeroed and never freed.
    unsafe { std::slice::from_raw_parts(memory, size / size_of::<Array>()) }
}

impl Drop for Cells {
    fn drop(&mut self) {
        if !self.unused.is_empty() {
            RESTS.lock().push(self.unused);
        }
        if !self.spare.is_empty() {
            SHARED.lock().append(&mut self.spare);
        }
    }
}
