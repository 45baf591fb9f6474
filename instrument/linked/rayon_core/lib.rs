//! rayon-core's public API over Strandcheck's engine. `cargo strandcheck` compiles this in place of that crate.
//!
//! It is hooked as any crate is, but the engine hears of nothing that it does itself. The items are documented by rayon-core.

#![allow(missing_docs)]

mod abi;
mod bridge;
mod broadcast;
mod builder;
mod call;
mod configuration;
mod engine;
mod join;
mod loops;
mod pool;
mod registry;
mod scope;
mod spawn;

pub use broadcast::{BroadcastContext, broadcast, spawn_broadcast};
pub use builder::{ThreadPoolBuildError, ThreadPoolBuilder};
#[allow(deprecated)]
pub use configuration::{Configuration, initialize};
pub use join::{FnContext, join, join_context};
pub use pool::{
    ThreadPool, Yield, current_num_threads, current_thread_has_pending_tasks, current_thread_index,
    max_num_threads, yield_local, yield_now,
};
pub use registry::ThreadBuilder;
pub use scope::{Scope, ScopeFifo, in_place_scope, in_place_scope_fifo, scope, scope_fifo};
pub use spawn::{spawn, spawn_fifo};

/// What the loops that split rayon's iterators need.
#[doc(hidden)]
pub mod __strandcheck {
    pub use super::bridge::*;
    pub use super::loops::*;
}
