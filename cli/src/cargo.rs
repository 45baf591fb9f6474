//! The cargo command that builds and runs a checked program.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use strandcheck_report::journal::{self, Suspect};

use crate::call::{Action, Call, CargoArgs, Options, Schedule, Split, VARIABLES};
use crate::config::BuildConfig;
use crate::console::Console;
use crate::gather::Journals;
use crate::kit::{self, Kit};
use crate::replay::Program;
use crate::shell;
use crate::workspace::Workspace;

/// The options that say which targets cargo is to build.
const TARGET_SELECTION: [&str; 10] = [
    "--lib",
    "--bin",
    "--bins",
    "--example",
    "--examples",
    "--test",
    "--tests",
    "--bench",
    "--benches",
    "--all-targets",
];

/// How one run differs from what the user asked for.
#[derive(Clone, Copy, Default)]
pub struct Plan<'a> {
    pub schedule: Option<Schedule>,
    /// The size of the default pool.
    pub workers: Option<usize>,
    /// What it is to be steered for.
    pub suspects: &'a [Suspect],
    /// The only tests to run; if none is named, all.
    pub tests: &'a [String],
}

pub struct Cargo<'a> {
    call: &'a Call,
    options: &'a Options,
    workspace: &'a Workspace,
    /// The user's arguments, without those that we set ourselves.
    args: CargoArgs,
    folder: PathBuf,
    kit: Kit,
    build: BuildConfig,
}

impl<'a> Cargo<'a> {
    pub fn prepare(
        call: &'a Call,
        options: &'a Options,
        workspace: &'a Workspace,
        console: &Console,
    ) -> Result<Self> {
        let mut args = call.cargo.clone();
        let build = BuildConfig::load(&args)?;
        args.take("--target-dir");
        let targets = args.take("--target");
        let folder = path::absolute(workspace.target_dir.join("strandcheck"))?;
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let kit =
            kit::prepare(&folder, build.rustc.as_deref().unwrap_or(Path::new("rustc")).as_os_str(), console)?;
        if let Some(other) = targets.iter().find(|target| **target != *kit.host && *target != "host-tuple") {
            bail!(
                "cannot check for the target `{}`: only this machine's, {}, is supported",
                other.display(),
                kit.host
            );
        }
        Ok(Self { call, options, workspace, args, folder, kit, build })
    }

    /// A command for one run, and the new folder in which its processes will keep their journals.
    pub fn command(&self, plan: &Plan<'_>) -> Result<(Command, Journals)> {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        match self.call.action {
            Action::Test | Action::Bench => cargo.arg("test"),
            Action::Nextest => cargo.args(["nextest", "run"]),
            _ => cargo.arg("run"),
        };
        if self.call.action == Action::Bench {
            // A benchmark that is not given `--bench` runs once.
            cargo.args((!self.args.has(&TARGET_SELECTION)).then_some("--benches"));
            cargo.args((!self.args.has(&["--profile", "--release", "-r"])).then_some("--profile=bench"));
        }
        // A chosen schedule may well make a test fail, or crash.
        if plan.schedule.is_some() && self.call.action == Action::Test && !self.args.has(&["--no-fail-fast"])
        {
            cargo.arg("--no-fail-fast");
        }
        cargo.args(self.args.all());
        self.kit.configure(&mut cargo, &self.build.tools);
        cargo.args(self.for_the_program(plan));
        self.with_settings(cargo, plan)
    }

    /// The same for a run of only this program, which an earlier command has started.
    pub fn replay(&self, program: &Program, plan: &Plan<'_>) -> Result<(Command, Journals)> {
        self.with_settings(program.command(&self.build.runner, plan.tests), plan)
    }

    fn with_settings(&self, mut cargo: Command, plan: &Plan<'_>) -> Result<(Command, Journals)> {
        let journals = Journals::create(&self.folder, &self.build.runner)?;
        cargo.env(journal::FOLDER, journals.folder()).env(journal::ROOT, &self.workspace.root);
        cargo.env(journal::COMMAND, std::process::id().to_string());
        cargo.env(strandcheck_pass::MEMBERS, self.workspace.namesakes.join("\n"));
        for ((_, variable), value) in VARIABLES.into_iter().zip(self.options.for_engine()) {
            match value {
                Some(value) => cargo.env(variable, value),
                None => cargo.env_remove(variable),
            };
        }
        cargo.envs(self.options.suppressions.as_ref().map(|_| (journal::EVERY_STACK, "1")));
        let suspects = self.options.steer.iter().chain(plan.suspects);
        cargo.env(journal::STEER, suspects.map(|suspect| format!("{suspect}\n")).collect::<String>());
        cargo.envs(plan.schedule.map(|schedule| (journal::SCHEDULE, schedule.to_string())));
        cargo.envs(plan.workers.map(|workers| (journal::WORKERS, workers.to_string())));
        Ok((cargo, journals))
    }

    /// `--` and all that follows it.
    fn for_the_program(&self, plan: &Plan<'_>) -> Vec<OsString> {
        let mut words = self.call.program.clone();
        if !plan.tests.is_empty() && self.call.runs_tests() {
            let missing =
                ["--", "--exact"].into_iter().filter(|word| !self.call.program.iter().any(|it| it == word));
            words.extend(missing.map(OsString::from).chain(plan.tests.iter().map(OsString::from)));
        }
        // A seed's choices go to whichever test asks first.
        let has_threads = words.iter().any(|word| word.to_string_lossy().starts_with("--test-threads"));
        if plan.schedule.is_some()
            && plan.suspects.is_empty()
            && self.call.action == Action::Test
            && !has_threads
        {
            words.extend(
                words.is_empty().then_some("--").into_iter().chain(["--test-threads=1"]).map(OsString::from),
            );
        }
        words
    }

    /// What the way that we build and run leaves out.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.options.split == Some(Split::Rayon) {
            notes.push("--split rayon keeps rayon's own chunks, so races between the items of one chunk were not sought".to_owned());
        }
        if !self.workspace.passed_over.is_empty() && !self.options.no_defaults {
            notes.push(format!(
                "the [package.metadata.strandcheck] of {} did not apply, because several packages were selected; \
                 use [workspace.metadata.strandcheck]",
                self.workspace.passed_over.join(", ")
            ));
        }
        notes
    }

    /// The command with which a user carries `plan` out.
    pub fn repeat(&self, plan: &Plan<'_>) -> String {
        let mut args: Vec<OsString> = match self.call.action {
            Action::Test => vec!["test".into()],
            Action::Bench => vec!["bench".into()],
            Action::Nextest => vec!["nextest".into(), "run".into()],
            _ => vec!["run".into()],
        };
        args.extend(
            plan.schedule.into_iter().flat_map(|schedule| ["--schedule".into(), schedule.to_string().into()]),
        );
        args.extend(
            plan.workers.into_iter().flat_map(|workers| ["--workers".into(), workers.to_string().into()]),
        );
        args.extend(plan.suspects.iter().map(|suspect| format!("--steer={suspect}").into()));
        shell::command([args, self.own_arguments(plan)].concat())
    }

    /// The command that would steer this call's suspects.
    pub fn steering_command(&self) -> String {
        match self.call.action {
            Action::Run => {
                shell::command([vec!["witness".into()], self.own_arguments(&Plan::default())].concat())
            }
            _ => self.repeat(&Plan::default()),
        }
    }

    /// The user's own options for the engine but the schedule, and then all of theirs for cargo and the program.
    fn own_arguments(&self, plan: &Plan<'_>) -> Vec<OsString> {
        let mut args = Vec::new();
        for ((option, variable), value) in VARIABLES.into_iter().zip(self.options.for_engine()) {
            if let Some(value) = value.filter(|_| variable != journal::SCHEDULE) {
                args.extend([format!("--{option}").into(), value.into()]);
            }
        }
        let mut cargos = self.call.cargo.clone();
        if !plan.tests.is_empty() {
            // Nextest would share out the tests that are named.
            cargos.take("--partition");
        }
        args.extend(cargos.all().iter().cloned().chain(self.for_the_program(plan)));
        args
    }
}
