//! Runs random programs on the engine and on the reference engine, which keeps every access and takes no short cut, and compares
//! their findings. The programs have `Arc`s, folds, frees, reuse, thread-locals, locks, channels, and loops of up to 3,000 items.
//!
//! | variable | default | meaning |
//! |---|---|---|
//! | `REFERENCE_PROGRAMS` | 600 | How many programs to run |
//! | `REFERENCE_FIRST_SEED` | 0 | The first one's seed. The others count up from it. |

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod compare;
#[path = "../support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{env, fs, thread};

use strandcheck_report::journal::{self, Event};

use crate::compare::Outcome;

/// How a program is run. Both engines see the same run on one worker, and under a schedule.
const SORTS: [(&str, &str); 5] =
    [("serial", "1"), ("parallel", "2"), ("scheduled", "3"), ("serial", "1"), ("parallel", "4")];
const MOST_FAILURES: usize = 20;

fn without_our_variables(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    support::remove_our_variables(&mut command);
    command.stdin(Stdio::null());
    command
}

/// The checked executable of the fixture.
fn build(profile: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("reference");
    for (file, contents) in [
        ("Cargo.toml", include_str!("fixture/Cargo.toml.in")),
        ("src/main.rs", include_str!("fixture/main.rs")),
        ("src/generator.rs", include_str!("fixture/generator.rs")),
        ("src/interpreter.rs", include_str!("fixture/interpreter.rs")),
    ] {
        support::write(&root.join(file), contents);
    }
    let mut command = without_our_variables(env!("CARGO_BIN_EXE_cargo-strandcheck"));
    command
        .args(["strandcheck", "run", "--quiet", "--profile", profile])
        .env("CARGO_TARGET_DIR", root.join("target"));
    let output = command.current_dir(root).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

fn run(executable: &Path, seed: u64, (sort, workers): (&str, &str), is_reference: bool) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let mut command = without_our_variables("timeout");
    command.arg("120").arg(executable).args([&seed.to_string(), sort]);
    command.env(journal::FOLDER, folder.path()).env(journal::WORKERS, workers).env(journal::EVERY_STACK, "1");
    command.env(journal::MEMORY_LIMIT, "2048").envs(is_reference.then_some((journal::REFERENCE, "1")));
    command.envs((sort == "scheduled").then(|| (journal::SCHEDULE, format!("seed:{seed}"))));
    let status = command.status().unwrap();
    assert!(status.success(), "seed {seed}, {sort}: {status}");
    let text: String = fs::read_dir(folder.path())
        .unwrap()
        .map(|it| fs::read_to_string(it.unwrap().path()).unwrap())
        .collect();
    Outcome::of(text.lines().map(|line| serde_json::from_str::<Event>(line).unwrap()), sort == "parallel")
}

#[test]
fn generated_programs_get_the_findings_of_the_reference_engine() {
    let variable = |name, default| env::var(name).map_or(default, |value| value.parse().expect(name));
    let (first, count) = (variable("REFERENCE_FIRST_SEED", 0), variable("REFERENCE_PROGRAMS", 600));
    let executables = [build("release"), build("dev")];
    let (next, failures, racy) = (AtomicU64::new(first), Mutex::new(Vec::new()), AtomicU64::new(0));
    let richer = AtomicU64::new(0);
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for seed in
            seeds.take_while(|&seed| seed < first + count && failures.lock().unwrap().len() < MOST_FAILURES)
        {
            let (executable, sort) =
                (&executables[usize::from(seed % 16 == 7)], SORTS[seed as usize % SORTS.len()]);
            let [real, reference] =
                [false, true].map(|is_reference| run(executable, seed, sort, is_reference));
            racy.fetch_add(reference.has_a_race().into(), Relaxed);
            richer.fetch_add((sort.0 == "serial" && reference.pairs() > real.pairs()).into(), Relaxed);
            let faults = compare::faults(&real, &reference);
            if !faults.is_empty() {
                let command = format!("{} {seed} {} print", executable.display(), sort.0);
                failures.lock().unwrap().push(format!("{}; see `{command}`", faults.join("; ")));
            }
        }
    };
    thread::scope(|scope| {
        (0..thread::available_parallelism().unwrap().get()).for_each(|_| _ = scope.spawn(work))
    });
    let (failures, racy) = (failures.into_inner().unwrap(), racy.into_inner());
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(count < 100 || (count / 10..count * 3 / 4).contains(&racy), "{racy} of {count} have a race");
    assert!(
        count < 100 || richer.into_inner() > 0,
        "the reference names every pair of lines, so it cannot have run"
    );
}
