//! The report crate through its public interface.
#![cfg(feature = "text")]

mod baseline;
mod html;
mod json;
mod merge;
mod sarif;
mod suppressions;
mod text;

use strandcheck_report::*;

/// A report as the first release saved it. It must always open: never edit the file.
const VERSION_1: &str = include_str!("../fixtures/version-1.json");

fn stored() -> Report {
    Report::from_json(VERSION_1).unwrap()
}

fn fixtures() -> Sources {
    Sources::under(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures"))
}

fn access(op: Op, file: &str, line: u32) -> Access {
    let mut place = Place::default();
    (place.file, place.line) = (file.to_owned(), line);
    Access::new(op, place)
}

/// Two writes to `src/a.rs`.
fn finding(cause: Cause, lines: [u32; 2]) -> Finding {
    Finding::new(cause, lines.map(|line| access(Op::Write, "src/a.rs", line)))
}

fn report_of(findings: impl IntoIterator<Item = Finding>) -> Report {
    let mut report = Report::default();
    report.findings.extend(findings);
    report
}

/// One text as editors and shells save it.
fn spellings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let crlf = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        ("CRLF", crlf.clone().into()),
        ("CR", text.replace('\n', "\r").into()),
        ("no last newline", text.trim_end().into()),
        ("stray spaces", text.replace('\n', " \t\n  ").into()),
        ("UTF-8 with a mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
    ]
}

#[test]
fn utf_16_with_no_mark_is_refused_with_the_remedy() {
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let saved = |text: &str| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
        let report = Report::from_bytes(&saved(VERSION_1)).unwrap_err().to_string();
        let suppressions =
            strandcheck_report::Suppressions::parse(saved("# old\nrace:a\n")).unwrap_err().to_string();
        for error in [report, suppressions] {
            assert!(error.contains("byte-order mark") && error.contains("as UTF-8"), "{error}");
        }
    }
}
