use std::panic::{Location, catch_unwind};

use crate::*;

#[test]
fn a_report_reads_like_a_compiler_s() {
    assert_eq!(format!("{}\n", stored().text(&fixtures())), include_str!("../fixtures/version-1.txt"));
}

#[test]
fn source_is_found_from_a_workspace_root_above_the_current_folder() {
    let here = Place::from(Location::caller()); // this very line
    let race = Finding::new(Cause::Unordered, [(); 2].map(|()| Access::new(Op::Write, here.clone())));
    let text = report_of([race]).to_string();
    assert!(text.contains("// this very line") && text.contains("both write here"), "{text}");
}

#[test]
fn both_lines_are_named_when_the_source_is_missing_or_has_changed() {
    let missing = stored().text(&Sources::under("/nowhere")).to_string();
    for words in ["write at src/blur.rs:5", "read at src/blur.rs:6", "part at src/blur.rs:3"] {
        assert!(missing.contains(words), "{missing}");
    }
    let mut moved = stored();
    moved.findings[0].accesses[0].code = Some("something else".to_owned());
    assert!(!moved.text(&fixtures()).to_string().contains("one task writes here"));
}

#[test]
fn control_characters_stay_text_at_any_line_and_column() {
    let folder = tempfile::tempdir().unwrap();
    let name = "a\x1b[2J.rs";
    std::fs::write(folder.path().join(name), "\u{feff}\té = \"\x1b[31m\u{202e}\u{9b}\r字\";\r\n\n)").unwrap();
    for (line, column) in (0..5).flat_map(|line| (0..20).map(move |column| (line, column))) {
        let mut side = access(Op::Write, name, line);
        side.place.column = column;
        let mut race = Finding::new(Cause::Unordered, [side.clone(), access(Op::Read, name, 1)]);
        (race.test, race.fork) = (Some("t\x07\nerror".to_owned()), Some(side.place));
        let mut report = report_of([race]);
        report.notes.push("\x1b]0;title".to_owned());
        let text = report.text(&Sources::under(folder.path())).to_string();
        assert!(text.contains("␛[31m") && text.contains("t␇␊error"), "{text}");
        assert!(!text.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{text:?}");
    }
}

#[test]
fn many_findings_make_a_short_report_with_the_data_race_first() {
    let mut report = report_of((1..10_000).map(|line| finding(Cause::Atomic, [line, line])));
    report.findings.push(finding(Cause::Unordered, [1, 2]));
    report.unchecked = vec![Gap::new(GapKind::Limit, "full", None); 500];
    let text = report.to_string();
    assert!(text.lines().count() < 150 && text.starts_with("error[data-race]"), "{text}");
    assert!(text.contains("9980 more findings") && text.contains("9999 order dependences"), "{text}");
}

#[test]
fn a_run_that_forked_nothing_says_so() {
    let mut report = Report::default();
    assert!(report.to_string().contains("nothing was forked"));
    report.stats.forks = 3;
    for (every, more, reach) in
        [(true, 9, "every schedule"), (false, 0, "this run's order"), (false, 9, "the 10 schedules that ran")]
    {
        (report.every_schedule, report.schedules) = (every, more);
        assert_eq!(
            report.to_string(),
            format!("strandcheck: clean: no findings; checked 4 tasks; this holds for {reach}")
        );
    }
}

#[test]
fn colour_is_on_request_only() {
    assert!(stored().text(&fixtures()).colour(true).to_string().contains('\x1b'));
    assert!(!stored().to_string().contains('\x1b'));
}

#[test]
fn assertions_fail_on_what_they_name() {
    let mut incomplete = Report::default();
    incomplete.unchecked.push(Gap::new(GapKind::Limit, "full", None));
    for (report, clean, no_races) in [
        (Report::default(), true, true),
        (incomplete, false, true),
        (report_of([finding(Cause::Atomic, [1, 2])]), false, true),
        (report_of([finding(Cause::Unordered, [1, 2])]), false, false),
    ] {
        assert_eq!(catch_unwind(|| report.assert_clean()).is_ok(), clean);
        assert_eq!(catch_unwind(|| report.assert_no_races()).is_ok(), no_races);
    }
}
