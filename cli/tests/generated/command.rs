//! The fixture crate, and calls of the command on it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, fs};

use serde_json::Value;

use crate::shape::Job;
use crate::wire::Wire;
use crate::{sites, support};

/// Starting a process costs more than most programs do, but the threads of their pools pile up in it.
const JOBS_PER_PROCESS: usize = 25;

static FIXTURE: LazyLock<PathBuf> = LazyLock::new(|| {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("generated");
    for (file, contents) in [
        ("Cargo.toml", include_str!("fixture/Cargo.toml.in")),
        ("src/main.rs", include_str!("fixture/main.rs")),
        ("src/interpreter.rs", include_str!("fixture/interpreter.rs")),
        ("src/shape.rs", include_str!("shape.rs")),
        ("src/wire.rs", include_str!("wire.rs")),
        (sites::FILE, &sites::source()),
    ] {
        support::write(&root.join(file), contents);
    }
    let fetched = Command::new(env!("CARGO")).arg("fetch").current_dir(&root).output().unwrap();
    assert!(fetched.status.success(), "{}", String::from_utf8_lossy(&fetched.stderr));
    root
});

#[derive(Clone, Copy)]
pub struct Setting {
    pub profile: &'static str,
    pub workers: usize,
}

pub struct Outcome {
    pub status: Option<i32>,
    pub report: Value,
    /// A line for each process that died: the seed that it was running, a space, and how it ended.
    pub deaths: String,
    pub stderr: String,
}

pub fn run(jobs: &[Job], setting: Setting) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let json = folder.path().join("report.json");
    let program = env::var_os("GENERATED_COMMAND");
    let mut command = Command::new(program.unwrap_or(env!("CARGO_BIN_EXE_cargo-strandcheck").into()));
    command.args(["strandcheck", "run", "--quiet", "--profile", setting.profile]);
    command.args(["--workers", &setting.workers.to_string(), "--json"]).arg(&json).arg("--");
    for (nth, jobs) in jobs.chunks(JOBS_PER_PROCESS).enumerate() {
        let (file, mut bytes) = (folder.path().join(nth.to_string()), Vec::new());
        jobs.to_vec().put(&mut bytes);
        fs::write(&file, bytes).unwrap();
        command.arg(file);
    }
    support::remove_our_variables(&mut command);
    command.env("CARGO_TARGET_DIR", FIXTURE.join("target")).env("RUST_BACKTRACE", "0");
    let output = command.current_dir(&*FIXTURE).stdin(Stdio::null()).output().unwrap();
    let [deaths, stderr] =
        [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it).into_owned());
    let report = fs::read(json).unwrap_or_else(|_| panic!("no report:\n{stderr}"));
    Outcome { status: output.status.code(), report: serde_json::from_slice(&report).unwrap(), deaths, stderr }
}
