//! A crate of programs on some dependencies, and the runs of its cases.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{self, write};
use crate::verdict;

/// A crate, and the programs that call it by its package's name.
pub struct Dependency {
    pub package: &'static str,
    /// A version, or a series that stands for its newest version.
    pub version: &'static str,
    pub programs: Vec<String>,
    /// Its source, if it is a member of the fixture's workspace.
    pub path: Option<PathBuf>,
}

struct Case {
    /// `package version::function`.
    name: String,
    expected: String,
}

pub struct Fixture {
    root: PathBuf,
    manifest: String,
    cases: Vec<Case>,
}

pub fn source_of(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/known").join(file)
}

fn read(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_else(|error| panic!("cannot read {}: {error}", file.display()))
}

/// Copies the text files below `from`, as `change` leaves them. That is given each file's path below `from`.
fn copy(from: &Path, to: &Path, change: impl Fn(&Path, String) -> String) {
    let mut paths = vec![from.to_owned()];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|it| it.unwrap().path()));
        } else if let Ok(text) = fs::read_to_string(&path) {
            let below = path.strip_prefix(from).unwrap();
            write(&to.join(below), change(below, text));
        }
    }
}

/// Each case's function, and what it expects.
fn cases_in(source: &str) -> impl Iterator<Item = (&str, &str)> {
    source.lines().zip(source.lines().skip(1)).filter_map(|(above, line)| {
        let function = line.strip_prefix("pub fn ")?.split('(').next()?;
        Some((
            function,
            above.strip_prefix("// expect: ").unwrap_or_else(|| panic!("{function} expects nothing")),
        ))
    })
}

impl Fixture {
    pub fn new(name: &str, dependencies: Vec<Dependency>) -> Self {
        let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("known").join(name);
        let mut manifest = format!(
            "[package]\nname = '{name}'\nedition = '2021'\n[workspace]\nexclude = ['patches']\n\
             [profile.dev]\ndebug = false\nincremental = false\n[dependencies]\nrayon = '~1.12'\n"
        );
        let (mut main, mut rows, mut cases) = ("mod common;\n".to_owned(), String::new(), Vec::new());
        write(&root.join("src/common.rs"), read(&source_of("common.rs")));

        for (at, Dependency { package, version, programs, path }) in dependencies.iter().enumerate() {
            let (library, mut features) = (package.replace('-', "_"), Vec::new());
            if !dependencies[..at].iter().any(|earlier| earlier.package == *package) {
                writeln!(main, "#[allow(unused_imports)] use ::dependency{at} as {library};").unwrap();
            }
            writeln!(main, "mod on{at} {{ use ::dependency{at} as {library}; use crate::common::*;").unwrap();
            for program in programs {
                let source = read(&source_of(program));
                write(&root.join("src").join(program), &source);
                writeln!(main, "include!({program:?});").unwrap();
                let wanted = source.lines().filter_map(|line| line.strip_prefix("// features: "));
                features.extend(wanted.flat_map(str::split_whitespace).map(str::to_owned));
                assert!(cases_in(&source).next().is_some(), "{program} has no case");
                for (function, expected) in cases_in(&source) {
                    let name = format!("{package} {version}::{function}");
                    writeln!(rows, "({name:?}, on{at}::{function}),").unwrap();
                    cases.push(Case { name, expected: expected.to_owned() });
                }
            }
            main.push_str("}\n");
            path.iter().for_each(|from| copy(from, &root.join("members").join(package), |_, text| text));
            let place = path.as_ref().map(|_| format!(", path = 'members/{package}'")).unwrap_or_default();
            let fields =
                format!("package = '{package}', version = '={version}', features = {features:?}{place}");
            writeln!(manifest, "dependency{at} = {{ {fields} }}").unwrap();
        }
        write(&root.join("src/main.rs"), format!("{main}fn main() {{ common::drive(&[\n{rows}]) }}\n"));
        write(&root.join("Cargo.toml"), &manifest);
        // An earlier run's lock file would keep a series at what was then its newest version.
        _ = fs::remove_file(root.join("Cargo.lock"));
        Self { root, manifest, cases }
    }

    /// Puts a changed copy in the place of each of these packages and versions.
    pub fn patch<'a>(
        &self,
        copies: impl Iterator<Item = (&'a str, &'a str, impl Fn(&Path, String) -> String)>,
    ) {
        let metadata = cargo_metadata::MetadataCommand::new().current_dir(&self.root).exec().unwrap();
        let mut manifest = format!("{}[patch.crates-io]\n", self.manifest);
        for (at, (package, version, change)) in copies.enumerate() {
            let is_it =
                |it: &&cargo_metadata::Package| it.name == package && it.version.to_string() == version;
            let published = &metadata.packages.iter().find(is_it).unwrap().manifest_path;
            let folder = format!("patches/{package}-{version}");
            copy(published.parent().unwrap().as_ref(), &self.root.join(&folder), change);
            writeln!(manifest, "copy{at} = {{ package = '{package}', path = '{folder}' }}").unwrap();
        }
        write(&self.root.join("Cargo.toml"), &manifest);
    }

    /// What is wrong with a case's run.
    fn fault(&self, case: &Case) -> Option<String> {
        let folder = tempfile::tempdir().unwrap();
        let json = folder.path().join("report.json");
        let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-strandcheck"));
        // On one worker, the sides of a join cannot really block each other.
        command
            .args(["strandcheck", "run", "--quiet", "--workers=1", "--memory-limit=1G", "--json"])
            .arg(&json);
        support::remove_our_variables(&mut command);
        // The fixtures share what they all depend on.
        command.env("CARGO_TARGET_DIR", self.root.with_file_name("target")).env("RUST_BACKTRACE", "0");
        command.env("RUSTFLAGS", "--cap-lints=allow");
        let output =
            command.args(["--", &case.name]).current_dir(&self.root).stdin(Stdio::null()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        let report = fs::read(json).unwrap_or_else(|_| panic!("no report:\n{stderr}"));
        let report: Value = serde_json::from_slice(&report).unwrap();
        let is_right = output.stdout.ends_with(b"done\n") && verdict::holds(&case.expected, &report);
        (!is_right).then(|| format!("{} is not `{}`:\n{stderr}", case.name, case.expected))
    }

    pub fn check(&self) {
        let word = std::env::var("KNOWN").unwrap_or_default();
        let chosen = self.cases.iter().filter(|case| case.name.contains(&word));
        let faults: Vec<_> = chosen.filter_map(|case| self.fault(case)).collect();
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}
