//! The variables that give defaults, and the journal for `cargo strandcheck`.

use detector::{Algorithm, GapKind, Options, TrackedVec, Var, for_each, scope};
use strandcheck_report::journal::{ALGORITHM, Event, FOLDER, MEMORY_LIMIT, WORKERS};

use crate::{gaps, in_own_process};

#[test]
fn variables_give_the_defaults() {
    let body = || {
        let workers = || strandcheck_runtime::raw::Worker::with(|it| it.unwrap().registry().workers());
        assert_eq!(scope(|_| workers()).value, 1);
        assert_eq!(Options::new().algorithm(Algorithm::SpHybrid).scope(|_| workers()).value, 5);
        let bytes = TrackedVec::filled(1 << 20, 0u8);
        assert_eq!(gaps(&scope(|_| for_each(0..2048, |i| bytes.set(i * 512, 1))).report), [GapKind::Limit]);
    };
    let variables = [(WORKERS, "5"), (ALGORITHM, " bags "), (MEMORY_LIMIT, "1")];
    if let Some((passed, text)) = in_own_process("environment::variables_give_the_defaults", &variables, body)
    {
        assert!(passed, "{text}");
    }
}

#[test]
fn a_bad_variable_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing");
    for bad in
        [(WORKERS, "many"), (ALGORITHM, "quick"), (MEMORY_LIMIT, "2GB"), (FOLDER, missing.to_str().unwrap())]
    {
        let run = in_own_process("environment::a_bad_variable_is_named", &[bad], || _ = scope(|_| ()));
        let Some((passed, text)) = run else { return };
        assert!(!passed && text.contains(bad.0) && text.contains(bad.1), "{text}");
    }
}

#[test]
fn each_outermost_scope_goes_to_the_journal() {
    const NAME: &str = "environment::each_outermost_scope_goes_to_the_journal";
    let body = || {
        let shared = Var::new(0);
        let _ = scope(|_| scope(|_| for_each(0..2, |i| shared.set(i))));
        let _ = scope(|_| ());
    };
    let folder = tempfile::tempdir().unwrap();
    let Some((passed, text)) = in_own_process(NAME, &[(FOLDER, folder.path().to_str().unwrap())], body)
    else {
        return;
    };
    assert!(passed, "{text}");
    let files: Vec<_> = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() == 1 && files[0].extension().unwrap() == "jsonl", "{files:?}");
    let findings = |line| match serde_json::from_str(line).unwrap() {
        Event::Library(report) => report.findings.len(),
        other => panic!("{other:?}"),
    };
    assert_eq!(Vec::from_iter(std::fs::read_to_string(&files[0]).unwrap().lines().map(findings)), [1, 0]);
}
