//! Journals that a real run seldom leaves.

use std::io::Write;

use strandcheck_report::{Stats, Verdict};

use super::*;

fn start() -> String {
    let start = Start { executable: "/nowhere/blur-0123456789abcdef".into(), ..Start::default() };
    serde_json::to_string(&Event::Start(Box::new(start))).unwrap()
}

fn end(forks: u64) -> String {
    let mut stats = Stats::default();
    stats.forks = forks;
    serde_json::to_string(&Event::End(stats)).unwrap()
}

fn journals(files: &[&str]) -> Journals {
    let journals = Journals::create(&std::env::temp_dir(), &[]).unwrap();
    for (number, text) in files.iter().enumerate() {
        fs::write(journals.folder().join(format!("{number}.jsonl")), text).unwrap();
    }
    journals
}

#[test]
fn whole_journals_add_up_and_none_is_no_report() {
    let start = start();
    let whole = format!("{start}\n{}\n", end(3));
    let Gathered { report, .. } = journals(&[&whole, &whole]).finish(None, true).unwrap();
    assert_eq!((report.verdict(), report.stats.forks), (Verdict::Clean, 6));
    assert!(journals(&[]).finish(None, true).is_none());
}

#[test]
fn a_journal_that_is_not_whole_is_never_clean() {
    let start = start();
    for (text, words) in [
        (format!("{start}\n"), "`blur` did not reach its exit"),
        (format!("{start}\n{{\"Conf\n{}\n", end(1)), "is damaged"),
        (format!("{start}\n{}\n{{\"Conf", end(1)), "is cut off"),
        (String::new(), "is cut off"),
    ] {
        let Gathered { report, .. } = journals(&[&text]).finish(None, true).unwrap();
        assert_eq!(report.verdict(), Verdict::Incomplete, "{text}");
        assert!(report.unchecked[0].message.contains(words), "{report}");
    }
}

#[test]
fn half_a_line_waits_for_its_other_half() {
    let start = start();
    let end = end(5) + "\n";
    let mut journals = journals(&[&format!("{start}\n{}", &end[..9])]);
    assert!(journals.catch_up());
    assert!(!journals.catch_up());
    let mut file = File::options().append(true).open(journals.folder().join("0.jsonl")).unwrap();
    file.write_all(&end.as_bytes()[9..]).unwrap();
    let Gathered { report, .. } = journals.finish(None, true).unwrap();
    assert_eq!((report.verdict(), report.stats.forks), (Verdict::Clean, 5));
}
