//! A program with the meaning of its accesses, and how it reads in a failure.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use crate::shape::{Shape, Step};

/// Bytes in a word of the buffer. No access crosses from one word to the next.
pub const WORD: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Op {
    /// Of this many bytes.
    Read(usize),
    Write(usize),
    /// Reads a word and writes it back.
    Update,
    Atomic(Atomic, Order),
    /// Of a small `Cell` in a thread-local.
    LocalRead,
    LocalBump,
    /// Refills a `Vec` in a thread-local.
    Scratch,
}

/// The results of the `fetch_` operations go unused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Atomic {
    Load,
    Store,
    Add,
    Sub,
    Or,
    Max,
}

impl Atomic {
    pub const ALL: [Self; 6] = [Self::Load, Self::Store, Self::Add, Self::Sub, Self::Or, Self::Max];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    Relaxed,
    SeqCst,
}

impl Op {
    /// How many bytes of the buffer it touches.
    pub fn width(self) -> usize {
        match self {
            Self::Read(width) | Self::Write(width) => width,
            Self::Update | Self::Atomic(..) => WORD,
            Self::LocalRead | Self::LocalBump | Self::Scratch => 0,
        }
    }

    pub fn writes(self) -> bool {
        !matches!(self, Self::Read(_) | Self::Atomic(Atomic::Load, _) | Self::LocalRead)
    }
}

/// One of a program's source lines. Many accesses may stand on it, all with one `Op`.
pub type Line = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Access {
    pub op: Op,
    pub offset: usize,
    pub line: Line,
}

impl Access {
    pub fn word(&self) -> usize {
        self.offset / WORD
    }

    /// The bytes that both touch.
    pub fn overlap(&self, other: &Self) -> Range<usize> {
        self.offset.max(other.offset)..(self.offset + self.op.width()).min(other.offset + other.op.width())
    }
}

pub struct Program {
    pub seed: usize,
    pub shape: Shape,
    pub accesses: Vec<Access>,
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "locks {:?}, pools of {:?} workers", self.shape.locks, self.shape.pools)?;
        self.list(f, &self.shape.main, 0)
    }
}

impl Program {
    fn list(&self, f: &mut Formatter<'_>, block: &[Step], indent: usize) -> fmt::Result {
        for step in block {
            let (title, blocks) = self.parts(step);
            writeln!(f, "{:indent$}{title}", "")?;
            if let [block] = blocks[..] {
                self.list(f, block, indent + 2)?;
                continue;
            }
            for (block, nth) in blocks.iter().zip(0..) {
                writeln!(f, "{:indent$}  #{nth}", "")?;
                self.list(f, block, indent + 4)?;
            }
        }
        Ok(())
    }

    fn parts<'a>(&self, step: &'a Step) -> (String, Vec<&'a Vec<Step>>) {
        match step {
            Step::Access(number) => match self.accesses[*number] {
                Access { op, line, .. } if op.width() == 0 => (format!("L{line}: {op:?}"), vec![]),
                Access { op, line, offset } => (format!("L{line}: {op:?} at {offset}"), vec![]),
            },
            Step::AskIndex
            | Step::Send(_)
            | Step::Receive { .. }
            | Step::Barrier(_)
            | Step::JoinThread(_) => (format!("{step:?}"), vec![]),
            Step::Locked(lock, mode, body) => (format!("Locked({lock}, {mode:?})"), vec![body]),
            Step::Panic(body) => ("Panic".into(), vec![body]),
            Step::Catch(body) => ("Catch".into(), vec![body]),
            Step::Join(left, right) => ("Join".into(), vec![left, right]),
            Step::Loop(items) => ("Loop".into(), items.iter().collect()),
            Step::Bridge(items) => ("Bridge".into(), items.iter().collect()),
            Step::Scope(body) => ("Scope".into(), vec![body]),
            Step::ScopeFifo(body) => ("ScopeFifo".into(), vec![body]),
            Step::Spawn(out_by, body) => (format!("Spawn({out_by} out)"), vec![body]),
            Step::Install(pool, body) => (format!("Install({pool})"), vec![body]),
            Step::Broadcast(pool, bodies) => (format!("Broadcast({pool})"), bodies.iter().collect()),
            Step::Detach(body) => ("Detach".into(), vec![body]),
            Step::Thread(thread, body) => (format!("Thread({thread})"), vec![body]),
            Step::ThreadScope(threads, body) => {
                ("ThreadScope, its own block last".into(), threads.iter().chain([body]).collect())
            }
        }
    }
}
