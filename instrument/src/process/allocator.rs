//! The checker's own allocator. It goes round the hooks, and counts all that the checker holds against the memory limit.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use super::CHECK;

const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;
/// Blocks of this size are mapped apart from the program's heap. Between them the program's blocks would spread over many times the
/// addresses, each of which has a shadow.
const LARGE: usize = 64 << 10;
/// How far a thread's use of memory may run ahead of the count.
const CREDIT: isize = 16 << 10;

static HELD: AtomicIsize = AtomicIsize::new(0);
/// Whether that has grown since it was last held against the limit.
static HAS_GROWN: AtomicBool = AtomicBool::new(false);

thread_local!(static OWED: Cell<isize> = const { Cell::new(0) });

/// The checker has taken so many more bytes.
#[inline(always)]
pub fn count(bytes: isize) {
    OWED.set(OWED.get() + bytes);
    if OWED.get().abs() > CREDIT {
        settle();
    }
}

/// Adds this thread's part to the count.
#[cold]
pub fn settle() {
    HELD.fetch_add(OWED.take(), Relaxed);
    HAS_GROWN.store(true, Relaxed);
}

/// Stops the check if it holds too much. The allocator cannot, since that takes locks and memory. The hooks are off.
#[inline(always)]
pub fn keep_to_the_limit() {
    if HAS_GROWN.load(Relaxed) {
        HAS_GROWN.store(false, Relaxed);
        CHECK.holds(HELD.load(Relaxed));
    }
}

unsafe extern "C" {
    pub fn __libc_malloc(size: usize) -> *mut c_void;
    pub fn __libc_calloc(count: usize, size: usize) -> *mut c_void;
    pub fn __libc_memalign(align: usize, size: usize) -> *mut c_void;
    pub fn __libc_realloc(block: *mut c_void, size: usize) -> *mut c_void;
    pub fn __libc_free(block: *mut c_void);
}

struct Unhooked;

#[global_allocator]
static UNHOOKED: Unhooked = Unhooked;

/// New zeroed pages; or null.
#[cold]
fn map(layout: Layout) -> *mut u8 {
    let (size, spare) = (layout.size().next_multiple_of(PAGE), layout.align().saturating_sub(PAGE));
    let (rights, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping is new, and only the parts of it around the block are given back.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), size + spare, rights, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return std::ptr::null_mut();
        }
        let before = start.addr().next_multiple_of(layout.align()) - start.addr();
        for (at, len) in [(0, before), (before + size, spare - before)].into_iter().filter(|it| it.1 != 0) {
            libc::munmap(start.byte_add(at), len);
        }
        if layout.align() == HUGE_PAGE {
            libc::madvise(start.byte_add(before), size, libc::MADV_HUGEPAGE);
        }
        start.byte_add(before).cast()
    }
}

// SAFETY: a large block is a mapping of its own. Any other is glibc's, which aligns to 16 bytes unless it is asked for more.
unsafe impl GlobalAlloc for Unhooked {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        count(size as isize);
        if size >= LARGE {
            return map(layout);
        }
        // SAFETY: any size will do, and the alignment is a power of two.
        unsafe { if align <= 16 { __libc_malloc(size) } else { __libc_memalign(align, size) }.cast() }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the block is from this allocator, with this layout.
        unsafe {
            match layout.size() {
                size @ LARGE.. => _ = libc::munmap(block.cast(), size),
                _ => __libc_free(block.cast()),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the block is new, and has this size.
        unsafe {
            let block = self.alloc(layout);
            if layout.size() < LARGE && !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }
}
