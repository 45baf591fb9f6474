//! Proves on a tiny program that a toolchain's instrumentation works, and on another that a new rayon's loops do.
//! Otherwise every check would be clean.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use strandcheck_report::journal::{self, Event};
use strandcheck_report::{Cause, Finding};

use super::flags::Arguments;
use super::run;
use super::toolchain::Toolchain;

/// The size of the probe's one racy write.
const RACY_BYTES: u64 = 3;

/// Set while a probe is being built.
const IS_PROBE: &str = "STRANDCHECK_PROBE";
/// The sizes of the races in the probe for rayon.
const RAYON_RACES: [u64; 4] = [3, 5, 6, 7];
/// Beside a rayon library that has not been proved yet, a file with this extension has its version and its rustc.
const UNPROVEN: &str = "unproven";

/// Builds and runs a probe, and returns what was found in it.
fn findings(kit: &Path, rustc: &OsStr, source: &str, flags: &[OsString]) -> Result<Vec<Finding>> {
    let folder = tempfile::tempdir_in(kit)?;
    let program = folder.path().join("probe");
    let mut arguments = Arguments::new(["--edition=2021", "--cap-lints=allow", "-o"].map(Into::into));
    arguments.add([&program, &kit.join("linked").join(source)]);
    arguments.add(flags);
    arguments.leave_to_the_pass(kit);
    run(Command::new(rustc).args(arguments.0).env(IS_PROBE, ""))?;

    let journals = folder.path().join("journals");
    fs::create_dir(&journals)?;
    run(Command::new(program)
        .env_clear()
        .env(journal::FOLDER, &journals)
        .envs([(journal::WORKERS, "1"), (journal::EVERY_STACK, "1")]))?;
    let mut findings = Vec::new();
    for entry in fs::read_dir(journals)? {
        for line in fs::read_to_string(entry?.path())?.lines() {
            if let Event::Found(found) = serde_json::from_str(line)? {
                findings.push(found.finding);
            }
        }
    }
    Ok(findings)
}

/// A release of rayon that we do not know is proved when a program first links it. By then all that it needs is built.
pub fn ask_for_proof(library: &Path, rustc: &OsStr, version: &str) -> Result<()> {
    Ok(fs::write(library.with_extension(UNPROVEN), format!("{version}\n{}", rustc.display()))?)
}

/// Proves `library`, if that has been asked for.
pub fn prove_rayon(kit: &Path, library: &Path) -> Result<()> {
    let request = library.with_extension(UNPROVEN);
    let text = fs::read_to_string(&request).ok().filter(|_| std::env::var_os(IS_PROBE).is_none());
    let Some((version, rustc)) = text.as_deref().and_then(|text| text.split_once('\n')) else {
        return Ok(());
    };
    let flag = |name: &str, path: &Path| [name.as_ref(), path.as_os_str()].into_iter().collect::<OsString>();
    let folder = library.parent().unwrap_or(library);
    // Each library may have a folder of its own.
    let mut flags =
        vec![flag("--extern=rayon=", library), flag("-Ldependency=", folder), "-Cpanic=abort".into()];
    let nested = |path: &Path| fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
    if let Some(all) = folder.ancestors().nth(3).filter(|it| it.ends_with("build")) {
        let units = nested(all).flat_map(|package| nested(&package));
        flags.extend(
            units.map(|unit| flag("-Ldependency=", &unit.join(folder.file_name().unwrap_or_default()))),
        );
    }
    let prove = || {
        let found = findings(kit, rustc.as_ref(), "rayon_probe.rs", &flags)?;
        let sizes: HashSet<_> = found.iter().map(|finding| (finding.cause, finding.bytes)).collect();
        let expected = HashSet::from(RAYON_RACES.map(|bytes| (Cause::Unordered, bytes)));
        ensure!(sizes.is_superset(&expected), "a known race in a tiny program was missed");
        ensure!(sizes == expected, "a correct part of a tiny program was taken for a race");
        Ok(())
    };
    prove().with_context(|| super::rayon::refusal("rayon", version))?;
    // Another link may have proved it meanwhile.
    let _ = fs::remove_file(request);
    Ok(())
}

/// Compiles a function for each feature of the pass, and looks at the hooks that it gets.
fn prove_features(kit: &Path, toolchain: &Toolchain, rustc: &OsStr) -> Result<()> {
    let bitcode = tempfile::NamedTempFile::new_in(kit)?;
    let flags = ["--edition=2021", "--cap-lints=allow", "--crate-type=lib", "--emit=obj", "-O", "-o"];
    let mut arguments = Arguments::new(flags.map(Into::into));
    arguments.add([bitcode.path(), &kit.join("linked/features.rs")]);
    let options = arguments.leave_to_the_pass(kit);
    run(Command::new(rustc).args(arguments.0))?;
    let objects = strandcheck_pass::compile_objects(toolchain.llvm()?, &[&fs::read(&bitcode)?], &options)?;
    strandcheck_pass::features::check(objects[0].as_ref().context("the compiler left no bitcode")?)
}

pub fn prove(kit: &Path, toolchain: &Toolchain, rustc: &OsStr) -> Result<()> {
    prove_features(kit, toolchain, rustc)?;
    let conflicts = findings(kit, rustc, "probe.rs", &["-O".into()])?;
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
