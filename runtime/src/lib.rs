//! A work-stealing fork-join scheduler that can tell which of its strands are logically parallel.
//!
//! ```
//! use strandcheck_runtime::{join, scope};
//!
//! let mut halves = [0, 0];
//! let [left, right] = &mut halves;
//! scope(|s| {
//!     s.spawn(|_| *left = 1);
//!     *right = join(|| 2, || 3).1;
//! });
//! assert_eq!(halves, [1, 3]);
//! ```
//!
//! By itself the scheduler checks nothing. Inside `detector::scope`, the same functions are checked.

mod baton;
mod scheduler;
#[doc(hidden)]
pub mod sp;

pub use scheduler::join::join;
pub use scheduler::loops::{for_each, reduce};
pub use scheduler::pool::{MAX_WORKERS, Pool, PoolError, current_worker_index, default_workers};
pub use scheduler::scope::{Scope, scope};
pub use sp::Algorithm;

/// What Strandcheck's other crates build on. None of it is a stable interface.
#[doc(hidden)]
pub mod raw {
    pub use crate::baton::{Baton, Ticket, Turn, World};
    pub use crate::scheduler::join::{join_overtaking, join_unobserved};
    pub use crate::scheduler::observer::{
        Body, Observer, Site, Token, observe, observer, task_base, with_task_base,
    };
    pub use crate::scheduler::registry::{Config, Placement, Registry, Seat};
    pub use crate::scheduler::scope::scope_in;
    pub use crate::scheduler::worker::Worker;

    /// Where this crate's source is: `cargo-strandcheck` compiles it into the engine that it embeds.
    pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
}
