//! What each event does. A front calls these, and the scheduler calls `observer`.
//!
//! An [`access`] is a step of its bytes' history, which the `stepper` works out unless the thread remembers it. Each clash that it meets
//! gets an `inquiry` and is put to the judge, and a finding goes to the check's front (`conflict`). [`memory`] begins and ends histories.
//!
//! The other events change how earlier strands stand to the running one: [`locks`], [`queues`] and the `primitives` of [`atomics`] by way
//! of `sync`; [`tasks`], [`fork`], [`serial`], [`items`], [`roots`], [`polls`], [`draws`] and [`spawn`] by way of the task's state; and [`worker`]
//! by a clock for each thread. [`deadlocks`] follows who wants and holds locks.

pub mod access;
pub mod atomics;
mod conflict;
pub mod deadlocks;
pub mod draws;
mod entry;
mod event;
mod evicted;
pub mod flags;
pub mod fork;
mod histories;
mod inquiry;
pub mod items;
mod later;
pub mod locks;
pub mod memory;
mod observer;
pub mod pending;
pub mod polls;
mod primitives;
pub mod queues;
pub mod roots;
pub mod runs;
pub mod serial;
pub mod spawn;
mod stepper;
pub mod strands;
mod sync;
pub mod tasks;
pub mod worker;

pub use observer::{adopt, checked};
