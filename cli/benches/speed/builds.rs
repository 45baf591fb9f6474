//! Builds the programs three ways, and measures one run.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use strandcheck_report::Stats;
use strandcheck_report::journal::{self, Event};

use crate::tsan::{self, TARGET};

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/programs");
const DEPENDENCIES: &str = "crossbeam-channel = '0.5'\ndashmap = '6'\nminiz_oxide = '0.8'\n\
                            ndarray = { version = '0.16', features = ['rayon'] }\nnum-bigint = '0.4'\n\
                            parking_lot = '0.12'\nrayon = '1.12'\nregex = '1'\nserde_json = '1'\n\
                            tokio = { version = '1', features = ['macros', 'rt-multi-thread', 'sync'] }";

/// A folder of built programs.
pub struct Build(PathBuf);

pub struct Builds {
    pub plain: Build,
    pub tsan: Build,
    pub checked: Build,
}

/// One run.
#[derive(Clone)]
pub struct Sample {
    pub seconds: f64,
    pub mebibytes: f64,
    pub output: String,
    pub stats: Stats,
}

fn succeed(command: &mut Command) -> Result<()> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

impl Builds {
    /// In `dev`, only the everyday kernels are checked.
    pub fn new(profile: &str) -> Result<Self> {
        let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("speed").join(profile);
        fs::create_dir_all(root.join("src/bin"))?;
        let manifest = format!(
            "[package]\nname = 'speed'\nedition = '2021'\n[dependencies]\n{DEPENDENCIES}\n[workspace]\n"
        );
        fs::write(root.join("Cargo.toml"), manifest)?;
        succeed(Command::new("cp").arg("-RT").arg(PROGRAMS).arg(root.join("src/bin")))?;
        let tool = |program: &str, folder: &str| {
            let mut command = Command::new(program);
            command.current_dir(&root).env("CARGO_TARGET_DIR", root.join(folder));
            command
        };
        let build = ["build", "--profile", profile, "--target", TARGET];
        succeed(tool(env!("CARGO"), "plain").args(build))?;
        succeed(tool(env!("CARGO"), "tsan").args(build).envs(tsan::VARIABLES))?;

        // With one kit in the folder, it is plain which holds the programs.
        let _ = fs::remove_dir_all(root.join("checked"));
        let strandcheck = || tool(env!("CARGO_BIN_EXE_cargo-strandcheck"), "checked");
        let calls = [
            "everyday -- --list",
            "kernels -- --list",
            "growth -- locks 2",
            "extremes -- locking",
            "items -- mutex 8",
            "asynchronous -- tasks 1000",
            "applications -- digits 1",
        ];
        for call in &calls[..if profile == "dev" { 1 } else { calls.len() }] {
            succeed(
                strandcheck()
                    .args(["strandcheck", "run", "--profile", profile, "--bin"])
                    .args(call.split(' ')),
            )?;
        }
        let mut kits = fs::read_dir(root.join("checked/strandcheck"))?.flatten().map(|entry| entry.path());
        let kit = kits.find(|kit| kit.join(TARGET).exists()).context("no checked build was made")?;

        let programs = |folder: PathBuf| {
            Build(folder.join(TARGET).join(if profile == "dev" { "debug" } else { profile }))
        };
        Ok(Self {
            plain: programs(root.join("plain")),
            tsan: programs(root.join("tsan")),
            checked: programs(kit),
        })
    }
}

impl Build {
    /// How many instructions the program `words[0]` takes on one worker, by callgrind.
    pub fn instructions(&self, words: &[&str]) -> Result<u64> {
        let folder = tempfile::tempdir()?;
        let counts = folder.path().join("callgrind.out");
        let mut command = Command::new("valgrind");
        command.arg("--tool=callgrind").arg(format!("--callgrind-out-file={}", counts.display()));
        command.arg(self.0.join(words[0])).args(&words[1..]).env(journal::FOLDER, folder.path());
        succeed(command.envs(["RAYON_NUM_THREADS", journal::WORKERS].map(|name| (name, "1"))))
            .context("this table needs valgrind")?;
        let counts = fs::read_to_string(counts)?;
        Ok(counts
            .lines()
            .find_map(|line| line.strip_prefix("summary: "))
            .context("callgrind gave no total")?
            .parse()?)
    }

    /// Runs the program `words[0]`, with these settings, for five minutes at most.
    pub fn run(&self, words: &[&str], workers: usize, algorithm: &str) -> Result<Sample> {
        let journals = tempfile::tempdir()?;
        let start = Instant::now();
        #[expect(clippy::zombie_processes, reason = "`wait4` reaps it, and tells its peak memory")]
        let mut child = Command::new("timeout")
            .args(["300".as_ref(), self.0.join(words[0]).as_os_str()])
            .args(&words[1..])
            .envs(["RAYON_NUM_THREADS", journal::WORKERS].map(|name| (name, workers.to_string())))
            .env(journal::ALGORITHM, algorithm)
            .env(journal::FOLDER, journals.path())
            .envs(tsan::VARIABLES)
            .stdout(Stdio::piped())
            .spawn()
            .expect("the program was built");
        let (mut output, mut status) = (String::new(), 0);
        child.stdout.take().context("no pipe")?.read_to_string(&mut output)?;
        // SAFETY: zeros are a valid record, and the child is ours.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage);
            usage
        };
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status == 0, "{words:?} failed with status {status}");

        let mut stats = Stats::default();
        for entry in fs::read_dir(journals.path())? {
            for line in fs::read_to_string(entry?.path())?.lines() {
                if let Event::End(end) = serde_json::from_str(line)? {
                    stats = end;
                }
            }
        }
        Ok(Sample { seconds, mebibytes: usage.ru_maxrss as f64 / 1024.0, output, stats })
    }
}
