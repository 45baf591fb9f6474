//! The cargo command that builds and runs a checked program.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use strandcheck_report::journal;

use crate::call::{Action, Call, Options, Split, VARIABLES};
use crate::cargo_args::CargoArgs;
use crate::config::BuildConfig;
use crate::console::Console;
use crate::gather::Journals;
use crate::kit::{self, Kit};
use crate::plan::{Plan, Trace};
use crate::replay::{self, Program};
use crate::workspace::Workspace;
use crate::{process, shell};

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
    pub fn command(&self, plan: &Plan) -> Result<(Command, Journals)> {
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
        cargo.args(self.args.all());
        self.kit.configure(&mut cargo, &self.build.tools);
        cargo.args(self.for_the_program(plan));
        self.with_settings(cargo, plan)
    }

    /// The same for a run of only this program, which an earlier command has started.
    pub fn replay(&self, program: &Program, plan: &Plan) -> Result<(Command, Journals)> {
        self.with_settings(program.command(self.runner(), plan), plan)
    }

    /// The user's runner.
    pub fn runner(&self) -> &[OsString] {
        &self.build.runner
    }

    fn with_settings(&self, mut cargo: Command, plan: &Plan) -> Result<(Command, Journals)> {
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
        let suspects = self.options.steer.iter().chain(&plan.suspects);
        cargo.env(journal::STEER, suspects.map(|suspect| format!("{suspect}\n")).collect::<String>());
        cargo.envs(plan.schedule.as_ref().map(|schedule| (journal::SCHEDULE, schedule.to_string())));
        cargo.envs(plan.workers.map(|workers| (journal::WORKERS, workers.to_string())));
        let trace = plan.trace.map_or("", |it| if matches!(it, Trace::Survey) { "survey" } else { "steps" });
        cargo.env(journal::TRACE, trace).env(journal::SKEW, if plan.skews { "1" } else { "" });
        let patience = plan.patience.or(self.options.patience.map(u64::from));
        cargo.env(journal::PATIENCE, patience.map(|seconds| seconds.to_string()).unwrap_or_default());
        cargo.env(journal::CHANCE, plan.chance.map(|seed| seed.to_string()).unwrap_or_default());
        if (plan.schedule.is_some() || self.options.schedule.is_some()) && plan.chance.is_none() {
            process::fix_addresses(&mut cargo);
        }
        Ok((cargo, journals))
    }

    /// `--` and all that follows it.
    fn for_the_program(&self, plan: &Plan) -> Vec<OsString> {
        // Nextest gives each test a process of its own, and takes no other option of libtest's.
        let plan = Plan {
            is_one_at_a_time: plan.is_one_at_a_time && self.call.action != Action::Nextest,
            ..plan.clone()
        };
        let words = replay::arguments(self.call.program.get(1..).unwrap_or_default(), &plan);
        if words.is_empty() { words } else { [vec!["--".into()], words].concat() }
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
    pub fn repeat(&self, plan: &Plan) -> String {
        let mut args: Vec<OsString> = match self.call.action {
            Action::Test => vec!["test".into()],
            Action::Bench => vec!["bench".into()],
            Action::Nextest => vec!["nextest".into(), "run".into()],
            _ => vec!["run".into()],
        };
        args.extend(
            plan.schedule.iter().flat_map(|schedule| ["--schedule".into(), schedule.to_string().into()]),
        );
        args.extend(
            plan.workers.into_iter().flat_map(|workers| ["--workers".into(), workers.to_string().into()]),
        );
        args.extend(plan.suspects.iter().map(|suspect| format!("--steer={suspect}").into()));
        args.extend(plan.patience.map(|seconds| format!("--patience={seconds}").into()));
        args.extend((plan.is_a_doctest && !self.args.has(&["--doc"])).then(|| "--doc".into()));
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
    fn own_arguments(&self, plan: &Plan) -> Vec<OsString> {
        let mut args = Vec::new();
        for ((option, variable), value) in VARIABLES.into_iter().zip(self.options.for_engine()) {
            if let Some(value) = value.filter(|_| variable != journal::SCHEDULE) {
                args.extend([format!("--{option}").into(), value.into()]);
            }
        }
        let mut cargos = self.call.cargo.clone();
        if plan.test.is_some() {
            // Nextest would share out the tests that are named.
            cargos.take("--partition");
        }
        args.extend(cargos.all().iter().cloned().chain(self.for_the_program(plan)));
        args
    }
}
