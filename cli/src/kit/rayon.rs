//! Compiles rayon from a copy in which three functions hand over to loops that split down to single items.
//!
//! Each change is made within one line, and the copy's paths are mapped back, so that reports and compile
//! errors point at the real source.

use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::copy::Copy;
use super::flags::Arguments;

const RAYON: RangeInclusive<u32> = 7..=12;
const RAYON_CORE: RangeInclusive<u32> = 11..=13;

/// The file, the start of a function in it, and the call that the function may make instead.
const HANDOVERS: [(&str, &str, &str); 3] = [
    (PLUMBING, "pub fn bridge_producer_consumer<", "indexed(len, producer, consumer)"),
    (PLUMBING, "pub fn bridge_unindexed<", "unindexed(producer, consumer)"),
    ("iter/par_bridge.rs", "fn drive_unindexed<", "bridged(self.iter, consumer)"),
];
const PLUMBING: &str = "iter/plumbing/mod.rs";
/// Where `find_first` and `find_last` halve their positions, of which there are too few for single items.
const FINDER: &str = "iter/find_first_last/mod.rs";
const HALVING: &str = "old_lower_bound + ((self.upper_bound - old_lower_bound) / 2)";

/// Whether this version of `rayon` or `rayon-core` is newer than those that we know. An older one is refused.
pub fn is_newer(package: &str, version: &str) -> Result<bool> {
    let known = if package == "rayon" { RAYON } else { RAYON_CORE };
    let mut numbers = version.split('.').map(|number| number.parse::<u32>().unwrap_or_default());
    let number = (numbers.next().unwrap_or_default(), numbers.next().unwrap_or_default());
    ensure!(number >= (1, *known.start()), refusal(package, version));
    Ok(number > (1, *known.end()))
}

pub fn refusal(package: &str, version: &str) -> String {
    format!(
        "{package} {version} is not supported: `cargo strandcheck` knows rayon 1.{} to 1.{}, and tries later ones\n\
         help: choose one of those, for example with `cargo update rayon --precise 1.{1}.0`",
        RAYON.start(),
        RAYON.end(),
    )
}

/// Makes the changed copy, and points `arguments` at it.
pub fn rewrite(kit: &Path, arguments: &mut Arguments) -> Result<Copy> {
    let copy = Copy::new(kit, arguments, "")?;
    let folder = &copy.folder;
    for (file, function, call) in HANDOVERS {
        let mut text = fs::read_to_string(folder.join(file))?;
        let body = text.find(function).and_then(|start| Some(start + text[start..].find('{')? + 1));
        let body = body.with_context(|| format!("this copy of rayon has no `{function}` in {file}"))?;
        let handover =
            "if rayon_core::__strandcheck::splits_items() { return crate::iter::plumbing::strandcheck";
        text.insert_str(body, &format!("{handover}::{call}; }}"));
        fs::write(folder.join(file), text)?;
    }
    let finder = fs::read_to_string(folder.join(FINDER))?;
    let median = "rayon_core::__strandcheck::median(old_lower_bound, self.upper_bound, \
                      matches!(self.match_position, MatchPosition::Leftmost))";
    fs::write(folder.join(FINDER), finder.replace(HALVING, median))?;
    let plumbing = fs::read_to_string(folder.join(PLUMBING))?;
    let loops = kit.join("linked/splitting.rs");
    fs::write(
        folder.join(PLUMBING),
        format!("{plumbing}\n#[path = {loops:?}] pub(crate) mod strandcheck;\n"),
    )?;
    Ok(copy)
}
