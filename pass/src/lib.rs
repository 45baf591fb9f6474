//! The LLVM pass of `cargo strandcheck`: rustc's bitcode in, hooked object files out. None of it is a stable
//! interface.
//!
//! rustc is told to leave its bitcode unoptimised. This crate loads that toolchain's own LLVM, optimises the bitcode
//! as rustc would have, puts a hook at each access, atomic operation and call into the C library, and makes the
//! machine code. The standard library's objects carry their bitcode too, and go the same way.

#![doc(hidden)]

mod accesses;
mod archive;
mod calls;
mod function;
mod hooks;
mod lines;
mod llvm;
mod loops;
mod module;
mod origin;
mod sweeps;
mod table;
mod uses;

pub use archive::{compile_archive, compile_objects};
pub use llvm::Llvm;
pub use module::{Optimisation, Options};
pub use origin::LINKED_FOLDER;

macro_rules! sources {
    ($($path:literal),*) => { &[$(include_str!($path)),*] };
}

/// All that decides what the pass makes of some bitcode. What it made may be kept for as long as this is the same.
pub const SOURCES: [&[&str]; 2] = [
    sources![
        "accesses.rs",
        "calls.rs",
        "function.rs",
        "hooks.rs",
        "lines.rs",
        "llvm/mod.rs",
        "llvm/value.rs",
        "module.rs",
        "origin.rs",
        "table.rs",
        "uses.rs"
    ],
    strandcheck_instrument::SHARED_WITH_THE_PASS,
];
