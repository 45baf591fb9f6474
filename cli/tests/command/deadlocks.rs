//! Deadlocks in reports, files and filters, and a run that hangs.

use std::fs;

use strandcheck_report::{Act, DeadlockKind, Verdict};

use crate::harness::{Crate, fixture};

const MAIN: &str = "app/src/main.rs";

#[test]
fn a_deadlock_is_in_every_file_and_can_be_suppressed_merged_and_known() {
    let folder = tempfile::tempdir().unwrap();
    let call = |words: &str| {
        let words = words.replacen(' ', " --manifest-path MANIFEST ", 1);
        let manifest = fixture().root.join("Cargo.toml");
        let words =
            words.split(' ').map(|word| if word == "MANIFEST" { manifest.clone() } else { word.into() });
        fixture().call_with("", |command| command.args(words).current_dir(&folder))
    };
    let called =
        call("run --workers 1 --html page --sarif log -- deadlock").exits(66).says("error[deadlock]");
    let report = called.report();
    let acts: Vec<_> = report.deadlocks[0].places.iter().map(|step| step.act).collect();
    assert_eq!((report.verdict(), &acts[..]), (Verdict::Races, &[Act::Takes, Act::Forks, Act::Wants][..]));
    assert_eq!(report.deadlocks[0].places[0].place.line, fixture().marked(MAIN, "deadlock")[0].1);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(read("page").contains(">deadlock</b>") && read("log").contains(r#""ruleId": "deadlock""#));

    fs::write(folder.path().join("saved"), called.json.unwrap()).unwrap();
    assert_eq!(call("merge saved saved").exits(66).report().deadlocks.len(), 1);
    call("run --workers 1 --baseline saved -- deadlock").exits(0).says("1 in the baseline, 0 new");
    fs::write(folder.path().join("rules"), "deadlock:app::deadlock").unwrap();
    call("merge saved --suppressions rules").exits(0).says("1 suppressed");
}

#[test]
fn a_test_that_hangs_is_named_and_ended() {
    let called = fixture()
        .call("test -p suite --test outside -- --ignored hangs")
        .exits(66)
        .says("in the test `hangs`");
    let hang = called.report().deadlocks.remove(0);
    assert_eq!((hang.kind, hang.places[0].act), (DeadlockKind::Hang, Act::AwaitsChannel));
    assert_eq!(hang.places[0].place.line, fixture().marked("suite/tests/outside.rs", "hangs")[0].1);
}

/// The published cells load first, and so meet a finished initialiser by an exchange only in a narrow window. This
/// stand-in for a vendored one always does.
#[test]
fn a_task_that_meets_a_finished_initialiser_by_a_failed_exchange_has_wanted_the_cell() {
    let cell = "use std::sync::atomic::{AtomicUsize, Ordering::*};
        #[derive(Default)]
        pub struct OnceCell(AtomicUsize);
        impl OnceCell {
            pub fn get_or_init(&self, queues_first: bool, init: fn()) {
                if queues_first && self.0.compare_exchange(1, 1, Release, Relaxed) == Err(2) {
                    return;
                }
                if self.0.compare_exchange(0, 1, Acquire, Acquire).is_ok() {
                    init();
                    self.0.store(2, Release);
                }
            }
        }";
    let main = "use rayon::prelude::*;
        fn main() {
            let has = |word| std::env::args().any(|it| it == word);
            let init: fn() = if has(\"forks\") { || _ = rayon::join(|| (), || ()) } else { || () };
            let (cell, queues_first) = (once_cell::OnceCell::default(), has(\"queues\"));
            (0..8).into_par_iter().for_each(|_| cell.get_or_init(queues_first, init));
        }";
    let project = Crate::scratch("exchanger", "rayon = '1'\nonce_cell.path = 'cell'", main);
    project.write("cell/Cargo.toml", "[package]\nname = 'once_cell'\nversion = '1.21.0'\nedition = '2024'");
    // A member of the workspace would be the user's own code.
    project.write(
        "Cargo.toml",
        project.read("Cargo.toml").replace("[workspace]", "[workspace]\nexclude = ['cell']"),
    );
    project.write("cell/src/lib.rs", cell);
    for way in ["takes", "queues"] {
        let report = project.call(&format!("run --workers 1 -- forks {way}")).exits(66).report();
        assert_eq!(report.deadlocks[0].kind, DeadlockKind::HeldOverFork);
        project.call(&format!("run --workers 1 -- {way}")).exits(0);
    }
}
