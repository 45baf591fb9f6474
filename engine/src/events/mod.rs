//! What each event does. A front calls these, and the scheduler calls `observer`.
//!
//! An access joins a run in the thread's log ([`access`]). When the run or its strand ends, the run is checked
//! against shadow memory, which asks a `view` how earlier strands stand to this one. Each clash is put to the judge,
//! and a finding goes to the check's front (`conflict`).
//!
//! The other events change what the view answers: [`locks`] and [`atomics`] by way of `words`, and [`tasks`],
//! [`fork`], [`serial`], [`roots`] and [`spawn`] by way of the task's course. Each checks the log first.

pub mod access;
pub mod atomics;
mod conflict;
pub mod fork;
pub mod locks;
mod observer;
pub mod roots;
pub mod serial;
pub mod spawn;
pub mod tasks;
mod view;
mod words;

pub use observer::{adopt, checked};
