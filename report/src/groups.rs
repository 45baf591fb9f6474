//! Findings as a reader is shown them: each error, and one warning for each shared object.

use std::collections::BTreeSet;
use std::path::Path;

use crate::{Cause, Finding, Kind, Place, wording};

/// Findings that are shown as one: the first in full, and the lines of the rest under it.
pub(crate) type Group<'a> = Vec<&'a Finding>;

/// Errors first. A suspect may be an error, so it never stands under another warning.
pub(crate) fn grouped<'a>(findings: impl Iterator<Item = &'a Finding>) -> Vec<Group<'a>> {
    let mut groups: Vec<Group<'a>> = Vec::new();
    let mut numbers = std::collections::HashMap::new();
    for finding in findings {
        let key = finding.group.as_deref().filter(|_| finding.kind != Kind::DataRace);
        let key =
            key.map(|group| (group, finding.cause == Cause::Unprotected, finding.cause == Cause::OneThread));
        let number = key.map_or(groups.len(), |key| *numbers.entry(key).or_insert(groups.len()));
        groups.resize_with(groups.len().max(number + 1), Vec::new);
        groups[number].push(finding);
    }
    // A block that a vector has outgrown says less than a write to it.
    groups
        .iter_mut()
        .for_each(|group| group.sort_by_key(|finding| finding.accesses.iter().any(|it| it.free)));
    groups.sort_by_key(|group| (group[0].kind, group[0].cause != Cause::Unprotected));
    groups
}

/// The workspace's own line that led to `place`, which may be in a dependency.
pub(crate) fn own_place(place: &Place) -> Place {
    let own = wording::user_frames(place).find(|frame| Path::new(&frame.file).is_relative());
    match own.filter(|_| !Path::new(&place.file).is_relative()) {
        Some(frame) => {
            Place { file: frame.file.clone(), line: frame.line, column: frame.column, stack: Vec::new() }
        }
        None => Place { stack: Vec::new(), ..place.clone() },
    }
}

/// The lines of a group that its first finding does not show.
pub(crate) fn other_lines(group: &[&Finding]) -> Vec<String> {
    let lines = |findings: &[&Finding]| -> BTreeSet<_> {
        findings
            .iter()
            .flat_map(|it| &it.accesses)
            .map(|it| own_place(&it.place))
            .map(|it| (it.file, it.line))
            .collect()
    };
    lines(&group[1..])
        .difference(&lines(&group[..1]))
        .map(|(file, line)| wording::file_and_line(file, *line))
        .collect()
}
