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
//! | `operation`, `site`, `class` | What an operation is, where, and what it can conflict with |
//! | `judge` | The rules: what a conflict is a finding of |
//! | `order` | How an earlier strand stands to the running one: forks, hand-overs, releases and locksets |
//! | `run`, `patch`, `sieve`, `sheets`, `log` | A strand's accesses, gathered by site or by address, less those that it repeats |
//! | `shadow` | For each byte, the earlier accesses that a later one could conflict with |
//! | `check` | One shadow memory, and what was found in it |
//! | `task`, `kept`, `thread` | The state of a task, and of the thread that runs it |
//! | [`events`] | What each event does to all of these |

#![doc(hidden)]

mod bitmap;
mod check;
mod class;
mod combs;
pub mod crowding;
pub mod events;
mod holdings;
mod judge;
mod kept;
mod log;
mod operation;
mod order;
mod patch;
mod presumption;
mod run;
mod samples;
mod shadow;
mod sheets;
mod sieve;
mod site;
mod task;
mod thread;
mod trial;
mod zeroed;

pub use check::{Check, Conflict, Deadlock, Front, Keeping, Step};
pub use combs::Teeth;
pub use holdings::{Holding, Holdings};
pub use log::{Extension, Filing, Log};
pub use operation::{AccessKind, AtomicOp, Blocking, Mode, Outcome, Purpose, Role, Update};
pub use order::{Outset, era, forks_are_open, regions_running};
pub use presumption::Presumption;
pub use shadow::{Cells, Table};
pub use sheets::Place;
pub use site::{Context, Description, ForkKind, Link, Origin, Site, SiteInfo, Source, mix};
pub use thread::Thread;

/// Where this crate's source is: `cargo-strandcheck` compiles it into the object file that it embeds.
pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
