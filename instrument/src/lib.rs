//! What a build checked by `cargo strandcheck` links in. None of it is a stable interface.
//!
//! - The *process* part (feature `process`): the hooks, with the engine and the scheduler behind them. It is built
//!   once, into one object file with a private copy of std. So it fits any toolchain, and is never instrumented.
//! - The *linked sources* (folder `linked/`): rayon-core's API, the loops that split rayon's iterators, and what async crates call. They
//!   are generic, so the user's compiler builds them.
//! - What the process part and the pass agree on: [`record`], [`calls`] and [`roles`].

#![doc(hidden)]

pub mod calls;
#[cfg(all(feature = "process", target_os = "linux", target_arch = "x86_64"))]
mod process;
pub mod record;
pub mod roles;
pub mod shapes;

macro_rules! linked {
    ($($path:literal,)*) => { &[$(($path, include_str!(concat!("../linked/", $path)))),*] };
}

/// The linked sources, each with its path.
pub const LINKED: &[(&str, &str)] = linked![
    "features.rs",
    "futures.rs",
    "probe.rs",
    "rayon_probe.rs",
    "splitting.rs",
    "rayon_core/lib.rs",
    "rayon_core/abi.rs",
    "rayon_core/bridge.rs",
    "rayon_core/broadcast.rs",
    "rayon_core/builder.rs",
    "rayon_core/call.rs",
    "rayon_core/configuration.rs",
    "rayon_core/engine.rs",
    "rayon_core/join.rs",
    "rayon_core/loops.rs",
    "rayon_core/pool.rs",
    "rayon_core/registry.rs",
    "rayon_core/scope.rs",
    "rayon_core/spawn.rs",
];

/// The packages of the process part, each with the folder of its source.
pub const PACKAGES: [(&str, &str); 6] = [
    ("strandcheck-instrument", env!("CARGO_MANIFEST_DIR")),
    ("strandcheck-engine", strandcheck_engine::SOURCE_DIR),
    ("strandcheck-order", strandcheck_order::SOURCE_DIR),
    ("strandcheck-report", strandcheck_report::SOURCE_DIR),
    ("strandcheck-runtime", strandcheck_runtime::raw::SOURCE_DIR),
    ("strandcheck-schedule", strandcheck_schedule::SOURCE_DIR),
];
