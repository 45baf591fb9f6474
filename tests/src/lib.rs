//! Random fork-join programs and brute-force oracles, for the tests that cross Strandcheck's crates.

pub mod execute;
pub mod happens_before;
pub mod program;
pub mod reachability;
pub mod rig;
pub mod stealing;
