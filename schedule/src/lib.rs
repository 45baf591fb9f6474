//! Who runs next: seeds, priorities, waits and virtual time.
//!
//! A [`Scheduler`] is told what each *actor* is about to do, and answers with the actor that is to run. It starts no
//! thread and reads no clock, so the same calls always get the same answers. The runtime's baton applies them to real
//! threads.
//!
//! ```
//! use strandcheck_schedule::{Actor, Scheduler, Wait};
//!
//! let mut scheduler = Scheduler::new(&"english".parse()?);
//! let child = scheduler.add();
//! assert_eq!(scheduler.wait(Actor::FIRST, Wait::for_key(7)), Some(child));
//! scheduler.wake(7, 1);
//! assert_eq!(scheduler.end(child), Some(Actor::FIRST));
//! # Ok::<(), strandcheck_schedule::ParseError>(())
//! ```

mod name;
mod policy;
mod random;
mod scheduler;
mod waits;

pub use name::{Aim, Guide, ParseError, Schedule, Switch};
pub use random::Random;
pub use scheduler::{Scheduler, Step};
pub use waits::{Until, Wait};

/// Something that runs: a thread. They are numbered in the order of their starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Actor(pub u32);

impl Actor {
    /// The actor that is running when a scheduler is made.
    pub const FIRST: Self = Self(0);
}

/// A time or a span on the virtual clock, which starts at 0.
pub type Nanoseconds = u64;

/// Where this crate's source is: `cargo-strandcheck` compiles it into the engine that it embeds.
#[doc(hidden)]
pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
