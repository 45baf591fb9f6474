//! `cargo bench -p cargo-strandcheck --bench crates [-- [tsan] CRATE...]`: runs published crates' own tests, and prints
//! the table of docs/crates.md. With `tsan` it times them beside ThreadSanitizer instead. With `edits` it times an edit and a
//! rerun beside plain cargo, and with `schedules` it times exploring beside Shuttle.
//!
//! Each crate's output and JSON report stay in `target/tmp/crates`.

mod edits;
mod schedules;
mod source;
#[path = "../shared/tsan.rs"]
mod tsan;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use strandcheck_report::{Kind, Report};

/// A line for each crate: its name, its version, and the arguments of `cargo test`.
const LIST: &str = include_str!("list.txt");
/// A suite that takes longer than this many seconds, with its build, counts as hung.
const LIMIT: &str = "900";

struct Suite {
    name: &'static str,
    version: &'static str,
    arguments: Vec<&'static str>,
    folder: PathBuf,
}

fn main() -> Result<()> {
    let mut asked: BTreeSet<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let (is_timed, root) = (asked.remove("tsan"), Path::new(env!("CARGO_TARGET_TMPDIR")).join("crates"));
    if asked.remove("edits") {
        return edits::print_table(&root);
    }
    if asked.remove("schedules") {
        return schedules::print_table(&root);
    }
    let lines: Vec<Vec<_>> = LIST.lines().map(|line| line.split_whitespace().collect()).collect();
    for name in &asked {
        ensure!(lines.iter().any(|line| line[0] == name), "`{name}` is not in list.txt");
    }
    match is_timed {
        true => println!(
            "| crate | TSan's build | ours | TSan's tests | ours | tests, ours / TSan |\n|---|--:|--:|--:|--:|--:|"
        ),
        false => println!(
            "| crate | version | tests passed | forks | schedules | errors | warnings | gaps |\n|---|---|--:|--:|--:|--:|--:|---|"
        ),
    }
    for line in lines.iter().filter(|line| asked.is_empty() || asked.contains(line[0])) {
        let (name, version, arguments) = (line[0], line[1], line[2..].to_vec());
        let row = source::unpack(name, version, &root).and_then(|folder| {
            let suite = Suite { name, version, arguments, folder };
            if is_timed { suite.time() } else { suite.check(&root.join("target")) }
        });
        println!("| {name} | {} |", row.unwrap_or_else(|error| format!("{error:#}")));
    }
    Ok(())
}

impl Suite {
    fn log(&self) -> PathBuf {
        self.folder.with_file_name(format!("{}.log", self.name))
    }

    fn run(&self, call: &[&str], target: &Path, variables: &[(&str, &str)]) -> Result<ExitStatus> {
        let (log, mut command) = (File::create(self.log())?, Command::new("timeout"));
        command.arg(LIMIT).args(call).args(&self.arguments).current_dir(&self.folder);
        command.env("CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS", "fallback");
        command.env("CARGO_TARGET_DIR", target).envs(variables.iter().copied());
        Ok(command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).status()?)
    }

    fn check(&self, target: &Path) -> Result<String> {
        let json = self.log().with_extension("json");
        let _ = fs::remove_file(&json);
        let path = json.to_str().context("the path is not UTF-8")?;
        let call = [
            env!("CARGO_BIN_EXE_cargo-strandcheck"),
            "strandcheck",
            "test",
            "--no-fail-fast",
            "--json",
            path,
        ];
        let status = self.run(&call, target, &[])?;
        let report =
            Report::from_bytes(&fs::read(&json).with_context(|| format!("no report, and {status}"))?)?;

        let log = String::from_utf8_lossy(&fs::read(self.log())?).into_owned();
        let count = |word: &str| -> usize {
            let results = log.lines().filter(|line| line.starts_with("test result:"));
            results
                .filter_map(|line| line.split_once(word)?.0.rsplit(' ').next()?.parse::<usize>().ok())
                .sum()
        };
        let (passed, failed) = (count(" passed;"), count(" failed;"));
        let tests = if failed == 0 { passed.to_string() } else { format!("{passed} of {}", passed + failed) };
        let (races, warnings): (Vec<_>, Vec<_>) =
            report.findings.iter().partition(|it| it.kind == Kind::DataRace);
        let shown: BTreeSet<_> =
            warnings.iter().filter(|it| it.dependency.is_none()).map(|it| &it.group).collect();
        let gaps: BTreeSet<_> = report
            .unchecked
            .iter()
            .map(|gap| serde_json::json!(gap.kind).to_string().replace('"', "`"))
            .collect();
        let (errors, gaps) =
            (races.len() + report.deadlocks.len() + report.witnesses.len(), Vec::from_iter(gaps).join(", "));
        Ok(format!(
            "{} | {tests} | {} | {} | {errors} | {} | {gaps}",
            self.version,
            report.stats.forks,
            report.schedules,
            shown.len()
        ))
    }

    /// Seconds to build from nothing, and then to run the tests.
    fn time(&self) -> Result<String> {
        ensure!(!self.arguments.contains(&"--doc"), "its tests are doctests, which are built as they run");
        let is_picked = self.arguments.iter().any(|it| it.starts_with("--test") || *it == "--lib");
        let picked: &[&str] = if is_picked { &[] } else { &["--tests"] };
        let seconds = |call: &[&str], variables: &[(&str, &str)]| -> Result<[f64; 2]> {
            let target = tempfile::tempdir_in(&self.folder)?;
            let timed = |more: &str| {
                let start = Instant::now();
                let status = self.run(&[call, picked, &[more]].concat(), target.path(), variables)?;
                ensure!(status.success(), "{call:?} ended with {status}");
                Ok(start.elapsed().as_secs_f64())
            };
            Ok([timed("--no-run")?, timed("--quiet")?])
        };
        let [built, ran] = seconds(&[env!("CARGO"), "test", "--target", tsan::TARGET], &tsan::VARIABLES)?;
        let [our_built, our_ran] =
            seconds(&[env!("CARGO_BIN_EXE_cargo-strandcheck"), "strandcheck", "test", "--no-steer"], &[])?;
        Ok(format!("{built:.0} | {our_built:.0} | {ran:.1} | {our_ran:.1} | {:.2}", our_ran / ran))
    }
}
