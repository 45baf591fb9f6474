//! A report as one self-contained page.
//!
//! The page is plain markup, and its script only filters. Findings are `<details>` that start closed, but
//! for the first few, so that a browser lays out little however many there are.

mod graph;

use std::fmt::{self, Write};

use crate::baseline::portable;
use crate::sources::Source;
use crate::wording::{self, shortened};
use crate::{Access, Deadlock, Finding, Frame, Place, Report, Sources};

/// How many findings start open.
const OPEN: usize = 3;
/// How many lines are shown on each side of an access.
const CONTEXT: u32 = 3;

/// Text that stays text in an element or a quoted attribute. All of the user's goes through this.
struct Escaped<T>(T);

impl<T: AsRef<str>> fmt::Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\t' => f.write_char(c),
            _ => f.write_char(wording::printable_char(c)),
        })
    }
}

impl Report {
    /// The report as a web page that loads nothing else: source, whole stacks, and a drawing of each finding.
    pub fn to_html(&self, sources: &Sources) -> String {
        let mut page = String::new();
        write_page(&mut page, self, sources).expect("writing to a string cannot fail");
        page
    }
}

fn write_page(out: &mut String, report: &Report, sources: &Sources) -> fmt::Result {
    let (verdict, outcome) = (report.verdict().name(), wording::outcome(report));
    let class = if verdict == outcome { verdict } else { "incomplete" };
    write!(
        out,
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>Strandcheck: {outcome}</title>
<style>{}</style></head><body>
<header><h1>Strandcheck: <span class="{class}">{outcome}</span></h1><p>{}</p></header><main>
"#,
        include_str!("page.css"),
        Escaped(wording::summary(report)),
    )?;
    let deadlocks =
        report.deadlocks.iter().map(|deadlock| (if deadlock.known { "baseline" } else { "new" }, deadlock));
    let deadlocks = deadlocks.chain(report.suspected_deadlocks.iter().map(|it| ("suspect", it)));
    for (state, deadlock) in deadlocks.chain(report.suppressed_deadlocks.iter().map(|it| ("suppressed", it)))
    {
        write_deadlock(out, state, deadlock, sources)?;
    }
    write_remarks(out, report)?;
    let mut findings: Vec<_> = (report.findings.iter())
        .map(|finding| (if finding.known { "baseline" } else { "new" }, finding))
        .collect();
    findings.sort_by_key(|(_, finding)| (finding.known, finding.kind));
    findings.extend(report.suppressed.iter().map(|finding| ("suppressed", finding)));
    if !findings.is_empty() {
        out.push_str(
            r#"<form id="filter" hidden><input id="words" type="search" aria-label="Filter"
 placeholder="Filter by file, function or test"><select id="kind" aria-label="Kind"><option value="">all kinds
<option>data-race<option>order-dependence</select><output id="shown"></output></form>
"#,
        );
    }
    for (number, (state, finding)) in (1..).zip(findings) {
        write_finding(out, number, state, finding, sources)?;
    }
    if report.stats.forks > 0 {
        write!(out, r#"<h2>Parallelism</h2><pre class="box">{}</pre>"#, report.stats)?;
    }
    writeln!(out, "</main><script>{}</script></body></html>", include_str!("page.js"))
}

fn write_deadlock(out: &mut String, state: &str, deadlock: &Deadlock, sources: &Sources) -> fmt::Result {
    let (open, tag) = if state == "new" {
        (" open", String::new())
    } else {
        ("", format!(r#"<b class="tag">{state}</b> "#))
    };
    let headline = wording::deadlocks::headline(deadlock);
    write!(
        out,
        r#"<details class="box"{open}><summary><b class="tag data-race">deadlock</b> {tag}{headline}</summary>"#
    )?;
    for (step, label) in wording::deadlocks::steps(deadlock) {
        write!(out, "<section><h3>{}: {label}</h3>", Escaped(wording::at(&step.place)))?;
        if let Some(source) = sources.of(&step.place) {
            write_excerpt(out, &source, &step.place)?;
        }
        write_frames(out, wording::user_frames(&step.place))?;
        out.push_str("</section>");
    }
    out.push_str("<ul>");
    for note in wording::deadlocks::notes(deadlock, state == "suspect") {
        write!(out, "<li>{}</li>", Escaped(note))?;
    }
    writeln!(out, "<li><b>help:</b> {}</li></ul></details>", Escaped(wording::deadlocks::help(deadlock)))
}

fn write_remarks(out: &mut String, report: &Report) -> fmt::Result {
    let timing = report.timing_witnesses.iter().map(|it| (it, "order-dependence", true));
    for (witness, class, is_timing) in
        report.witnesses.iter().map(|it| (it, "data-race", false)).chain(timing)
    {
        let headline = Escaped(wording::schedules::headline(witness, is_timing));
        write!(out, r#"<section class="box"><p><b class="tag {class}">witness</b> {headline}</p><pre>"#)?;
        for line in witness.diff.lines().chain(wording::schedules::runs(witness).iter().map(String::as_str)) {
            writeln!(out, "{}", Escaped(line))?;
        }
        out.push_str("</pre></section>\n");
    }
    let gaps = report.unchecked.iter().map(|gap| match &gap.place {
        Some(place) => format!("{} ({})", gap.message, wording::at(place)),
        None => gap.message.clone(),
    });
    for (title, items) in [("Unchecked", gaps.collect()), ("Notes", wording::remarks(report))] {
        if !items.is_empty() {
            let open = if items.len() <= 10 { " open" } else { "" };
            write!(
                out,
                r#"<details class="box"{open}><summary><b>{title}</b> ({})</summary><ul>"#,
                items.len()
            )?;
            items.iter().try_for_each(|item| write!(out, "<li>{}</li>", Escaped(item)))?;
            out.push_str("</ul></details>\n");
        }
    }
    Ok(())
}

fn write_finding(
    out: &mut String,
    number: usize,
    state: &str,
    finding: &Finding,
    sources: &Sources,
) -> fmt::Result {
    let kind = finding.kind.name();
    let places = finding.accesses.each_ref().map(|access| portable(&wording::at(&access.place)));
    let functions = finding.accesses.iter().flat_map(|access| wording::user_frames(&access.place));
    let mut words: Vec<&str> =
        functions.map(|frame| &*frame.function).chain(finding.test.as_deref()).collect();
    words.sort_unstable();
    words.dedup();
    write!(
        out,
        r#"<details class="box finding" id="finding-{number}" data-kind="{kind}" data-words="{}"{}><summary>
<b class="tag {kind}">{kind}</b> "#,
        Escaped(words.join(" ")),
        if number <= OPEN && state == "new" { " open" } else { "" },
    )?;
    if state != "new" {
        write!(out, r#"<b class="tag">{state}</b> "#)?;
    }
    let (headline, [first, second]) = (Escaped(wording::headline(finding)), places.map(Escaped));
    write!(out, r#"{headline} <span class="where">{first} and {second}</span></summary>"#)?;
    graph::draw(out, finding)?;
    out.push_str(r#"<div class="sides">"#);
    for (who, access) in ["One task", "The other task"].into_iter().zip(&finding.accesses) {
        write_access(out, who, access, sources)?;
    }
    out.push_str("</div>");
    let created = finding.memory.as_ref().and_then(|memory| memory.created.as_ref());
    for (title, place) in [("The tasks part", finding.fork.as_ref()), ("The memory is made", created)] {
        if let Some(place) = place {
            write!(out, "<details><summary>{title} at {}</summary>", Escaped(wording::at(place)))?;
            if let Some(source) = sources.of(place) {
                write_excerpt(out, &source, place)?;
            }
            write_frames(out, wording::user_frames(place))?;
            out.push_str("</details>");
        }
    }
    out.push_str("<ul>");
    wording::notes(finding).iter().try_for_each(|note| write!(out, "<li>{}</li>", Escaped(note)))?;
    writeln!(out, "<li><b>help:</b> {}</li></ul></details>", Escaped(wording::help(finding)))
}

fn write_access(out: &mut String, who: &str, access: &Access, sources: &Sources) -> fmt::Result {
    let place = &access.place;
    write!(out, "<section><h3>{who}: {} at {}</h3>", wording::action(access), Escaped(wording::at(place)))?;
    wording::started(access)
        .iter()
        .try_for_each(|root| write!(out, r#"<p class="where">In {}.</p>"#, Escaped(root)))?;
    match (sources.of_access(access), &access.code) {
        (Some(source), _) => write_excerpt(out, &source, place)?,
        (None, Some(code)) => {
            write!(out, r#"<pre class="code"><mark>{:>5}  {}</mark></pre>"#, place.line, Escaped(code))?
        }
        (None, None) => out.push_str(r#"<p class="where">The source is not available.</p>"#),
    }
    write_frames(out, wording::user_frames(place))?;
    if wording::user_frames(place).count() < place.stack.len() {
        write!(out, "<details><summary>The whole stack: {} frames</summary>", place.stack.len())?;
        write_frames(out, place.stack.iter())?;
        out.push_str("</details>");
    }
    out.push_str("</section>");
    Ok(())
}

fn write_excerpt(out: &mut String, source: &Source, place: &Place) -> fmt::Result {
    out.push_str(r#"<pre class="code">"#);
    for number in place.line.saturating_sub(CONTEXT)..=place.line + CONTEXT {
        let Some(line) = source.line(number) else { continue };
        let line = Escaped(shortened(&line.replace('\t', "    "), 400));
        match number == place.line {
            true => writeln!(out, "<mark>{number:>5}  {line}</mark>")?,
            false => writeln!(out, "{number:>5}  {line}")?,
        }
    }
    out.push_str("</pre>");
    Ok(())
}

fn write_frames<'a>(out: &mut String, frames: impl Iterator<Item = &'a Frame>) -> fmt::Result {
    out.push_str(r#"<pre class="stack">"#);
    for frame in frames {
        let in_std = frame.file.split_once("/library/").filter(|_| frame.internal).map(|(_, path)| path);
        let place = wording::file_and_line(&portable(in_std.unwrap_or(&frame.file)), frame.line);
        writeln!(out, "{}  {}", Escaped(place), Escaped(&frame.function))?;
    }
    out.push_str("</pre>");
    Ok(())
}
