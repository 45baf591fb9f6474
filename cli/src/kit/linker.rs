//! This executable as rustc's linker. It compiles the bitcode of the crate that is being linked, puts the hooked
//! standard library in the place of the toolchain's, adds the engine, and calls the real linker.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};
use strandcheck_pass::Options;

use super::flags::parse_for_linker;
use super::toolchain::Toolchain;
use super::{probe, rustdoc, standard};

pub fn link(kit: &Path, given: Vec<OsString>) -> Result<ExitCode> {
    let toolchain = Toolchain::load(kit)?;
    let by_file = given.first().and_then(|it| it.to_str()?.strip_prefix('@')).map(PathBuf::from);
    let mut arguments = match &by_file {
        Some(file) => fs::read_to_string(file)?.lines().map(|line| unescaped(line).into()).collect(),
        None => given,
    };
    let (options, linker) = arguments
        .iter()
        .find_map(parse_for_linker)
        .context("rustc did not say how to compile its bitcode")?;
    arguments.retain(|it| parse_for_linker(it).is_none() && !is_unwanted(&it.to_string_lossy()));

    if arguments.iter().any(rustdoc::is_merged_program) {
        return Ok(ExitCode::FAILURE);
    }
    ensure!(
        !arguments.iter().any(|it| it == "-static" || it == "-static-pie"),
        "a checked program cannot be linked with `-static`, since Strandcheck replaces some of the C library's \
         functions; leave that flag out for the check"
    );
    let is_library = |argument: &&OsString| argument.as_encoded_bytes().ends_with(b".rlib");
    arguments.iter().filter(is_library).try_for_each(|library| probe::prove_rayon(kit, library.as_ref()))?;

    let folder = tempfile::tempdir_in(kit)?;
    compile_objects(&mut arguments, &toolchain, &options, folder.path())?;
    standard::replace(&toolchain, &mut arguments)?;
    // A shared library finds the hooks in the program that loads it.
    if arguments.iter().any(|it| it == "-shared") {
        arguments.push("-Wl,-z,undefs".into());
    } else {
        let libraries = arguments.iter().position(|it| it == "-Wl,--as-needed").unwrap_or(0);
        arguments.insert(libraries, kit.join(super::ENGINE_FILE).into());
        // The `getrandom` crate looks that function up by its name.
        arguments
            .push("-Wl,--export-dynamic-symbol=__strandcheck_*,--export-dynamic-symbol=getrandom".into());
    }
    if by_file.is_some() {
        let file = folder.path().join("arguments");
        fs::write(&file, arguments.iter().map(|it| escaped(&it.to_string_lossy())).collect::<String>())?;
        arguments = vec![["@".as_ref(), file.as_os_str()].into_iter().collect()];
    }
    let status = Command::new(&linker)
        .args(arguments)
        .status()
        .with_context(|| format!("cannot run the linker `{linker}`"))?;
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// No bitcode is left for a plug-in, and reports name statics by their symbols.
fn is_unwanted(argument: &str) -> bool {
    argument.starts_with("-Wl,-plugin-opt=") || ["-s", "-Wl,-s", "-Wl,--strip-all"].contains(&argument)
}

/// Puts an object file in `folder` in the place of each argument that is bitcode.
fn compile_objects(
    arguments: &mut [OsString],
    toolchain: &Toolchain,
    options: &Options,
    folder: &Path,
) -> Result<()> {
    let read = |path: &mut OsString| fs::read(path).ok();
    let is_object = |it: &&mut OsString| it.as_encoded_bytes().ends_with(b".o");
    let objects: Vec<_> =
        arguments.iter_mut().filter(is_object).filter_map(|path| Some((read(path)?, path))).collect();
    let contents: Vec<&[u8]> = objects.iter().map(|(bytes, _)| &bytes[..]).collect();
    let compiled = strandcheck_pass::compile_objects(toolchain.llvm()?, &contents, options)?;
    for (number, ((_, path), object)) in objects.into_iter().zip(compiled).enumerate() {
        if let Some(object) = object {
            *path = folder.join(format!("{number}.o")).into();
            fs::write(path, object)?;
        }
    }
    Ok(())
}

/// A line of a file of arguments, as rustc writes one for a C compiler.
fn escaped(argument: &str) -> String {
    argument
        .chars()
        .flat_map(|c| "\\ '\"".contains(c).then_some('\\').into_iter().chain([c]))
        .chain(['\n'])
        .collect()
}

fn unescaped(line: &str) -> String {
    let mut chars = line.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })).collect()
}
