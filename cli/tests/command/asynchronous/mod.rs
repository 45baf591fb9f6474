//! Async tests under `test`: what only other schedules show, and a service.

use std::collections::BTreeSet;

use strandcheck_report::{Cause, Kind};

use crate::harness::Crate;

const FILES: [(&str, &str); 2] =
    [("src/lib.rs", include_str!("suite.rs")), ("src/service.rs", include_str!("service.rs"))];
const MANIFEST: &str = "rayon = '1'\ntokio = { version = '1', features = ['full'] }\n\
                        axum = { version = '0.8', default-features = false, features = ['http1', 'tokio'] }";

fn tests_in(module: &str) -> BTreeSet<String> {
    let source = FILES[0].1.split(&format!("\nmod {module} {{")).nth(1).unwrap();
    let tests = source.split("\nmod ").next().unwrap().split("]\n    async fn ").skip(1);
    tests.map(|it| format!("{module}::{}", it.split('(').next().unwrap())).collect()
}

#[test]
fn each_fault_is_found_at_its_lines_and_nothing_else_is() {
    let project = Crate::scratch("asynchronous", MANIFEST, "fn main() {}");
    FILES.iter().for_each(|(file, source)| project.write(file, source));
    let explored = project.call("test --lib --steer-time 600 -- --test-threads=1 --skip service").exits(66);
    let mut report = explored.report();
    // The service's schedules take real time, and its faults need none.
    let served = project.call("test --lib --steer-time 10 service -- --test-threads=1").exits(66);
    report.merge(served.report());
    let said = format!("{}{}", explored.stderr, served.stderr);

    let races: Vec<_> = report.findings.iter().filter(|it| it.kind == Kind::DataRace).collect();
    let witnesses = report.witnesses.iter().map(|it| it.diff.split('`').nth(1).map(str::to_owned));
    for (module, tests) in [
        ("witness", witnesses.collect::<Vec<_>>()),
        ("race", races.iter().map(|it| it.test.clone()).collect()),
        ("deadlock", report.deadlocks.iter().map(|it| it.test.clone()).collect()),
    ] {
        assert_eq!(tests.into_iter().flatten().collect::<BTreeSet<_>>(), tests_in(module), "{said}");
    }
    assert!(report.findings.iter().all(|it| it.cause != Cause::Unprotected), "{said}");
    assert!(report.unchecked.is_empty() && report.suspected_deadlocks.is_empty(), "{said}");

    let accesses = races.iter().flat_map(|it| &it.accesses).map(|it| &it.place);
    let steps = report.deadlocks.iter().flat_map(|it| &it.places).map(|it| &it.place);
    let named: Vec<_> = accesses.chain(steps).map(|it| (&*it.file, it.line)).collect();
    for (file, source) in FILES {
        for (line, number) in source.lines().zip(1..).filter(|it| it.0.ends_with("// <-")) {
            assert!(named.contains(&(file, number)), "`{line}` is not named:\n{said}");
        }
    }
}
