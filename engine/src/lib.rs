//! The engine behind both the `detector` library and `cargo strandcheck`: typed events in, findings out. None of
//! it is a stable interface.
//!
//! It knows nothing of rayon, LLVM, std's symbols or crate names. A *front* settles what each operation is, once
//! for each [`Site`], and then calls the functions in [`events`].
//!
//! Each module uses only those above it:
//!
//! | module | its one job |
//! |---|---|
//! | `presumption` | Whether the run bears out what a front presumes of a primitive |
//! | `operation`, `site` | What an operation is, and where |
//! | `judge` | The rules: what a conflict is a finding of |
//! | `order` | How an earlier strand stands to the running one: forks, hand-overs, releases and locksets |
//! | `history` | The earlier accesses to eight bytes that a later one could conflict with, and what an access does to those |
//! | `shadow` | Each address's history and sync objects, and the steps that a thread remembers |
//! | `check` | One shadow memory, and what was found in it |
//! | `task`, `tools`, `thread` | The state of a task, and of the thread that runs it |
//! | [`events`] | What each event does to all of these |

#![doc(hidden)]

mod check;
pub mod crowding;
pub mod events;
mod history;
mod holdings;
mod judge;
mod operation;
mod order;
mod presumption;
mod shadow;
mod site;
mod task;
mod thread;
mod tools;
mod versioned;
mod zeroed;

pub use check::{Check, Conflict, Deadlock, Front, Keeping, Step};
pub use holdings::{Holding, Holdings};
pub use operation::{AccessKind, AtomicOp, Blocking, Branch, Mode, Outcome, Purpose, Role, Update};
pub use order::{era, forks_are_open, regions_running};
pub use presumption::Presumption;
pub use shadow::{Cells, Found, Look, Probe, Runs, Table};
pub use site::{Context, Description, ForkKind, Link, Origin, Site, SiteInfo, Source, mix};
pub use thread::Thread;

/// Where this crate's source is: `cargo-strandcheck` compiles it into the object file that it embeds.
pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
