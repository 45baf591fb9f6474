//! Files that the first release wrote or read for `released/main.rs`. Each exit status is the one that it gave.

use std::path::Path;

use crate::harness::Crate;

#[test]
fn stored_files_give_the_same_exit_statuses() {
    let compat = Crate::scratch("compat", "rayon = '1'", include_str!("released/main.rs"));
    compat.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/command/released"), Path::new(""));
    let all = "--deny order-dependence -- counter neighbours pushes last grow";
    assert_eq!(compat.call(&format!("run {all}")).exits(66).report().findings.len(), 5);
    compat.call(&format!("run --baseline report.json {all}")).exits(0);
    compat.call(&format!("run --suppressions suppressions.txt {all}")).exits(0);
    compat.call("run --deny order-dependence -- last").exits(66).says("fails by `deny`");
    compat.call("merge report.json").exits(66).omits("fails by `deny`");
    compat.call("merge report.json --suppressions suppressions.txt --deny order-dependence").exits(0);
}
