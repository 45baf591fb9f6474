//! The `cargo strandcheck` command.
//!
//! A call goes one way: `call` reads the arguments, `cargo` builds and runs with the engine that `kit`
//! provides, `gather` turns the processes' journals into a report, `explore` adds what other schedules show, and `judge` filters it, writes it out
//! and picks the exit status.

mod call;
mod cargo;
mod cargo_args;
mod check;
mod config;
mod console;
mod explore;
mod gather;
mod judge;
mod kit;
mod output;
mod plan;
mod process;
mod replay;
mod shell;
mod witness;
mod workspace;

use std::process::ExitCode;

use anyhow::Result;

use crate::call::{Action, Call};
use crate::console::Console;
use crate::judge::Judge;
use crate::workspace::Workspace;

/// A data race or a denied finding, as ThreadSanitizer has it.
const EXIT_FOUND: u8 = 66;
/// A wrong call, or a check that could not be made.
const EXIT_WRONG_CALL: u8 = 2;

fn main() -> ExitCode {
    if let Some(status) = kit::wrap_if_asked() {
        return status;
    }
    ExitCode::from(run().unwrap_or_else(|error| {
        match error.downcast::<clap::Error>() {
            Ok(usage) => usage.exit(),
            Err(error) => console::error(&error),
        }
        EXIT_WRONG_CALL
    }))
}

fn run() -> Result<u8> {
    let call = Call::parse(std::env::args_os().skip(1))?;
    let workspace = match call.action {
        Action::Merge => Workspace::find_if_any(&call.cargo)?,
        _ => Workspace::find(&call.cargo)?,
    };
    let options = call.options(&workspace)?;
    let console = Console::new(&call.cargo);
    let judge = Judge::new(&options, &workspace, &console)?;
    match call.action {
        Action::Run | Action::Test | Action::Bench | Action::Nextest => {
            check::run(&call, &options, &workspace, &judge, &console)
        }
        Action::Witness => witness::run(&call, &options, &workspace, &judge, &console),
        Action::Merge => judge.conclude(judge::read_reports(call.cargo.clone().files()?)?, 0),
    }
}
