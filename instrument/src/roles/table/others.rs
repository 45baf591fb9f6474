//! Published primitives that are neither locks nor channels, and published helpers.

use super::standard::{ARC, ONCE};
use crate::roles::entry::Meaning::*;
use crate::roles::entry::When::*;
use crate::roles::entry::{Code, Entry, Row};

/// A crate that is a primitive, so that what its own code does to its own memory gives no warning.
pub(super) const fn primitive(
    package: &'static str,
    versions: [&'static str; 2],
    rows: &'static [&'static [Row]],
) -> Entry {
    Entry { package, versions: Some(versions), modules: &[("", Code::Primitive)], rows, ..Entry::EMPTY }
}

/// A crate whose accesses are its caller's.
const fn helper(package: &'static str, versions: [&'static str; 2]) -> Entry {
    Entry { package, versions: Some(versions), modules: &[("", Code::Helper)], ..Entry::EMPTY }
}

pub const ENTRIES: &[Entry] = &[
    Entry {
        package: "triomphe",
        versions: Some(["0.1.8", "0.1"]),
        modules: &[("", Code::Count)],
        rows: &[ARC],
        ..Entry::EMPTY
    },
    Entry {
        package: "crossbeam-utils",
        versions: Some(["0.7.2", "0.8"]),
        modules: &[
            ("atomic/atomic_cell", Code::AtomicCell),
            ("sync/once_lock", Code::Once),
            ("", Code::Primitive),
        ],
        // A reader of a wide cell copies the value, and then looks whether a writer has come between.
        rows: &[ONCE, &[Row(RacesByDesign, &[Of(Code::AtomicCell), Reads])]],
        ..Entry::EMPTY
    },
    primitive("crossbeam-epoch", ["0.8.2", "0.9"], &[]),
    primitive("thread_local", ["1.1.4", "1"], &[&[Row(KeepsTheProgramsSlots, &[Of(Code::Primitive)])]]),
    primitive("arc-swap", ["1.5.0", "1"], &[]),
    primitive("parking", ["2.0.0", "2"], &[]),
    primitive("mio", ["0.8.11", "1"], &[]),
    helper("portable-atomic", ["0.3.15", "1"]),
    // An executor's own memory is known by its having no other code's frames.
    helper("slab", ["0.4.7", "0.4"]),
    helper("fastrand", ["2.0.0", "2"]),
    helper("rustix", ["0.38.44", "1"]),
    helper("smallvec", ["1.15.2", "1"]),
    helper("scopeguard", ["1.2.0", "1"]),
];
