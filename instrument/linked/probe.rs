//! A tiny program that proves a toolchain. It has one race, beside things that look like races when a hook
//! is missing: reuse under an allocator of its own, one-time initialisation, and a contended lock.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

/// Hands out one block again and again, for requests of one odd size.
struct Reusing;

const ODD: usize = 777;
static mut BLOCK: [u8; ODD] = [0; ODD];

// SAFETY: the probe has one worker, and frees the block before it asks again.
unsafe impl GlobalAlloc for Reusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's layout is passed on.
        if layout.size() == ODD { (&raw mut BLOCK).cast() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if layout.size() != ODD {
            // SAFETY: the block is the system's.
            unsafe { System.dealloc(block, layout) }
        }
    }
}

#[global_allocator]
static ALLOCATOR: Reusing = Reusing;

static TABLE: OnceLock<u64> = OnceLock::new();
static TOTAL: Mutex<u64> = Mutex::new(0);
static LAST: AtomicUsize = AtomicUsize::new(0);
static mut RACY: [u8; 3] = [0; 3];

#[inline(never)]
fn task(number: u8) {
    drop(black_box(vec![number; ODD]));
    *black_box(&TOTAL).lock().unwrap() += *TABLE.get_or_init(|| black_box(7));
    black_box(&LAST).store(number.into(), Ordering::Relaxed);
    // SAFETY: the probe has one worker, so the race that is reported never happens.
    unsafe { black_box(&raw mut RACY).write(black_box([number; 3])) };
}

unsafe extern "C" {
    safe fn __strandcheck_probe(task: extern "C" fn(u8));
}

/// Runs the task twice, as the two sides of a fork.
pub fn main() {
    extern "C" fn call(number: u8) {
        task(number);
    }
    __strandcheck_probe(call);
}
