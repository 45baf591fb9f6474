//! Strandcheck's findings as plain data, with suppressions and renderers.
//!
//! A [`Report`] prints as compiler-style diagnostics, and is saved and read again as JSON. It can also be
//! filtered by suppressions, compared with a baseline, and written as a web page or as SARIF.
//!
//! ```
//! use strandcheck_report::Report;
//!
//! let mut all = Report::default();
//! all.merge(Report::from_json(r#"{ "version": 1, "verdict": "clean", "findings": [] }"#)?);
//! assert!(all.is_clean());
//! # Ok::<(), strandcheck_report::ReadError>(())
//! ```

#[cfg(feature = "text")]
mod baseline;
mod deadlock;
mod extras;
#[cfg(feature = "text")]
mod groups;
#[cfg(feature = "text")]
mod html;
pub mod journal;
mod json;
mod merge;
mod model;
#[cfg(feature = "text")]
mod sarif;
#[cfg(feature = "text")]
mod sources;
#[cfg(feature = "text")]
mod suppressions;
#[cfg(feature = "text")]
mod text;
#[cfg(feature = "text")]
mod wording;

pub use deadlock::{Act, Deadlock, DeadlockKind, Step};
pub use extras::{Stint, SuppressionUse, Witness, WitnessRun};
pub use json::ReadError;
pub use model::*;
#[cfg(feature = "text")]
pub use {
    sources::Sources,
    suppressions::{SuppressionError, Suppressions},
    text::Text,
    wording::printable,
};

/// Where this crate's source is: `cargo-strandcheck` compiles it into the engine that it embeds.
#[doc(hidden)]
pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
