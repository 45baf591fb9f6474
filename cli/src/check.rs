//! `run`, `test` and `nextest run`: one cargo command, and one report for all its processes.

use anyhow::Result;
use strandcheck_report::{Gap, GapKind};

use crate::call::{Action, Call, Options};
use crate::cargo::Cargo;
use crate::console::Console;
use crate::explore::{self, Explorer, Goal};
use crate::judge::Judge;
use crate::plan::Plan;
use crate::process::{self, Ending};
use crate::workspace::Workspace;
use crate::{EXIT_WRONG_CALL, gather};

pub fn run(
    call: &Call,
    options: &Options,
    workspace: &Workspace,
    judge: &Judge<'_>,
    console: &Console,
) -> Result<u8> {
    let cargo = Cargo::prepare(call, options, workspace, console)?;
    let (mut command, mut journals) = cargo.command(&Plan::default())?;
    let ending = process::supervise(process::start(&mut command)?, || {
        options.halt_on_first && journals.catch_up() && judge.fails(journals.findings())
    })?;
    let Some(mut gathered) = journals.finish(ending.reason("at the first finding").as_deref(), true) else {
        return match ending.code() {
            0 if !call.cargo.has(&["--no-run"]) => judge.conclude(gather::nothing_ran(), 0),
            _ => Ok(nothing_ran(&ending, judge)),
        };
    };
    let mut report = std::mem::take(&mut gathered.report);
    report.notes.extend(cargo.notes());
    if ending.stopped || ending.interrupt.is_some() {
        report.every_schedule = false;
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
    let goal = match call.action {
        _ if was_stopped || !options.steer.is_empty() => None,
        _ if options.witness => Some(Goal::AllFailures),
        _ if !call.runs_tests() || options.no_steer => None,
        Action::Bench => Some(Goal::Suspects),
        _ => Some(if options.schedule.is_some() { Goal::Suspects } else { Goal::Failures }),
    };
    if let Some(goal) = goal {
        let explorer = Explorer::new(&cargo, options, judge, console, goal, &mut report);
        status = explorer.explore_tests(&gathered.programs)?.unwrap_or(status);
    } else {
        explore::promote(&mut report);
        if options.steer.is_empty() {
            explore::advise(&mut report, &cargo.steering_command());
        }
    }
    judge.conclude(report, status)
}

/// The exit status when cargo started no program. It has said why itself.
pub fn nothing_ran(ending: &Ending, judge: &Judge<'_>) -> u8 {
    judge.no_report();
    // Cargo exits with 1 for arguments that it does not know, and with 101 when a build fails.
    if ending.code() == 1 { EXIT_WRONG_CALL } else { ending.code() }
}
