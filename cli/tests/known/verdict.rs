//! What a case may expect of its report.

use serde_json::Value;

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a JSON array")
}

/// Whether the report is as expected. A finding counts only if it names lines in the fixture's folder.
pub fn holds(expected: &str, report: &Value) -> bool {
    let (findings, deadlocks) = (list(&report["findings"]), list(&report["deadlocks"]));
    let is_own = |place: &Value| place["file"].as_str().is_some_and(|file| !file.starts_with('/'));
    let is =
        |finding: &Value, cause| finding["cause"] == cause && list(&finding["accesses"]).iter().all(is_own);
    let has = |cause| findings.iter().any(|it| is(it, cause));
    let has_only = |cause| has(cause) && findings.iter().all(|it| is(it, cause)) && deadlocks.is_empty();
    let has_race = findings.iter().any(|it| it["kind"] == "data-race");
    let is_predicted = |it: &Value| it["kind"] != "hang" && list(&it["places"]).iter().all(is_own);
    match expected {
        "clean" => report["verdict"] == "clean",
        "no-error" => !has_race && deadlocks.is_empty(),
        "no-deadlock" => deadlocks.is_empty(),
        "only-locked" => has_only("synchronised"),
        "only-atomic" => has_only("atomic"),
        "only-suspects" => has_only("unprotected"),
        "only-one-thread" => has_only("one-thread"),
        "data-race" => has("unordered") && deadlocks.is_empty(),
        "deadlock" => deadlocks.iter().any(is_predicted) && !has_race,
        _ => panic!("no such verdict: {expected}"),
    }
}
