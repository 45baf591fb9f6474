//! `detector::thread`, and detached tasks.

use std::sync::{Arc, mpsc};

use detector::sync::Mutex;
use detector::{
    Cause, GapKind, Options, Report, StartKind, TrackedVec, Var, for_each, is_checking, join, scope, thread,
    unchecked,
};
use strandcheck_runtime::Pool;

use crate::{causes, expect, gaps, panic_message, reports};

const RACE: &[Cause] = &[Cause::Unordered];

fn var() -> Arc<Var<usize>> {
    Arc::default()
}

fn writer(shared: &Arc<Var<usize>>) -> impl FnOnce() + Send + use<> {
    let shared = shared.clone();
    move || shared.set(1)
}

fn starts(report: &Report) -> Vec<(StartKind, u32)> {
    let accesses = report.findings.iter().flat_map(|finding| &finding.accesses);
    accesses
        .filter_map(|access| access.started.as_ref())
        .map(|start| (start.kind, start.place.line))
        .collect()
}

#[test]
fn a_thread_follows_its_start_and_precedes_its_join() {
    expect(&[], var, |shared| {
        shared.set(2);
        thread::spawn(writer(shared)).join().unwrap();
        assert_eq!(shared.get(), 1);
    });
    let line = line!() + 2;
    let all = reports(var, |_, shared| {
        let handle = thread::spawn(writer(shared));
        shared.get();
        handle.join().unwrap();
    });
    for report in all {
        assert_eq!((&causes(&report)[..], gaps(&report)), (RACE, vec![]));
        assert_eq!(starts(&report), [(StartKind::Thread, line)]);
    }
}

#[test]
fn a_join_orders_its_own_thread_alone_in_any_order() {
    for (joined, read) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        expect(
            if joined == read { &[] } else { RACE },
            || [var(), var()],
            |vars| {
                let mut handles = Vec::from_iter(vars.iter().map(|shared| thread::spawn(writer(shared))));
                handles.remove(joined).join().unwrap();
                vars[read].get();
                handles.remove(0).join().unwrap();
                vars.iter().for_each(|shared| shared.set(2));
            },
        );
    }
}

#[test]
fn a_thread_may_outlive_the_fork_that_started_it_and_be_joined_by_another() {
    for (joins_first, wanted) in [(true, &[][..]), (false, RACE)] {
        expect(wanted, var, |shared| {
            let (handle, ()) = join(|| thread::spawn(writer(shared)), || ());
            let (shared, mut handle) = (shared.clone(), Some(handle));
            let second = thread::spawn(move || {
                handle.take_if(|_| joins_first).into_iter().for_each(|it| it.join().unwrap());
                shared.get();
                handle.map(|it| it.join().unwrap())
            });
            second.join().unwrap();
        });
    }
}

#[test]
fn the_end_of_a_thread_scope_joins_its_threads_and_all_that_they_fork() {
    let slots = || TrackedVec::filled(64, 0);
    let fill = |slots: &TrackedVec<usize>, stride: usize| {
        thread::scope(|threads| {
            for part in 0..2 {
                threads.spawn(move || {
                    threads.spawn(move || for_each(0..32, |i| slots.set(part * stride + i, 1)))
                });
            }
        });
        slots.fill(0);
    };
    expect(&[], slots, |slots| fill(slots, 32));
    expect(RACE, slots, |slots| fill(slots, 31));
}

#[test]
fn threads_under_one_lock_are_an_order_dependence() {
    expect(&[Cause::Synchronised], Mutex::<u32>::default, |total| {
        thread::scope(|threads| (0..3).for_each(|_| _ = threads.spawn(|| *total.lock() += 1)));
        assert_eq!(*total.lock(), 3);
    });
}

#[test]
fn a_thread_that_panics_is_still_joined() {
    expect(&[], var, |shared| {
        let fails = || {
            shared.set(1);
            std::panic::resume_unwind(Box::new(()))
        };
        thread::scope(|threads| assert!(threads.spawn(fails).join().is_err()));
        let message = panic_message(|| thread::scope(|threads| _ = threads.spawn(fails)));
        assert!(message.contains("a scoped thread panicked"));
        join(|| shared.get(), || ());
    });
}

#[test]
fn threads_outside_a_scope_or_in_unchecked_work_are_not_checked() {
    assert!(!thread::spawn(is_checking).join().unwrap());
    expect(&[], var, |shared| {
        assert!(thread::spawn(is_checking).join().unwrap());
        unchecked(|| thread::scope(|threads| (0..2).for_each(|_| _ = threads.spawn(writer(shared)))));
    });
}

#[test]
fn a_thread_that_outlives_its_scope_is_a_gap_there_and_unknown_to_the_next() {
    let (shared, (go, wait)) = (var(), mpsc::channel());
    let write = writer(&shared);
    let task = move || (wait.recv().unwrap(), write(), is_checking()).2;
    let (first, line) = (scope(|_| thread::spawn(task)), line!());
    assert_eq!((causes(&first.report), gaps(&first.report)), (vec![], vec![GapKind::UnknownThread]));
    assert_eq!(first.report.unchecked[0].place.as_ref().unwrap().line, line);

    let second = scope(|_| (go.send(()), first.value.join().unwrap(), shared.get()).1);
    assert_eq!((second.value, gaps(&second.report)), (false, vec![GapKind::UnknownThread]));
}

#[test]
fn a_thread_that_outlives_an_inner_scope_is_still_checked_by_the_outer() {
    expect(RACE, var, |shared| {
        let (write, (go, wait)) = (writer(shared), mpsc::channel());
        let inner = scope(|_| thread::spawn(move || (wait.recv().unwrap(), write())));
        assert_eq!(gaps(&inner.report), [GapKind::UnknownThread]);
        shared.get();
        go.send(()).unwrap();
        inner.value.join().unwrap();
    });
}

#[test]
fn a_detached_task_is_checked_and_is_a_gap_until_it_ends() {
    let (pool, shared) = (Pool::new(1).unwrap(), var());
    // The pool's one worker takes its jobs in order, so an `install` waits for the spawns before it.
    let line = line!() + 1;
    let report = scope(|_| (pool.spawn(writer(&shared)), pool.install(|| ()), shared.get())).report;
    assert_eq!((&causes(&report)[..], gaps(&report)), (RACE, vec![]));
    assert_eq!(starts(&report), [(StartKind::DetachedSpawn, line)]);
    scope(|_| (shared.get(), pool.spawn(writer(&shared)), pool.install(|| ()))).report.assert_clean();

    let (_go, wait) = mpsc::channel::<()>();
    let report = scope(|_| pool.spawn(move || _ = wait.recv())).report;
    assert_eq!((causes(&report), gaps(&report)), (vec![], vec![GapKind::DetachedSpawn]));
}

#[test]
fn one_race_is_found_among_a_thousand_threads() {
    let (slots, table) = (TrackedVec::filled(1000, 0), Var::new(1));
    let checked = Options::new().workers(1).scope(|_| {
        thread::scope(|threads| {
            let (slots, table) = (&slots, &table);
            (0..1000).for_each(|i| _ = threads.spawn(move || slots.set(i % 999, table.get())));
        });
        table.set(2);
    });
    let [finding] = &checked.report.findings[..] else { panic!("{}", checked.report) };
    assert_eq!((finding.cause, finding.count, gaps(&checked.report)), (Cause::Unordered, 1, vec![]));
}
