//! This executable as cargo's rustdoc. Rustdoc compiles doctests with no wrapper, but passes flags on.

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

use super::flags::{Arguments, expand};

/// The name of the link in the kit, by which this executable knows its part.
pub const NAME: &str = "strandcheck-rustdoc";
/// The variable that holds the real one.
pub const REAL: &str = "STRANDCHECK_RUSTDOC";

pub fn wrap(kit: &Path, given: Vec<OsString>) -> Result<ExitCode> {
    let mut arguments = Arguments::new(expand(&given)?);
    // A proc macro's doctests have no target, and link what was built for the host.
    if arguments.has("--test") && arguments.values("--target").next().is_some() {
        arguments.leave_to_the_pass(kit);
        // The pass finds a doctest's lines by its outermost function.
        arguments.add(["-Ccodegen-units=1"]);
    }
    let rustdoc = env::var_os(REAL).unwrap_or_else(|| "rustdoc".into());
    let status = Command::new(&rustdoc)
        .args(arguments.0)
        .status()
        .with_context(|| format!("cannot run {rustdoc:?}"))?;
    Ok(ExitCode::from(status.code().with_context(|| format!("rustdoc died ({status})"))? as u8))
}

/// Rustdoc first tries all doctests as one program, in which they have lost their lines. If that does not link, it
/// compiles each by itself.
pub fn is_merged_program(link_argument: &OsString) -> bool {
    Path::new(link_argument)
        .file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"libdoctest_bundle_"))
}
