//! Running cargo to its end, and outliving it: there is a report to print after Ctrl-C too.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod portable;

use std::process::{Child, Command, ExitStatus};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use portable as system;

pub use system::{fix_addresses, interrupt};

const TICK: Duration = Duration::from_millis(25);
/// How long a process that is told to stop has to flush its journal before it is killed.
const GRACE: Duration = Duration::from_secs(3);

/// How a command came to its end.
#[derive(Clone, Copy, Debug)]
pub struct Ending {
    status: ExitStatus,
    /// We stopped it, because the caller said so.
    pub stopped: bool,
    /// The signal with which the user stopped the whole call.
    pub interrupt: Option<u8>,
}

impl Ending {
    /// The status as a shell gives it: 128 plus the signal for a process that one killed.
    pub fn code(&self) -> u8 {
        match (self.status.code(), system::fatal_signal(self.status)) {
            (Some(code), _) => code as u8,
            (None, signal) => 128 + signal.unwrap_or(0),
        }
    }

    /// The status in words.
    pub fn describe(&self) -> String {
        match system::fatal_signal(self.status) {
            Some(_) => format!("killed by {}", self.status),
            None => format!("exit status {}", self.code()),
        }
    }

    /// Why a process left no end to its journal, if we know. `when` completes "it was stopped".
    pub fn reason(&self, when: &str) -> Option<String> {
        match (self.stopped, self.interrupt, system::fatal_signal(self.status)) {
            (true, ..) => Some(format!("was stopped {when}")),
            (_, Some(_), _) => Some("was interrupted".to_owned()),
            (.., Some(_)) => Some(format!("was {}", self.describe())),
            _ => None,
        }
    }
}

pub fn start(command: &mut Command) -> Result<Child> {
    system::outlive_children();
    command.spawn().with_context(|| format!("cannot start {}", command.get_program().display()))
}

/// Waits for a child. `should_stop` is asked every [`TICK`], and ends the child and all that it started.
pub fn supervise(mut child: Child, mut should_stop: impl FnMut() -> bool) -> Result<Ending> {
    let (sender, ended) = mpsc::channel();
    thread::spawn(move || sender.send(child.wait()));
    let mut stopped: Option<Instant> = None;
    let status = loop {
        system::pass_on_signal();
        match ended.recv_timeout(TICK) {
            Ok(status) => break status.context("cannot wait for cargo")?,
            Err(RecvTimeoutError::Disconnected) => bail!("cannot wait for cargo"),
            Err(RecvTimeoutError::Timeout) => {}
        }
        match stopped {
            None if should_stop() => {
                system::stop_all();
                stopped = Some(Instant::now());
            }
            Some(since) if since.elapsed() > GRACE => system::kill_all(),
            _ => {}
        }
    };
    system::pass_on_signal();
    let interrupt = system::interrupt();
    if stopped.is_some() || interrupt.is_some() {
        // `cargo test` dies at once, while the test program may still be writing its journal.
        let since = stopped.unwrap_or_else(Instant::now);
        while system::any_left() && since.elapsed() < GRACE {
            thread::sleep(TICK);
        }
        system::kill_all();
    }
    Ok(Ending { status, stopped: stopped.is_some(), interrupt })
}

/// Starts a child that needs no terminal, in a process group of its own.
pub fn start_apart(command: &mut Command) -> Result<Child> {
    system::set_apart(command);
    start(command)
}

/// Waits for such a child until `deadline`, and then ends all that is left of its group. Several threads may do so at once.
pub fn supervise_apart(mut child: Child, deadline: Instant) -> Result<Ending> {
    let mut stopped = false;
    while !system::await_end(&child, TICK) {
        if Instant::now() >= deadline || interrupt().is_some() {
            stopped = true;
            break;
        }
    }
    // The child has not been reaped, so its number is still its group's.
    system::kill_group(&child);
    Ok(Ending { status: child.wait().context("cannot wait for a program")?, stopped, interrupt: interrupt() })
}
