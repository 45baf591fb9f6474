//! What each event does. A front calls these, and the scheduler calls `observer`.
//!
//! An access joins a run in the thread's log ([`access`]). When the run or its strand ends, the `checker` takes it
//! to shadow memory, which asks a `view` how earlier strands stand to this one. Each clash is put to the judge,
//! and a finding goes to the check's front (`conflict`).
//!
//! The other events change what the view answers: [`locks`] and [`atomics`] by way of `words`, and [`tasks`],
//! [`fork`], [`serial`], [`roots`], [`draws`] and [`spawn`] by way of the task's course, and [`worker`] by a clock for each thread. Each checks the log first.
//! A loop's [`items`] share the log, and are told apart in `batch`. [`deadlocks`] follows who wants and holds locks.

pub mod access;
pub mod atomics;
mod batch;
mod checker;
mod conflict;
pub mod deadlocks;
mod doubts;
pub mod draws;
mod echoing;
mod effects;
mod filing;
pub mod flags;
pub mod fork;
pub mod founding;
pub mod items;
pub mod locks;
mod observer;
pub mod pending;
pub mod queues;
pub mod roots;
pub mod serial;
pub mod spawn;
pub mod tasks;
mod view;
mod words;
pub mod worker;

pub(crate) use checker::Scratch;
pub use observer::{adopt, checked};
