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
    /// Whether that is another than the English one.
    pub reorders: bool,
    /// Whether tasks are to be held, so that any two items must be able to run at once.
    pub steered: bool,
}

// Where a spawned task waits. A number from 0 is the worker that must run it.
pub const LIFO: isize = -1;
pub const FIFO: isize = -2;

/// The bytes of a type's name.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Name(pub *const u8, pub usize);

/// The names of a loop's producer, consumer, item and result.
#[repr(C)]
pub struct Names(pub [Name; 4]);

// The bits of a loop's shape. The engine describes them.
pub const ITERATES: u8 = 1;
pub const IS_PLAIN: u8 = 2;
pub const HAS_STATE: u8 = 4;
pub const IS_CLONED: u8 = 8;
pub const RUNS_CODE: u8 = 16;
pub const SPLITS_EVENLY: u8 = 64;
pub const SPLITS_ALL: u8 = 128;
