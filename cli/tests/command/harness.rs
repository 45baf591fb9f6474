//! Crates to check, and what a call on one gave.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;

use strandcheck_report::{Kind, Report};
use tempfile::TempDir;

/// Every path below has a space in it.
static HOME: LazyLock<PathBuf> =
    LazyLock::new(|| Path::new(env!("CARGO_TARGET_TMPDIR")).join("command tests"));

static FIXTURE: LazyLock<Crate> = LazyLock::new(|| {
    let fixture = Crate { root: HOME.join("work space") };
    fixture.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/command/fixture"), Path::new(""));
    let locked = Command::new(env!("CARGO")).arg("fetch").current_dir(&fixture.root).output().unwrap();
    assert!(locked.status.success(), "{}", String::from_utf8_lossy(&locked.stderr));
    fixture
});

/// The workspace in `fixture/`. Tests share it, so none may change it.
pub fn fixture() -> &'static Crate {
    &FIXTURE
}

pub fn target_dir() -> PathBuf {
    HOME.join("target")
}

pub struct Crate {
    pub root: PathBuf,
}

impl Crate {
    /// A crate for one test to change. `manifest` goes on from `[dependencies]`.
    pub fn scratch(name: &str, manifest: &str, main: &str) -> Self {
        let scratch = Self { root: HOME.join(name) };
        if scratch.root.exists() {
            fs::remove_dir_all(&scratch.root).unwrap();
        }
        let package = format!(
            "[package]\nname = '{name}'\nedition = '2024'\n[workspace]\n[profile.dev]\ndebug = false"
        );
        scratch.write("Cargo.toml", format!("{package}\n[dependencies]\n{manifest}\n"));
        scratch.write("Cargo.lock", fixture().read("Cargo.lock"));
        scratch.write("src/main.rs", main);
        scratch
    }

    /// Leaves a file that already has these contents alone, so that cargo does not rebuild.
    pub fn write(&self, file: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.root.join(file);
        if fs::read(&path).ok().as_deref() != Some(contents.as_ref()) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, contents).unwrap();
        }
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.root.join(file)).unwrap()
    }

    pub fn copy(&self, from: &Path, to: &Path) {
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            match entry.path().is_dir() {
                true => self.copy(&entry.path(), &to.join(entry.file_name())),
                false => self.write(to.join(entry.file_name()), fs::read(entry.path()).unwrap()),
            }
        }
    }

    /// The lines of a file that end in `// <- mark`.
    pub fn marked<'a>(&self, file: &'a str, mark: &str) -> Vec<(&'a str, u32)> {
        let (text, mark) = (self.read(file), format!("// <- {mark}"));
        text.lines()
            .zip(1..)
            .filter(|(line, _)| line.ends_with(&mark))
            .map(|(_, number)| (file, number))
            .collect()
    }

    /// `cargo strandcheck` with these words, untouched by the settings of whoever runs the tests.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-strandcheck"));
        command
            .arg("strandcheck")
            .args(words.split_whitespace())
            .current_dir(&self.root)
            .stdin(Stdio::null());
        // `STRANDCHECK_LLVM` stays, so that these tests can be run on another LLVM.
        let ours = |name: &str| {
            (name.starts_with("STRANDCHECK_") && name != "STRANDCHECK_LLVM") || name.starts_with("NEXTEST")
        };
        for name in
            std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).filter(|name| ours(name))
        {
            command.env_remove(name);
        }
        for name in ["NO_COLOR", "CARGO_TERM_COLOR", "RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS", "RUSTC_WRAPPER"]
        {
            command.env_remove(name);
        }
        command.env("CARGO_TARGET_DIR", target_dir()).env("RUST_BACKTRACE", "0");
        command
    }

    pub fn call(&self, words: &str) -> Called {
        self.call_with(words, |command| command)
    }

    /// Also asks for a JSON report, unless the words do.
    pub fn call_with(&self, words: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Called {
        let (mut command, folder) = self.reporting(words);
        Called::new(adjust(&mut command).output().unwrap(), folder)
    }

    pub fn reporting(&self, words: &str) -> (Command, TempDir) {
        let (mut command, folder) = (self.command(""), tempfile::tempdir().unwrap());
        command.arg("--json").arg(folder.path().join("report.json")).args(words.split_whitespace());
        (command, folder)
    }
}

#[derive(Debug)]
pub struct Called {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub json: Option<Vec<u8>>,
}

impl Called {
    pub fn new(output: Output, folder: TempDir) -> Self {
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
        Self {
            status: output.status.code(),
            stdout,
            stderr,
            json: fs::read(folder.path().join("report.json")).ok(),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no `{words}` in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn omits(self, words: &str) -> Self {
        assert!(!self.stderr.contains(words), "`{words}` in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, output: &str) -> Self {
        assert_eq!(self.stdout, output, "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn report(&self) -> Report {
        assert!(self.json.is_some(), "no report:\n{}", self.stderr);
        Report::from_bytes(self.json.as_ref().unwrap()).unwrap()
    }

    #[track_caller]
    pub fn kinds(&self) -> Vec<Kind> {
        self.report().findings.iter().map(|finding| finding.kind).collect()
    }
}
