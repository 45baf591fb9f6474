//! The standard library with hooks. It is made once for each toolchain, from the bitcode that its objects carry, and
//! kept in the user's cache for all their projects.
//!
//! The cache may be deleted or damaged at any time. So each library has a checksum beside it, and each link checks the
//! libraries that it needs and makes again those that are not whole.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use strandcheck_pass::{Optimisation, Options};
use xxhash_rust::xxh3::xxh3_128;

use super::toolchain::{LLVM_OPTIONS, OTHER_LLVM, Toolchain};
use crate::console::Console;

/// Arithmetic helpers, and what only the compiler links.
const LEFT_ALONE: [&str; 3] = ["libcompiler_builtins-", "libprofiler_builtins-", "libproc_macro-"];
/// Without these, little would be seen.
const REQUIRED: [&str; 3] = ["libcore-", "liballoc-", "libstd-"];
const CHECKSUM: &str = "checksum";

/// Where the copy for this toolchain belongs: in the user's cache, or in `fallback` if that cannot be written.
pub fn folder(release: &str, version: &str, fallback: &Path) -> PathBuf {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME")
        .or_else(|| Some(variable("HOME")?.join(".cache")))
        .map(|it| it.join("strandcheck"));
    let cache = cache.filter(|it| fs::create_dir_all(it).is_ok() && tempfile::tempfile_in(it).is_ok());
    let inputs = (version, env!("STRANDCHECK_PASS_HASH"), LLVM_OPTIONS, env::var_os(OTHER_LLVM));
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(inputs);
    cache.as_deref().unwrap_or(fallback).join(format!("std-{release}-{hash:016x}"))
}

fn gets_hooks(file: &OsStr) -> bool {
    let name = file.to_string_lossy();
    // With the `rustc-dev` component, the compiler's own crates are there too.
    let is_the_compilers =
        name.starts_with("librustc_") && !name.contains("demangle") && !name.contains("std_workspace");
    name.ends_with(".rlib") && !is_the_compilers && !LEFT_ALONE.iter().any(|it| name.starts_with(it))
}

/// Makes the libraries that are missing, ahead of the build and with word of its progress.
pub fn prepare(toolchain: &Toolchain, console: &Console) -> Result<()> {
    let names = fs::read_dir(&toolchain.libraries)?.flatten().map(|entry| entry.file_name());
    let all: Vec<PathBuf> = names.filter(|it| gets_hooks(it)).map(|it| toolchain.hooked.join(it)).collect();
    mend(toolchain, &all, |it| it.exists() && it.with_extension(CHECKSUM).exists(), Some(console))
}

/// Puts a whole hooked copy in the place of each of a link's arguments that is one of the standard library's files.
pub fn replace(toolchain: &Toolchain, arguments: &mut [OsString]) -> Result<()> {
    let mut needed = Vec::new();
    for argument in arguments {
        // The name has a hash in it, and the folder may be given through a link.
        let name = Path::new(argument).file_name();
        if let Some(name) = name.filter(|it| gets_hooks(it) && toolchain.libraries.join(it).exists()) {
            let hooked = toolchain.hooked.join(name);
            *argument = hooked.clone().into();
            needed.push(hooked);
        }
    }
    let is_whole = |library: &Path| {
        let checksum = fs::read(library).map(|bytes| xxh3_128(&bytes).to_le_bytes());
        checksum.is_ok_and(|found| fs::read(library.with_extension(CHECKSUM)).is_ok_and(|it| it == found))
    };
    mend(toolchain, &needed, is_whole, None).context("cannot mend the hooked standard library")
}

/// Makes each of these hooked libraries that is not whole. A killed call loses only those that it was making.
fn mend(
    toolchain: &Toolchain,
    libraries: &[PathBuf],
    is_whole: impl Fn(&Path) -> bool,
    console: Option<&Console>,
) -> Result<()> {
    let folder = &toolchain.hooked;
    let mut missing: Vec<&PathBuf> = libraries.iter().filter(|it| !is_whole(it)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let lock = File::create(folder.join("lock"))?;
    if lock.try_lock().is_err() {
        console.inspect(|it| it.status("Blocking", "waiting for another check to hook the standard library"));
        lock.lock()?;
    }
    missing.retain(|it| !is_whole(it));
    if let Some(console) = console.filter(|_| !missing.is_empty()) {
        let place = folder.display();
        console.status("Hooking", format_args!("the standard library, once for this toolchain ({place})"));
    }

    let original = |hooked: &Path| toolchain.libraries.join(hooked.file_name().unwrap_or_default());
    missing.sort_by_key(|it| original(it).metadata().map_or(0, |it| it.len()));
    let (llvm, total, left) = (toolchain.llvm()?, missing.len(), Mutex::new(missing));
    let hook = |library: &Path, name: &str| -> Result<()> {
        let options =
            Options { optimisation: Optimisation::Done, keeps_debug_information: true, ..Options::default() };
        let original = fs::read(original(library))?;
        let hooked = strandcheck_pass::compile_archive(llvm, &original, &options)?;
        ensure!(hooked.is_some() || !REQUIRED.iter().any(|it| name.starts_with(it)), "it carries no bitcode");
        let (hooked, draft) = (hooked.unwrap_or(original), library.with_extension("draft"));
        // The cache may have been deleted meanwhile.
        fs::create_dir_all(folder)?;
        fs::write(&draft, &hooked)?;
        fs::rename(draft, library)?;
        Ok(fs::write(library.with_extension(CHECKSUM), xxh3_128(&hooked).to_le_bytes())?)
    };
    let work = || {
        while let Some((library, left)) =
            left.lock().ok().and_then(|mut left| Some((left.pop()?, left.len())))
        {
            let name = library.file_name().unwrap_or_default().to_string_lossy();
            console
                .inspect(|it| it.progress("Hooking", format_args!("{name} ({} of {total})", total - left)));
            hook(library, &name).with_context(|| format!("cannot hook {name}"))?;
        }
        Ok::<_, anyhow::Error>(())
    };
    thread::scope(|scope| {
        let helper = scope.spawn(work);
        work().and(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
