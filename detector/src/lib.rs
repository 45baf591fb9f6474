//! A determinacy-race detector for fork-join Rust.
//!
//! Wrap parallel code in [`scope`], and keep what its tasks share in tracked types. Two accesses conflict when
//! they are logically parallel, overlap, and one writes. That depends on the forks and joins alone, not on what
//! the threads happened to do, so one run covers every schedule of its input.
//!
//! ```
//! let hits = detector::Var::new(0u64);
//! let checked = detector::scope(|s| {
//!     s.spawn(|_| hits.set(hits.get() + 1));
//!     detector::join(|| hits.get(), || 7).1
//! });
//! assert_eq!(checked.value, 7);
//! assert!(!checked.report.is_clean());
//! println!("{}", checked.report); // names the file and line of both accesses
//! ```
//!
//! A test asserts in one line, by [`Report::assert_clean`] or [`Report::assert_no_races`]:
//!
//! ```
//! let squares = detector::TrackedVec::filled(100, 0);
//! detector::scope(|_| detector::for_each(0..100, |i| squares.set(i, i * i))).report.assert_clean();
//! ```
//!
//! | to | use |
//! |---|---|
//! | fork | [`join`], [`for_each`], [`reduce`], [`Scope::spawn`], [`task_scope`] |
//! | start threads | [`thread::spawn`], [`thread::scope`] |
//! | share data | [`Var`], [`TrackedVec`] and [`TrackedSlice`], the hooks in [`raw`] |
//! | synchronise | the locks and atomics in [`sync`] |
//! | choose workers, algorithm or memory limit | [`Options`] |
//! | let a race pass | [`intended`] |
//! | check a concurrent structure of your own | [`Key`], [`unchecked`], [`is_checking`] |
//!
//! Only tracked types are seen. In particular std's threads, locks and channels are not: tracked accesses that only they
//! order are reported as a data race, so use [`sync`] and [`thread`]. Outside a scope, everything works unchecked.
//!
//! Data that is not safe to share stays so:
//!
//! ```compile_fail,E0277
//! let shared = detector::Var::new(std::rc::Rc::new(0));
//! let _ = detector::scope(|_| drop(shared.get()));
//! ```

// Each tracked value has a `tracker`, which passes its accesses to the engine. Each call of `scope` has a `session`,
// which hears of the conflicts and makes the report.
mod findings;
mod foreign;
mod frames;
mod journal;
mod key;
mod marks;
mod options;
mod pools;
pub mod raw;
mod record;
mod scope;
mod session;
mod sites;
pub mod sync;
pub mod thread;
mod thread_locals;
mod tracker;
mod turns;
mod var;
mod vec;
mod waiting;

pub use key::Key;
pub use marks::{current_worker_index, intended, is_checking, unchecked};
pub use options::Options;
pub use scope::{Checked, scope};
pub use strandcheck_report::{
    Access, Act, Cause, Deadlock, DeadlockKind, Finding, Frame, Gap, GapKind, Kind, Memory, MemoryKind, Op,
    Place, Report, Separator, SeparatorKind, Sources, Start, StartKind, Stats, Step, Stint, Suppressions,
    Verdict,
};
pub use strandcheck_runtime::{Algorithm, Scope, for_each, join, reduce, scope as task_scope};
pub use var::Var;
pub use vec::{TrackedSlice, TrackedVec};

/// A place in the user's source.
type At = &'static std::panic::Location<'static>;
