//! What we write to standard error. A closed or full stream must not change the exit status.

use std::env;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use strandcheck_report::printable;

use crate::cargo_args::CargoArgs;

pub struct Console {
    pub colour: bool,
    is_terminal: bool,
    is_quiet: bool,
}

impl Console {
    /// Colour follows cargo's `--color`, then `NO_COLOR`, then `CARGO_TERM_COLOR`, then the terminal.
    pub fn new(args: &CargoArgs) -> Self {
        let terminal = io::stderr().is_terminal() && env::var_os("TERM").is_none_or(|term| term != "dumb");
        let no_color = env::var_os("NO_COLOR").filter(|value| !value.is_empty()).map(|_| "never".into());
        let wish = args.values("--color").pop().filter(|wish| wish != "auto");
        let colour = match wish.or(no_color).or_else(|| env::var_os("CARGO_TERM_COLOR")) {
            Some(wish) if wish == "always" => true,
            Some(wish) if wish == "never" => false,
            _ => terminal,
        };
        Self { colour, is_terminal: terminal, is_quiet: args.has(&["-q", "--quiet"]) }
    }

    /// Says what is going on, in cargo's manner, on a terminal only.
    pub fn progress(&self, verb: &str, what: impl Display) {
        if self.is_terminal {
            self.status(verb, what);
        }
    }

    /// The same, in a log too: for a step that takes long enough to need explaining.
    pub fn status(&self, verb: &str, what: impl Display) {
        match (!self.is_quiet, self.colour) {
            (true, true) => print(format_args!("\x1b[1;32m{verb:>12}\x1b[0m {what}")),
            (true, false) => print(format_args!("{verb:>12} {what}")),
            (false, _) => {}
        }
    }
}

pub fn print(text: impl Display) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn error(error: &anyhow::Error) {
    let lines: Vec<_> = format!("{error:#}").lines().map(printable).collect();
    print(format_args!("error: {}", lines.join("\n")));
}
