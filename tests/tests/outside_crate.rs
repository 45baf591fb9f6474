//! A crate outside the checkout depends on the detector by a git URL, and finds a race.

use std::fs;
use std::path::Path;
use std::process::Command;

const MAIN: &str = r#"fn main() {
    let hits = detector::Var::new(0u64);
    let checked = detector::scope(|s| {
        s.spawn(|_| hits.set(hits.get() + 1));
        detector::join(|| hits.get(), || 7).1
    });
    assert_eq!(checked.value, 7);
    assert!(!checked.report.is_clean());
    // With no debug information there is no stack, and still a file and a line.
    assert!(checked.report.findings[0].accesses.iter().all(|access| access.place.stack.is_empty()));
    println!("{}", checked.report);
}
"#;

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Commits the working tree to a new repository. The same tree gives the same commit, which cargo builds once.
fn publish(checkout: &Path, repository: &Path) {
    if repository.exists() {
        fs::remove_dir_all(repository).unwrap();
    }
    let git = |arguments: &[&str]| {
        let mut git = Command::new("git");
        git.env_remove("GIT_INDEX_FILE").env("GIT_DIR", repository).env("GIT_WORK_TREE", checkout);
        for role in ["AUTHOR", "COMMITTER"] {
            for (part, value) in
                [("NAME", "Test"), ("EMAIL", "test@example.com"), ("DATE", "1700000000 +0000")]
            {
                git.env(format!("GIT_{role}_{part}"), value);
            }
        }
        run(git.current_dir(checkout).args(arguments)).trim().to_owned()
    };
    git(&["init", "--quiet"]);
    git(&["add", "--", "*.toml", "*/src/*"]);
    let commit = git(&["commit-tree", "--no-gpg-sign", "-m", "The working tree", &git(&["write-tree"])]);
    git(&["update-ref", "HEAD", &commit]);
}

#[test]
fn a_crate_outside_the_checkout_finds_a_race() {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let cache = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let repository = cache.join("strandcheck.git");
    publish(checkout, &repository);

    let user = tempfile::tempdir().unwrap();
    let path = repository.to_str().unwrap().replace('\\', "/");
    let manifest = format!(
        "[package]\nname = \"outside\"\nedition = \"2024\"\n\n[workspace]\n\n[profile.dev]\ndebug = false\n\n\
         [dependencies]\nstrandcheck-detector = {{ git = \"file:///{}\" }}\n",
        path.trim_start_matches('/')
    );
    fs::create_dir(user.path().join("src")).unwrap();
    fs::write(user.path().join("src/main.rs"), MAIN).unwrap();
    fs::write(user.path().join("Cargo.toml"), manifest).unwrap();
    // With the checkout's versions, cargo has nothing to download.
    fs::copy(checkout.join("Cargo.lock"), user.path().join("Cargo.lock")).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(user.path()).env("CARGO_TARGET_DIR", cache.join("outside"));
    let report = run(cargo.args(["run", "--quiet"]));
    for expected in
        ["data-race", "src/main.rs:", "4 |", "s.spawn(|_| hits.set(", "5 |", "detector::join(|| hits"]
    {
        assert!(report.contains(expected), "no {expected:?} in:\n{report}");
    }
}
