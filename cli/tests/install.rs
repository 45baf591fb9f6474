//! The command installs from a git URL and from packaged crates, and needs neither afterwards.
//!
//! Each install is a whole build, so these run only when asked: `cargo test --test install -- --ignored`.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const RACY: &str = "
    static mut CELL: u8 = 0;
    fn main() { rayon::join(|| unsafe { CELL = 1 }, || unsafe { CELL = 2 }); }";

fn run(folder: &Path, program: &str, arguments: &[&str]) {
    let mut command = Command::new(program);
    let output = command.args(arguments).current_dir(folder).env_remove("CARGO_TARGET_DIR").output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// A repository that holds the working tree as its one commit.
fn checkout(inside: &Path) -> PathBuf {
    let (ours, copy) = (Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap(), inside.join("checkout"));
    let tree = format!("--work-tree={}", ours.display());
    run(inside, "git", &["init", "-q", "checkout"]);
    run(&copy, "git", &[&tree, "add", "-A"]);
    run(
        &copy,
        "git",
        &["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "copy"],
    );
    run(&copy, "git", &["reset", "-q", "--hard"]);
    copy
}

/// Installs with `how`, deletes `sources`, and has the command find a race.
fn installs_and_works(sources: tempfile::TempDir, how: &[&str]) {
    let home = tempfile::tempdir().unwrap();
    run(
        sources.path(),
        env!("CARGO"),
        &[&["install", "--root", home.path().to_str().unwrap()], how].concat(),
    );
    sources.close().unwrap();

    let user = home.path().join("user");
    fs::create_dir_all(user.join("src")).unwrap();
    fs::write(
        user.join("Cargo.toml"),
        "[package]\nname = 'user'\nedition = '2021'\n[dependencies]\nrayon = '1.12'",
    )
    .unwrap();
    fs::write(user.join("src/main.rs"), RACY).unwrap();
    let mut command = Command::new(home.path().join("bin/cargo-strandcheck"));
    let output = command
        .args(["strandcheck", "run"])
        .current_dir(user)
        .env_remove("CARGO_TARGET_DIR")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(66) && report.contains("src/main.rs:3"), "{report}");
}

#[test]
#[ignore = "a whole release build"]
fn from_a_git_url() {
    let sources = tempfile::tempdir().unwrap();
    let url = format!("file://{}", checkout(sources.path()).display());
    installs_and_works(sources, &["--git", &url, "cargo-strandcheck"]);
}

#[test]
#[ignore = "a whole release build"]
fn from_packaged_crates() {
    let sources = tempfile::tempdir().unwrap();
    let copy = checkout(sources.path());
    let unpublished = ["--exclude", "strandcheck-examples", "--exclude", "strandcheck-tests"];
    run(&copy, env!("CARGO"), &[&["package", "--workspace", "--no-verify"], &unpublished[..]].concat());

    let unpack = |name: &str| {
        let folder = format!("{name}-{}", env!("CARGO_PKG_VERSION"));
        run(sources.path(), "tar", &["xzf", &format!("checkout/target/package/{folder}.crate")]);
        folder
    };
    let mut how = vec![format!("--path={}", unpack("cargo-strandcheck"))];
    for name in
        ["order", "runtime", "report", "engine", "instrument", "pass"].map(|it| format!("strandcheck-{it}"))
    {
        how.push(format!(
            "--config=patch.crates-io.{name}.path='{}'",
            sources.path().join(unpack(&name)).display()
        ));
    }
    fs::remove_dir_all(copy).unwrap();
    installs_and_works(sources, &how.iter().map(String::as_str).collect::<Vec<_>>());
}
