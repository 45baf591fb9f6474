//! Whether the pass still recognises all that it should in a toolchain's bitcode. A release of LLVM may renumber or
//! rename anything, and the pass would then skip that in silence.

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget};

/// Each function of the linked source `features.rs`, and the hooks that it is to call, among others or, if none is
/// listed, at all.
const EXPECTED: [(&str, &[&str]); 13] = [
    ("loads_and_stores", &["read4", "store"]),
    ("sweeps", &["sweep"]),
    ("copies", &["access", "copy"]),
    ("constants", &[]),
    ("atomic_loads", &["atomic"]),
    ("atomic_updates", &["atomic"]),
    ("atomic_exchanges", &["atomic"]),
    ("fences", &["fence"]),
    ("calls_through_pointers", &["indirect"]),
    ("foreign_calls", &["before"]),
    ("inline_assembly", &["before"]),
    ("gathers", &["access"]),
    ("masked_stores", &["access"]),
];

/// Fails unless `object`, which the pass has made of that source with optimisation, has the expected hooks.
pub fn check(object: &[u8]) -> Result<()> {
    let file = object::File::parse(object)?;
    for (function, expected) in EXPECTED {
        let section = file.section_by_name(&format!(".text.{function}"));
        let section = section.context("the pass does not give each function a section of its own")?;
        let hook = |target| match target {
            RelocationTarget::Symbol(index) => {
                file.symbol_by_index(index).ok()?.name().ok()?.strip_prefix("__strandcheck_")
            }
            _ => None,
        };
        let mut hooks: Vec<&str> = section.relocations().filter_map(|(_, it)| hook(it.target())).collect();
        hooks.retain(|name| *name != "top" && !name.starts_with("hooked."));
        hooks.sort_unstable();
        hooks.dedup();
        let feature = function.replace('_', " ");
        let is_right =
            expected.iter().all(|it| hooks.contains(it)) && hooks.is_empty() == expected.is_empty();
        ensure!(is_right, "the pass no longer recognises {feature}: it gave the hooks {hooks:?}");
    }
    Ok(())
}
