//! Holds the command against small rayon, thread and async programs with known verdicts: debug and release, 1, 2 and 8 workers.
//!
//! A kernel is a `pub fn` in `kernels/src` under a line `// expect: VERDICT`, or `// expect: VERDICT, with avx2`.
//! The lines that its finding must name end in `// <-`. Each runs in a process of its own, but one call of the
//! command covers all that expect the same. `KERNELS=word` runs those whose `module::name` contains the word.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

const RACE_EXIT: i32 = 66;

/// The files that hold no kernels.
const SUPPORT: [&str; 3] = ["common", "own_allocator", "system_allocator"];

struct Program {
    name: &'static str,
    /// `None` for all.
    only_module: Option<&'static str>,
}

const PROGRAMS: [Program; 2] = [
    Program { name: "system-allocator", only_module: None },
    Program { name: "own-allocator", only_module: Some("heap") },
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Expect {
    /// A data race on the marked lines, and on no others.
    DataRace,
    /// A data race on the marked lines under `witness`. One run gives that too, or else a suspect.
    HiddenRace,
    /// A deadlock that names all the marked lines, and no data race.
    Deadlock,
    /// An order dependence on the marked lines, and no data race.
    OrderDependence,
    /// An order dependence under a lock on the marked lines, and no data race, suspect or gap.
    OnlyLocked,
    /// A conflict on the marked lines that only a runtime of one thread keeps from being a race, and no other finding.
    OneThread,
    /// Warnings and gaps are allowed.
    NoDataRace,
    /// No finding, and no gap.
    Clean,
    /// A gap, at a marked line if there is one, and no data race.
    Incomplete,
}

const VERDICTS: [(&str, Expect); 9] = [
    ("data-race", Expect::DataRace),
    ("hidden-race", Expect::HiddenRace),
    ("deadlock", Expect::Deadlock),
    ("order-dependence", Expect::OrderDependence),
    ("only-locked", Expect::OnlyLocked),
    ("one-thread", Expect::OneThread),
    ("no-data-race", Expect::NoDataRace),
    ("clean", Expect::Clean),
    ("incomplete", Expect::Incomplete),
];

struct Kernel {
    module: String,
    /// `module::function`.
    name: String,
    expect: Expect,
    needs_avx2: bool,
    marks: Vec<u64>,
}

impl Kernel {
    fn parse_all(module: &str, source: &str) -> Vec<Self> {
        let (mut kernels, mut header) = (Vec::<Self>::new(), None);
        for (line, number) in source.lines().zip(1..) {
            if let Some(words) = line.strip_prefix("// expect: ") {
                header = Some(words);
            } else if let Some(function) = line.strip_prefix("pub fn ") {
                let name = format!("{module}::{}", function.split('(').next().unwrap());
                let words = header.take().unwrap_or_else(|| panic!("{name} expects nothing"));
                let verdict = words.trim_end_matches(", with avx2");
                let known = VERDICTS.iter().find(|known| known.0 == verdict);
                let expect = known.unwrap_or_else(|| panic!("{name}: no such verdict")).1;
                let needs_avx2 = verdict != words;
                kernels.push(Self { module: module.into(), name, expect, needs_avx2, marks: Vec::new() });
            } else if line.ends_with("// <-") {
                kernels.last_mut().expect("a mark outside a kernel").marks.push(number);
            }
        }
        kernels
    }

    fn is_marked(&self, place: &Value) -> bool {
        place["file"] == format!("src/{}.rs", self.module)
            && self.marks.iter().any(|&line| place["line"] == line)
    }

    /// Whether both accesses of a finding are on this kernel's marks.
    fn marks(&self, finding: &Value) -> bool {
        let is_by_its_search = |access: &Value| {
            access["file"].as_str().unwrap().contains("regex-automata")
                && list(&access["stack"]).iter().any(|frame| self.is_marked(frame))
        };
        list(&finding["accesses"]).iter().all(|access| self.is_marked(access) || is_by_its_search(access))
    }

    fn is_missed(&self, report: &Value, command: &str) -> bool {
        let has = |field: &str, value: &str| {
            list(&report["findings"]).iter().any(|it| it[field] == value && self.marks(it))
        };
        let names_all = |deadlock: &Value| {
            let places = list(&deadlock["places"]);
            self.marks
                .iter()
                .all(|&line| places.iter().any(|place| self.is_marked(place) && place["line"] == line))
        };
        !match self.expect {
            Expect::DataRace => has("kind", "data-race"),
            Expect::OrderDependence => has("kind", "order-dependence"),
            Expect::OnlyLocked => has("cause", "synchronised"),
            Expect::OneThread => has("cause", "one-thread"),
            Expect::HiddenRace => {
                has("kind", "data-race") || (command == "run" && has("cause", "unprotected"))
            }
            Expect::Deadlock => list(&report["deadlocks"]).iter().any(names_all),
            Expect::Incomplete => {
                self.marks.is_empty()
                    || list(&report["unchecked"]).iter().any(|it| self.is_marked(&it["place"]))
            }
            Expect::NoDataRace | Expect::Clean => true,
        }
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a JSON array")
}

/// The kernels as a crate that can be built.
struct Fixture {
    root: PathBuf,
    kernels: Vec<Kernel>,
}

static FIXTURE: LazyLock<Fixture> = LazyLock::new(Fixture::new);

impl Fixture {
    fn new() -> Self {
        let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/kernels");
        let mut fixture =
            Self { root: Path::new(env!("CARGO_TARGET_TMPDIR")).join("kernels"), kernels: Vec::new() };
        fixture.write("Cargo.toml", &fs::read_to_string(from.join("Cargo.toml.in")).unwrap());

        let mut paths: Vec<_> =
            fs::read_dir(from.join("src")).unwrap().map(|it| it.unwrap().path()).collect();
        paths.sort();
        for path in paths {
            let (module, source) =
                (path.file_stem().unwrap().to_str().unwrap(), fs::read_to_string(&path).unwrap());
            fixture.write(&format!("src/{module}.rs"), &source);
            if !SUPPORT.contains(&module) {
                fixture.kernels.extend(Kernel::parse_all(module, &source));
            }
        }
        for program in &PROGRAMS {
            fixture.write(&format!("src/{}.table", program.name), &fixture.table(program));
        }
        let fetched = Command::new(env!("CARGO")).arg("fetch").current_dir(&fixture.root).output().unwrap();
        assert!(fetched.status.success(), "{}", String::from_utf8_lossy(&fetched.stderr));
        fixture
    }

    fn write(&self, file: &str, contents: &str) {
        support::write(&self.root.join(file), contents);
    }

    fn kernels_of(&self, program: &Program) -> impl Iterator<Item = &Kernel> {
        self.kernels.iter().filter(|kernel| program.only_module.is_none_or(|only| only == kernel.module))
    }

    /// A program's modules and its `main`.
    fn table(&self, program: &Program) -> String {
        let mut modules: Vec<_> =
            self.kernels_of(program).map(|it| format!("mod {};\n", it.module)).collect();
        modules.dedup();
        let rows: Vec<_> = self.kernels_of(program).map(|it| format!("({0:?}, {0}),\n", it.name)).collect();
        format!("{}fn main() {{ common::drive(&[\n{}]) }}\n", modules.concat(), rows.concat())
    }
}

struct Configuration<'a> {
    command: &'a str,
    program: &'a Program,
    profile: &'a str,
    workers: &'a str,
}

impl Configuration<'_> {
    /// The exit status, the report and the standard error of one call.
    fn call(&self, kernels: &[&Kernel]) -> (Option<i32>, Value, String) {
        let folder = tempfile::tempdir().unwrap();
        let json = folder.path().join("report.json");
        let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-strandcheck"));
        command.args([
            "strandcheck",
            self.command,
            "--quiet",
            "--profile",
            self.profile,
            "--bin",
            self.program.name,
        ]);
        command.args(["--workers", self.workers, "--json"]).arg(&json);
        command.args((self.command == "witness").then_some("--seeds=0"));
        command.arg("--").args(kernels.iter().map(|kernel| &kernel.name));
        support::remove_our_variables(&mut command);
        command.env("CARGO_TARGET_DIR", FIXTURE.root.join("target")).env("RUST_BACKTRACE", "0");
        let output = command.current_dir(&FIXTURE.root).stdin(Stdio::null()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        let report = fs::read(json).unwrap_or_else(|_| panic!("no report:\n{stderr}"));
        (output.status.code(), serde_json::from_slice(&report).unwrap(), stderr)
    }

    /// What is wrong with one call on kernels that all expect the same.
    fn faults(&self, kernels: &[&Kernel]) -> Vec<String> {
        let (status, mut report, stderr) = self.call(kernels);
        // The allocator's own lists are beyond the check, which says so.
        if self.program.only_module.is_some() {
            let gaps = report["unchecked"].as_array_mut().unwrap();
            gaps.retain(|gap| !gap["message"].as_str().unwrap().contains("the global allocator"));
        }
        let (expect, findings) = (kernels[0].expect, list(&report["findings"]));
        let is_race = |finding: &Value| finding["kind"] == "data-race";

        let missed = kernels.iter().filter(|kernel| kernel.is_missed(&report, self.command));
        let mut faults: Vec<_> = missed.map(|kernel| format!("{} was missed", kernel.name)).collect();
        for finding in findings {
            let allowed = match expect {
                Expect::Clean => false,
                Expect::OnlyLocked => finding["cause"] == "synchronised",
                Expect::OneThread => kernels.iter().any(|kernel| kernel.marks(finding)) && !is_race(finding),
                Expect::DataRace | Expect::HiddenRace
                    if kernels.iter().any(|kernel| kernel.marks(finding)) =>
                {
                    true
                }
                _ => !is_race(finding),
            };
            if !allowed {
                let place =
                    |access: &Value| format!("{}:{}", access["file"].as_str().unwrap(), access["line"]);
                let places: Vec<_> = list(&finding["accesses"]).iter().map(place).collect();
                faults.push(format!("a false {} at {}", finding["kind"], places.join(" and ")));
            }
        }
        let deadlocks = list(&report["deadlocks"]);
        if expect != Expect::Deadlock {
            faults.extend(deadlocks.iter().map(|it| {
                format!("a false deadlock at {}:{}", it["places"][0]["file"], it["places"][0]["line"])
            }));
        }
        let verdict = &report["verdict"];
        let has_gaps = !list(&report["unchecked"]).is_empty();
        if (expect == Expect::Clean && verdict != "clean" && self.program.only_module.is_none())
            || (matches!(expect, Expect::Clean | Expect::OnlyLocked) && has_gaps)
            || (expect == Expect::Incomplete && (verdict != "incomplete" || !has_gaps))
        {
            faults.push(format!("the verdict is {verdict}, with the gaps {}", report["unchecked"]));
        }
        // A data race sets the exit status, whatever the program's was.
        if let Some(line) =
            stderr.lines().find(|line| line.starts_with("kernels failed") && expect != Expect::Deadlock)
        {
            faults.push(line.into());
        } else if status
            != Some(if findings.iter().any(is_race) || !deadlocks.is_empty() { RACE_EXIT } else { 0 })
        {
            faults.push(format!("exit status {status:?}:\n{stderr}"));
        }
        let Self { command, program, profile, workers } = self;
        let describe =
            |fault| format!("{}, {command}, {profile}, {workers} workers, {expect:?}: {fault}", program.name);
        faults.into_iter().map(describe).collect()
    }
}

fn check(profile: &str) {
    let word = std::env::var("KERNELS").unwrap_or_default();
    let chosen =
        |it: &&Kernel| it.name.contains(&word) && (!it.needs_avx2 || is_x86_feature_detected!("avx2"));
    assert!(FIXTURE.kernels.iter().any(|kernel| chosen(&kernel)), "no kernel to run");
    let mut faults = Vec::new();
    for program in &PROGRAMS {
        for (_, expect) in VERDICTS {
            let kernels: Vec<_> =
                FIXTURE.kernels_of(program).filter(chosen).filter(|kernel| kernel.expect == expect).collect();
            // One kernel's gap would pass for another's.
            let per_call = if expect == Expect::Incomplete { 1 } else { usize::MAX };
            for workers in ["1", "2", "8"] {
                let configuration = Configuration { command: "run", program, profile, workers };
                faults.extend(kernels.chunks(per_call).flat_map(|kernels| configuration.faults(kernels)));
            }
            if expect == Expect::HiddenRace && !kernels.is_empty() {
                faults.extend(
                    Configuration { command: "witness", program, profile, workers: "2" }.faults(&kernels),
                );
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn debug_builds_get_the_expected_verdicts() {
    check("dev");
}

#[test]
fn release_builds_get_the_expected_verdicts() {
    check("release");
}
