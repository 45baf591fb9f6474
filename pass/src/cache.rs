//! Keeps one crate's hooked objects by their content, so that after an edit only the units that changed are compiled.
//!
//! An incremental rustc leaves the same bitcode for a unit that did not change. That bitcode has a checksum of each
//! source file, so with the options it decides the object. The folder belongs to one build of the pass.

use std::collections::HashSet;
use std::fs;
use std::hash::Hash;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::options::Options;

pub(crate) struct Cache<'a> {
    folder: &'a Path,
    options: &'a Options,
}

impl<'a> Cache<'a> {
    /// `None` if the options ask for none.
    pub(crate) fn of(options: &'a Options) -> Option<Self> {
        options.cache.as_deref().map(|folder| Self { folder, options })
    }

    /// The file for the object of this bitcode.
    pub(crate) fn entry(&self, bitcode: &[u8]) -> PathBuf {
        let mut hasher = Xxh3::new();
        (bitcode, self.options, std::env::var_os(crate::MEMBERS)).hash(&mut hasher);
        self.folder.join(format!("{:032x}", hasher.digest128()))
    }

    /// An entry is an object and then its checksum, so a damaged entry is as good as none.
    pub(crate) fn load(entry: &Path) -> Option<Vec<u8>> {
        let mut object = fs::read(entry).ok()?;
        let checksum = object.split_off(object.len().checked_sub(size_of::<u128>())?);
        (checksum == xxh3_128(&object).to_le_bytes()).then_some(object)
    }

    pub(crate) fn store(&self, entry: &Path, object: &[u8]) -> Result<()> {
        fs::create_dir_all(self.folder)
            .and_then(|()| fs::write(entry, [object, &xxh3_128(object).to_le_bytes()].concat()))
            .with_context(|| format!("cannot write {}", entry.display()))
    }

    /// Removes all other entries, so that the folder does not grow with the edits.
    pub(crate) fn keep_only(&self, entries: &HashSet<PathBuf>) {
        let all = fs::read_dir(self.folder).into_iter().flatten().flatten().map(|entry| entry.path());
        all.filter(|path| !entries.contains(path)).for_each(|path| _ = fs::remove_file(path));
    }
}
