//! The types and numbers that the engine shares with the rayon-core replacement and the async crates. All compile this file.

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

/// What a rewritten async crate says of a task or a primitive, which it names by an address.
#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Told {
    /// So many bytes are about to go to a new task.
    HandsOn,
    Wakes,
    Aborts,
    /// The running future is about to wait: for that task's end, or to be woken.
    AwaitsTask,
    Awaits,
    Yields,
    /// What `block_on` waits for is about to be polled; or has been, and is still pending unless the number is 0.
    Resumes,
    Suspends,
    /// It has waited for the task's end; or has only asked whether that has come.
    Joins,
    SeesEnd,
    /// It drops the task's output, which has a destructor unless the number is 0.
    DropsOutput,
    /// The task's future has been dropped; or else its block is about to be freed.
    Ends,
    Frees,
    /// A runtime is about to start its workers, which the program has limited to one unless the number is 0.
    Builds,
    ShutsDown,
    /// It wants, takes or gives back permits, which the table may know for a lock's.
    Wants,
    Takes,
    GivesBack,
    /// It fills or empties the slot with this number.
    Sends,
    Receives,
    /// It comes to a barrier for so many, or goes on from it.
    Arrives,
    Leaves,
}
