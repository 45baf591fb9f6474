//! What a checked process tells `cargo strandcheck`, and the settings that it is given.
//!
//! Each process appends one JSON [`Event`] a line, with a single write, to a file of its own in the folder
//! that [`FOLDER`] names. So whatever it found survives its death. Both ends come from one build of the
//! command: this is not a stable format.
#![doc(hidden)]

use std::ffi::OsString;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Deadlock, Finding, Gap, Place, Report, Stats};

/// The folder for journals, which are named `*.jsonl`.
pub const FOLDER: &str = "STRANDCHECK_JOURNAL";
/// The extension of the copy that a doctest leaves of its executable, beside its journal.
pub const KEPT_EXECUTABLE: &str = "program";
/// The command's process id.
pub const COMMAND: &str = "STRANDCHECK_COMMAND";
/// The size of the default pool.
pub const WORKERS: &str = "STRANDCHECK_WORKERS";
/// `hybrid`, `order` or `bags`.
pub const ALGORITHM: &str = "STRANDCHECK_ALGORITHM";
/// `items` or `rayon`.
pub const SPLIT: &str = "STRANDCHECK_SPLIT";
/// `english`, `hebrew` or `seed:N`.
pub const SCHEDULE: &str = "STRANDCHECK_SCHEDULE";
/// The most memory that the checker may use, in MiB.
pub const MEMORY_LIMIT: &str = "STRANDCHECK_MEMORY_LIMIT";
/// The workspace's root folder.
pub const ROOT: &str = "STRANDCHECK_ROOT";
/// Set if each stack of a finding matters, as it does to suppressions.
pub const EVERY_STACK: &str = "STRANDCHECK_EVERY_STACK";
/// Set if the process is to run on the reference engine, which keeps every access. Tests hold the real one against that.
pub const REFERENCE: &str = "STRANDCHECK_REFERENCE";
/// The [`Suspect`]s of a steered run, one a line.
pub const STEER: &str = "STRANDCHECK_STEER";

/// What a schedule's random bytes are to follow, in place of its seed.
pub const CHANCE: &str = "STRANDCHECK_CHANCE";
/// Set if the clock is to jump whenever the program itself reads it.
pub const SKEW: &str = "STRANDCHECK_SKEW";
/// After how many seconds of virtual time a scheduled run that only waits is a hang.
pub const PATIENCE: &str = "STRANDCHECK_PATIENCE";
/// Set if a scheduled run is to tell of its [`Survey`], and of each [`Event::Step`] and [`Event::Switch`].
pub const TRACE: &str = "STRANDCHECK_TRACE";

/// One line of a journal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// The first line of an instrumented process.
    Start(Box<Start>),
    /// A conflict between two sites, the first time.
    Found(Box<Found>),
    /// A conflict that differs from an earlier one only in its stacks, so that a report would fold the two.
    Again {
        /// The new conflict.
        id: u64,
        /// The earlier one.
        like: u64,
    },
    /// A conflict has now been seen this many times in all.
    Count {
        /// Which conflict.
        id: u64,
        /// The total so far.
        count: u64,
    },
    /// A conflict turned out to be on the word of a hand-made lock, and is no finding.
    Retract {
        /// Which conflict.
        id: u64,
    },
    /// A wait that some schedule, or this one, never ends.
    Deadlock(Deadlock),
    /// The same, but more than its own locks ordered its sides.
    SuspectedDeadlock(Deadlock),
    /// An earlier deadlock has turned out to be none.
    NoDeadlock(Deadlock),
    /// A parallel iterator has run: the first time that it was split, or that it was not.
    Loop {
        /// Where it is.
        place: Place,
        /// Whether it was.
        has_split: bool,
    },
    /// This test, or else the program, has started a task or a thread.
    Forks(Option<String>),
    /// Its tasks may have met in a way that another schedule would change.
    Meets(Option<String>),
    /// Something that holds of the whole process, the first time.
    Fact(Fact),
    /// A steered run has held a task at a suspect.
    Tried(Suspect),
    /// A run asks for this one to be steered next: it has let tasks pass there, or the suspect is between two tests.
    Next(Suspect),
    /// A thread has taken a step on another line than its last, or after another thread.
    Step {
        /// The scheduler's number for it.
        thread: u32,
        /// The file and line.
        at: (String, u32),
    },
    /// The policy has made a switch, which a script would name so.
    Switch(String),
    /// What a scheduled run has seen, at its end.
    Survey(Survey),
    /// A remark.
    Note(String),
    /// Something went unchecked.
    Gap(Gap),
    /// The checker has panicked, with this message.
    Panic(String),
    /// The checker has crashed.
    Crash {
        /// The signal's number.
        signal: i32,
        /// That of the instruction, less the executable's load address.
        address: u64,
    },
    /// The report of a `detector::scope` in this process. These come in a file of their own, with no `Start`.
    Library(Box<Report>),
    /// The process reached its exit. A journal with a `Start` and no `End` is of a process that died.
    End(Stats),
}

/// What bears on how a process is explored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fact {
    /// libtest has started a test.
    HasTests,
    /// It has started one before another was over.
    RunsTestsAtOnce,
    /// The process has changed files, or dealt with sockets, signals, foreign threads or other processes.
    MeetsTheOutside,
    /// Time has passed while a thread that could run was held back.
    HasHeldBack,
    /// Some thread has panicked.
    Panics,
    /// The program has asked whether a thread is over, which orders nothing.
    PollsThreads,
    /// The program itself has read the clock.
    ReadsTheClock,
    /// Its hang is one only by [`PATIENCE`].
    LosesPatience,
    /// It had come to its exit, and other threads were let go on.
    Lingers,
    /// A thread has waited, or taken a lock, while it held one.
    NestsLocks,
    /// A dependency has picked both locks, perhaps by a random hash.
    NestsPickedLocks,
}

/// Where switches are worth making.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    /// How many steps were taken beside other threads.
    pub all_steps: u64,
    /// How many of those were in groups that are not private.
    pub shared_steps: u64,
    /// A bit for each group of steps that only touched what no other task did.
    pub private: u64,
    /// How long the run took on the virtual clock.
    pub time: std::time::Duration,
}

/// How a process was started. With this the command can start it again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Start {
    /// The path of its executable.
    pub executable: OsString,
    /// All of its arguments but the first.
    pub arguments: Vec<OsString>,
    /// Its current folder.
    pub folder: OsString,
    /// The variables in which its environment differs from the command's. The others, which may be secrets, stay off
    /// the disk.
    pub environment: Vec<(OsString, Option<OsString>)>,
    /// Its process id, and those of its ancestors below the command.
    pub lineage: Vec<u32>,
}

/// A finding, with what only the command needs of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Found {
    /// Unique in the journal.
    pub id: u64,
    /// All but the name of a static.
    pub finding: Finding,
    /// Its memory.
    pub spot: Spot,
    /// Present if a steered run might show it to be a data race.
    pub suspect: Option<Suspect>,
}

/// Where a byte is, in terms that hold from one run to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Spot {
    /// In a block from the allocator.
    Heap {
        /// The block's size.
        size: u64,
        /// Where in it.
        offset: u64,
    },
    /// In the executable's image, at this address less the load address.
    Static(u64),
    /// On a thread's stack.
    Stack,
    /// The lines take locks, and a hang is sought.
    Lock,
    /// Anywhere else, such as in a mapped file; or wherever it may be.
    Anywhere,
}

/// Two lines that a steered run is to bring two tasks to at once. It is written `FILE:LINE~FILE:LINE`, and then
/// `@heap:SIZE+OFFSET`, `@static:ADDRESS` or `@stack` if the memory is known, or `@lock`; and then `#N` to hold a task at the Nth access alone.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Suspect {
    /// Each file, as reports name it, and line.
    pub lines: [(String, u32); 2],
    /// The memory at which they met.
    pub spot: Spot,
    /// The accesses on those lines at which a task is to be held.
    pub aim: Aim,
}

/// At which of a suspect's accesses a steered run holds tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Aim {
    /// As many as it can afford.
    Many,
    /// None. The run counts them, to find out which one clashes. It is written `#0`.
    Count,
    /// Only the one with this number, counted from 1.
    Only(usize),
}

impl fmt::Display for Suspect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [(first, first_line), (second, second_line)] = &self.lines;
        write!(f, "{first}:{first_line}~{second}:{second_line}")?;
        match self.spot {
            Spot::Heap { size, offset } => write!(f, "@heap:{size}+{offset}"),
            Spot::Static(address) => write!(f, "@static:{address}"),
            Spot::Stack => f.write_str("@stack"),
            Spot::Lock => f.write_str("@lock"),
            Spot::Anywhere => Ok(()),
        }?;
        match self.aim {
            Aim::Many => Ok(()),
            Aim::Count => f.write_str("#0"),
            Aim::Only(number) => write!(f, "#{number}"),
        }
    }
}

impl FromStr for Suspect {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let spot = |text: &str| match text.split_once(':') {
            Some(("heap", place)) => {
                let (size, offset) = place.split_once('+')?;
                Some(Spot::Heap { size: size.parse().ok()?, offset: offset.parse().ok()? })
            }
            Some(("static", address)) => address.parse().ok().map(Spot::Static),
            None if text == "lock" => Some(Spot::Lock),
            _ => (text == "stack").then_some(Spot::Stack),
        };
        let line = |text: &str| {
            let (file, line) =
                text.rsplit_once(':').filter(|(file, _)| !file.is_empty() && !file.contains('\n'))?;
            Some((file.to_owned(), line.parse().ok()?))
        };
        // A file's name may have any of the marks in it.
        let aim = |number| if number == 0 { Aim::Count } else { Aim::Only(number) };
        let numbered =
            text.rsplit_once('#').and_then(|(rest, number)| Some((rest, aim(number.parse().ok()?))));
        let (text, aim) = numbered.unwrap_or((text, Aim::Many));
        let with_spot = text.rsplit_once('@').and_then(|(lines, it)| Some((lines, spot(it)?)));
        let (lines, spot) = with_spot.unwrap_or((text, Spot::Anywhere));
        let split = |(at, _)| Some([line(&lines[..at])?, line(&lines[at + 1..])?]);
        let lines = lines.match_indices('~').find_map(split);
        lines
            .map(|lines| Self { lines, spot, aim })
            .ok_or("expected FILE:LINE~FILE:LINE, as a report's command has it")
    }
}
