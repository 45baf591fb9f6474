//! What the pass needs of one toolchain: its LLVM, and its standard library with hooks.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use strandcheck_pass::Llvm;

use super::run;

const FILE: &str = "toolchain.json";

/// Options for LLVM, each of which is given if this release has it.
const LLVM_OPTIONS: &[(&str, &str)] = &[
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
    pub fn inspect(rustc: &OsStr, hooked: PathBuf) -> Result<Self> {
        let print = |what| {
            Ok::<_, anyhow::Error>(PathBuf::from(
                run(Command::new(rustc).args(["--print", what]))?.trim_end(),
            ))
        };
        let help = run(Command::new(rustc).args(["-Cllvm-args=--help-list-hidden", "--print=cfg"]))?;
        let is_known = |(name, _): &&(&str, &str)| {
            help.contains(&format!("--{name}=")) || help.contains(&format!("--{name} "))
        };
        let llvm_options =
            LLVM_OPTIONS.iter().filter(is_known).map(|(name, value)| format!("-{name}={value}")).collect();
        Ok(Self {
            llvm: find_llvm(&print("sysroot")?)?,
            llvm_options,
            libraries: print("target-libdir")?,
            hooked,
        })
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

    /// The hooked copy of a file, if that is one of the standard library's.
    pub fn hooked_library(&self, file: &Path) -> Option<PathBuf> {
        let name = file.file_name().filter(|_| file.extension() == Some("rlib".as_ref()))?;
        // The name has a hash in it, and the folder may be given through a link.
        Some(self.hooked.join(name)).filter(|hooked| hooked.exists())
    }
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
