//! Proves on a tiny program that a toolchain's instrumentation works. Otherwise every check would be clean.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use strandcheck_report::Cause;
use strandcheck_report::journal::{self, Event};

use super::flags::Arguments;
use super::run;

/// The size of the probe's one racy write.
const RACY_BYTES: u64 = 3;

pub fn prove(kit: &Path, rustc: &OsStr) -> Result<()> {
    let folder = tempfile::tempdir_in(kit)?;
    let program = folder.path().join("probe");
    let mut arguments = Arguments::new(["--edition=2021", "-O", "--cap-lints=allow", "-o"].map(Into::into));
    arguments.add([&program, &kit.join("linked/probe.rs")]);
    arguments.leave_to_the_pass(kit);
    run(Command::new(rustc).args(arguments.0))?;

    let journals = folder.path().join("journals");
    fs::create_dir(&journals)?;
    run(Command::new(program).env_clear().env(journal::FOLDER, &journals))?;
    let mut conflicts = Vec::new();
    for entry in fs::read_dir(journals)? {
        for line in fs::read_to_string(entry?.path())?.lines() {
            if let Event::Found(found) = serde_json::from_str(line)? {
                conflicts.push(found.finding);
            }
        }
    }

    let of = |cause: Cause| conflicts.iter().filter(move |conflict| conflict.cause == cause);
    ensure!(
        of(Cause::Unordered).any(|race| race.bytes == RACY_BYTES),
        "a known race in a tiny program was missed"
    );
    ensure!(of(Cause::Atomic).next().is_some(), "the atomic operations of a tiny program were missed");
    ensure!(of(Cause::Synchronised).next().is_some(), "the lock in a tiny program was missed");
    ensure!(
        of(Cause::Unordered).all(|race| race.bytes == RACY_BYTES),
        "a correct part of a tiny program was taken for a race"
    );
    Ok(())
}
