//! `run`, `test` and `nextest run`: one cargo command, and one report for all its processes.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::Result;
use strandcheck_report::{Gap, GapKind, Kind, Report};

use crate::call::{Action, Call, Options};
use crate::cargo::{Cargo, Plan};
use crate::console::Console;
use crate::gather::Gathered;
use crate::judge::Judge;
use crate::process::{self, Ending};
use crate::replay::Program;
use crate::workspace::Workspace;
use crate::{EXIT_WRONG_CALL, gather, steer, witness};

pub fn run(
    call: &Call,
    options: &Options,
    workspace: &Workspace,
    judge: &Judge<'_>,
    console: &Console,
) -> Result<u8> {
    let cargo = Cargo::prepare(call, options, workspace, console)?;
    let (mut command, mut journals) = cargo.command(&Plan::default())?;
    let began = Instant::now();
    let ending = process::supervise(process::start(&mut command)?, || {
        options.halt_on_first && journals.catch_up() && judge.fails(journals.findings())
    })?;
    let Some(mut gathered) = journals.finish(ending.reason("at the first finding").as_deref()) else {
        return match ending.code() {
            0 if !call.cargo.has(&["--no-run"]) => judge.conclude(gather::nothing_ran(), 0),
            _ => Ok(nothing_ran(&ending, judge)),
        };
    };
    let mut report = std::mem::take(&mut gathered.report);
    report.notes.extend(cargo.notes());
    if ending.stopped || ending.interrupt.is_some() {
        // The signal may have come between two test programs, when every journal was whole.
        if !report.unchecked.iter().any(|gap| gap.kind == GapKind::ProcessDied) {
            report.unchecked.push(Gap::new(
                GapKind::ProcessDied,
                "the call was stopped before its end",
                None,
            ));
        }
    } else if call.action != Action::Run && ending.code() != 0 && !call.cargo.has(&["--no-fail-fast"]) {
        report
            .notes
            .push("a test failed, so later ones may not have run; --no-fail-fast checks them all".into());
    }

    let mut status = ending.code();
    let was_stopped = ending.stopped || ending.interrupt.is_some();
    if options.witness && call.action == Action::Test && !was_stopped {
        status =
            witness::suite::search(&cargo, options, &mut report, began.elapsed(), console)?.unwrap_or(status);
    }
    if call.runs_tests() && !options.no_steer && options.steer.is_empty() && !was_stopped {
        let deadline = Instant::now()
            + options.steer_time.map_or(steer::DEFAULT_TIME, |it| Duration::from_secs(it.get()));
        for (program, suspects) in std::mem::take(&mut gathered.programs) {
            let run = |plan: &Plan<'_>| run_steered(&cargo, &program, plan, deadline, &mut status, console);
            steer::settle(&mut report, suspects, run, |plan| cargo.repeat(plan))?;
        }
    } else {
        steer::promote(&mut report);
        if options.steer.is_empty() {
            steer::advise(&mut report, &cargo.steering_command());
        }
    }
    judge.conclude(report, status)
}

/// Runs tests again, out of sight. Ctrl-C sets `status`.
fn run_steered(
    cargo: &Cargo<'_>,
    program: &Program,
    plan: &Plan<'_>,
    deadline: Instant,
    status: &mut u8,
    console: &Console,
) -> Result<Option<Report>> {
    if Instant::now() >= deadline || *status > 128 {
        return Ok(None);
    }
    console.status(
        "Steering",
        format_args!("the tests that have suspects ({} in this run)", plan.suspects.len()),
    );
    let (mut command, journals) = cargo.replay(program, plan)?;
    let child = process::start(command.stdout(Stdio::null()).stderr(Stdio::null()));
    let ending = child.and_then(|child| process::supervise(child, || Instant::now() >= deadline));
    let (Ok(ending), Some(Gathered { report, .. })) = (&ending, journals.finish(None)) else {
        let why = ending.map_or_else(|error| format!("{error:#}"), |ending| ending.describe());
        let name = gather::program_name(program.executable());
        let message = format!("`{name}` could not be run again ({why}), so its suspects were not steered");
        let mut report = Report::default();
        report.unchecked.push(Gap::new(GapKind::NotRepeated, message, None));
        return Ok(Some(report));
    };
    *status = ending.interrupt.map_or(*status, |signal| 128 + signal);
    // What a stopped run has shown still holds.
    Ok((!ending.stopped || report.has(Kind::DataRace)).then_some(report))
}

/// The exit status when cargo started no program. It has said why itself.
pub fn nothing_ran(ending: &Ending, judge: &Judge<'_>) -> u8 {
    judge.no_report();
    // Cargo exits with 1 for arguments that it does not know, and with 101 when a build fails.
    if ending.code() == 1 { EXIT_WRONG_CALL } else { ending.code() }
}
