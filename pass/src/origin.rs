//! Which crate a source file belongs to, if that is one that the checked process may know by name.
//!
//! Function names cannot tell: `<Vec<T> as rayon::Trait>::f` may be anybody's. Paths can.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// A file's crate, and its path below that crate's `src`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// The package's name; empty for the user's own, and for a file that is no part of a library.
    pub package: String,
    /// The path below `src`.
    pub module: String,
}

/// Finds origins, and remembers the manifests that it has read.
#[derive(Default)]
pub struct Origins(HashMap<PathBuf, Option<String>>);

/// Where the sources that replace rayon-core seem to be.
pub const LINKED_FOLDER: &str = "/strandcheck";

impl Origins {
    /// The origin of `file`.
    pub fn of(&mut self, file: &str) -> Origin {
        let origin =
            |package: &str, module: &str| Origin { package: package.to_owned(), module: module.to_owned() };
        if let Some(module) = file.strip_prefix(LINKED_FOLDER).and_then(|it| it.strip_prefix('/')) {
            return origin("strandcheck", module);
        }
        if let Some(path) = in_the_toolchain(file) {
            return match path.split_once("/src/") {
                Some((package @ ("std" | "alloc" | "core" | "test"), module)) => origin(package, module),
                // Hashbrown, stdarch, gimli and so on: helpers, like `core`.
                _ => origin("core", path),
            };
        }
        // A crate's own tests, examples and binaries are its users, even when the crate is rayon.
        let Some((folder, module)) = file.rsplit_once("/src/") else { return Origin::default() };
        if module.split('/').any(|part| matches!(part, "main.rs" | "bin" | "test.rs" | "tests.rs" | "tests"))
        {
            return Origin::default();
        }
        let package = self.0.entry(folder.into()).or_insert_with(|| package_in(Path::new(folder)));
        package.as_deref().map(|package| origin(package, module)).unwrap_or_default()
    }
}

/// The standard library is under `/rustc/<commit>`, in the sysroot, or in a distribution's `rustc-1.2.3`.
fn in_the_toolchain(file: &str) -> Option<&str> {
    let below = |folder| {
        let (root, path) = file.split_once(folder)?;
        let versioned = root.rsplit('/').next()?.strip_prefix("rustc-");
        let is_toolchain = root.starts_with("/rustc/")
            || root.ends_with("/lib/rustlib/src/rust")
            || versioned.is_some_and(|it| it.starts_with("1.") || it.starts_with("web-1."));
        is_toolchain.then_some(path)
    };
    file.strip_prefix("/rust/deps/").or_else(|| below("/library/")).or_else(|| below("/vendor/"))
}

/// Anybody may call a package `spin`. Only what cargo unpacked from a registry is the published one. Rayon and
/// Strandcheck's own crates are built in a special way under their names, wherever they are.
fn package_in(folder: &Path) -> Option<String> {
    let unpacked = || {
        let (name, version) = folder.file_name()?.to_str()?.split_once('.')?.0.rsplit_once('-')?;
        version.parse::<u64>().is_ok().then(|| name.to_owned())
    };
    // After `--remap-path-prefix` there is nothing to read, but a registry's folders are `name-1.2.3`.
    let Ok(manifest) = fs::read_to_string(folder.join("Cargo.toml")) else { return unpacked() };
    let manifest: toml::Table = manifest.parse().ok()?;
    let name = manifest.get("package")?.get("name")?.as_str()?;
    let is_published = folder.join(".cargo-checksum.json").exists()
        || (folder.join(".cargo-ok").exists() && unpacked().is_some() && !folder.join("target").exists());
    (is_published || name == "rayon" || name.starts_with("strandcheck-")).then(|| name.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_s_crate_is_known_wherever_it_is_kept() {
        let home = tempfile::tempdir().unwrap();
        for (folder, name, mark) in
            [("checkout", "rayon", "x"), ("spin", "spin", "x"), ("vendored", "spin", ".cargo-checksum.json")]
        {
            fs::create_dir(home.path().join(folder)).unwrap();
            fs::write(home.path().join(folder).join("Cargo.toml"), format!("[package]\nname = '{name}'"))
                .unwrap();
            fs::write(home.path().join(folder).join(mark), "").unwrap();
        }
        let home = home.path().display();
        for (file, package, module) in [
            ("/rustc/5980/library/std/src/sync/once.rs", "std", "sync/once.rs"),
            ("/usr/src/rustc-1.96.0/library/std/src/sync/once.rs", "std", "sync/once.rs"),
            ("/h/lib/rustlib/src/rust/library/alloc/src/sync.rs", "alloc", "sync.rs"),
            ("/rustc/5980/library/core/src/../../stdarch/a/src/x.rs", "core", "../../stdarch/a/src/x.rs"),
            ("/rust/deps/hashbrown-0.16.1/src/raw.rs", "core", "hashbrown-0.16.1/src/raw.rs"),
            ("/h/registry/src/index/crossbeam-deque-0.8.6-rc.1/src/deque.rs", "crossbeam-deque", "deque.rs"),
            ("/strandcheck/rayon_core/join.rs", "strandcheck", "rayon_core/join.rs"),
            (&format!("{home}/checkout/src/iter/mod.rs"), "rayon", "iter/mod.rs"),
            (&format!("{home}/checkout/src/iter/test.rs"), "", ""),
            (&format!("{home}/checkout/tests/sort.rs"), "", ""),
            (&format!("{home}/spin/src/mutex.rs"), "", ""),
            (&format!("{home}/vendored/src/mutex.rs"), "spin", "mutex.rs"),
            ("/home/library/std/src/sync/once.rs", "", ""),
        ] {
            let origin = Origins::default().of(file);
            assert_eq!((&*origin.package, &*origin.module), (package, module), "{file}");
        }
    }
}
