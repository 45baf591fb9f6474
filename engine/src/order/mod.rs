//! How an earlier strand stands to the running one.
//!
//! Forks and joins are the runtime's business, and order two strands in every schedule. Beside them there are:
//!
//! - *Hand-overs*, which order two strands in every schedule too: a message, the start and the join of a thread,
//!   a barrier, a one-time initialisation. What a task was handed is an exact [`StrandSet`].
//! - *Releases* and acquires, which order two strands in this run only. They form a graph, in which a task is one
//!   [`Node`], and which is searched only when a conflict needs it.
//! - *Locksets*, which keep two strands apart in either order.
//!
//! A vector clock would not do for any of them: it orders every two tasks that one worker happened to run.

mod evicted;
mod holds;
mod knowledge;
mod lockset;
mod messages;
mod nesting;
mod owners;
mod releases;
mod root_group;
mod search;
mod segment;
mod state;
mod strands;
mod task_state;
mod waiters;

pub(crate) use holds::{Held, Hold, Holds};
pub(crate) use knowledge::{Knowledge, Parcel};
pub(crate) use lockset::{LockId, Lockset};
pub(crate) use messages::Messages;
pub(crate) use nesting::Nesting;
pub(crate) use owners::Owners;
pub(crate) use releases::{Node, TURN};
pub(crate) use root_group::{Membership, RootGroup};
pub use root_group::{era, forks_are_open, regions_running};
pub(crate) use search::{Answer, Search};
pub(crate) use segment::Segment;
pub(crate) use state::State;
pub(crate) use strands::StrandSet;
pub(crate) use task_state::TaskState;
pub(crate) use waiters::{Job, Past, Pause, Pausing, Pool, Waiters, Want};
