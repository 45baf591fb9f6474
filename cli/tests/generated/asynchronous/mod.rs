//! Holds the findings on random tokio programs against the graph of their spawns, joins and messages.

mod program;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use strandcheck_report::{Cause, Report};

use self::program::{Access, CELLS, Program, Step, Way};
use crate::{support, variable};

const MANIFEST: &str = "[package]\nname = 'asynchronous'\nedition = '2024'\n[workspace]\n[profile.dev]\ndebug = false\n\
                        [dependencies]\nfastrand = '2'\ntokio = { version = '1', features = ['rt-multi-thread', 'sync', 'macros'] }\n";

/// The gravest conflict between parallel accesses to a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    None,
    Locked,
    Race,
}

/// Each task and message has the set of the accesses that precede it.
fn oracle(program: &Program) -> [Class; CELLS] {
    let (mut pasts, mut messages) = (BTreeMap::from([(0, BTreeSet::new())]), BTreeMap::new());
    let (mut classes, mut earlier) = ([Class::None; CELLS], Vec::<Access>::new());
    for &(task, step) in program {
        let mut past = pasts[&task].clone();
        let mut accesses = Vec::new();
        match step {
            Step::Access(one) => accesses.push(one),
            Step::Both(two) => accesses.extend(two),
            Step::Yield => {}
            Step::Spawn(child, _) => _ = pasts.insert(child, past.clone()),
            Step::Await(child) => past.extend(&pasts[&child]),
            Step::Send(message) => _ = messages.insert(message, past.clone()),
            Step::Receive(message) => past.extend(&messages[&message]),
        }
        for new in accesses {
            let parallel = earlier.iter().enumerate().filter(|(at, _)| !past.contains(at));
            for (_, old) in parallel.filter(|(_, old)| old.cell == new.cell && (old.writes || new.writes)) {
                let is_locked = old.lock.zip(new.lock).is_some_and(|(a, b)| a.0 == b.0 && !(a.1 && b.1));
                let class = if is_locked { Class::Locked } else { Class::Race };
                classes[new.cell] = classes[new.cell].max(class);
            }
            past.insert(earlier.len());
            earlier.push(new);
        }
        pasts.insert(task, past);
    }
    classes
}

/// What is wrong with the causes of one cell's findings.
fn is_wrong(causes: &[Cause], class: Class, program: &Program, threads: usize) -> bool {
    let has = |wanted: fn(&Step) -> bool| program.iter().any(|it| wanted(&it.1));
    let has_locks = has(|step| matches!(step, Step::Access(Access { lock: Some(_), .. })));
    let blocks = has(|step| matches!(step, Step::Spawn(_, Way::Blocking)));
    let has_a_set = has(|step| matches!(step, Step::Spawn(_, Way::InASet)));
    // A lock may order a race's accesses in this run. So may a channel's insides, the parking of a thread that two blocking tasks have
    // had, and a set's wakers on the one thread.
    let of_a_race = |cause: &Cause| match cause {
        Cause::Unordered => threads > 1 || blocks,
        Cause::OneThread => threads == 1,
        Cause::Unprotected => {
            has_locks || blocks || has(|it| matches!(it, Step::Send(_))) || (has_a_set && threads == 1)
        }
        _ => false,
    };
    let is_allowed = |cause: &Cause| match cause {
        Cause::Synchronised => has_locks && class >= Class::Locked,
        _ => class == Class::Race && of_a_race(cause),
    };
    // A first write that a lock hands over is an initialisation, and gets no warning.
    let is_missed = class == Class::Race && !causes.iter().any(of_a_race);
    is_missed || !causes.iter().all(is_allowed)
}

fn fixture() -> PathBuf {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("asynchronous");
    support::write(&root.join("Cargo.toml"), MANIFEST);
    support::write(&root.join("src/main.rs"), include_str!("interpreter.rs"));
    support::write(&root.join("src/program.rs"), include_str!("program.rs"));
    root
}

fn run(root: &Path, seed: usize, threads: usize) -> Report {
    let json = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new("timeout");
    command.args(["900", env!("CARGO_BIN_EXE_cargo-strandcheck"), "strandcheck", "run", "--memory-limit=1G"]);
    command.arg("--json").arg(json.path()).args(["--".to_owned(), seed.to_string(), threads.to_string()]);
    support::remove_our_variables(&mut command);
    command.env("CARGO_TARGET_DIR", root.join("target")).current_dir(root).stdin(Stdio::null());
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 66)), "seed {seed} on {threads}: {stderr}");
    serde_json::from_slice(&fs::read(json).unwrap()).unwrap()
}

#[test]
fn async_programs_get_the_oracles_findings() {
    let (root, first) = (fixture(), variable("GENERATED_FIRST_SEED", 0));
    let (mut failures, mut seen) = (Vec::new(), BTreeSet::new());
    for seed in first..first + variable("GENERATED_PROGRAMS", 300).div_ceil(5) {
        let program = program::generate(seed as u64);
        let classes = oracle(&program);
        seen.extend(classes);
        for threads in [1, 2, 8] {
            let (report, mut causes) = (run(&root, seed, threads), BTreeMap::<_, Vec<_>>::new());
            for finding in &report.findings {
                causes.entry(finding.memory.as_ref().and_then(|it| it.size)).or_default().push(finding.cause);
            }
            let mut of = |cell: usize| causes.remove(&Some(1000 + cell as u64)).unwrap_or_default();
            let found: [_; CELLS] = std::array::from_fn(&mut of);
            if found.iter().zip(classes).any(|(causes, class)| is_wrong(causes, class, &program, threads))
                || !(causes.is_empty() && report.deadlocks.is_empty() && report.unchecked.is_empty())
            {
                let others = (causes, report.deadlocks.len(), report.unchecked.len());
                failures.push(format!("seed {seed} on {threads}: {found:?} and {others:?} for {classes:?}"));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(first != 0 || seen.len() == 3, "the programs have only {seen:?}");
}

#[test]
fn each_sort_of_difference_is_wrong() {
    let access = Step::Access(Access { cell: 0, writes: true, lock: None });
    let racy = vec![(0, Step::Spawn(1, Way::Plain)), (1, access), (0, access), (0, Step::Await(1))];
    let joined = vec![racy[0], racy[1], racy[3], racy[2]];
    assert_eq!([oracle(&racy)[0], oracle(&joined)[0]], [Class::Race, Class::None]);
    assert!(!is_wrong(&[Cause::Unordered], Class::Race, &racy, 2));
    for causes in [&[][..], &[Cause::OneThread], &[Cause::Unprotected]] {
        assert!(is_wrong(causes, Class::Race, &racy, 2), "{causes:?}");
    }
    assert!(is_wrong(&[Cause::Unordered], Class::Race, &racy, 1));
    assert!(is_wrong(&[Cause::Unordered], Class::None, &joined, 2));
}
