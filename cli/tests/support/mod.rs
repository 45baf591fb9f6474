//! What the tests that build a crate of their own share.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

/// Leaves a file that already has these contents alone, so that cargo does not rebuild.
pub fn write(file: &Path, contents: impl AsRef<[u8]>) {
    if fs::read(file).ok().as_deref() != Some(contents.as_ref()) {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, contents).unwrap();
    }
}

/// Keeps the settings that the tests were started with from a call of the command.
pub fn remove_our_variables(command: &mut Command) {
    for name in env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with("STRANDCHECK_") || name.ends_with("RUSTFLAGS") || name == "RUSTC_WRAPPER" {
            command.env_remove(name);
        }
    }
}
