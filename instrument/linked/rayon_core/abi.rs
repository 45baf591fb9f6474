//! The types and numbers that the engine and the rayon-core replacement share. Both compile this file.

#![allow(dead_code)]

/// A call of the program, which must not unwind. The second argument depends on the kind of call.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Call {
    pub run: unsafe extern "C" fn(*mut (), usize),
    pub data: *mut (),
}

// SAFETY: whoever makes a call for another thread asks for a closure that is `Send`.
unsafe impl Send for Call {}
// SAFETY: as above.
unsafe impl Sync for Call {}

/// What the command has asked for.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Plan {
    pub split_items: bool,
    /// Whether one serial schedule was chosen.
    pub scheduled: bool,
}

// Where a spawned task waits. A number from 0 is the worker that must run it.
pub const LIFO: isize = -1;
pub const FIFO: isize = -2;
/// On the deque if an idle worker could take it from there; or else it runs at once.
pub const UNLESS_BUSY: isize = -3;

/// Some producers split for ever, so no iterator is split deeper than this.
pub const DEEPEST_SPLIT: u32 = 160;
/// Each item of a `par_bridge` takes memory until it is joined, so they are joined in runs of this many.
pub const BRIDGED_ITEMS: usize = 1 << 20;
