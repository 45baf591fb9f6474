//! The table of known crates, which is plain data in the form of [`Entry`].
//!
//! An entry is *trusted* for the published versions that it names, and `cli/tests/known.rs` runs a program on the oldest and
//! the newest of those. For any other version, and for a copy from a path or from git, the nearest entry is only
//! [presumed](strandcheck_engine::Presumption).

mod asynchronous;
mod channels;
mod locks;
mod others;
mod standard;

use super::entry::{Code, Entry};
use crate::record::REWRITTEN;

/// Every entry. Those of one package are in the order of their versions.
pub fn entries() -> impl Iterator<Item = &'static Entry> {
    [standard::ENTRIES, locks::ENTRIES, channels::ENTRIES, asynchronous::ENTRIES, others::ENTRIES]
        .into_iter()
        .flatten()
}

/// The entry for one version of a package.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    /// The entry.
    pub entry: &'static Entry,
    /// Its position among the [`entries`].
    pub number: u8,
    /// Whether the entry names this version.
    pub is_trusted: bool,
    /// Whether the command has rewritten the crate.
    pub is_rewritten: bool,
}

impl PartialEq for Found {
    fn eq(&self, other: &Self) -> bool {
        (self.number, self.is_trusted) == (other.number, other.is_trusted)
    }
}

/// The numbers that a version begins with.
fn numbers(version: &str) -> Vec<u64> {
    version.split(['.', '-', '+']).take(3).map_while(|part| part.parse().ok()).collect()
}

/// The last of the package's entries that begins at or before `version`, or else its first. A copy that takes its version
/// from its workspace has none here, and is taken to be recent.
pub fn find(package: &str, version: &str) -> Option<Found> {
    let (is_rewritten, version) = (version.ends_with(REWRITTEN), version.trim_end_matches(REWRITTEN));
    let mut candidates = entries().zip(0..).filter(|(entry, _)| entry.package == package);
    let first = candidates.next()?;
    if first.0.versions.is_none() {
        return Some(Found { entry: first.0, number: first.1, is_trusted: true, is_rewritten });
    }
    let given = numbers(version);
    let has_begun = |entry: &Entry| entry.versions.is_none_or(|[oldest, _]| numbers(oldest) <= given);
    let (entry, number) =
        candidates.filter(|(entry, _)| given.is_empty() || has_begun(entry)).last().unwrap_or(first);
    let is_trusted = entry.versions.is_none_or(|[_, newest]| {
        let newest = numbers(newest);
        !version.contains(['-', '+']) && has_begun(entry) && given.iter().take(newest.len()).le(&newest)
    });
    Some(Found { entry, number, is_trusted, is_rewritten })
}

/// The code of a file, by its package and its path below that package's `src`.
pub fn code_of(package: &str, version: &str, module: &str) -> Code {
    find(package, version)
        .map_or(Code::Program, |found| found.entry.code_of(module, found.is_rewritten, || ""))
}

/// Whether the function with this symbol is a slow path in some version of its crate.
pub fn is_slow_path(symbol: &str) -> bool {
    let mut paths =
        entries().flat_map(|entry| entry.slow_paths.iter().map(|path| (entry.package, path.function)));
    paths.any(|(package, function)| {
        // Nearly every symbol is spared the demangling.
        symbol.contains(function) && {
            let path = format!("{:#}", rustc_demangle::demangle(symbol));
            path.trim_start_matches('<').starts_with(&format!("{}::", package.replace('-', "_")))
                && path.ends_with(&format!("::{function}"))
        }
    })
}
