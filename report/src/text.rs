//! A report as compiler-style diagnostics.

use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use annotate_snippets::renderer::{AnsiColor, Style};
use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::groups;
use crate::sources::Source;
use crate::wording::{self, printable, shortened};
use crate::{Access, Act, Deadlock, Finding, Gap, Kind, Place, Report, Sources, Stats, Verdict, Witness};

/// How many findings are shown in full. As many again get one line each, and the rest are counted.
const FINDINGS: usize = 10;
const WITNESSES: usize = 3;
const GAPS: usize = 8;
const NOTES: usize = 40;
/// How many of the user's frames are shown above an access.
const CALLERS: usize = 4;
/// How many more lines of a shared object are listed under its warning.
const OTHER_LINES: usize = 8;

/// A report that is ready to print. [`Report::text`] makes one.
#[derive(Clone, Copy, Debug)]
pub struct Text<'a> {
    report: &'a Report,
    sources: &'a Sources,
    colour: bool,
    shows_dependencies: bool,
}

impl Report {
    /// The report as `Display` prints it, with a choice of where the source is and of colour.
    pub fn text<'a>(&'a self, sources: &'a Sources) -> Text<'a> {
        Text { report: self, sources, colour: false, shows_dependencies: false }
    }

    /// Panics with the report unless everything was checked and nothing was found.
    ///
    /// Findings that are in the baseline are let pass.
    #[track_caller]
    pub fn assert_clean(&self) {
        let mut deadlocks = self.deadlocks.iter().chain(&self.suspected_deadlocks);
        let all_known = self.findings.iter().all(|it| it.known) && deadlocks.all(|it| it.known);
        let has_witnesses = !self.witnesses.is_empty() || !self.timing_witnesses.is_empty();
        let clean = all_known && self.unchecked.is_empty() && !has_witnesses;
        assert!(clean, "the check is not clean\n\n{self}");
    }

    /// Panics with the report if it has a data race or a deadlock that is not in the baseline.
    ///
    /// Order dependences and unchecked parts are let pass.
    #[track_caller]
    pub fn assert_no_races(&self) {
        let race = self.findings.iter().any(|finding| finding.kind == Kind::DataRace && !finding.known);
        assert!(!race, "the check found a data race\n\n{self}");
        assert!(self.deadlocks.iter().all(|deadlock| deadlock.known), "the check found a deadlock\n\n{self}");
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text(&Sources::default()).fmt(f)
    }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { findings, unchecked, witnesses, .. } = self.report;
        let mut notes = wording::remarks(self.report);
        let is_folded = |finding: &&Finding| finding.dependency.is_some() && !self.shows_dependencies;
        let new = groups::grouped(findings.iter().filter(|finding| !finding.known && !is_folded(finding)));
        notes.extend(wording::dependencies(
            findings.iter().filter(|finding| !finding.known).filter(is_folded),
        ));
        let deadlocks: Vec<_> = self.report.deadlocks.iter().filter(|deadlock| !deadlock.known).collect();
        for deadlock in deadlocks.iter().take(FINDINGS) {
            writeln!(f, "{}\n", self.deadlock(deadlock, false))?;
        }
        rest(f, deadlocks.len(), FINDINGS, "deadlock")?;
        let suspected: Vec<_> = self.report.suspected_deadlocks.iter().filter(|it| !it.known).collect();
        for deadlock in suspected.iter().take(FINDINGS) {
            writeln!(f, "{}\n", self.deadlock(deadlock, true))?;
        }
        rest(f, suspected.len(), FINDINGS, "suspected deadlock")?;
        for group in new.iter().take(FINDINGS) {
            writeln!(f, "{}\n", self.finding(group[0], &groups::other_lines(group)))?;
        }
        for finding in new.iter().skip(FINDINGS).take(FINDINGS).map(|group| group[0]) {
            let [first, second] = finding.accesses.each_ref().map(located);
            writeln!(f, "{}: {first}, {second}", finding.kind.name())?;
        }
        if new.len() > FINDINGS {
            rest(f, new.len(), 2 * FINDINGS, "finding")?;
            writeln!(f)?;
        }
        for (witnesses, is_timing) in [(&self.report.timing_witnesses, true), (witnesses, false)] {
            for witness in witnesses.iter().take(WITNESSES) {
                writeln!(f, "{}\n", self.witness(witness, is_timing))?;
            }
            rest(f, witnesses.len(), WITNESSES, "differing pair")?;
        }
        for gap in unchecked.iter().take(GAPS) {
            writeln!(f, "{}\n", self.gap(gap))?;
        }
        rest(f, unchecked.len(), GAPS, "unchecked part")?;
        for note in notes.iter().take(NOTES) {
            writeln!(f, "{}: {note}", self.paint("note", AnsiColor::BrightCyan))?;
        }
        rest(f, notes.len(), NOTES, "note")?;
        let verdict = self.report.verdict();
        let colour = match verdict {
            Verdict::Clean => AnsiColor::BrightGreen,
            _ if !witnesses.is_empty() || !deadlocks.is_empty() => AnsiColor::BrightRed,
            _ if new.first().is_some_and(|worst| worst[0].kind == Kind::DataRace) => AnsiColor::BrightRed,
            _ => AnsiColor::Yellow,
        };
        write!(
            f,
            "strandcheck: {}: {}",
            self.paint(wording::outcome(self.report), colour),
            wording::summary(self.report)
        )
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parallelism = match self.span {
            0 => "-".to_owned(),
            span => format!("{:.2}", self.work as f64 / span as f64),
        };
        writeln!(
            f,
            "work        {:>14} strands (a strand is a run of code between forks and joins)",
            self.work
        )?;
        writeln!(f, "span        {:>14} strands on the longest chain in series", self.span)?;
        writeln!(f, "parallelism {parallelism:>14} work / span")?;
        writeln!(f, "forks       {:>14} joins and spawns", self.forks)?;
        writeln!(f, "steals      {:>14} tasks that ran away from their fork", self.steals)?;
        write!(
            f,
            "accesses    {:>14} checked (neighbours from one line and strand count once)",
            self.accesses
        )
    }
}

fn rest(f: &mut fmt::Formatter<'_>, all: usize, shown: usize, noun: &str) -> fmt::Result {
    if all > shown {
        let more = wording::counted((all - shown) as u64, &format!("more {noun}"));
        writeln!(f, "... and {more}; the JSON and HTML reports have them all")?;
    }
    Ok(())
}

/// A label under some source.
struct Mark<'a> {
    file: &'a str,
    source: Rc<Source>,
    kind: AnnotationKind,
    span: Range<usize>,
    label: String,
}

impl Text<'_> {
    /// Whether to colour the text with terminal escapes.
    #[must_use]
    pub fn colour(self, colour: bool) -> Self {
        Self { colour, ..self }
    }

    /// Whether to show the warnings about dependencies' own state, and not only name those.
    #[must_use]
    pub fn dependencies(self, shows_dependencies: bool) -> Self {
        Self { shows_dependencies, ..self }
    }

    fn paint(&self, text: &str, colour: AnsiColor) -> String {
        let style = if self.colour { colour.on_default().bold() } else { Style::new() };
        format!("{style}{text}{style:#}")
    }

    fn finding(&self, finding: &Finding, other_lines: &[String]) -> String {
        // In the order of the source, so that "one task" is read before "the other" whichever ran first.
        let mut accesses =
            finding.accesses.each_ref().map(|access| (groups::own_place(&access.place), access));
        accesses.sort_by_key(|(place, access)| (place.file.clone(), place.line, place.column, access.op));
        let [(first_place, first), (second_place, second)] = &accesses;
        let (same_place, fork) = (first_place == second_place, finding.fork.as_ref().map(groups::own_place));
        let (one, other) = (wording::verb(first), wording::verb(second));
        let labels = match same_place {
            true if one == other => vec![format!("both {one} here")],
            true => vec![format!("one task {one}s and the other {other}s here")],
            false => vec![format!("one task {one}s here"), format!("the other {other}s here")],
        };
        let mut marks = Vec::new();
        for ((place, access), label) in accesses.iter().zip(labels) {
            let is_its_own = place.file == access.place.file;
            let source = if is_its_own { self.sources.of_access(access) } else { self.sources.of(place) };
            marks.extend(source.map(|source| Mark {
                file: &place.file,
                span: source.expression(place),
                source,
                kind: AnnotationKind::Primary,
                label,
            }));
        }
        let mut notes = vec![stack(first), stack(second)];
        if notes[0] == notes[1] {
            notes = vec![format!("each task's {}", notes[0])];
        }
        if let Some(fork) = &fork {
            match self.mark_call(fork, AnnotationKind::Context, "the tasks part here") {
                Some(mark) if !marks.is_empty() => marks.push(mark),
                _ => notes.push(format!("the tasks part at {}", wording::at(fork))),
            }
        }
        notes.extend(wording::notes(finding));
        if !other_lines.is_empty() {
            let more = (other_lines.len() > OTHER_LINES)
                .then(|| format!("and {} more", other_lines.len() - OTHER_LINES));
            let lines: Vec<_> = other_lines.iter().take(OTHER_LINES).cloned().chain(more).collect();
            notes.push(format!("the same object is used at {}", lines.join(", ")));
        }
        let level = if finding.kind == Kind::DataRace { Level::ERROR } else { Level::WARNING };
        let title = level.primary_title(wording::headline(finding)).id(finding.kind.name());
        let group = quote(Group::with_title(title), &marks, Some(&first.place))
            .elements(notes.into_iter().map(|note| Level::NOTE.message(note)))
            .element(Level::HELP.message(wording::help(finding)));
        self.render(group)
    }

    fn deadlock(&self, deadlock: &Deadlock, is_suspect: bool) -> String {
        let (mut marks, mut notes, mut shown) = (Vec::new(), Vec::new(), Vec::new());
        for (step, label) in wording::deadlocks::steps(deadlock) {
            let kind = if step.act == Act::Forks { AnnotationKind::Context } else { AnnotationKind::Primary };
            let mark = self.mark_call(&step.place, kind, label);
            let called = calls(&step.place, None);
            let is_first = !shown.contains(&&step.place);
            shown.push(&step.place);
            if mark.is_none() || (is_first && called.contains('\n') && step.act != Act::Forks) {
                notes.push(format!(
                    "{} at {}{called}",
                    label.trim_start_matches("and ").trim_end_matches(" here"),
                    wording::at(&step.place)
                ));
            }
            marks.extend(mark);
        }
        notes.extend(wording::deadlocks::notes(deadlock, is_suspect));
        let level = if is_suspect { Level::WARNING } else { Level::ERROR };
        let title = level.primary_title(wording::deadlocks::headline(deadlock)).id("deadlock");
        let group = quote(Group::with_title(title), &marks, deadlock.places.first().map(|step| &step.place))
            .elements(notes.into_iter().map(|note| Level::NOTE.message(note)))
            .element(Level::HELP.message(wording::deadlocks::help(deadlock)));
        self.render(group)
    }

    fn witness(&self, witness: &Witness, is_timing: bool) -> String {
        let level = if is_timing { Level::WARNING } else { Level::ERROR };
        let title = level.primary_title(wording::schedules::headline(witness, is_timing)).id("witness");
        let mut text = self.render(Group::with_title(title));
        for line in witness.diff.lines().map(|line| shortened(line, 200)) {
            text += "\n  ";
            text += &match line.chars().next() {
                Some('-') => self.paint(&line, AnsiColor::Red),
                Some('+') => self.paint(&line, AnsiColor::Green),
                _ => line,
            };
        }
        format!("{text}\n  = {}", wording::schedules::runs(witness).join("\n  = "))
    }

    fn gap(&self, gap: &Gap) -> String {
        let place = gap.place.as_ref();
        let mark =
            place.and_then(|at| self.mark_call(at, AnnotationKind::Primary, wording::gap_name(gap.kind)));
        let title = Level::WARNING.primary_title(shortened(&gap.message, 600)).id("incomplete");
        self.render(quote(Group::with_title(title), mark.as_slice(), place))
    }

    fn mark_call<'p>(&self, place: &'p Place, kind: AnnotationKind, label: &str) -> Option<Mark<'p>> {
        let source = self.sources.of(place)?;
        Some(Mark { file: &place.file, span: source.name(place), source, kind, label: label.to_owned() })
    }

    fn render(&self, group: Group<'_>) -> String {
        if self.colour { Renderer::styled() } else { Renderer::plain() }.render(&[group])
    }
}

/// Adds one excerpt for each file that has marks, or else names the place.
fn quote<'a>(mut group: Group<'a>, marks: &'a [Mark<'_>], place: Option<&Place>) -> Group<'a> {
    if let (true, Some(place)) = (marks.is_empty(), place) {
        return group.element(Origin::path(wording::at(place)));
    }
    for (index, mark) in marks.iter().enumerate() {
        if marks[..index].iter().all(|earlier| earlier.file != mark.file) {
            let labels = (marks.iter().filter(|other| other.file == mark.file))
                .map(|mark| mark.kind.span(mark.span.clone()).label(&mark.label));
            group = group
                .element(Snippet::source(&mark.source.text).path(printable(mark.file)).annotations(labels));
        }
    }
    group
}

fn located(access: &Access) -> String {
    format!("{} at {}", wording::action(access), wording::at(&access.place))
}

/// An access with the user's frames above it.
fn stack(access: &Access) -> String {
    located(access) + &calls(&access.place, wording::started(access))
}

/// The function that a place is in, the thread or spawn, and the user's frames above it.
fn calls(place: &Place, started: Option<String>) -> String {
    let named = |function: &str| match function {
        "" => String::new(),
        _ => format!(" in {}", shortened(function, 90)),
    };
    let mut frames: Vec<_> = wording::user_frames(place).collect();
    frames.dedup_by_key(|frame| (&frame.file, frame.line));
    let mut text = String::new();
    if frames.first().is_some_and(|own| (&own.file, own.line) == (&place.file, place.line)) {
        text += &named(&frames.remove(0).function);
    }
    text.extend(started.map(|root| format!(",\n  in {root}")));
    for frame in frames.iter().take(CALLERS) {
        text += &format!(
            "\n  from {}{}",
            wording::file_and_line(&frame.file, frame.line),
            named(&frame.function)
        );
    }
    if frames.len() > CALLERS {
        text += &format!("\n  and {}", wording::counted((frames.len() - CALLERS) as u64, "more caller"));
    }
    text
}
