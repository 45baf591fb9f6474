//! Findings survive however the program ends.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use strandcheck_report::{GapKind, Kind, Verdict};

use crate::harness::{Called, Crate, fixture};

fn died(called: &Called) -> bool {
    called.report().unchecked.iter().any(|gap| gap.kind == GapKind::ProcessDied)
}

#[test]
fn findings_survive_a_panic_an_exit_an_abort_and_a_crash() {
    for (step, status, dies) in
        [("panic", 101, false), ("exit", 7, false), ("abort", 134, true), ("crash", 139, true)]
    {
        let racy = fixture().call(&format!("run -- race {step}")).exits(66);
        assert_eq!((racy.kinds(), died(&racy)), (vec![Kind::DataRace], dies), "{step}");
        let sound = fixture().call(&format!("run -- tree {step}")).exits(status).report();
        assert_eq!(sound.verdict(), if dies { Verdict::Incomplete } else { Verdict::Clean }, "{step}");
    }
}

/// Sends a signal once the program prints `waiting`: to the whole job as a shell does, or to the command alone.
fn signalled(words: &str, signal: i32, whole_job: bool) -> Called {
    let (mut command, folder) = fixture().reporting(words);
    command.process_group(0).stdout(Stdio::piped()).stderr(Stdio::piped());
    // SAFETY: `signal` may be called after a fork. Tests that run in the background inherit an ignored SIGINT.
    let command = unsafe {
        command.pre_exec(move || {
            libc::signal(signal, libc::SIG_DFL);
            Ok(())
        })
    };
    let mut child = command.spawn().unwrap();
    let mut stdout = BufReader::new(child.stdout.take().unwrap());
    assert!(
        stdout.by_ref().lines().any(|line| line.unwrap().ends_with("waiting")),
        "{:?}",
        child.wait_with_output()
    );
    let pid = child.id() as i32;
    // SAFETY: `kill` takes no pointer, and the process and its group are those that we started.
    assert_eq!(unsafe { libc::kill(if whole_job { -pid } else { pid }, signal) }, 0);
    let mut output = child.wait_with_output().unwrap();
    stdout.read_to_end(&mut output.stdout).unwrap();
    let called = Called::new(output, folder);
    assert!(died(&called) && !called.stdout.contains("never stopped"), "{}", called.stderr);
    called
}

#[test]
fn findings_survive_an_interrupt() {
    signalled("run -q -- race wait", libc::SIGINT, true)
        .exits(66)
        .says("error[data-race]")
        .says("was interrupted");
    signalled("run -q -- tree wait", libc::SIGINT, true).exits(130).says("strandcheck: incomplete");
}

#[test]
fn an_interrupt_shows_where_each_worker_was() {
    let (file, line) = fixture().marked("app/src/main.rs", "wait")[0];
    let called = signalled("run -q --workers 1 -- wait_in_a_task", libc::SIGINT, true);
    // The signal is sent once the line before has printed, which may not have returned yet.
    let was_at = |line| called.stderr.contains(&format!("worker 0 was at {file}:{line} in"));
    assert!(was_at(line) || was_at(line - 1), "{}", called.stderr);
}

#[test]
fn a_signal_to_the_command_alone_reaches_the_test_program() {
    let words = "test -q -p suite --test outside -- --ignored --nocapture waits";
    signalled(words, libc::SIGTERM, false).exits(66).says("`outside` was interrupted");
}

#[test]
fn halt_on_first_stops_a_program_and_a_test() {
    let test = "test --halt-on-first -p suite --test outside -- --ignored --nocapture waits";
    for words in ["run --halt-on-first -- race wait", test] {
        let called = fixture().call(words).exits(66).says("was stopped at the first finding");
        assert!(!called.stdout.contains("never stopped"));
    }
}

#[test]
fn halt_on_first_lets_a_mere_warning_pass() {
    let called = fixture().call("run --halt-on-first -- push_order phases_in_series big").exits(0);
    assert!(!died(&called) && called.kinds() == [Kind::OrderDependence]);
}

#[test]
fn a_fault_of_the_checker_s_is_told_from_the_program_s() {
    let main = r#"use std::hint::black_box;
        use std::sync::atomic::{AtomicU8, Ordering};
        unsafe extern "C" {
            fn __strandcheck_unstash(stash: usize, to: *mut u8, len: usize);
            fn __strandcheck_pool_new(workers: usize, is_fixed: bool, seats: usize);
        }
        #[allow(unconditional_recursion)]
        fn recurse() -> usize { black_box(vec![1]).len() + recurse() }
        fn main() {
            let total = std::sync::Mutex::new(0);
            std::thread::scope(|s| (0..2).for_each(|_| _ = s.spawn(|| *total.lock().unwrap() += 1)));
            std::thread::spawn(|| unsafe {
                match &*std::env::args().nth(1).unwrap() {
                    "crash" => __strandcheck_unstash(8, &mut 0, 1),
                    "panic" => __strandcheck_pool_new(usize::MAX, false, 0),
                    "atomic" => (*black_box(8 as *const AtomicU8)).store(1, Ordering::SeqCst),
                    "free" => drop(Box::from_raw(black_box(16 as *mut u64))),
                    _ => _ = recurse(),
                }
            }).join().unwrap();
        }"#;
    let project = Crate::scratch("faulty", "", main);
    for (step, words) in [("crash", "(signal 11"), ("panic", ".rs:")] {
        let called = project.call(&format!("run {step}")).exits(2).says("error: Strandcheck itself failed");
        let gaps = called.says(words).says("strandcheck: incomplete").report().unchecked;
        assert_eq!(gaps.iter().map(|gap| gap.kind).collect::<Vec<_>>(), [GapKind::CheckerFault]);
    }
    for (step, status) in [("atomic", 139), ("free", 139), ("recurse", 134)] {
        let called = project.call(&format!("run {step}")).exits(status).omits("Strandcheck itself");
        assert!(died(&called.says("strandcheck: incomplete")), "{step}");
    }
}
