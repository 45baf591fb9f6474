//! Holds each entry of the table of known crates against the crate itself, through the command.
//!
//! The fixtures' manifests are made from the table, so the versions that run are those that the entries name. An entry's
//! program is `entries/PACKAGE.rs`, with `entries/PACKAGE-OLDEST.rs` for what only that entry's versions have. A case is a
//! `pub fn` under a line `// expect: VERDICT`, and runs in a process of its own. `KNOWN=word` runs those whose name contains
//! the word.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod fixture;
#[path = "../support/mod.rs"]
mod support;
mod verdict;

use std::fs;
use std::path::Path;

use strandcheck_instrument::roles::table;

use self::fixture::{Dependency, Fixture, source_of};

/// Each entry as a dependency, at one end of its range: 0 for the oldest, and 1 for the newest.
fn entries_at(end: usize) -> Vec<Dependency> {
    let published = table::entries().filter_map(|entry| Some((entry.package, entry.versions?)));
    let dependency = |(package, versions): (&'static str, [&'static str; 2])| {
        let own = Some(format!("entries/{package}-{}.rs", versions[0])).filter(|it| source_of(it).exists());
        let programs = [format!("entries/{package}.rs")].into_iter().chain(own).collect();
        Dependency { package, version: versions[end], programs, path: None }
    };
    published.map(dependency).collect()
}

#[test]
fn each_entry_fits_its_oldest_version() {
    Fixture::new("oldest", entries_at(0)).check();
}

#[test]
fn each_entry_fits_its_newest_version() {
    // A program that needs another crate gets the first of that name.
    Fixture::new("newest", entries_at(1).into_iter().rev().collect()).check();
}

#[test]
fn each_program_has_an_entry() {
    let used: Vec<_> = entries_at(0).iter().flat_map(|it| &it.programs).map(|it| source_of(it)).collect();
    for file in fs::read_dir(source_of("entries")).unwrap() {
        let file = file.unwrap().path();
        assert!(used.contains(&file), "{} is of no entry", file.display());
    }
}

/// A file of a crate's, a text in it, and what stands in that text's place.
type Change = [&'static str; 3];

/// Package, version, programs, and how the copy that `[patch]` puts in the package's place differs from it.
const COPIES: &[(&str, &str, &str, &[Change])] = &[
    ("parking_lot", "0.12.5", "unchanged_lock unchanged_rwlock", &[]),
    ("crossbeam-channel", "0.5.15", "unchanged_channel", &[]),
    // A reader passes a writer that is waiting, and the slow paths say the opposite of what the entry expects.
    (
        "parking_lot",
        "0.13.0",
        "other_conventions",
        &[
            ["raw_rwlock.rs", "const RECURSIVE: bool = false", "const RECURSIVE: bool = true"],
            ["raw_mutex.rs", "self.lock_slow(None).unwrap()", "self.lock_slow(None).unwrap_or_default()"],
            ["raw_mutex.rs", "return Some(crate::GuardMarker::new())", "return None"],
        ],
    ),
    // Its guards give the lock back in a function that no row names.
    (
        "dashmap",
        "4.0.2",
        "renamed_unlock",
        &[
            [
                "lock.rs",
                "self.lock.fetch_and(!(WRITER | UPGRADED), Ordering::Release);",
                "leave(&self.lock);",
            ],
            [
                "lock.rs",
                "const WRITER: usize = 1;",
                "const WRITER: usize = 1; fn leave(word: &AtomicUsize) { word.fetch_and(!3, Ordering::Release); }",
            ],
        ],
    ),
    // It gives the lock back by a plain store, which is no operation on an atomic word.
    (
        "parking_lot",
        "0.11.2",
        "unseen_unlock",
        &[[
            "raw_mutex.rs",
            "unsafe fn unlock(&self) {",
            "unsafe fn unlock(&self) { if true { return self.state.as_ptr().write_volatile(0); }",
        ]],
    ),
    // Its writers count themselves in and out, and keep nobody out.
    (
        "dashmap",
        "6.1.0",
        "lock_that_admits_all",
        &[
            [
                "lock.rs",
                "fn lock_exclusive(&self) {",
                "fn lock_exclusive(&self) { if true { \
                 return drop(self.state.fetch_update(Ordering::Acquire, Ordering::Relaxed, |it| Some(it + 4))); }",
            ],
            [
                "lock.rs",
                "fn unlock_exclusive(&self) {",
                "fn unlock_exclusive(&self) { if true { return drop(self.state.fetch_sub(4, Ordering::Release)); }",
            ],
        ],
    ),
    (
        "crossbeam-queue",
        "0.3.12",
        "relaxed_queue",
        &[
            ["array_queue.rs", "Ordering::Acquire", "Ordering::Relaxed"],
            ["array_queue.rs", "Ordering::SeqCst,", "Ordering::Relaxed,"],
        ],
    ),
];

#[test]
fn a_copy_is_known_as_far_as_its_run_agrees() {
    let program = |names: &str| names.split(' ').map(|name| format!("copies/{name}.rs")).collect::<Vec<_>>();
    let mut dependencies: Vec<_> = (COPIES.iter())
        .map(|&(package, version, name, _)| Dependency {
            package,
            version,
            programs: program(name),
            path: None,
        })
        .collect();
    // A version that no entry names, and a member of the workspace that has a known crate's name.
    dependencies.push(Dependency {
        package: "parking_lot",
        version: "0.10.2",
        programs: program("unchanged_lock"),
        path: None,
    });
    let programs = program("released_with_a_fault");
    dependencies.push(Dependency { package: "oneshot", version: "0.1.11", programs, path: None });
    let path = Some(source_of("copies/namesake"));
    dependencies.push(Dependency { package: "spin", version: "0.9.8", programs: program("namesake"), path });

    let fixture = Fixture::new("copies", dependencies);
    fixture.patch(COPIES.iter().map(|&(package, version, _, changes)| {
        let change = move |file: &Path, mut text: String| {
            for [_, old, new] in changes.iter().filter(|[name, ..]| file == Path::new("src").join(name)) {
                assert!(text.contains(old), "{package} {version} has no `{old}`");
                text = text.replace(old, new);
            }
            text
        };
        (package, version, change)
    }));
    fixture.check();
}
