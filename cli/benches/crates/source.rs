//! A published crate's source, as a workspace of its own.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cargo_metadata::MetadataCommand;

/// What only benchmarks use. It would take most of the time to build.
const FOR_BENCHMARKS: [&str; 8] =
    ["criterion", "divan", "bencher", "iai", "pprof", "plotters", "codspeed", "gungraun"];

/// Copies the crate from the registry to a folder in `root`, without its benchmarks and examples.
pub fn unpack(name: &str, version: &str, root: &Path) -> Result<PathBuf> {
    let (user, copy) = (root.join("user"), root.join(format!("{name}-{version}")));
    if copy.join("Cargo.toml").exists() {
        return Ok(copy);
    }
    fs::create_dir_all(&user)?;
    let manifest = format!(
        "[package]\nname = 'user'\nedition = '2021'\n[lib]\npath = 'lib.rs'\n[workspace]\n\
         [dependencies]\n{name} = {{ version = '={version}', default-features = false }}\n"
    );
    fs::write(user.join("Cargo.toml"), manifest)?;
    let packages = MetadataCommand::new().current_dir(&user).exec()?.packages;
    let package = packages.iter().find(|it| *it.name == name && it.version.to_string() == version);
    let path = &package.context("cargo did not fetch it")?.manifest_path;
    copy_all(path.parent().context("a manifest has a folder")?.as_ref(), &copy)?;

    let mut manifest: toml::Table = fs::read_to_string(path)?.parse()?;
    manifest.retain(|key, _| !["bench", "example", "profile"].contains(&key));
    manifest.insert("workspace".into(), toml::Table::new().into());
    if let Some(toml::Value::Table(package)) = manifest.get_mut("package") {
        // An old one would hold rayon back too.
        package.remove("rust-version");
        package.extend(["autobenches", "autoexamples"].map(|key| (key.to_owned(), false.into())));
    }
    if let Some(toml::Value::Table(dependencies)) = manifest.get_mut("dev-dependencies") {
        dependencies.retain(|name, _| !FOR_BENCHMARKS.iter().any(|it| name.starts_with(it)));
    }
    fs::write(copy.join("Cargo.toml"), manifest.to_string())?;
    Ok(copy)
}

/// All but what would pin another toolchain, mark the copy as cargo's, or pass for a whole one.
fn copy_all(from: &Path, to: &Path) -> std::io::Result<()> {
    const LEFT_OUT: [&str; 5] =
        ["Cargo.toml", "Cargo.lock", ".cargo-ok", "rust-toolchain", "rust-toolchain.toml"];
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if path.is_dir() {
            copy_all(&path, &to.join(name))?;
        } else if !LEFT_OUT.iter().any(|it| name == *it) {
            fs::write(to.join(name), fs::read(path)?)?;
        }
    }
    Ok(())
}
