//! `witness`: run a program under the English schedule, and then explore it.

use std::io::{self, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use strandcheck_schedule::Schedule;

use crate::call::{Call, Options};
use crate::cargo::Cargo;
use crate::console::Console;
use crate::explore::{Explorer, Goal, Input, Outcome};
use crate::judge::Judge;
use crate::plan::{Plan, Trace};
use crate::workspace::Workspace;
use crate::{EXIT_WRONG_CALL, check, gather, process};

pub fn run(
    call: &Call,
    options: &Options,
    workspace: &Workspace,
    judge: &Judge<'_>,
    console: &Console,
) -> Result<u8> {
    let (cargo, input) = (Cargo::prepare(call, options, workspace, console)?, Input::default());
    let plan = Plan { trace: Some(Trace::Survey), ..Plan::of(Schedule::English) };
    let (mut command, mut journals) = cargo.command(&plan)?;
    let output = tempfile::tempfile_in(journals.folder()).context("cannot keep the program's output")?;
    let mut child = process::start(command.stdin(Stdio::piped()).stdout(output.try_clone()?))?;
    input.replay_into(&mut child);

    let limit = options.timeout.map(|seconds| Duration::from_secs(seconds.get()));
    let (mut began, mut is_late) = (None, false);
    let ending = process::supervise(child, || {
        began = began.or_else(|| journals.any_started().then(Instant::now));
        is_late = limit.zip(began).is_some_and(|(limit, began)| began.elapsed() > limit);
        is_late || (options.halt_on_first && journals.catch_up() && judge.fails(journals.findings()))
    })?;
    let time = began.map_or(Duration::ZERO, |began| began.elapsed());
    let outcome = Outcome::read(output, &options.compare, &ending)?;
    let _ = io::stdout().write_all(&outcome.output).and_then(|()| io::stdout().flush());

    let when = match limit.filter(|_| is_late) {
        Some(limit) => format!("after {} s of the schedule english", limit.as_secs()),
        None => "at the first finding".to_owned(),
    };
    let Some(mut gathered) = journals.finish(ending.reason(&when).as_deref(), true) else {
        return match ending.code() {
            0 => judge.conclude(gather::nothing_ran(), 0),
            _ => Ok(check::nothing_ran(&ending, judge)),
        };
    };
    let mut report = std::mem::take(&mut gathered.report);
    report.notes.extend(cargo.notes());
    let unread: Vec<_> = outcome.unread_files().collect();
    let interrupt = match ending.interrupt {
        Some(signal) => Some(128 + signal),
        None => Explorer::new(&cargo, options, judge, console, Goal::Results(&input), &mut report)
            .explore_program(&gathered.programs, outcome, time)?,
    };
    // If some schedule had written it, that would be a witness.
    let is_unread = !unread.is_empty() && report.witnesses.is_empty();
    report.unchecked.extend(unread.into_iter().filter(|_| is_unread).map(gather::not_compared));
    judge.conclude(report, interrupt.unwrap_or(if is_unread { EXIT_WRONG_CALL } else { ending.code() }))
}
