//! A copy of a crate's sources, which one call of rustc compiles in their place.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::flags::Arguments;

pub struct Copy {
    /// That of the crate's root file, in the copy.
    pub folder: PathBuf,
    pub root: PathBuf,
    original: PathBuf,
    dependencies: PathBuf,
}

impl Copy {
    /// Makes the copy, and points `arguments` at it. Its files seem to be the original ones, with `seems_below` before their names.
    pub fn new(kit: &Path, arguments: &mut Arguments, seems_below: &str) -> Result<Self> {
        let [name, extra] =
            ["--crate-name", "-Cextra-filename"].map(|it| arguments.values(it).last().unwrap_or_default());
        let (unit, out) = (format!("{name}{extra}"), arguments.values("--out-dir").last().unwrap_or("."));
        let (folder, dependencies) = (kit.join("copies").join(&unit), Path::new(out).join(unit + ".d"));
        let source = arguments.source().context("cargo named no source file")?;
        let original = Path::new(source).parent().unwrap_or(Path::new("")).to_owned();
        let root = folder.join(Path::new(source).file_name().unwrap_or_default());
        *source = root.clone().into();
        arguments.remap(
            &folder,
            &if seems_below.is_empty() { original.clone() } else { original.join(seems_below) },
        );
        copy(&original, &folder).with_context(|| format!("cannot copy {}", original.display()))?;
        Ok(Self { folder, root, original, dependencies })
    }

    /// Tells cargo that the crate depends on the original files, and removes the copy.
    pub fn finish(self) -> Result<()> {
        if let Ok(text) = fs::read_to_string(&self.dependencies) {
            let escaped = |path: &Path| path.to_string_lossy().replace(' ', "\\ ");
            fs::write(&self.dependencies, text.replace(&escaped(&self.folder), &escaped(&self.original)))?;
        }
        Ok(fs::remove_dir_all(self.folder)?)
    }
}

fn copy(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        // Not `fs::copy`: a vendored file may be read-only.
        if path.is_dir() { copy(&path, &to.join(name))? } else { fs::write(to.join(name), fs::read(path)?)? }
    }
    Ok(())
}
