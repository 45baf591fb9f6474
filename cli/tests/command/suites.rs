//! `test`, `nextest run` and `merge`.

use std::fs;

use strandcheck_report::{GapKind, Kind, Report};

use crate::harness::{Crate, fixture};

fn tests_of(report: &Report) -> Vec<&str> {
    report.findings.iter().map(|finding| finding.test.as_deref().unwrap_or("?")).collect()
}

const BOTH: [&str; 2] = ["tests::races_in_the_library", "races_outside"];

#[test]
fn one_report_covers_every_test_program_and_names_the_tests() {
    for threads in [1, 4] {
        let called = fixture().call(&format!("test -p suite --tests -- --test-threads {threads}")).exits(66);
        let report = called.says("in the test `races_outside`").report();
        assert_eq!(tests_of(&report), BOTH);
        assert_eq!(report.findings[0].lines()[0], fixture().marked("suite/src/lib.rs", "bump")[0]);
        assert_eq!(report.findings[0].memory.as_ref().unwrap().name.as_deref(), Some("suite::TOTALS"));
    }
}

#[test]
fn a_race_in_a_doctest_is_found_at_its_line() {
    let report = fixture().call("test -p suite --doc").exits(66).report();
    assert_eq!(report.findings[0].lines()[0], fixture().marked("suite/src/lib.rs", "doctest")[0]);
    assert_eq!(fixture().call("test -p suite").exits(66).kinds().len(), 3);
}

#[test]
fn generic_code_keeps_its_lines_in_a_doctest_of_its_own_file() {
    let library = "\n\n/// ```
/// let cell = &mut 0u8 as *mut u8 as usize;
/// rayon::join(|| generic::set(cell, 1u8), || unsafe { *(cell as *mut u8) = 2 }); // <- race
/// ```
pub fn set<T>(address: usize, value: T) {
    unsafe { *(address as *mut T) = value }; // <- race
}";
    let generic = Crate::scratch("generic", "rayon = '1'", "fn main() {}");
    generic.write("src/lib.rs", library);
    let report = generic.call("test --doc").exits(66).report();
    assert_eq!(report.findings[0].lines()[..], generic.marked("src/lib.rs", "race"));
}

#[test]
fn a_test_s_suspects_are_steered_unless_that_is_turned_off() {
    let call = |option| {
        fixture()
            .call(&format!("test --workers 1 {option} -p suite --test outside -- --ignored hides_a_race"))
    };
    assert_eq!(call("--no-steer").exits(0).kinds(), [Kind::OrderDependence]);
    assert_eq!(call("").exits(66).says("Exploring 1 test").says("to see it again").kinds(), [Kind::DataRace]);
}

#[test]
fn a_test_that_fails_under_some_schedule_is_named_with_its_command() {
    let called = fixture().call(
        "test --witness --seeds 0 --workers 2 -p suite --test outside -- --ignored counts_on_the_order",
    );
    let runs = called.exits(66).says("the test `counts_on_the_order`").report().witnesses.remove(0).runs;
    let status = runs.map(|run| fixture().call(&run.command["cargo strandcheck".len()..]).status);
    assert_eq!(status, [Some(0), Some(101)]);
}

#[test]
fn with_no_race_the_status_is_the_suite_s() {
    assert!(fixture().call("test -p suite --lib is_sound").exits(0).report().is_clean());
    fixture()
        .call("test -p suite --test outside -- --ignored fails")
        .exits(101)
        .says("later ones may not have run");
    assert_eq!(fixture().call("test -p suite --no-run").exits(0).json, None);
}

#[test]
fn merge_joins_the_reports_of_a_suite_s_parts() {
    let folder = tempfile::tempdir().unwrap();
    for (name, words) in [("a", "test -p suite --lib"), ("b", "test -p suite --test outside")] {
        fs::write(folder.path().join(name), fixture().call(words).exits(66).json.unwrap()).unwrap();
    }
    // The job that merges need not have the source, or a workspace at all.
    let merge = |words| fixture().call_with(words, |command| command.current_dir(&folder));
    assert_eq!(tests_of(&merge("merge a b a").exits(66).says("suite/tests/outside.rs:5").report()), BOTH);
    merge("merge a b --baseline a").exits(66).says("1 in the baseline, 1 new");
    merge("merge a missing").exits(2).says("cannot use the report missing");
    merge("merge").exits(2).says("needs the JSON reports");
}

#[test]
#[ignore = "needs cargo-nextest"]
fn nextest_s_partitions_merge_into_the_whole() {
    let folder = tempfile::tempdir().unwrap();
    let parts = [1, 2].map(|part| {
        let called =
            fixture().call(&format!("nextest run -p suite --no-tests=pass --partition count:{part}/2"));
        assert_eq!(called.status, Some(if called.kinds().is_empty() { 0 } else { 66 }), "{}", called.stderr);
        assert_eq!(called.kinds().len(), 1, "each part has one of the racy tests:\n{}", called.stderr);
        let path = folder.path().join(format!("{part}.json"));
        fs::write(&path, called.json.unwrap()).unwrap();
        path
    });
    let whole = fixture().call_with("merge", |command| command.args(&parts)).exits(66).report();
    assert_eq!((tests_of(&whole), whole.unchecked.len()), (BOTH.into(), 0));
}

/// Two threads whose writes only a lock beside them keeps apart, in the first run.
const HIDDEN: &str = "pub fn race() {
    static mut CELL: u64 = 0;
    let progress = &std::sync::Mutex::new(());
    std::thread::scope(|s| (0..2).for_each(|n| drop(s.spawn(move || {
        std::thread::sleep(std::time::Duration::from_millis(100 * n));
        drop(progress.lock());
        unsafe { *std::hint::black_box(&raw mut CELL) = n };
        drop(progress.lock());
    }))));
}";

fn repeats(project: &Crate, report: &Report) {
    let command = report.findings[0].command.as_ref().unwrap().replace('\'', "");
    project.call(&command["cargo strandcheck".len()..]).exits(66);
}

#[test]
fn suspects_are_steered_under_a_raw_name_and_in_a_doctest() {
    let project = Crate::scratch("raw", "", "fn main() {}");
    let tests = "mod r#loop { #[test] fn r#match() { crate::race() } }";
    project.write("src/lib.rs", format!("/// ```\n/// raw::race()\n/// ```\n{HIDDEN}\n{tests}"));
    let report = project.call("test --lib").exits(66).report();
    assert_eq!(tests_of(&report), ["r#loop::r#match"]);
    repeats(&project, &report);
    assert_eq!(project.call("test --doc").exits(66).kinds(), [Kind::DataRace]);
}

#[test]
fn what_a_test_prints_is_read_though_libtest_captures_it() {
    let test = "static mut SCORE: u64 = 0;
#[test] fn prints() {
    let reader = std::thread::spawn(|| println!(\"{:?}\", unsafe { &*std::hint::black_box(&raw const SCORE) }));
    unsafe { *std::hint::black_box(&raw mut SCORE) = 3 };
    reader.join().unwrap();
}";
    let project = Crate::scratch("printing", "", &format!("fn main() {{}}\n{test}"));
    assert_eq!(project.call("test --no-steer").exits(66).kinds(), [Kind::DataRace]);
}

#[test]
fn a_program_that_cannot_be_run_again_gives_a_gap() {
    let test =
        "#[test] fn leaves() { race(); std::fs::remove_file(std::env::current_exe().unwrap()).unwrap() }";
    let project = Crate::scratch("vanishing", "", &format!("fn main() {{}}\n{HIDDEN}\n{test}"));
    let called = project.call("test --deny incomplete").exits(66).says("`vanishing` could not be run again");
    assert_eq!(called.omits("could not bring").report().unchecked[0].kind, GapKind::NotRepeated);
}

#[test]
#[ignore = "needs cargo-nextest"]
fn nextest_s_own_options_apply_to_the_first_run_only() {
    let tests = "#[test] fn a() {} #[test] fn b() { race() } #[test] fn c() {} #[test] fn d() {}";
    let project = Crate::scratch("parted", "", &format!("fn main() {{}}\n{HIDDEN}\n{tests}"));
    project.write(
        ".config/nextest.toml",
        "[store]\ndir = 'results'\n[profile.default.junit]\npath = 'junit.xml'",
    );
    project.call("nextest run --max-fail=3").exits(66);
    assert_eq!(project.read("results/default/junit.xml").matches("<testcase").count(), 4);
    project.call("nextest run --partition count:1/2").exits(0);
    repeats(&project, &project.call("nextest run --partition count:2/2").exits(66).report());
}
