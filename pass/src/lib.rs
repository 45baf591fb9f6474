//! The LLVM pass of `cargo strandcheck`: rustc's bitcode in, hooked object files out. None of it is a stable
//! interface.
//!
//! rustc is told to leave its bitcode unoptimised. This crate loads that toolchain's own LLVM, optimises the bitcode
//! as rustc would have, puts a hook at each access, atomic operation and call into the C library, and makes the
//! machine code. The standard library's objects carry their bitcode too, and go the same way.

#![doc(hidden)]

mod accesses;
mod archive;
mod cache;
mod calls;
pub mod features;
mod function;
mod hooks;
mod lines;
mod llvm;
mod loops;
mod module;
mod options;
mod origin;
mod sweeps;
mod table;
mod tails;
mod uses;

pub use archive::{compile_archive, compile_objects};
pub use llvm::Llvm;
pub use options::{Optimisation, Options, Remaps};
pub use origin::{LINKED_FOLDER, MEMBERS, REWRITTEN_FOLDER};

/// The folder of this package, whose sources decide what the pass makes of some bitcode.
pub const SOURCE_DIR: &str = env!("CARGO_MANIFEST_DIR");
