//! What the pass needs of one toolchain: its LLVM, and its standard library with hooks.

use std::ffi::{OsStr, OsString};
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use strandcheck_pass::Llvm;

use super::run;

const FILE: &str = "toolchain.json";
/// The name of the link in the kit by which this executable lists a library's options. LLVM exits when it has.
pub const LISTER: &str = "strandcheck-llvm-options";
/// Names an LLVM library to use in place of the toolchain's. It must be at least as new, to read its bitcode.
pub const OTHER_LLVM: &str = "STRANDCHECK_LLVM";

/// Options for LLVM, each of which is given if this release has it.
pub const LLVM_OPTIONS: &[(&str, &str)] = &[
    // These would add loads that the program does not make.
    ("enable-interleaved-mem-accesses", "0"),
    ("enable-early-exit-vectorization", "0"),
    // A loop with one copy of its body makes one run of accesses; an unrolled one makes several, with holes.
    ("force-vector-interleave", "1"),
    ("unroll-runtime", "0"),
    ("unroll-allow-partial", "0"),
    // One hook serves eight elements. Floating-point sums keep their order.
    ("force-vector-width", "8"),
    ("hints-allow-reordering", "0"),
    // An access that stands for two has the line of neither.
    ("simplifycfg-hoist-common", "0"),
    ("simplifycfg-sink-common", "0"),
    // This moves accesses into other functions, and so to other lines.
    ("opt-disable", "argpromotion,mldst-motion"),
    // With the option above, LLVM 23 would print a line for each pass that it runs.
    ("opt-bisect-verbose", "0"),
];

#[derive(Serialize, Deserialize)]
pub struct Toolchain {
    llvm: PathBuf,
    llvm_options: Vec<String>,
    /// The folder of the standard library, and that of its hooked copy.
    pub libraries: PathBuf,
    pub hooked: PathBuf,
}

impl Toolchain {
    pub fn inspect(kit: &Path, rustc: &OsStr, hooked: PathBuf) -> Result<Self> {
        let print = |what| {
            Ok::<_, anyhow::Error>(PathBuf::from(
                run(Command::new(rustc).args(["--print", what]))?.trim_end(),
            ))
        };
        let llvm = match env::var_os(OTHER_LLVM) {
            Some(path) => path::absolute(path)?,
            None => find_llvm(&print("sysroot")?)?,
        };
        let help = run(Command::new(kit.join(LISTER)).arg(&llvm))?;
        let is_known = |(name, _): &&(&str, &str)| {
            help.contains(&format!("--{name}=")) || help.contains(&format!("--{name} "))
        };
        let llvm_options =
            LLVM_OPTIONS.iter().filter(is_known).map(|(name, value)| format!("-{name}={value}")).collect();
        Ok(Self { llvm, llvm_options, libraries: print("target-libdir")?, hooked })
    }

    pub fn save(&self, kit: &Path) -> Result<()> {
        Ok(fs::write(kit.join(FILE), serde_json::to_vec(self)?)?)
    }

    pub fn load(kit: &Path) -> Result<Self> {
        Ok(serde_json::from_slice(&fs::read(kit.join(FILE))?)?)
    }

    pub fn llvm(&self) -> Result<Llvm> {
        // SAFETY: it is the library that this toolchain's compiler loads.
        unsafe { Llvm::load(&self.llvm, &self.llvm_options.iter().map(String::as_str).collect::<Vec<_>>()) }
    }
}

pub fn list_options(_: &Path, given: Vec<OsString>) -> Result<ExitCode> {
    let library = given.first().context("no library was named")?;
    // SAFETY: it is the library that `inspect` has found.
    unsafe { Llvm::load(library.as_ref(), &["--help-list-hidden"]) }.map(|_| ExitCode::FAILURE)
}

/// The library that the compiler gets LLVM from: a shared one of its own or the system's, or else its driver.
fn find_llvm(sysroot: &Path) -> Result<PathBuf> {
    let is = |start: &'static str| {
        move |path: &PathBuf| path.file_name().is_some_and(|it| it.to_string_lossy().starts_with(start))
    };
    // The loader lists what it would load, as `name => path (address)`.
    let loaded =
        run(Command::new(sysroot.join("bin/rustc")).env("LD_TRACE_LOADED_OBJECTS", "1")).unwrap_or_default();
    let loaded = || {
        loaded.lines().filter_map(|line| Some(PathBuf::from(line.split_once(" => ")?.1.rsplit_once(" (")?.0)))
    };
    let own = || fs::read_dir(sysroot.join("lib")).into_iter().flatten().flatten().map(|entry| entry.path());
    (loaded()
        .find(is("libLLVM"))
        .or_else(|| own().find(is("libLLVM.so")))
        .or_else(|| loaded().find(is("librustc_driver"))))
    .context("cannot find the LLVM library that its compiler uses")
}
