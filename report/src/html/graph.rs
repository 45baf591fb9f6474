//! The fork-join graph of one finding, from the common fork down to its two accesses, as SVG.
//!
//! Each task is a column. A fork on the way has a dashed stub for the branch that leads elsewhere.

use std::fmt::{self, Write};

use super::Escaped;
use crate::baseline::portable;
use crate::wording::{self, shortened};
use crate::{Access, Finding, Kind, Place, StartKind};

const WIDTH: usize = 900;
const MIDDLE: usize = WIDTH / 2;
/// From the middle to each task's column.
const SPREAD: usize = 90;
const TOP: usize = 34;
const ROW: usize = 42;
/// The most rows of forks in a column. A longer chain is drawn with its middle left out.
const FORK_ROWS: usize = 5;

pub(super) fn draw(out: &mut String, finding: &Finding) -> fmt::Result {
    let columns = finding.accesses.each_ref().map(fork_labels);
    let meet = TOP + ROW * (columns[0].len().max(columns[1].len()) + 1) + 14;
    let join = meet + ROW + 8;
    let (kind, height) = (finding.kind.name(), join + 26);
    write!(
        out,
        r#"<div class="graph"><svg class="{kind}" width="{WIDTH}" height="{height}" role="img"
 aria-label="The fork-join graph from the common fork to the two accesses">
<path d="M{MIDDLE} 8V{TOP}M{MIDDLE} {join}v22"/>"#
    )?;
    let (left, right) = (MIDDLE - SPREAD, MIDDLE + SPREAD);
    let conflict = if finding.kind == Kind::DataRace { "unordered" } else { "either order" };
    write!(out, r#"<path class="conflict" d="M{left} {meet}H{right}"/>"#)?;
    write!(
        out,
        r#"<text class="access" x="{MIDDLE}" y="{}" text-anchor="middle">{conflict}</text>"#,
        meet - 9
    )?;
    for ((x, access), forks) in [left, right].into_iter().zip(&finding.accesses).zip(columns) {
        let (bend, below) = (TOP + ROW - 10, meet + 14);
        write!(out, r#"<path d="M{MIDDLE} {TOP}L{x} {bend}V{below}L{MIDDLE} {join}"/>"#)?;
        for (row, text) in (1..).zip(forks) {
            let (y, inwards) = (TOP + ROW * row, if x < MIDDLE { 34 } else { -34 });
            write!(out, r#"<path class="stub" d="M{x} {y}l{inwards} 22"/>"#)?;
            node(out, "fork", (x, y), &text)?;
        }
        node(out, "access", (x, meet), &label(wording::action(access), &access.place))?;
    }
    node(
        out,
        "fork",
        (MIDDLE, TOP),
        &finding
            .fork
            .as_ref()
            .map_or("fork".to_owned(), |at| label(name_of(at, finding.accesses.each_ref()), at)),
    )?;
    // A thread or a detached task need never be joined.
    let is_joined = finding.fork.as_ref().is_none_or(|at| name_of(at, finding.accesses.each_ref()) == "fork");
    node(out, "join", (MIDDLE, join), if is_joined { "join" } else { "join, if any" })?;
    out.push_str("</svg></div>");
    Ok(())
}

/// What happens at `place`: a fork, or the start of the thread or spawn that one of `accesses` is in.
fn name_of<const N: usize>(place: &Place, accesses: [&Access; N]) -> &'static str {
    let mut starts = accesses.into_iter().filter_map(|access| access.started.as_ref());
    match starts
        .find(|it| (&it.place.file, it.place.line) == (&place.file, place.line))
        .map(|start| start.kind)
    {
        None => "fork",
        Some(StartKind::Thread) => "thread",
        Some(StartKind::DetachedSpawn) => "detached spawn",
        Some(StartKind::AsyncTask) => "async task",
        Some(StartKind::EscapedSpawn) => "escaped spawn",
    }
}

fn fork_labels(access: &Access) -> Vec<String> {
    let mut labels: Vec<_> =
        access.forks.iter().map(|place| label(name_of(place, [access]), place)).collect();
    if labels.len() > FORK_ROWS {
        let hidden = FORK_ROWS / 2..labels.len() - FORK_ROWS / 2;
        let count = format!("{} more forks", hidden.len());
        labels.splice(hidden, [count]);
    }
    labels
}

fn label(what: &str, place: &Place) -> String {
    format!("{what} at {}", shortened(&portable(&wording::at(place)), 39 - what.len()))
}

/// A dot with its label on the outer side.
fn node(out: &mut String, class: &str, (x, y): (usize, usize), text: &str) -> fmt::Result {
    let (text_x, anchor) = if x < MIDDLE { (x - 14, "end") } else { (x + 14, "start") };
    // In the middle, the label must clear the edges that leave the dot sideways.
    let text_y = match (x == MIDDLE, y == TOP) {
        (true, true) => y - 6,
        (true, false) => y + 14,
        (false, _) => y + 4,
    };
    write!(out, r#"<circle class="{class}" cx="{x}" cy="{y}" r="6"/>"#)?;
    write!(
        out,
        r#"<text class="{class}" x="{text_x}" y="{text_y}" text-anchor="{anchor}">{}</text>"#,
        Escaped(text)
    )
}
