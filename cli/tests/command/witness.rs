//! `witness`.

use std::fs::{self, File};

use strandcheck_report::{Kind, Report, Verdict};

use crate::harness::{Crate, fixture};

#[test]
fn the_two_commands_repeat_a_difference() {
    let called =
        fixture().call("witness -p app -- push_order").exits(66).says("-[0, 1, 2,").says("+[99, 98, 97,");
    let runs = called.report().witnesses.remove(0).runs;
    assert_eq!(runs[1].command, "cargo strandcheck run --schedule hebrew -p app -- push_order");
    let called = called.says(&runs[0].command).says(&runs[1].command);
    let [english, hebrew] = runs.map(|run| fixture().call(&run.command["cargo strandcheck".len()..]).stdout);
    assert!(english == called.stdout && hebrew.starts_with("[99, 98, 97,"));
}

#[test]
fn a_conflict_that_a_lock_orders_only_sometimes_is_a_data_race() {
    let words = "-- race_behind_a_lock";
    assert_eq!(
        fixture().call(&format!("run --schedule english {words}")).exits(0).kinds(),
        [Kind::OrderDependence]
    );
    let called = fixture().call(&format!("witness {words}")).exits(66);
    assert_eq!(called.kinds(), [Kind::DataRace]);
    assert_eq!(called.report().findings[0].lines()[..], fixture().marked("app/src/main.rs", "behind_a_lock"));
}

#[test]
fn a_deterministic_program_passes() {
    let called = fixture().call("witness -- phases_in_series").exits(0).prints("1048576\n");
    assert!(called.says("7 schedules were compared").omits("Scheduling").report().is_clean());
}

#[test]
fn a_sum_that_depends_on_the_splits_is_caught_with_no_conflict() {
    let report = fixture().call("witness -- clock float_sum").exits(66).says("@@ line 2 @@").report();
    assert_eq!((report.verdict(), report.findings.len(), report.witnesses.len()), (Verdict::Races, 0, 1));
}

#[test]
fn output_that_varies_anyway_is_no_witness_and_every_run_gets_the_input() {
    let input = tempfile::NamedTempFile::new().unwrap();
    fs::write(&input, "a line\n".repeat(30_000)).unwrap();
    let called =
        fixture().call_with("witness --seeds 1 -- clock echo tree", |c| c.stdin(File::open(&input).unwrap()));
    assert_eq!(called.stdout.lines().count(), 30_001);
    assert!(called.exits(0).says("was not compared: line 1\n").report().is_clean());
}

#[test]
fn a_task_that_blocks_lets_another_run() {
    assert!(fixture().call("witness -- handshake").exits(0).report().is_clean());
}

#[test]
fn a_suspect_names_the_command_that_settles_it_and_the_race_the_one_that_shows_it() {
    let suspect = fixture()
        .call("run --workers 1 -- hidden")
        .exits(0)
        .says("no lock protects these")
        .omits("Exploring");
    let command = |report: Report| {
        report.findings[0].command.clone().unwrap().replace('\'', "")["cargo strandcheck".len()..].to_owned()
    };
    let settled = fixture().call(&command(suspect.report())).exits(66).says("a steered run showed");
    assert_eq!(settled.report().findings[0].lines()[0], fixture().marked("app/src/main.rs", "hidden")[0]);
    assert_eq!(fixture().call(&command(settled.report())).exits(66).kinds(), [Kind::DataRace]);
}

#[test]
fn a_file_is_compared_if_it_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let call = |words| {
        fixture().call_with(words, |it| {
            it.arg(file.path()).args(["--", "write_order"]).env("ORDER_FILE", file.path())
        })
    };
    call("witness --seeds 0 --compare").exits(66).says(&format!("@@ line 1 of {} @@", file.path().display()));
    fixture()
        .call("witness --seeds 0 --compare missing -- tree")
        .exits(2)
        .says("cannot compare the file missing");
}

#[test]
fn nothing_varies_in_a_pool_that_the_program_gave_one_thread() {
    assert!(fixture().call("witness -- own_pool_of_one").exits(0).report().witnesses.is_empty());
}

#[test]
fn a_search_that_compared_nothing_is_incomplete() {
    let report = fixture()
        .call("witness --seeds 0 -- clock")
        .exits(0)
        .says("every line of the output varies")
        .omits("no two differed")
        .report();
    assert_eq!(report.verdict(), Verdict::Incomplete);
}

#[test]
fn a_loop_that_only_the_smallest_pool_leaves_whole_gets_no_note() {
    let main = "use rayon::prelude::*; fn main() { (0..rayon::current_num_threads()).into_par_iter().for_each(drop) }";
    let per_worker = Crate::scratch("per-worker", "rayon = '1'", main);
    per_worker.call("run --workers 1").exits(0).says("never had items enough");
    per_worker
        .call_with("witness --seeds 0", |it| it.env("RAYON_NUM_THREADS", "2"))
        .exits(0)
        .omits("never had items");
}
