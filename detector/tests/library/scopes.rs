//! Nesting, escapes, panics, and what is left unchecked on purpose.

use std::sync::Barrier;
use std::thread;

use detector::{
    Algorithm, Cause, Options, Report, Scope, StartKind, Var, for_each, intended, is_checking, join, scope,
    unchecked,
};

use crate::{causes, expect, gaps, in_own_process, panic_message, reports};

fn var() -> Var<usize> {
    Var::new(0)
}

#[test]
fn an_inner_scope_reports_its_own_races_and_the_outer_one_all() {
    for inner in [Options::new(), Options::new().workers(2), Options::new().algorithm(Algorithm::SpBags)] {
        expect(&[Cause::Unordered], var, |shared| {
            for_each(0..2, |i| inner.scope(|_| join(|| shared.set(i), || ())).report.assert_clean());
        });
        expect(&[Cause::Unordered], var, |shared| {
            let report = inner.scope(|_| for_each(0..2, |i| shared.set(i))).report;
            assert_eq!((causes(&report), report.stats.forks), (vec![Cause::Unordered], 1));
        });
        expect(&[], var, |shared| {
            inner.scope(|s| s.spawn(|_| shared.set(1))).report.assert_clean();
            join(|| shared.get(), || shared.get());
        });
    }
}

#[test]
fn a_task_scope_joins_its_tasks() {
    expect(&[], var, |shared| {
        detector::task_scope(|s| s.spawn(|_| shared.set(1)));
        join(|| shared.get(), || ());
    });
    expect(&[Cause::Unordered], var, |shared| {
        detector::task_scope(|s| (s.spawn(|_| shared.set(1)), shared.get()));
    });
}

#[test]
fn scopes_that_overlap_keep_separate_reports() {
    let (all_running, table) = (Barrier::new(4), var());
    let test = |racy: bool| {
        let own = var();
        let checked = Options::new().workers(1).scope(|_| {
            all_running.wait();
            for_each(0..8, |i| if racy { own.set(i) } else { _ = own.get() + table.get() });
            all_running.wait();
        });
        assert_eq!((checked.report.findings.len(), gaps(&checked.report)), (usize::from(racy), vec![]));
    };
    thread::scope(|threads| (0..4).for_each(|i| _ = threads.spawn(move || test(i % 2 == 0))));
}

#[test]
fn a_spawn_from_inside_a_join_outlives_that_join() {
    fn escape<'s>(s: &Scope<'s>, shared: &'s Var<usize>) {
        join(|| (shared.get(), s.spawn(|_| shared.set(1))), || ());
    }
    let line = line!() - 2;
    reports(var, escape).iter().for_each(Report::assert_clean);
    for report in reports(var, |s, shared| _ = (escape(s, shared), shared.get())) {
        assert_eq!((gaps(&report), causes(&report)), (vec![], vec![Cause::Unordered]));
        let starts = report.findings[0].accesses.iter().filter_map(|access| access.started.as_ref());
        assert_eq!(
            Vec::from_iter(starts.map(|it| (it.kind, it.place.line))),
            [(StartKind::EscapedSpawn, line)]
        );
    }
    expect(&[], var, |shared| _ = (detector::task_scope(|s| escape(s, shared)), shared.get()));
}

#[test]
fn a_panic_continues_after_the_findings_are_printed() {
    let body = || {
        let (shared, options) = (var(), Options::new().workers(2));
        let racy = || options.scope(|_| join(|| for_each(0..2, |i| shared.set(i)), || panic!("planted")));
        assert_eq!(panic_message(racy), "planted");
        options.scope(|_| join(|| shared.get(), || shared.get())).report.assert_clean();
    };
    if let Some((passed, text)) =
        in_own_process("scopes::a_panic_continues_after_the_findings_are_printed", &[], body)
    {
        assert!(passed && text.contains("error[data-race]"), "{text}");
    }
}

#[test]
fn checking_goes_on_after_a_caught_panic() {
    expect(&[Cause::Unordered], var, |shared| {
        panic_message(|| scope(|_| panic!("in a scope")));
        panic_message(|| unchecked(|| panic!("unchecked")));
        panic_message(|| intended(|| panic!("intended")));
        for_each(0..2, |i| shared.set(i));
    });
}

#[test]
fn unchecked_work_leaves_no_finding_and_no_gap() {
    assert!(!is_checking());
    expect(&[], var, |shared| {
        for_each(0..8, |_| {
            assert!(is_checking());
            unchecked(|| for_each(0..64, |i| shared.set(i + usize::from(is_checking()) * 1000)));
            assert!(unchecked(|| shared.get()) < 1000);
        });
    });
}

#[test]
fn an_intended_race_passes_and_its_neighbour_does_not() {
    expect(&[], var, |shared| intended(|| for_each(0..64, |i| shared.set(i))));
    expect(&[], var, |shared| _ = join(|| intended(|| shared.set(1)), || shared.get()));
    expect(&[Cause::Unordered], var, |shared| for_each(0..2, |i| shared.set(intended(|| i))));
}

#[test]
fn no_workers_is_refused() {
    assert!(panic_message(|| Options::new().workers(0).scope(|_| ())).contains("from 1 to"));
}
