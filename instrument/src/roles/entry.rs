//! The form of the table: what an entry can say about a crate.

use std::sync::atomic::Ordering;

use strandcheck_engine::events::queues::QueueStep;
use strandcheck_engine::{Blocking, Mode, Purpose};

use crate::record::Rmw;

/// What a frame's code is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// Code that the table does not know. It owns its accesses, and gives a finding its file and line.
    Program,
    /// Code that works on its caller's behalf: pointers, atomics, cells, collections, the allocator.
    Helper,
    /// Rayon's plain copies, as in sort and collect, are real accesses. Its atomics are its own business.
    Rayon,
    /// What replaces rayon-core. The engine is told of its forks, so nothing else that it does counts.
    Scheduler,
    /// The runtime of a rewritten async crate. The engine is told of its tasks, so nothing else that it does counts.
    Executor,
    /// The part of that which calls or drops the program's futures.
    Host,
    /// A helper that an executor may poll for the program, as a combinator is.
    Future,
    /// libtest, which starts each test's thread.
    Harness,
    /// A lock whose operations have rows. Its relaxed loads order nothing, and get no hook.
    Lock,
    /// The counts of an `Arc`. Its other accesses are its caller's.
    Count,
    /// A cell that is its caller's atomic when its value fits one, and a primitive with a lock otherwise.
    AtomicCell,
    /// A channel or a queue.
    Channel,
    /// A one-time initialisation.
    Once,
    /// Any other primitive, and state that std keeps under a lock of its own.
    Primitive,
}

/// What is known of one crate, in one range of its versions.
#[derive(Debug)]
pub struct Entry {
    /// The package's name.
    pub package: &'static str,
    /// The oldest and the newest version that it is tested with. The newest may stand for a series, as `0.5` does. `None` for
    /// the toolchain's crates and for those that a checked build makes itself.
    pub versions: Option<[&'static str; 2]>,
    /// The start of a path below `src`, and its code. The first that fits holds, and the rest is [`Code::Program`].
    pub modules: &'static [(&'static str, Code)],
    /// More of those, which come first if the crate has been rewritten.
    pub rewritten: &'static [(&'static str, Code)],
    /// The start of a function's path, and its code, where one file holds code of several sorts.
    pub items: &'static [(&'static str, Code)],
    /// What its operations mean, in groups that entries can share. Of rows that contradict each other, the first holds.
    pub rows: &'static [&'static [Row]],
    /// Its functions that can be handed a lock without touching the lock's word.
    pub slow_paths: &'static [SlowPath],
}

impl Entry {
    /// What an entry need not spell out.
    pub(super) const EMPTY: Self = Self {
        package: "",
        versions: None,
        modules: &[],
        rewritten: &[],
        items: &[],
        rows: &[],
        slow_paths: &[],
    };

    /// The code of the function with this demangled name, in this file.
    pub(super) fn code_of<'a>(
        &self,
        module: &str,
        is_rewritten: bool,
        function: impl FnOnce() -> &'a str,
    ) -> Code {
        let find = |codes: &[(&str, Code)], path: &str| {
            codes.iter().find(|(start, _)| path.starts_with(start)).map(|&(_, code)| code)
        };
        (!self.items.is_empty())
            .then(|| find(self.items, function().trim_start_matches('<')))
            .flatten()
            .or_else(|| find(self.rewritten, module).filter(|_| is_rewritten))
            .or_else(|| find(self.modules, module))
            .unwrap_or(Code::Program)
    }
}

/// An operation has this meaning if all these conditions hold.
#[derive(Debug)]
pub struct Row(pub Meaning, pub &'static [When]);

/// What a row says of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// It takes a lock, hands a message over, and so on. An operation with no purpose still orders by its memory ordering.
    Does(Purpose),
    /// It changes the mode of a lock that its task holds.
    Converts(Mode),
    /// If it takes a lock, the call that it is part of would wait for that in this way. With no such row, the call gives up.
    Waits(Blocking),
    /// The same, by suspending its future.
    Awaits(Blocking),
    /// It orders what the program can rely on, though it is an executor's.
    Orders,
    /// It is this step of a queue, whatever else it does.
    Queues(QueueStep),
    /// Its word is in memory that only the primitive can reach. A queue, unlike a channel, lies wherever its user puts it.
    HidesItsWord,
    /// No program can rely on what it orders.
    OrdersNothing,
    /// It wakes a thread, and learns nothing of that by it.
    OnlyReleases,
    /// The engine need not hear of it, since operations with a purpose order all that the program can rely on.
    Redundant,
    /// The engine is not to hear of this plain access. The row's comment says why it cannot race.
    Excused,
    /// It may race with another access inside the primitive, which then throws the result away.
    RacesByDesign,
    /// The thread-locals that it reads lead to the program's memory.
    KeepsTheProgramsSlots,
}

impl Meaning {
    pub(super) fn purpose(&self) -> Option<Purpose> {
        match *self {
            Self::Does(purpose) => Some(purpose),
            Self::Converts(mode) => Some(Purpose::Lock(mode)),
            _ => None,
        }
    }

    pub(super) fn blocking(&self) -> Option<Blocking> {
        if let Self::Waits(blocking) = *self { Some(blocking) } else { None }
    }

    pub(super) fn awaiting(&self) -> Option<Blocking> {
        if let Self::Awaits(blocking) = *self { Some(blocking) } else { None }
    }

    pub(super) fn queue_step(&self) -> Option<QueueStep> {
        if let Self::Queues(step) = *self { Some(step) } else { None }
    }
}

/// A condition on an operation, or on the frames of the entry's own crate between the operation and the program.
///
/// Where there are two strings, they are files, by the last parts of their paths, and functions' names. Each is a list, parted by spaces.
/// An empty file is any file. A name may begin or end with `*`, and in a [`Code::Lock`] may have its generic arguments.
#[derive(Clone, Copy, Debug)]
pub enum When {
    /// The frame that owns the operation is one of these.
    At(&'static str, &'static str),
    /// That frame is the crate's, and has this code.
    Of(Code),
    /// That frame is a method of a type whose name ends so.
    InType(&'static str),
    /// The crate's innermost frame is one of these. It may have called another crate's primitive.
    Innermost(&'static str, &'static str),
    /// The owner has this code, and so have its callers up to a last one, which is the crate's and has one of these names.
    Called(Code, &'static str),
    /// Some frame is one of these.
    Under(&'static str, &'static str),
    /// No frame is.
    NotUnder(&'static str, &'static str),
    /// It is one of these atomic operations.
    Is(&'static [Rmw]),
    /// It is atomic, with just this ordering.
    Ordered(Ordering),
    /// It is atomic, and acquires.
    Acquires,
    /// It is atomic, and releases.
    Releases,
    /// It is an atomic operation or a fence.
    Atomic,
    /// It is [`Operation::Told`](super::Operation::Told).
    Told,
    /// It is a free.
    Frees,
    /// It is a plain read.
    Reads,
    /// It is a plain read, a plain write or an allocation.
    Plain,
}

/// A function whose return says that its task has a lock.
#[derive(Debug)]
pub struct SlowPath {
    /// Its own name.
    pub function: &'static str,
    /// The position of the argument that is the lock.
    pub lock: usize,
    /// How the lock is held if it returns `false`, `None` or `Ok`, which are all 0 in a register.
    pub on_zero: Option<Mode>,
    /// How the lock is held if it returns `true`, `Some` or `Err`.
    pub on_one: Option<Mode>,
}

impl SlowPath {
    /// The position of the lock that the task has after this result, and its mode.
    pub fn taken(&self, is_one: bool) -> Option<(usize, Mode)> {
        Some((self.lock, if is_one { self.on_one } else { self.on_zero }?))
    }
}
