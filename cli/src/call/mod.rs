//! The command line: which arguments are ours, which cargo's, and which the program's.

mod defaults;
mod options;

use std::env;
use std::ffi::OsString;

use anyhow::{Result, anyhow, bail};
use clap::{CommandFactory, Parser};

pub use options::{Deny, Options, Split, VARIABLES};

use crate::cargo_args::{self, CargoArgs};
use crate::workspace::Workspace;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Run,
    Test,
    Bench,
    Nextest,
    Witness,
    Merge,
}

#[derive(Debug)]
pub struct Call {
    pub action: Action,
    pub cargo: CargoArgs,
    /// `--` and all that follows it.
    pub program: Vec<OsString>,
    ours: Vec<OsString>,
}

impl Call {
    /// Sorts the arguments after the executable's name. Ours may stand anywhere before the program's.
    pub fn parse(args: impl IntoIterator<Item = OsString>) -> Result<Self> {
        let mut args: Vec<_> = args.into_iter().collect();
        let mut program = args.split_off(args.iter().position(|arg| arg == "--").unwrap_or(args.len()));
        // Cargo repeats the subcommand's name; a direct call does not.
        let skip = usize::from(args.first().is_some_and(|first| first == "strandcheck"));
        let (ours, mut rest, own) = separate(args.into_iter().skip(skip));
        let typed = Options::try_parse_from(&ours)?;
        let action = take_action(&mut rest)?;
        if !own.is_empty() {
            program = [vec!["--".into()], own, program].concat();
        }
        match action {
            Action::Witness if typed.schedule.is_some() => {
                bail!("`witness` picks its own schedules; use `run --schedule` to repeat one")
            }
            Action::Witness if !typed.steer.is_empty() => {
                bail!("`witness` steers its own suspects; use `run --steer` to repeat a steered run")
            }
            Action::Test if typed.witness && typed.schedule.is_some() => {
                bail!("--witness picks its own schedules, so it cannot go with --schedule")
            }
            _ if typed.witness && action != Action::Test => {
                bail!("--witness is an option of `cargo strandcheck test`")
            }
            Action::Witness => {}
            _ if !typed.compare.is_empty() => bail!("--compare is an option of `cargo strandcheck witness`"),
            Action::Test if typed.witness => {}
            _ if typed.seeds.is_some() || typed.timeout.is_some() => {
                bail!("--seeds and --timeout are options of `cargo strandcheck witness`")
            }
            Action::Merge if !program.is_empty() => {
                bail!("`merge` runs no program, so nothing may follow `--`")
            }
            _ => {}
        }
        Ok(Self { action, cargo: CargoArgs::new(rest), program, ours })
    }

    pub fn runs_tests(&self) -> bool {
        matches!(self.action, Action::Test | Action::Bench | Action::Nextest)
    }

    /// The options in force: the command line's, over the environment's, over the manifests'.
    pub fn options(&self, workspace: &Workspace) -> Result<Options> {
        let mut args = match Options::try_parse_from(&self.ours)?.no_defaults {
            true => Vec::new(),
            false => defaults::arguments(&workspace.tables)?,
        };
        for (option, variable) in VARIABLES {
            if let Some(value) = env::var_os(variable).filter(|value| !value.is_empty()) {
                args.push(
                    defaults::argument(option, Some(&value)).map_err(|why| anyhow!("{variable}: {why}"))?,
                );
            }
        }
        Ok(Options::try_parse_from(args.iter().chain(&self.ours))?)
    }
}

/// Our arguments with their values; cargo's; and the program's, from its first word on.
fn separate(mut args: impl Iterator<Item = OsString>) -> (Vec<OsString>, Vec<OsString>, Vec<OsString>) {
    let mut table = Options::command();
    table.build();
    let (mut ours, mut rest) = (Vec::new(), Vec::new());
    while let Some(arg) = args.next() {
        let text = arg.to_string_lossy();
        let (name, attached) = text.split_once('=').map_or((&*text, false), |(name, _)| (name, true));
        let option = table.get_arguments().find(|option| {
            option.get_long().is_some_and(|long| name.strip_prefix("--") == Some(long))
                || option.get_short().is_some_and(|short| name == format!("-{short}"))
        });
        let Some(option) = option else {
            rest.push(arg);
            if ends_with_the_programs(&rest) {
                let own = rest.pop().into_iter().chain(args).collect();
                return (ours, rest, own);
            }
            continue;
        };
        ours.push(arg);
        if option.get_action().takes_values() && !attached {
            ours.extend(args.next());
        }
    }
    (ours, rest, Vec::new())
}

fn ends_with_the_programs(words: &[OsString]) -> bool {
    let mut words = words.to_vec();
    matches!(take_action(&mut words), Ok(Action::Run | Action::Witness))
        && cargo_args::start_of_the_programs(&words) < words.len()
}

/// Removes the command's words. Flags with no value, such as `-q`, may come before them.
fn take_action(rest: &mut Vec<OsString>) -> Result<Action> {
    const COMMANDS: &str = "the commands are run, test, bench, nextest run, witness and merge (see --help)";
    let mut word = || {
        let at = rest.iter().position(|arg| !arg.to_string_lossy().starts_with('-'))?;
        Some(rest.remove(at).to_string_lossy().into_owned())
    };
    Ok(match word().as_deref() {
        Some("run" | "r") => Action::Run,
        Some("test" | "t") => Action::Test,
        Some("nextest") if matches!(word().as_deref(), Some("run" | "r")) => Action::Nextest,
        Some("nextest") => bail!("of nextest's commands only `nextest run` can be checked"),
        Some("bench") => Action::Bench,
        Some("witness") => Action::Witness,
        Some("merge") => Action::Merge,
        Some("help") => return Err(Options::try_parse_from(["--help"]).unwrap_err().into()),
        Some(other) => bail!("`{other}` is not a command; {COMMANDS}"),
        None => bail!("no command was given; {COMMANDS}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Call> {
        Call::parse(line.split(' ').map(OsString::from))
    }

    #[test]
    fn ours_may_stand_anywhere_before_the_dashes() {
        let call =
            parse("strandcheck --workers 2 -q test -p a --json=r.json blur --stats -- --json x").unwrap();
        assert_eq!(call.action, Action::Test);
        assert_eq!(call.ours, ["--workers", "2", "--json=r.json", "--stats"]);
        assert_eq!(call.cargo.all(), ["-q", "-p", "a", "blur"]);
        assert_eq!(call.program, ["--", "--json", "x"]);
    }

    #[test]
    fn a_program_s_arguments_need_no_dashes() {
        let call =
            parse("run -qp a --bin b -Fx --stats --features=y in.txt --release --json a -- z").unwrap();
        assert_eq!(call.cargo.all(), ["-qp", "a", "--bin", "b", "-Fx", "--features=y"]);
        assert_eq!(call.program, ["--", "in.txt", "--release", "--json", "a", "--", "z"]);
        assert_eq!(parse("witness -r -").unwrap().program, ["--", "-"]);
    }

    #[test]
    fn a_wrong_call_names_its_fault() {
        for (line, words) in [
            ("strandcheck", "no command"),
            ("build", "`build` is not a command"),
            ("nextest list", "only `nextest run`"),
            ("run --workers 0", "1 or more"),
            ("run --json --release", "--release"),
            ("run --deny everything", "order-dependence, incomplete"),
            ("run --seeds 3", "options of `cargo strandcheck witness`"),
            ("witness --schedule hebrew", "picks its own"),
        ] {
            let error = parse(line).unwrap_err().to_string();
            assert!(error.contains(words), "{line}: {error}");
        }
    }
}
