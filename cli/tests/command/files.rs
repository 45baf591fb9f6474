//! The report files.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use serde_json::Value;
use strandcheck_report::Report;

use crate::harness::fixture;

#[test]
fn html_and_sarif_are_written_with_relative_paths() {
    let folder = tempfile::tempdir().unwrap();
    let [html, sarif] = ["new folder/r.html", "r.sarif"].map(|name| folder.path().join(name));
    let called = fixture().call_with("run", |command| {
        command.current_dir(fixture().root.join("app/src"));
        command.arg("--html").arg(&html).arg("--sarif").arg(&sarif).args(["--", "race"])
    });
    called.exits(66).says("--> app/src/main.rs");
    let (page, fork) = (fs::read_to_string(html).unwrap(), fixture().marked("app/src/main.rs", "fork")[0].1);
    assert!(
        page.contains(&format!("fork at app/src/main.rs:{fork}</text>")) && page.contains("// &lt;- race")
    );
    let log: Value = serde_json::from_slice(&fs::read(sarif).unwrap()).unwrap();
    let result = &log["runs"][0]["results"][0];
    assert_eq!(result["ruleId"], "data-race");
    let uri = &result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"];
    let repository =
        fixture().root.ancestors().find(|it| it.join(".git").exists()).unwrap_or(&fixture().root);
    assert_eq!(
        repository.join(uri.as_str().unwrap().replace("%20", " ")),
        fixture().root.join("app/src/main.rs")
    );
}

#[test]
fn a_file_is_replaced_whole_and_a_link_to_it_stays() {
    let folder = tempfile::tempdir().unwrap();
    let [file, reader, link] = ["r.json", "reader", "link"].map(|name| folder.path().join(name));
    fs::write(&file, "old").unwrap();
    fs::hard_link(&file, &reader).unwrap();
    symlink(&file, &link).unwrap();
    fixture().call_with("run --json", |command| command.arg(&link)).exits(0);
    assert!(Report::from_bytes(&fs::read(&file).unwrap()).unwrap().is_clean());
    assert_eq!(
        fs::read_to_string(&reader).unwrap(),
        "old",
        "whoever has the old file open still sees all of it"
    );
    assert_eq!(file.metadata().unwrap().mode(), reader.metadata().unwrap().mode());
    assert!(link.is_symlink() && fs::read_dir(&folder).unwrap().count() == 3);
}

#[test]
fn a_report_can_go_to_a_pipe() {
    assert!(Report::from_json(&fixture().call("run --json /dev/stdout").exits(0).stdout).unwrap().is_clean());
}

#[test]
fn a_place_that_cannot_take_a_report_is_refused_before_the_run() {
    fixture().call("run --html app -- workers").exits(2).prints("").says("it is a folder");
    fixture()
        .call("run --html Cargo.toml/r.html -- workers")
        .exits(2)
        .prints("")
        .says("cannot write Cargo.toml/r.html");
    fixture().call("run --html r --sarif ./r -- workers").exits(2).prints("").says("give each its own file");
}
