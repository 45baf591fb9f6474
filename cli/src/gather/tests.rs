//! Journals that a real run seldom leaves.

use std::io::Write;

use strandcheck_report::{Stats, Verdict};

use super::*;

const START: &str = r#"{"Start":{"executable":"/nowhere/blur-0123456789abcdef"}}"#;

fn end(forks: u64) -> String {
    let mut stats = Stats::default();
    stats.forks = forks;
    serde_json::to_string(&Event::End(stats)).unwrap()
}

fn journals(files: &[&str]) -> Journals {
    let journals = Journals::create(&std::env::temp_dir()).unwrap();
    for (number, text) in files.iter().enumerate() {
        fs::write(journals.folder().join(format!("{number}.jsonl")), text).unwrap();
    }
    journals
}

#[test]
fn whole_journals_add_up_and_none_is_no_report() {
    let whole = format!("{START}\n{}\n", end(3));
    let (report, _) = journals(&[&whole, &whole]).finish(None).unwrap();
    assert_eq!((report.verdict(), report.stats.forks), (Verdict::Clean, 6));
    assert_eq!(journals(&[]).finish(None), None);
}

#[test]
fn a_journal_that_is_not_whole_is_never_clean() {
    for (text, words) in [
        (format!("{START}\n"), "`blur` did not reach its exit"),
        (format!("{START}\n{{\"Conf\n{}\n", end(1)), "is damaged"),
        (format!("{START}\n{}\n{{\"Conf", end(1)), "is cut off"),
        (String::new(), "is cut off"),
    ] {
        let (report, _) = journals(&[&text]).finish(None).unwrap();
        assert_eq!(report.verdict(), Verdict::Incomplete, "{text}");
        assert!(report.unchecked[0].message.contains(words), "{report}");
    }
}

#[test]
fn half_a_line_waits_for_its_other_half() {
    let end = end(5) + "\n";
    let mut journals = journals(&[&format!("{START}\n{}", &end[..9])]);
    assert!(journals.catch_up());
    assert!(!journals.catch_up());
    let mut file = File::options().append(true).open(journals.folder().join("0.jsonl")).unwrap();
    file.write_all(&end.as_bytes()[9..]).unwrap();
    let (report, _) = journals.finish(None).unwrap();
    assert_eq!((report.verdict(), report.stats.forks), (Verdict::Clean, 5));
}
