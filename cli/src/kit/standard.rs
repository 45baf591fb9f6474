//! The standard library with hooks. It is made once for each toolchain, from the bitcode that its objects carry, and
//! kept in the user's cache for all their projects.

use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use strandcheck_pass::{Optimisation, Options};

use super::toolchain::Toolchain;
use crate::console::Console;

/// Arithmetic helpers, and what only the compiler links.
const LEFT_ALONE: [&str; 3] = ["libcompiler_builtins-", "libprofiler_builtins-", "libproc_macro-"];
/// Without these, little would be seen.
const REQUIRED: [&str; 3] = ["libcore-", "liballoc-", "libstd-"];
/// Written last, so a folder that has it is whole.
const WHOLE: &str = "whole";

/// Where the copy for this toolchain belongs: in the user's cache, or in `fallback` if that cannot be written.
pub fn folder(release: &str, version: &str, fallback: &Path) -> PathBuf {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME")
        .or_else(|| Some(variable("HOME")?.join(".cache")))
        .map(|it| it.join("strandcheck"));
    let cache = cache.filter(|it| fs::create_dir_all(it).is_ok() && tempfile::tempfile_in(it).is_ok());
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one((version, strandcheck_pass::SOURCES));
    cache.as_deref().unwrap_or(fallback).join(format!("std-{release}-{hash:016x}"))
}

/// Makes what is missing. Each library is moved into place when it is whole, so a killed call loses only its last.
pub fn prepare(toolchain: &Toolchain, console: &Console) -> Result<()> {
    let folder = &toolchain.hooked;
    let is_whole = || {
        fs::read_to_string(folder.join(WHOLE))
            .is_ok_and(|names| names.lines().all(|it| folder.join(it).exists()))
    };
    if is_whole() {
        return Ok(());
    }
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let lock = File::create(folder.join("lock"))?;
    if lock.try_lock().is_err() {
        console.status("Blocking", "waiting for another check to hook the standard library");
        lock.lock()?;
    }
    if is_whole() {
        return Ok(());
    }

    console.status(
        "Hooking",
        format_args!("the standard library, once for this toolchain ({})", folder.display()),
    );
    let name_of =
        |entry: fs::DirEntry| Some((entry.metadata().ok()?.len(), entry.file_name().into_string().ok()?));
    let mut libraries: Vec<_> = fs::read_dir(&toolchain.libraries)?.flatten().filter_map(name_of).collect();
    libraries
        .retain(|(_, name)| name.ends_with(".rlib") && !LEFT_ALONE.iter().any(|it| name.starts_with(it)));
    // With the `rustc-dev` component, the compiler's own crates are there too.
    libraries.retain(|(_, name)| {
        !name.starts_with("librustc_") || name.contains("demangle") || name.contains("std_workspace")
    });
    libraries.sort();
    let (llvm, total, left) = (toolchain.llvm()?, libraries.len(), Mutex::new(libraries.clone()));
    let hook = |name: &str| -> Result<()> {
        let options = Options { optimisation: Optimisation::Done, keeps_debug_information: true };
        let original = fs::read(toolchain.libraries.join(name))?;
        let hooked = strandcheck_pass::compile_archive(llvm, &original, options)?;
        ensure!(hooked.is_some() || !REQUIRED.iter().any(|it| name.starts_with(it)), "it carries no bitcode");
        let draft = folder.join(name).with_extension("draft");
        fs::write(&draft, hooked.unwrap_or(original))?;
        Ok(fs::rename(draft, folder.join(name))?)
    };
    let work = || {
        while let Some((name, left)) = left.lock().ok().and_then(|mut left| Some((left.pop()?.1, left.len())))
        {
            if !folder.join(&name).exists() {
                console.progress("Hooking", format_args!("{name} ({} of {total})", total - left));
                hook(&name).with_context(|| format!("cannot hook {name}"))?;
            }
        }
        Ok::<_, anyhow::Error>(())
    };
    thread::scope(|scope| {
        let helper = scope.spawn(work);
        work().and(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    let names: String = libraries.into_iter().map(|(_, name)| name + "\n").collect();
    fs::write(folder.join("names"), names)?;
    Ok(fs::rename(folder.join("names"), folder.join(WHOLE))?)
}
