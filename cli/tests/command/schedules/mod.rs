//! `--schedule`, and exploring.

mod generated;

use std::collections::BTreeSet;

use strandcheck_report::{DeadlockKind, Kind, Witness};

use crate::harness::{Called, Crate};

const SUITE: &str = include_str!("suite.rs");

fn library(name: &str, manifest: &str, source: &str) -> Crate {
    let project = Crate::scratch(name, manifest, "fn main() {}");
    project.write("src/lib.rs", source);
    project
}

fn repeat(project: &Crate, command: &str) -> Called {
    project.call(&command.replace('\'', "")["cargo strandcheck".len()..])
}

fn tests_in(module: &str) -> BTreeSet<String> {
    let source = SUITE.split(&format!("\nmod {module} {{")).nth(1).unwrap().split("\nmod ").next().unwrap();
    source
        .split("#[test]\n    fn ")
        .skip(1)
        .map(|it| format!("{module}::{}", it.split('(').next().unwrap()))
        .collect()
}

#[test]
fn each_fault_is_found_with_a_command_that_repeats_it_and_nothing_else_is() {
    let project = library("explored", "rayon = '1'", SUITE);
    let called = project.call("test --lib --steer-time 600 -- --test-threads=1").exits(66);
    let (report, said) = (called.report(), &called.stderr);
    let named = |list: &[Witness]| {
        list.iter().map(|it| it.diff.split('`').nth(1).unwrap().to_owned()).collect::<BTreeSet<_>>()
    };
    let races: Vec<_> = report.findings.iter().filter(|it| it.kind == Kind::DataRace).collect();
    let tried = report
        .tried_suspects
        .iter()
        .map(|it| &it.test)
        .chain(report.tried_deadlocks.iter().map(|it| &it.test));
    assert_eq!(named(&report.witnesses), tests_in("witness"), "{said}");
    assert_eq!(named(&report.timing_witnesses), tests_in("timing"), "{said}");
    assert_eq!(
        races.iter().filter_map(|it| it.test.clone()).collect::<BTreeSet<_>>(),
        tests_in("race"),
        "{said}"
    );
    assert_eq!(
        report.deadlocks.iter().filter_map(|it| it.test.clone()).collect::<BTreeSet<_>>(),
        tests_in("deadlock"),
        "{said}"
    );
    assert!(tried.flatten().cloned().collect::<BTreeSet<_>>().is_superset(&tests_in("held")), "{said}");
    assert!(report.suspected_deadlocks.is_empty() && !said.contains("sound::a_time_out_takes"), "{said}");

    for witness in &report.witnesses {
        repeat(&project, &witness.runs[0].command).exits(0);
        repeat(&project, &witness.runs[1].command).exits(101);
    }
    let commands = races.iter().map(|it| &it.command).chain(report.deadlocks.iter().map(|it| &it.command));
    commands.flatten().for_each(|command| drop(repeat(&project, command).exits(66)));

    let line = SUITE.lines().position(|it| it.contains("if *free.lock()")).unwrap() as u32 + 1;
    let sold = report.witnesses.iter().find(|it| it.diff.contains("sold_twice")).unwrap();
    assert!(sold.interleaving.len() <= 5 && sold.interleaving.iter().any(|it| it.to.1 == line), "{said}");
    project.call("test --lib timing").exits(0).says("counts on timing");
    project.call("test --lib --witness timing").exits(66);
    project
        .call("test --lib --no-steer replies_are")
        .omits("Exploring")
        .says("this holds for this run's order");
}

#[test]
fn a_failing_test_is_told_to_be_flaky_broken_or_random() {
    let source = "fn order() -> Vec<u8> {
            let list = std::sync::Mutex::new(Vec::new());
            let push = |n: u8| list.lock().unwrap().push(n);
            std::thread::scope(|s| drop((s.spawn(|| push(0)), s.spawn(|| push(1)))));
            list.into_inner().unwrap()
        }
        #[test] fn flaky() { assert_ne!(order(), [0, 1]) }
        #[test] fn broken() { assert_eq!(order(), [2]) }
        #[test] fn random() {
            order();
            assert!(std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0) % 2 == 0);
        }";
    let project = library("failing", "", source);
    project.call("test --lib flaky").exits(66).says("+passes");
    project.call("test --lib broken").exits(101).says("exits with a failure under each of");
    assert_eq!(project.call("test --lib random").says("as by random numbers").report().witnesses, []);
}

#[test]
fn doctests_aborts_and_own_harnesses_are_explored() {
    let source = "/// ```\n/// assert!(sorts::is_in_order());\n/// ```
        pub fn is_in_order() -> bool {
            let first = std::sync::OnceLock::new();
            let set = |n: u32| first.set(n);
            std::thread::scope(|s| drop((s.spawn(|| set(0)), s.spawn(|| set(1)))));
            first.get() == Some(&0)
        }";
    let project = library("sorts", "[[test]]\nname = 'own'\nharness = false", source);
    project
        .write("tests/own.rs", "fn main() { assert!(std::env::args().len() == 1 && sorts::is_in_order()) }");
    project.write(
        "tests/aborts.rs",
        "#[test] fn aborts() { if !sorts::is_in_order() { std::process::abort() } }",
    );
    for which in ["--doc", "--test=own", "--test=aborts"] {
        let report = project.call(&format!("test {which}")).exits(66).report();
        let statuses =
            report.witnesses[0].runs.each_ref().map(|run| repeat(&project, &run.command).status == Some(0));
        assert_eq!(statuses, [true, false], "{which}");
    }
}

#[test]
fn tests_that_run_at_once_are_parallel() {
    let source = "static mut CACHE: u64 = 0;
        static LOG: std::sync::Mutex<u64> = std::sync::Mutex::new(0);
        fn mode(own: &str) {
            unsafe { std::env::set_var(\"MODE\", own) };
            assert_eq!(std::env::var(\"MODE\").unwrap(), own);
        }
        #[test] fn racy_a() { unsafe { *std::hint::black_box(&raw mut CACHE) += 1 } }
        #[test] fn racy_b() { unsafe { *std::hint::black_box(&raw mut CACHE) += 1 } }
        #[test] fn locked_a() { *LOG.lock().unwrap() += 1 }
        #[test] fn locked_b() { *LOG.lock().unwrap() *= 2 }
        fn note() { drop(LOG.lock()) }
        #[test] fn lucky_a() { unsafe { *std::hint::black_box(&raw mut CACHE) += 1 }; note() }
        #[test] fn lucky_b() { std::thread::sleep(std::time::Duration::from_millis(50)); note(); unsafe { *std::hint::black_box(&raw mut CACHE) += 1 } }
        static LOCKS: [std::sync::Mutex<()>; 2] = [const { std::sync::Mutex::new(()) }; 2];
        #[test] fn cycle_a() { drop((LOCKS[0].lock(), LOCKS[1].lock())) }
        #[test] fn cycle_b() { drop((LOCKS[1].lock(), LOCKS[0].lock())) }
        #[test] fn mode_a() { mode(\"a\") }
        #[test] fn mode_b() { mode(\"b\") }";
    let project = library("together", "", source);
    project.call("test --lib racy -- --test-threads=1").exits(0);
    let race = project.call("test --lib racy -- --test-threads=2").exits(66).report().findings.remove(0);
    repeat(&project, &race.command.unwrap()).exits(66);
    project.call("test --lib lucky -- --test-threads=2").exits(66).says("error[data-race]");
    project.call("test --lib cycle -- --test-threads=2").exits(66).says("error[deadlock]");
    assert!(project.call("test --lib locked -- --test-threads=2").exits(0).report().is_clean());
    assert_eq!(project.call("test --lib mode -- --test-threads=2").report().witnesses, []);
    project.call("test --lib --witness mode -- --test-threads=2").exits(66).says("the tests of `together`");
}

#[test]
fn a_cycle_of_waits_is_a_hang_whatever_else_goes_on() {
    let source = "use std::{sync::*, thread};
        fn tick() { thread::spawn(|| loop { thread::sleep(std::time::Duration::from_millis(50)) }); }
        #[test] fn passes() {}
        #[test] fn nobody_sends() { let (_sender, replies) = mpsc::channel::<()>(); replies.recv().unwrap() }
        #[test] fn beside_a_ticker() {
            tick();
            let lock = RwLock::new(());
            let _read = lock.read();
            thread::scope(|s| drop(s.spawn(|| drop(lock.write()))));
        }
        #[test] fn in_the_c_library() {
            unsafe extern \"C\" { fn pthread_mutex_lock(lock: *mut [u64; 5]) -> i32; }
            tick();
            let mut lock = [0; 5];
            (0..2).for_each(|_| _ = unsafe { pthread_mutex_lock(&mut lock) });
        }";
    let project = library("waiting", "", source);
    for test in ["nobody_sends", "beside_a_ticker", "in_the_c_library"] {
        for options in ["", "--schedule=seed:3"] {
            let called =
                project.call(&format!("test --lib {options} -- --test-threads=2 passes {test}")).exits(66);
            let hang = called.report().deadlocks.remove(0);
            assert_eq!((hang.kind, hang.test.as_deref()), (DeadlockKind::Hang, Some(test)));
            assert!(!options.is_empty() || !called.stdout.contains("60 seconds"));
        }
    }
}

#[test]
fn a_signals_handler_does_not_hide_a_lost_wake_up() {
    let main = "use std::{sync::*, thread};
        unsafe extern \"C\" { fn signal(number: i32, handler: extern \"C\" fn(i32)) -> usize; }
        extern \"C\" fn ignore(_: i32) {}
        fn main() {
            let (lock, bell) = (Mutex::new(()), Condvar::new());
            unsafe { signal(2, ignore) };
            thread::scope(|s| {
                let guard = lock.lock().unwrap();
                s.spawn(|| bell.notify_one());
                drop(bell.wait(guard));
            });
        }";
    let project = Crate::scratch("handled", "", main);
    let hang = project.call("witness --patience 1").exits(66).report().deadlocks.remove(0);
    assert!(hang.places.iter().any(|step| step.place.line == 10), "{hang:?}");
    repeat(&project, &hang.command.unwrap()).exits(66);
}

#[test]
fn the_report_says_how_far_it_holds_and_the_program_sees_its_workers() {
    let main = "fn main() {
            let (senders, (sender, inbox)) = (std::env::args().len() - 1, std::sync::mpsc::channel());
            let send = |n: usize| if n < senders { sender.send(n).unwrap() };
            std::thread::scope(|s| drop((s.spawn(|| send(0)), s.spawn(|| send(1)))));
            print!(\"{} {}\", inbox.try_iter().count(), std::thread::available_parallelism().unwrap());
        }";
    let project = Crate::scratch("reach", "", main);
    for (senders, printed, holds) in [("", "0 37", true), ("a", "1 37", true), ("a b", "2 37", false)] {
        let called = project.call(&format!("run --workers 37 -- {senders}")).exits(0).prints(printed);
        assert_eq!(
            called.says(if holds { "every schedule" } else { "this run's order" }).report().every_schedule,
            holds
        );
    }
}

#[test]
fn a_slow_schedule_is_no_witness() {
    let main = "use rayon::prelude::*;
        fn main() { println!(\"{:?}\", (0..u64::MAX / 2).into_par_iter().find_first(|&n| n == 3)) }";
    let project = Crate::scratch("slow-schedule", "rayon = '1'", main);
    let called = project.call("witness --seeds 0 --timeout 2").exits(0).prints("Some(3)\n");
    assert_eq!(called.report().witnesses, []);
}

#[test]
fn a_long_search_that_loads_a_flag_is_no_spin() {
    let main = "use std::sync::atomic::{AtomicU64, Ordering::*};
        thread_local!(static SLOT: std::cell::RefCell<u64> = const { std::cell::RefCell::new(0) });
        #[inline(never)]
        fn is_last(count: &mut u64) -> bool { *count += 1; *count == 400_000 }
        fn main() {
            let (word, way) = (AtomicU64::new(0), std::env::args().nth(1).unwrap());
            let (lock, count) = (std::sync::Mutex::new(0), &mut *std::hint::black_box(Box::new(0)));
            let mut search = || match &*way {
                \"local\" => _ = (0..400_000).find(|_| word.load(Relaxed) != 0),
                \"heap\" => while word.load(Relaxed) == 0 && !is_last(count) {},
                \"slot\" => while word.load(Relaxed) == 0 && !SLOT.with_borrow_mut(is_last) {},
                \"word\" => while word.fetch_add(1, Relaxed) < 400_000 {},
                \"locked\" => while !is_last(&mut lock.lock().unwrap()) {},
                _ => while word.load(Relaxed) == 0 {},
            };
            if std::env::args().len() > 2 { std::thread::scope(|s| drop(s.spawn(search))) } else { search() }
        }";
    let project = Crate::scratch("spinner", "", main);
    for (profile, how) in [("dev", "apart"), ("release", "apart"), ("release", "")] {
        let call = |way| project.call(&format!("run --profile {profile} --schedule english -- {way} {how}"));
        ["local", "heap", "slot", "word", "locked"].into_iter().for_each(|way| drop(call(way).exits(0)));
        let hang = call("never").exits(66).report().deadlocks.remove(0);
        assert!(hang.kind == DeadlockKind::Hang && hang.places.iter().any(|it| it.place.line == 14));
    }
}

#[test]
fn a_cycle_is_a_suspect_only_if_a_flag_has_passed_between_its_sides() {
    let main = "use std::sync::{Mutex, atomic::{AtomicU32, Ordering::Relaxed}};
        fn main() {
            let ([a, b], word) = ([(); 2].map(Mutex::new), AtomicU32::new(0));
            let way = std::env::args().nth(1).unwrap();
            let first = || {
                (way == \"early\").then(|| word.store(1, Relaxed));
                drop((a.lock(), b.lock()));
                (way != \"early\").then(|| word.store(1, Relaxed));
            };
            let second = || {
                std::thread::sleep(std::time::Duration::from_secs(1));
                match &*way {
                    \"counted\" => _ = word.fetch_add(1, Relaxed),
                    \"tested\" => while word.fetch_add(2, Relaxed) % 2 == 0 {},
                    _ => while word.load(Relaxed) == 0 {},
                }
                drop((b.lock(), a.lock()));
            };
            std::thread::scope(|s| drop((s.spawn(first), s.spawn(second))));
        }";
    let project = Crate::scratch("flagged-cycle", "", main);
    for (way, status) in [("loaded", 0), ("tested", 0), ("early", 66), ("counted", 66)] {
        let report = project.call(&format!("run -- {way}")).exits(status).report();
        assert_eq!(report.suspected_deadlocks.len(), usize::from(status == 0), "{way}");
    }
}
