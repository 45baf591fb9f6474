//! What turns an ordinary cargo build into a checked one.
//!
//! A *kit* is a folder for one toolchain: the engine, the sources that are compiled into the program, where its
//! LLVM and its hooked standard library are, and links to this executable, which cargo calls in place of rustc and
//! rustdoc, and rustc in place of the linker.

mod copy;
mod flags;
mod futures;
mod linker;
mod probe;
mod rayon;
mod rustdoc;
mod standard;
mod toolchain;
mod wrapper;

use std::ffi::OsStr;
use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use strandcheck_instrument::LINKED;

use self::toolchain::Toolchain;
pub use self::wrapper::wrap_if_asked;
use crate::console::Console;

const ENGINE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/engine.o"));
const ENGINE_FILE: &str = "engine.o";
pub const HOST: &str = "x86_64-unknown-linux-gnu";
/// The linked sources need `unsafe extern` blocks.
const OLDEST_MINOR: u32 = 82;

/// The engine and its helpers, written out for one toolchain.
pub struct Kit {
    /// The target triple to build for.
    pub host: String,
    /// Where cargo is to put the checked build.
    target_dir: PathBuf,
    tools: PathBuf,
}

/// Writes the kit under `folder`, and proves that `rustc` can instrument a program with it.
pub fn prepare(folder: &Path, rustc: &OsStr, console: &Console) -> Result<Kit> {
    const ELSEWHERE: &str = "elsewhere, use the `strandcheck-detector` library";
    ensure!(!ENGINE.is_empty(), "`cargo strandcheck` works on Linux x86-64 with glibc only; {ELSEWHERE}");
    let version = run(Command::new(rustc).arg("-vV"))?;
    let field = |name: &str| version.lines().find_map(|line| line.strip_prefix(name)).unwrap_or("unknown");
    let (host, release) = (field("host: "), field("release: "));
    ensure!(host == HOST, "`cargo strandcheck` needs a toolchain for {HOST}, not {host}; {ELSEWHERE}");
    if release.split('.').nth(1).and_then(|minor| minor.parse().ok()).is_none_or(|it: u32| it < OLDEST_MINOR)
    {
        bail!("`cargo strandcheck` needs Rust 1.{OLDEST_MINOR} or later, and this crate uses {release}");
    }

    let folder = std::path::absolute(folder)?;
    let hooked = standard::folder(release, &version, &folder);
    let all = (env!("STRANDCHECK_KIT_HASH"), &hooked, &folder);
    let kit = folder
        .join(format!("{release}-{:08x}", BuildHasherDefault::<DefaultHasher>::new().hash_one(all) as u32));
    let tools = kit.join("kit");
    let ready = match tools.exists() {
        true => Toolchain::load(&tools).and_then(|toolchain| standard::prepare(&toolchain, console)),
        false => write(&kit, rustc, hooked, console),
    };
    ready.with_context(|| format!("Rust {release} cannot build a checked program"))?;
    link_to_self(&tools)?;
    Ok(Kit { host: host.to_owned(), target_dir: kit, tools })
}

/// Makes the tools aside and then moves them into place, so that a kit which exists is whole and proven.
fn write(kit: &Path, rustc: &OsStr, hooked: PathBuf, console: &Console) -> Result<()> {
    fs::create_dir_all(kit).with_context(|| format!("cannot make {}", kit.display()))?;
    let draft = tempfile::tempdir_in(kit)?;
    let tools = draft.path();
    fs::create_dir_all(tools.join("linked/rayon_core"))?;
    for (path, text) in LINKED {
        fs::write(tools.join("linked").join(path), text)?;
    }
    fs::write(tools.join(ENGINE_FILE), ENGINE)?;
    link_to_self(tools)?;
    let toolchain = Toolchain::inspect(tools, rustc, hooked)?;
    toolchain.save(tools)?;
    standard::prepare(&toolchain, console)?;
    probe::prove(tools, &toolchain, rustc)?;
    match fs::rename(tools, kit.join("kit")) {
        Err(error) if !kit.join("kit").exists() => Err(error.into()),
        _ => Ok(()),
    }
}

fn link_to_self(tools: &Path) -> Result<()> {
    let executable = std::env::current_exe()?;
    for link in [wrapper::NAME, flags::LINKER, rustdoc::NAME, toolchain::LISTER].map(|name| tools.join(name))
    {
        if !fs::read_link(&link).is_ok_and(|target| target == executable) {
            let draft = link.with_extension(std::process::id().to_string());
            #[cfg(unix)]
            std::os::unix::fs::symlink(&executable, &draft)
                .with_context(|| format!("cannot write {}", link.display()))?;
            fs::rename(draft, link)?;
        }
    }
    Ok(())
}

/// Runs a tool, and returns what it printed.
fn run(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("cannot run `{name}`"))?;
    ensure!(
        output.status.success(),
        "`{name}` failed ({}):\n{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// What the user has set up for cargo, and a checked build has to carry on with.
pub struct UsersTools {
    pub wrapper: Option<PathBuf>,
    pub rustdoc: Option<PathBuf>,
    /// The flags that cargo would have given to build scripts and proc macros.
    pub host_flags: Vec<String>,
    pub has_build_dir: bool,
}

impl Kit {
    /// Makes `cargo` compile through this executable, and then through the user's own tools. That goes by arguments,
    /// since a test's own cargo would inherit a variable.
    pub fn configure(&self, cargo: &mut Command, users: &UsersTools) {
        let flags = users.host_flags.join("\x1f");
        // Cargo does not know of these flags, so it would not rebuild for others.
        let folder = match &*flags {
            "" => self.target_dir.clone(),
            _ => self
                .target_dir
                .join(format!("{:08x}", BuildHasherDefault::<DefaultHasher>::new().hash_one(&flags) as u32)),
        };
        cargo.args(["--target", &self.host, "--target-dir"]).arg(&folder);
        let mut set = |key: &str, path: &Path| {
            cargo
                .arg("--config")
                .arg(format!("build.{key}={}", serde_json::Value::from(path.to_string_lossy())));
        };
        set("rustc-wrapper", &self.tools.join(wrapper::NAME));
        set("rustdoc", &self.tools.join(rustdoc::NAME));
        if users.has_build_dir {
            // Cargo cannot see that a wrapper changed the code, so checked and plain builds must never meet.
            set("build-dir", &folder);
        }
        // Under another `cargo strandcheck`, the tools that are set already are ours.
        let theirs = |tool: &Option<PathBuf>, ours: &str| tool.clone().filter(|it| !it.ends_with(ours));
        cargo.env(wrapper::USERS, theirs(&users.wrapper, wrapper::NAME).unwrap_or_default());
        cargo.env(rustdoc::REAL, theirs(&users.rustdoc, rustdoc::NAME).unwrap_or_else(|| "rustdoc".into()));
        cargo.env(wrapper::HOST_FLAGS, flags);
        ["RUSTC_WRAPPER", "RUSTDOC", wrapper::IN_BUILD_SCRIPT]
            .iter()
            .for_each(|name| _ = cargo.env_remove(name));
    }
}
