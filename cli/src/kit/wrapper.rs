//! This executable as cargo's `RUSTC_WRAPPER`.
//!
//! Cargo is given a `--target`, and passes it on only for the crates that go into the program. Build scripts,
//! proc macros and what they depend on are compiled as they always are, with the flags that the `--target` keeps
//! from them.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result};
use strandcheck_pass::{LINKED_FOLDER, MEMBERS, Options};

use super::copy::Copy;
use super::flags::{Arguments, LINKER, expand};
use super::toolchain::{self, Toolchain};
use super::{futures, linker, probe, rayon, rustdoc};

/// The name of the link in the kit, by which this executable knows its part.
pub const NAME: &str = "strandcheck-rustc";
/// The variable that holds the user's own wrapper.
pub const USERS: &str = "STRANDCHECK_USERS_WRAPPER";
/// The variable that holds the user's `RUSTFLAGS` for the host, as cargo encodes them.
pub const HOST_FLAGS: &str = "STRANDCHECK_HOST_FLAGS";
/// Cargo sets this for a build script, and gives that our wrapper too. What the script compiles is its own affair.
pub const IN_BUILD_SCRIPT: &str = "CARGO_CFG_TARGET_ARCH";

/// The library's crates, which do their own checking.
const OUR_OWN: [&str; 6] = [
    "strandcheck-schedule",
    "strandcheck-order",
    "strandcheck-runtime",
    "strandcheck-report",
    "strandcheck-engine",
    "strandcheck-detector",
];

/// Does the job of the rustc wrapper, of rustdoc or of the linker, if this executable was started as one.
pub fn wrap_if_asked() -> Option<ExitCode> {
    let mut arguments = env::args_os();
    let link = std::path::PathBuf::from(arguments.next()?);
    let job = match link.file_name()?.to_str()? {
        NAME => wrap,
        LINKER => linker::link,
        rustdoc::NAME => rustdoc::wrap,
        toolchain::LISTER => toolchain::list_options,
        _ => return None,
    };
    let kit = link.parent()?;
    let given: Vec<OsString> = arguments.collect();
    let by_json = given.iter().any(|argument| argument == "--error-format=json");
    Some(job(kit, given).unwrap_or_else(|error| {
        // Unless it reads an error of the compiler's, cargo buries ours under the whole command line.
        let (message, rendered) = (format!("{error:#}"), format!("error: {error:#}\n"));
        let diagnostic = serde_json::json!({
            "message": message, "rendered": rendered, "level": "error", "code": null, "spans": [], "children": [],
        });
        eprintln!("{}", if by_json { diagnostic.to_string() } else { rendered });
        ExitCode::FAILURE
    }))
}

fn wrap(kit: &Path, given: Vec<OsString>) -> Result<ExitCode> {
    let mut arguments = Arguments::new(expand(&given)?);
    if env::var_os(IN_BUILD_SCRIPT).is_some()
        || arguments.values("--print").next().is_some()
        || arguments.source().is_none()
    {
        return compile(given);
    }
    if arguments.values("--target").next().is_none() {
        let flags = env::var(HOST_FLAGS).unwrap_or_default();
        return compile(
            given.into_iter().chain(flags.split_terminator('\x1f').map(OsString::from)).collect(),
        );
    }

    let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
    let is_test = arguments.has("--test");
    // A test with no harness has no crate type either.
    let is_program = is_test || arguments.values("--crate-type").all(|kind| kind == "bin");
    let name = arguments.values("--crate-name").next().unwrap_or_default().to_owned();
    let is = |library: &str| package == library && name == library.replace('-', "_");
    let version = env::var("CARGO_PKG_VERSION").unwrap_or_default();
    let is_newer = (is("rayon") || is("rayon-core")) && rayon::is_newer(&package, &version)?;
    let refusal = || rayon::refusal(&package, &version);

    let replaced = is("rayon-core") && !is_test;
    if let Some(source) = arguments.source().filter(|_| replaced) {
        *source = kit.join("linked/rayon_core/lib.rs").into();
    }
    if replaced || (OUR_OWN.contains(&&*package) && !is_program) {
        arguments.optimise();
    }
    let options = arguments.leave_to_the_pass(kit);
    let (out, extra) = (arguments.values("--out-dir").last(), arguments.values("-Cextra-filename").last());
    let library = Path::new(out.unwrap_or(".")).join(format!("lib{name}{}.rlib", extra.unwrap_or_default()));
    let (copy, rustc) = (is("rayon").then(|| rayon::rewrite(kit, &mut arguments)), arguments.0[0].clone());
    let copy = copy.transpose().with_context(refusal)?;
    arguments.remap(&kit.join("linked"), Path::new(LINKED_FOLDER));

    let by_file = given.iter().any(is_file_of_arguments);
    let status =
        match is(&package) && !is_test && !is_a_member() && compile_rewritten(kit, &package, &arguments)? {
            true => Ok(ExitCode::SUCCESS),
            false if by_file => compile_by_file(arguments.0),
            false => compile(arguments.0),
        };
    copy.map(Copy::finish).transpose()?;
    let status = status?;
    if is_newer && is("rayon") && !is_test {
        anyhow::ensure!(status == ExitCode::SUCCESS, refusal());
        probe::ask_for_proof(&library, &rustc, &version)?;
    }
    if status == ExitCode::SUCCESS && !is_program && library.exists() {
        hook(&library, kit, &options).with_context(|| format!("cannot put hooks into the crate `{name}`"))?;
    }
    Ok(status)
}

/// Whether the crate is one of the workspace's, and so the program's own code whatever its name.
fn is_a_member() -> bool {
    let (members, own) = (env::var(MEMBERS).unwrap_or_default(), env::var_os("CARGO_MANIFEST_DIR"));
    members.lines().any(|member| own.as_deref() == Some(member.as_ref()))
}

/// Compiles an async runtime with its edits. Returns false, and has said nothing, if it is none or that has failed.
fn compile_rewritten(kit: &Path, package: &str, arguments: &Arguments) -> Result<bool> {
    let Some((copy, arguments)) = futures::rewrite(kit, package, arguments)? else { return Ok(false) };
    let output = compiler(arguments.0)?.output().context("cannot run the compiler");
    copy.finish()?;
    let output = output?;
    if output.status.success() {
        io::stderr().write_all(&output.stderr)?;
    }
    Ok(output.status.success())
}

/// Replaces the bitcode in a library with hooked machine code. Cargo links nothing until the wrapper has ended.
fn hook(library: &Path, kit: &Path, options: &Options) -> Result<()> {
    let llvm = Toolchain::load(kit)?.llvm()?;
    if let Some(hooked) = strandcheck_pass::compile_archive(llvm, &fs::read(library)?, options)? {
        // The file may be a hard link into a cache.
        let draft = library.with_extension("draft");
        fs::write(&draft, hooked)?;
        fs::rename(draft, library)?;
    }
    Ok(())
}

/// Cargo puts the arguments in a file when they are too many for a command line.
fn is_file_of_arguments(argument: &OsString) -> bool {
    argument.as_encoded_bytes().starts_with(b"@")
}

fn compile_by_file(mut arguments: Vec<OsString>) -> Result<ExitCode> {
    let options = arguments.iter().position(|it| it.as_encoded_bytes().starts_with(b"-")).unwrap_or(1);
    let lines: Vec<_> =
        arguments.drain(options..).map(|it| it.to_string_lossy().into_owned() + "\n").collect();
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, lines.concat())?;
    arguments.push(["@".as_ref(), file.path().as_os_str()].into_iter().collect());
    compile(arguments)
}

/// The compiler is the first of `arguments`.
fn compiler(arguments: Vec<OsString>) -> Result<Command> {
    let mut words = env::var_os(USERS).filter(|it| !it.is_empty()).into_iter().chain(arguments);
    let mut command = Command::new(words.next().context("cargo named no compiler")?);
    command.args(words);
    Ok(command)
}

fn compile(arguments: Vec<OsString>) -> Result<ExitCode> {
    let mut command = compiler(arguments)?;
    let status = command.status().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let code = status.code().with_context(|| format!("the compiler died ({status})"))?;
    Ok(ExitCode::from(code as u8))
}
