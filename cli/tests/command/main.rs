//! The command from end to end, on real crates. All of them build into one target folder.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod asynchronous;
mod build;
mod cargo_citizen;
mod ci;
mod deadlocks;
mod files;
mod harness;
mod linking;
mod released;
mod run;
mod scattered;
mod schedules;
mod suites;
mod survival;
mod sweeps;
mod terminal;
mod witness;
