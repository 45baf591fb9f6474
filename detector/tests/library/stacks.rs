//! The call stacks of findings.

use std::hint::black_box;
use std::sync::LazyLock;

use detector::{Options, Place, Report, Var, for_each, join, scope, task_scope, thread};

use crate::reports;

/// Whether this build has debug information. If not, there are no stacks.
static HAS_LINES: LazyLock<bool> = LazyLock::new(|| {
    let mut has_lines = false;
    backtrace::trace(|frame| {
        backtrace::resolve_frame(frame, |it| {
            has_lines |= it.filename().is_some_and(|it| it.ends_with("stacks.rs"))
        });
        !has_lines
    });
    has_lines
});

/// Makes a call that keeps its caller's frame: it is no tail call.
macro_rules! call {
    ($call:expr) => {
        _ = black_box($call)
    };
}

/// Asserts that the lines of this file in the stack are those marked with `names`, innermost first.
#[track_caller]
fn assert_stack(place: &Place, names: &[&str]) {
    let mark = |line: u32| {
        include_str!("stacks.rs").lines().nth(line as usize - 1)?.split_once("//~ ").map(|it| it.1)
    };
    assert_eq!((&*place.file, mark(place.line)), (file!(), Some(names[0])));
    let own = || place.stack.iter().filter(|frame| !frame.internal);
    assert!(own().all(|frame| frame.file.starts_with("detector/tests")), "{place:#?}");
    let mut found: Vec<_> =
        own().filter(|frame| frame.file == file!()).filter_map(|frame| mark(frame.line)).collect();
    found.dedup();
    assert_eq!(found, if *HAS_LINES { names } else { &[] }, "{place:#?}");
}

/// The two places of the only finding, the one with the lower line first.
#[track_caller]
fn places(report: &Report) -> [&Place; 2] {
    let [finding] = &report.findings[..] else { panic!("{report}") };
    let mut places = finding.accesses.each_ref().map(|access| &access.place);
    places.sort_by_key(|place| place.line);
    places
}

#[inline(never)]
fn write(shared: &Var<u32>) {
    call!(shared.replace(1)); //~ write
}

#[inline(never)]
fn read(shared: &Var<u32>) {
    call!(shared.get()); //~ read
}

#[inline(never)]
fn write_from_further_in(shared: &Var<u32>) {
    let room = black_box([0u8; 100]);
    call!((write(shared), &room)); //~ further in
}

#[test]
fn a_stack_goes_on_through_the_forks_to_the_test() {
    let body = |shared: &Var<u32>| {
        let item = |i| call!((i == 77).then(|| write(shared))); //~ item
        let left = || call!(for_each(0..100, item)); //~ loop
        let spawned = || call!(read(shared)); //~ spawned
        let right = || task_scope(|s| call!(s.spawn(|_| spawned()))); //~ spawn
        call!(join(left, right)); //~ join
    };
    let all = reports(Var::default, |_, shared| body(shared)); //~ test
    for report in all {
        let [writer, reader] = places(&report);
        assert_stack(writer, &["write", "item", "loop", "join", "test"]);
        assert_stack(reader, &["read", "spawned", "spawn", "join", "test"]);
        assert_stack(report.findings[0].fork.as_ref().unwrap(), &["join", "test"]);
        assert_eq!(report.to_string().contains(&format!("from {}", file!())), *HAS_LINES, "{report}");
    }
}

#[test]
fn a_stack_goes_on_through_a_thread_and_a_nested_scope() {
    let shared = Var::new(0);
    let inner = |_: &_| {
        thread::scope(|threads| {
            let task = || call!(write(&shared)); //~ task
            call!(threads.spawn(task)); //~ thread
            read(&shared);
        });
    };
    let outer = |_: &_| call!(Options::new().workers(2).scope(inner)); //~ nested
    let report = scope(outer).report; //~ test
    assert_stack(places(&report)[0], &["write", "task", "thread", "nested", "test"]);
}

#[test]
fn a_line_has_the_stack_of_the_caller_that_raced() {
    let vars = [0, 1].map(Var::new);
    for raced in [0, 1] {
        let left = || {
            call!(write(&vars[0])); //~ direct
            call!(write_from_further_in(&vars[1])); //~ indirect
        };
        let report = scope(|_| join(left, || read(&vars[raced]))).report; //~ test
        let callers = [&["write", "direct", "test"][..], &["write", "further in", "indirect", "test"]];
        assert_stack(places(&report)[0], callers[raced]);
    }
}

#[test]
fn a_function_that_tracks_its_caller_is_not_shown() {
    #[track_caller]
    #[inline(never)]
    fn wrapper(shared: &Var<u32>) {
        call!(shared.replace(1)); //~ wrapper
    }
    let shared = Var::new(0);
    let task = |_| call!(wrapper(&shared)); //~ caller
    let report = scope(|_| for_each(0..2, task)).report; //~ test
    assert_stack(places(&report)[0], &["caller", "test"]);
}

/// Both tests below come here, with the same stack from here on.
#[inline(never)]
fn shared_by_two_tests() -> Report {
    let shared = Var::new(0);
    black_box(scope(|_| join(|| write(&shared), || read(&shared))).report) //~ helper
}

#[test]
fn one_test_has_its_own_stack() {
    let report = shared_by_two_tests(); //~ one
    assert_stack(places(&report)[0], &["write", "helper", "one"]);
}

#[test]
fn and_another_has_its_own() {
    let report = shared_by_two_tests(); //~ another
    assert_stack(places(&report)[0], &["write", "helper", "another"]);
}

#[test]
fn deep_recursion_gives_one_finding_and_no_gap() {
    #[inline(never)]
    fn descend(shared: &Var<u32>, depth: u32) {
        join(|| write(shared), || ());
        write(shared);
        if depth > 0 {
            call!(descend(shared, depth - 1));
        }
    }
    let shared = Var::new(0);
    let report = scope(|_| for_each(0..4, |_| descend(&shared, 2000))).report;
    assert_eq!((report.findings.len(), report.unchecked.len()), (1, 0), "{report}");
}
