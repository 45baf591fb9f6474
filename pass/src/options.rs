//! How one crate's bitcode is to be compiled.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// What is done to the bitcode before it is hooked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Optimisation {
    /// Only what leaves every access that the program makes.
    #[default]
    None,
    /// As rustc would at this `-Copt-level`: `1`, `2`, `3`, `s` or `z`.
    Level(char),
    /// Nothing, since it has been optimised: the standard library's.
    Done,
}

/// How to compile.
#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct Options {
    /// How to optimise.
    pub optimisation: Optimisation,
    /// Whether the program is to have debug information. Reports need none.
    pub keeps_debug_information: bool,
    /// The user's `--remap-path-prefix` options.
    pub remaps: Remaps,
    /// The folder in which this crate's hooked objects are kept for its next build.
    pub cache: Option<PathBuf>,
}

/// Each real prefix of a path, and what the compiler writes in its place.
#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct Remaps(pub Vec<(PathBuf, PathBuf)>);

impl Remaps {
    /// Where the file is that debug information knows by this folder and name. The compiler remaps the two apart.
    pub(crate) fn real_path(&self, folder: &str, name: &str) -> PathBuf {
        let written = Path::new(folder).join(name);
        if self.0.is_empty() {
            return written;
        }
        let (folders, names) = (self.originals(Path::new(folder)), self.originals(Path::new(name)));
        let apart = folders.iter().flat_map(|folder| names.iter().map(|name| folder.join(name)));
        apart
            .chain(self.originals(&written))
            // A name that is relative once remapped has no folder. It starts where the compiler runs.
            .filter_map(|path| std::path::absolute(path).ok())
            .find(|path| path.is_file())
            .unwrap_or(written)
    }

    /// The paths that the compiler may have written as `path`, the likeliest first.
    fn originals(&self, path: &Path) -> Vec<PathBuf> {
        let undone =
            self.0.iter().rev().filter_map(|(real, shown)| Some(real.join(path.strip_prefix(shown).ok()?)));
        undone.chain([path.to_owned()]).collect()
    }
}
