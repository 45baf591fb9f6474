use serde_json::{Value, json};

use crate::*;

fn run_of(report: &Report) -> Value {
    let log: Value = serde_json::from_str(&report.to_sarif()).unwrap();
    assert_eq!(log["version"], "2.1.0");
    log["runs"][0].clone()
}

#[test]
fn a_result_has_its_rule_both_places_and_relative_paths() {
    let run = run_of(&stored());
    let race = &run["results"][0];
    assert!(
        race["ruleId"] == "data-race" && race["level"] == "error" && run["results"][1]["level"] == "warning"
    );
    let place = json!({
        "artifactLocation": { "uri": "src/blur.rs", "uriBaseId": "%SRCROOT%" },
        "region": { "startLine": 5, "startColumn": 9 },
    });
    assert_eq!(race["locations"][0]["physicalLocation"], place);
    assert_eq!(race["relatedLocations"][0]["physicalLocation"]["region"]["startLine"], 6);
    let gap = &run["invocations"][0]["toolExecutionNotifications"][0];
    assert_eq!(gap["message"]["text"], "a task was spawned with no scope");
}

#[test]
fn paths_are_encoded_and_names_make_no_links() {
    let sides = [access(Op::Write, "my src/é#1.rs", 0), access(Op::Read, "/deps/a.rs", 3)];
    let mut report = report_of([Finding::new(Cause::Unordered, sides)]);
    report.findings[0].test = Some("[x](1){0}".to_owned());
    let result = &run_of(&report)["results"][0];
    let first = &result["locations"][0]["physicalLocation"];
    assert!(first["artifactLocation"]["uri"] == "my%20src/%C3%A9%231.rs" && first["region"].is_null());
    assert_eq!(
        result["relatedLocations"][0]["physicalLocation"]["artifactLocation"]["uri"],
        "file:///deps/a.rs"
    );
    assert!(result["message"]["text"].as_str().unwrap().contains(r"\[x\](1){{0}}"));
}

#[test]
fn known_findings_are_marked_and_suppressed_ones_left_out() {
    let mut report = stored();
    report.suppress(&Suppressions::parse("race:blur").unwrap(), &fixtures());
    report.compare(&stored(), &fixtures());
    let results = &run_of(&report)["results"];
    assert!(results[0]["baselineState"] == "unchanged" && results[1].is_null());
}

#[test]
fn paths_start_at_the_repository_and_each_rule_has_help() {
    let log: Value = serde_json::from_str(&stored().to_sarif_in("my crates/blur")).unwrap();
    let run = &log["runs"][0];
    assert_eq!(
        run["results"][0]["locations"][0]["physicalLocation"]["artifactLocation"]["uri"],
        "my%20crates/blur/src/blur.rs"
    );
    let rules = run["tool"]["driver"]["rules"].as_array().unwrap();
    assert!(
        rules
            .iter()
            .all(|rule| rule["fullDescription"]["text"].is_string() && rule["help"]["text"].is_string())
    );
}
