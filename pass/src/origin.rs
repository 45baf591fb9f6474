//! Which crate a source file belongs to, if that is one that the checked process may know by name.
//!
//! Function names cannot tell: `<Vec<T> as rayon::Trait>::f` may be anybody's. Paths can.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use strandcheck_instrument::record::{COPY, REWRITTEN};
use strandcheck_instrument::roles::{Code, code_of, table};

/// A file's crate, and its path below that crate's `src`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// The package's name; empty for the user's own, and for a file that is no part of a library.
    pub package: String,
    /// Its version, which for a copy ends in [`COPY`].
    pub version: String,
    /// The path below `src`.
    pub module: String,
}

impl Origin {
    pub fn code(&self) -> Code {
        code_of(&self.package, &self.version, &self.module)
    }

    /// Its code, as far as that may spare an operation its hook. What a crate is only presumed to be spares none.
    pub fn trusted_code(&self) -> Code {
        let is_presumed = table::find(&self.package, &self.version).is_some_and(|it| !it.is_trusted);
        Some(self.code()).filter(|&it| !is_presumed || it == Code::Executor).unwrap_or(Code::Program)
    }
}

/// Finds origins, and remembers the manifests that it has read.
pub struct Origins {
    /// The name and version of the package in each folder.
    packages: HashMap<PathBuf, Option<(String, String)>>,
    members: Vec<PathBuf>,
}

/// Where the sources that replace rayon-core seem to be.
pub const LINKED_FOLDER: &str = "/strandcheck";
/// Where the sources of a rewritten async crate seem to be, below its `src`. Generic code is compiled in other crates, and only its path goes with it.
pub const REWRITTEN_FOLDER: &str = "./";
/// The variable that holds the folders of those of the workspace's packages that have a known crate's name, one to a line.
pub const MEMBERS: &str = "STRANDCHECK_MEMBERS";

impl Default for Origins {
    fn default() -> Self {
        let members = env::var(MEMBERS).unwrap_or_default();
        Self { packages: HashMap::new(), members: members.lines().flat_map(fs::canonicalize).collect() }
    }
}

impl Origins {
    /// The origin of `file`.
    pub fn of(&mut self, file: &str) -> Origin {
        let origin = |package: &str, module: &str| Origin {
            package: package.to_owned(),
            module: module.to_owned(),
            ..Origin::default()
        };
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
        let find = || package_in(Path::new(folder), &self.members);
        let package = self.packages.entry(folder.into()).or_insert_with(find).clone();
        let (module, mark) = module.strip_prefix(REWRITTEN_FOLDER).map_or((module, ""), |it| (it, REWRITTEN));
        package
            .map(|(package, version)| Origin { package, version: version + mark, module: module.to_owned() })
            .unwrap_or_default()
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

/// The name and version of the package in `folder`, unless it counts as the user's own.
///
/// Anybody may call a package `spin`. What cargo unpacked from a registry is the published one, one of the workspace's
/// `members` is the user's, and any other is a copy. Rayon and Strandcheck's own crates are built in a special way under
/// their names, wherever they are.
fn package_in(folder: &Path, members: &[PathBuf]) -> Option<(String, String)> {
    // After `--remap-path-prefix` there is nothing to read, but a registry's folders are `name-1.2.3`.
    let Ok(manifest) = fs::read_to_string(folder.join("Cargo.toml")) else {
        let whole = folder.file_name()?.to_str()?;
        let (name, major) = whole.split_once('.')?.0.rsplit_once('-')?;
        return major.parse::<u64>().is_ok().then(|| (name.to_owned(), whole[name.len() + 1..].to_owned()));
    };
    let manifest: toml::Table = manifest.parse().ok()?;
    let field = |key| manifest.get("package")?.get(key)?.as_str();
    let (name, version) = (field("name")?, field("version").unwrap_or_default());
    if is_published(folder) || name == "rayon" || name.starts_with("strandcheck-") {
        return Some((name.to_owned(), version.to_owned()));
    }
    let is_own = folder.canonicalize().is_ok_and(|folder| members.contains(&folder));
    table::find(name, version).filter(|_| !is_own).map(|_| (name.to_owned(), format!("{version}{COPY}")))
}

/// Whether it lies where cargo unpacks a registry's packages, or was vendored from a registry.
fn is_published(folder: &Path) -> bool {
    let is_unpacked = folder.ancestors().nth(2).is_some_and(|it| it.ends_with("registry/src"));
    let checksums = || fs::read_to_string(folder.join(".cargo-checksum.json"));
    // What was vendored from git has no checksum as a package.
    (is_unpacked && folder.join(".cargo-ok").exists())
        || checksums().is_ok_and(|it| it.contains("\"package\":\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_s_crate_is_known_wherever_it_is_kept() {
        let home = tempfile::tempdir().unwrap();
        for (folder, name, mark, contents) in [
            ("checkout", "rayon", "x", ""),
            ("spin", "spin", "x", ""),
            ("other", "other", "x", ""),
            ("vendored", "spin", ".cargo-checksum.json", r#"{"files":{},"package":"9a"}"#),
            ("from-git", "spin", ".cargo-checksum.json", r#"{"files":{},"package":null}"#),
            ("registry/src/index/spin-0.9.8", "spin", ".cargo-ok", ""),
            ("patches/spin-0.9.8", "spin", ".cargo-ok", ""),
        ] {
            let folder = home.path().join(folder);
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("Cargo.toml"), format!("[package]\nname = '{name}'\nversion = '0.9.8'"))
                .unwrap();
            fs::write(folder.join(mark), contents).unwrap();
        }
        let members = vec![home.path().join("spin").canonicalize().unwrap()];
        let (home, mut origins) = (home.path().display(), Origins { packages: HashMap::new(), members });
        for (file, expected) in [
            ("/rustc/5980/library/std/src/sync/once.rs", ["std", "", "sync/once.rs"]),
            ("/usr/src/rustc-1.96.0/library/std/src/sync/once.rs", ["std", "", "sync/once.rs"]),
            ("/h/lib/rustlib/src/rust/library/alloc/src/sync.rs", ["alloc", "", "sync.rs"]),
            (
                "/rustc/5980/library/core/src/../../stdarch/a/src/x.rs",
                ["core", "", "../../stdarch/a/src/x.rs"],
            ),
            ("/rust/deps/hashbrown-0.16.1/src/raw.rs", ["core", "", "hashbrown-0.16.1/src/raw.rs"]),
            (
                "/h/index/crossbeam-deque-0.8.6-rc.1/src/deque.rs",
                ["crossbeam-deque", "0.8.6-rc.1", "deque.rs"],
            ),
            ("/strandcheck/rayon_core/join.rs", ["strandcheck", "", "rayon_core/join.rs"]),
            (&format!("{home}/checkout/src/iter/mod.rs"), ["rayon", "0.9.8", "iter/mod.rs"]),
            (&format!("{home}/checkout/src/iter/test.rs"), [""; 3]),
            (&format!("{home}/checkout/tests/sort.rs"), [""; 3]),
            (&format!("{home}/spin/src/mutex.rs"), [""; 3]),
            (&format!("{home}/other/src/mutex.rs"), [""; 3]),
            (&format!("{home}/vendored/src/mutex.rs"), ["spin", "0.9.8", "mutex.rs"]),
            (&format!("{home}/from-git/src/mutex.rs"), ["spin", "0.9.8+copy", "mutex.rs"]),
            (&format!("{home}/registry/src/index/spin-0.9.8/src/mutex.rs"), ["spin", "0.9.8", "mutex.rs"]),
            (&format!("{home}/patches/spin-0.9.8/src/mutex.rs"), ["spin", "0.9.8+copy", "mutex.rs"]),
            ("/home/library/std/src/sync/once.rs", [""; 3]),
        ] {
            let origin = origins.of(file);
            assert_eq!([origin.package, origin.version, origin.module], expected, "{file}");
        }
    }
}
