//! The scheduler. It knows nothing of strands: an [`observer::Observer`] hears of its forks and joins.

mod job;
pub(crate) mod join;
mod latch;
pub(crate) mod loops;
pub(crate) mod observer;
mod parking;
pub(crate) mod pool;
pub(crate) mod registry;
pub(crate) mod scope;
mod sleep;
mod turns;
pub(crate) mod worker;
