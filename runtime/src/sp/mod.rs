//! The series-parallel relation of strands, kept on the fly.
//!
//! This follows Bender, Fineman, Gilbert and Leiserson, "On-the-Fly Maintenance of Series-Parallel
//! Relationships in Fork-Join Multithreaded Programs". `join(a, b)` is the P-node P(a, b), and `spawn(c)` is
//! P(the rest of the spawner, c). In both the right side is the job that a thief can take.
//!
//! - A *region* lasts from an outermost fork to its join. It owns the English and Hebrew orders.
//! - A [`Walk`] is one worker's left-to-right run through a subtree: the region's root, or a stolen job.
//! - A walk numbers its [`Strand`]s as it makes them, so each of its SP-bags is a range of numbers.
//! - A steal splits the victim's *trace* in five, and the join folds the five into one again.
//!
//! None of this is a stable interface.

mod bags;
mod chunks;
mod directory;
mod frames;
mod lineage;
mod orders;
mod past;
mod query;
mod serial;
mod sp_order;
mod split;
mod sync;
mod walk;

pub use directory::{BLOCK, horizon};
pub use past::{Prefixes, Stretch, Summary};
pub use query::{Answers, Relation};
pub use serial::SerialFork;
pub use walk::{Counts, Fork, Kin, Mark, Walk};

/// How the series-parallel relation is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Parallel: two orders of traces, and SP-bags inside each trace. The fastest.
    #[default]
    SpHybrid,
    /// Parallel: every strand stands in both orders, until the outermost join.
    SpOrder,
    /// Serial: one worker, and bags alone.
    SpBags,
}

/// A run of code with no fork or join in it. Its number is never 0, and never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Strand(pub u64);

impl Strand {
    /// How many bits a strand's number takes.
    pub const BITS: u32 = 42;
}

/// What the caller wants to be told of a fork later: see [`Walk::parted_at`].
pub type Label = u32;
