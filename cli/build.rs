//! Builds the engine that checked programs link, so that the installed command carries it.
//!
//! The engine becomes one object file by link-time optimisation, with its own copy of std inside. So it links
//! into a program of any toolchain, and nothing of the checkout is needed afterwards.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use object::{Object, ObjectSymbol};
use strandcheck_instrument::{LINKED, PACKAGES};

const TARGET: &str = "x86_64-unknown-linux-gnu";

fn main() -> std::io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let engine = if env::var("TARGET").as_deref() == Ok(TARGET) { build_engine(&out)? } else { Vec::new() };
    fs::write(out.join("engine.o"), &engine)?;

    // What the pass makes of some bitcode depends on its sources, and on those that it shares with the engine.
    let mut hasher = DefaultHasher::new();
    let instrument = Path::new(PACKAGES[0].1).join("src");
    for folder in [&Path::new(strandcheck_pass::SOURCE_DIR).join("src"), &instrument] {
        hash_sources(folder, &instrument.join("process"), &mut hasher)?;
    }
    println!("cargo::rustc-env=STRANDCHECK_PASS_HASH={:x}", hasher.finish());

    // A kit is used only by the command that wrote it, or by one that would write the same.
    (engine, LINKED).hash(&mut hasher);
    hash_sources(Path::new("src/kit"), Path::new(""), &mut hasher)?;
    println!("cargo::rustc-env=STRANDCHECK_KIT_HASH={:x}", hasher.finish());
    Ok(())
}

/// Adds every file below `path` to the hash, but for those below `left_out`.
fn hash_sources(path: &Path, left_out: &Path, hasher: &mut DefaultHasher) -> std::io::Result<()> {
    println!("cargo::rerun-if-changed={}", path.display());
    if path.is_file() {
        (path.file_name(), fs::read(path)?).hash(hasher);
        return Ok(());
    }
    let mut paths =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    paths.iter().filter(|it| *it != left_out).try_for_each(|it| hash_sources(it, left_out, hasher))
}

fn build_engine(out: &Path) -> std::io::Result<Vec<u8>> {
    let package = out.join("engine");
    fs::create_dir_all(&package)?;
    let path = |folder: &str| format!("'''{folder}'''");
    let mut manifest = format!(
        "[package]\nname = 'strandcheck-process'\nversion = '0.0.0'\nedition = '2024'\n\
         [lib]\npath = 'lib.rs'\ncrate-type = ['staticlib']\n\
         [dependencies]\nstrandcheck-instrument = {{ path = {}, features = ['process'] }}\n\
         [profile.engine]\ninherits = 'release'\nlto = 'fat'\ncodegen-units = 1\npanic = 'abort'\n\
         [workspace]\n[patch.crates-io]\n",
        path(PACKAGES[0].1)
    );
    // Packaged crates name each other by version alone. These are the very sources that cargo chose for us.
    for (name, folder) in PACKAGES {
        writeln!(manifest, "{name} = {{ path = {} }}", path(folder)).expect("a string takes any text");
        println!("cargo::rerun-if-changed={folder}/src");
    }
    fs::write(package.join("Cargo.toml"), manifest)?;
    fs::write(package.join("lib.rs"), "extern crate strandcheck_instrument;\n")?;
    if let Some(lock) = ["Cargo.lock", "../Cargo.lock"].into_iter().find_map(|path| fs::read(path).ok()) {
        fs::write(package.join("Cargo.lock"), lock)?;
    }

    let object = package.join("engine.o");
    let build = |offline: bool| {
        Command::new(env::var_os("CARGO").expect("cargo sets CARGO"))
            .args(["rustc", "--profile=engine", "--target", TARGET, "--target-dir=target"])
            .args(offline.then_some("--offline"))
            .args(["--", &format!("--emit=obj={}", object.display())])
            .current_dir(&package)
            .env("CARGO_ENCODED_RUSTFLAGS", "-Crelocation-model=pie")
            .env("CARGO_BUILD_BUILD_DIR", package.join("target"))
            .env_remove("RUSTC_WORKSPACE_WRAPPER")
            .output()
    };
    // Cargo has fetched all that the engine needs, unless it chose other versions than the lock file's.
    let mut built = build(true)?;
    if !built.status.success() {
        built = build(false)?;
    }
    assert!(built.status.success(), "cannot build the engine:\n{}", String::from_utf8_lossy(&built.stderr));

    Ok(with_private_std(fs::read(object)?))
}

/// Renames the few symbols of std's that stay visible, since the program has its own.
fn with_private_std(mut engine: Vec<u8>) -> Vec<u8> {
    let file = object::File::parse(&*engine).expect("rustc writes an object file");
    let visible = file.symbols().filter(|symbol| symbol.is_global() && !symbol.is_undefined());
    let last_letters: Vec<usize> = visible
        .filter_map(|symbol| symbol.name().ok())
        .filter(|name| name.starts_with("_R") || name.starts_with("_ZN") || name.contains("rust_"))
        .map(|name| name.as_ptr().addr() - engine.as_ptr().addr() + name.len() - 1)
        .collect();
    last_letters.into_iter().for_each(|at| engine[at] = b'$');
    engine
}
