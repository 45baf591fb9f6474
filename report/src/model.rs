//! What a check found. These types are also the JSON format: fields may be added, never changed.

use serde::{Deserialize, Serialize};

use crate::{Deadlock, Stint, SuppressionUse, Witness};

/// The outcome of one check.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The conflicts, with duplicates folded.
    pub findings: Vec<Finding>,
    /// What went unchecked. Any entry rules out a clean verdict.
    #[serde(default)]
    pub unchecked: Vec<Gap>,
    /// Remarks that do not change the verdict.
    #[serde(default)]
    pub notes: Vec<String>,
    /// Counts of what ran.
    #[serde(default)]
    pub stats: Stats,
    /// Findings that a suppression matched. They do not count towards the verdict.
    #[serde(default)]
    pub suppressed: Vec<Finding>,
    /// The suppressions that were applied, used or not.
    #[serde(default)]
    pub suppressions: Vec<SuppressionUse>,
    /// Pairs of schedules that gave different results. Any entry makes the verdict `races`.
    #[serde(default)]
    pub witnesses: Vec<Witness>,
    /// Waits that some schedule never ends. Any entry makes the verdict `races`.
    #[serde(default)]
    pub deadlocks: Vec<Deadlock>,
    /// Deadlocks that a suppression matched.
    #[serde(default)]
    pub suppressed_deadlocks: Vec<Deadlock>,
    /// Deadlocks that may be ruled out by something else that ordered their sides, such as a flag. They are warnings.
    #[serde(default)]
    pub suspected_deadlocks: Vec<Deadlock>,
    /// Witnesses in which a test fails only if a sleep or a time-out is outrun. They are warnings.
    #[serde(default)]
    pub timing_witnesses: Vec<Witness>,
    /// Suspects whose tasks steered runs could not bring together. They do not count towards the verdict.
    #[serde(default)]
    pub tried_suspects: Vec<Finding>,
    /// The same for suspected deadlocks.
    #[serde(default)]
    pub tried_deadlocks: Vec<Deadlock>,
    /// Whether nothing ordered the tasks but forks, joins and waits that cannot go another way.
    #[serde(default)]
    pub every_schedule: bool,
    /// How many schedules were run after the first run.
    #[serde(default)]
    pub schedules: u64,
}

/// A report in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Everything was checked, and nothing was found.
    Clean,
    /// There is at least one finding, deadlock or witness.
    Races,
    /// Nothing was found, but something went unchecked.
    Incomplete,
}

/// Two logically parallel accesses that overlap, of which one writes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// How bad it is.
    pub kind: Kind,
    /// The access that was checked first, then the other.
    pub accesses: [Access; 2],
    /// Why the finding is of this kind.
    #[serde(default)]
    pub cause: Cause,
    /// How many conflicts were folded into this finding.
    #[serde(default)]
    pub count: u64,
    /// How many bytes the two accesses share, the first time.
    #[serde(default)]
    pub bytes: u64,
    /// The fork at which the two strands parted.
    #[serde(default)]
    pub fork: Option<Place>,
    /// The memory that they share.
    #[serde(default)]
    pub memory: Option<Memory>,
    /// The test that was running.
    #[serde(default)]
    pub test: Option<String>,
    /// Whether the baseline has this finding too.
    #[serde(default)]
    pub known: bool,
    /// For a suspect, what kept the two accesses apart in this run.
    #[serde(default)]
    pub kept_apart_by: Option<Separator>,
    /// A shell command: the one that showed this data race, or one that may settle this suspect.
    #[serde(default)]
    pub command: Option<String>,
    /// How the threads took turns under that command.
    #[serde(default)]
    pub interleaving: Vec<Stint>,
    /// Equal for findings on one shared object.
    #[serde(default)]
    pub group: Option<String>,
    /// For a warning about state that a dependency makes and keeps for itself, that package.
    #[serde(default)]
    pub dependency: Option<String>,
}

/// What happened to keep the two accesses of a suspect apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Separator {
    /// What sort of thing it is.
    pub kind: SeparatorKind,
    /// Where the earlier task used it.
    #[serde(default)]
    pub place: Option<Place>,
}

/// The sorts of thing that keep two accesses apart by chance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SeparatorKind {
    /// A lock that they do not both hold.
    Lock,
    /// An atomic operation or a fence.
    Atomic,
    /// The insides of a channel, a once-cell, an `Arc` or the like.
    Primitive,
    /// One worker ran both tasks.
    Worker,
    /// Both are items of one chunk of a loop, whose accumulator or scratch space may lead to the memory.
    Chunk,
}

/// Where a thread, or a spawn that no join encloses, was started.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Start {
    /// What was started.
    pub kind: StartKind,
    /// Where.
    pub place: Place,
}

/// The sorts of task that forks and joins alone do not order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StartKind {
    /// A thread.
    Thread,
    /// A task with no scope to wait for it.
    DetachedSpawn,
    /// A task spawned into a scope from inside a join, an inner scope or another thread.
    EscapedSpawn,
    /// A future or a blocking closure that was given to an async runtime.
    AsyncTask,
}

/// The kind of a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// An error: one access is not atomic, and nothing ordered the two.
    DataRace,
    /// A warning: the result may depend on which access came first.
    OrderDependence,
}

/// Why a conflict is a data race, or only an order dependence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// Nothing ordered the two accesses.
    #[default]
    Unordered,
    /// They hold a common lock, and either could have taken it first.
    Synchronised,
    /// Both are atomic, and they do not commute.
    Atomic,
    /// One worker made both, on memory that belongs to it.
    WorkerOwned,
    /// Two operations on one key of a shared structure do not commute.
    SameKey,
    /// They hold no common lock, and only this run's order of locks, atomics or workers kept them apart: a
    /// *suspect*, which may be a data race in another schedule.
    Unprotected,
    /// They are in async tasks that could run at once, but for their runtime's having one thread.
    OneThread,
}

/// One side of a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Access {
    /// What the access did.
    pub op: Op,
    /// Whether it was atomic.
    #[serde(default)]
    pub atomic: bool,
    /// Whether the write was the freeing of the memory.
    #[serde(default)]
    pub free: bool,
    /// Where it was made.
    #[serde(flatten)]
    pub place: Place,
    /// The forks between the common one and the access, outermost first. A fork that recurs stands once.
    #[serde(default)]
    pub forks: Vec<Place>,
    /// The text of its source line, by which a baseline knows it after lines have moved.
    #[serde(default)]
    pub code: Option<String>,
    /// The thread or spawn that it belongs to, unless that is the program's or the test's first.
    #[serde(default)]
    pub started: Option<Start>,
}

/// What an access did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Op {
    /// It only read.
    Read,
    /// It wrote, updated or freed.
    Write,
}

/// A point in the program: the innermost frame outside std, rayon, lock crates and Strandcheck.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// The source file.
    pub file: String,
    /// The line, from 1; 0 when unknown.
    pub line: u32,
    /// The column, from 1; 0 when unknown.
    #[serde(default)]
    pub column: u32,
    /// The call stack, innermost first, with inlined frames.
    #[serde(default)]
    pub stack: Vec<Frame>,
}

/// One frame of a call stack.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Frame {
    /// The function's demangled name.
    pub function: String,
    /// The source file.
    pub file: String,
    /// The line, from 1; 0 when unknown.
    pub line: u32,
    /// The column, from 1; 0 when unknown.
    pub column: u32,
    /// Whether it is in std, rayon, a lock crate or Strandcheck. Short stacks leave such frames out.
    pub internal: bool,
}

/// The memory that a finding is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Memory {
    /// Where it lives.
    pub kind: MemoryKind,
    /// The name of a static, or the type of a tracked value.
    #[serde(default)]
    pub name: Option<String>,
    /// The size of the whole block, in bytes.
    #[serde(default)]
    pub size: Option<u64>,
    /// Where in the block the accesses meet.
    #[serde(default)]
    pub offset: Option<u64>,
    /// Where it was allocated or created.
    #[serde(default)]
    pub created: Option<Place>,
}

/// Where memory lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MemoryKind {
    /// A block from the allocator.
    Heap,
    /// A thread's stack.
    Stack,
    /// A `static`.
    Static,
    /// A value of one of the library's tracked types.
    Tracked,
}

/// Something that went unchecked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    /// What sort of thing it was.
    pub kind: GapKind,
    /// What went unchecked and why, as a sentence.
    pub message: String,
    /// Where, if that is known.
    #[serde(default)]
    pub place: Option<Place>,
}

/// The sorts of thing that go unchecked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum GapKind {
    /// A task was spawned into an outer scope from inside a join or an inner scope.
    EscapedSpawn,
    /// A task was spawned with no scope to wait for it.
    DetachedSpawn,
    /// A thread that the runtime does not know took part.
    UnknownThread,
    /// A limit was reached.
    Limit,
    /// A process died, or left while tasks were running.
    ProcessDied,
    /// Code ran without instrumentation.
    Uninstrumented,
    /// Results differ between runs of one schedule, so those of two schedules could not be compared.
    VaryingOutput,
    /// A program was to be run again under another schedule, and could not be started.
    NotRepeated,
    /// The checker itself crashed, and took the process with it.
    CheckerFault,
}

/// Counts of what ran. Work and span are in strands: a run of code between two forks or joins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Strands in all.
    pub work: u64,
    /// Strands on the longest chain in series.
    pub span: u64,
    /// Joins and spawns.
    pub forks: u64,
    /// Tasks that ran away from their fork, each of which split a trace.
    pub steals: u64,
    /// Traces made.
    pub traces: u64,
    /// Questions put to the English and Hebrew orders.
    pub queries: u64,
    /// Times that either order relabelled a group.
    pub relabels: u64,
    /// Accesses checked against shadow memory. Neighbouring ones from one line and strand count once.
    pub accesses: u64,
    /// Parallel iterators that were split.
    pub loops: u64,
}

impl Report {
    /// The report in one word.
    pub fn verdict(&self) -> Verdict {
        let counts = [
            self.findings.len(),
            self.witnesses.len() + self.timing_witnesses.len(),
            self.deadlocks.len() + self.suspected_deadlocks.len(),
        ];
        match (counts == [0; 3], self.unchecked.is_empty()) {
            (false, _) => Verdict::Races,
            (true, false) => Verdict::Incomplete,
            (true, true) => Verdict::Clean,
        }
    }

    /// Whether everything was checked and nothing was found.
    pub fn is_clean(&self) -> bool {
        self.verdict() == Verdict::Clean
    }

    /// Whether any finding is of this kind.
    pub fn has(&self, kind: Kind) -> bool {
        self.findings.iter().any(|finding| finding.kind == kind)
    }
}

impl Kind {
    /// The name that reports and options use.
    pub fn name(self) -> &'static str {
        match self {
            Self::DataRace => "data-race",
            Self::OrderDependence => "order-dependence",
        }
    }
}

impl Verdict {
    /// The name that reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clean => "clean",
            Self::Races => "races",
            Self::Incomplete => "incomplete",
        }
    }
}

impl Finding {
    /// One conflict, of the kind that its cause implies.
    pub fn new(cause: Cause, accesses: [Access; 2]) -> Self {
        let kind = if cause == Cause::Unordered { Kind::DataRace } else { Kind::OrderDependence };
        let (fork, memory, test, kept_apart_by, command, group, dependency) = Default::default();
        Self {
            kind,
            accesses,
            cause,
            count: 1,
            bytes: 0,
            fork,
            memory,
            test,
            known: false,
            kept_apart_by,
            command,
            interleaving: Vec::new(),
            group,
            dependency,
        }
    }
}

impl Access {
    /// A plain access.
    pub fn new(op: Op, place: Place) -> Self {
        Self { op, atomic: false, free: false, place, forks: Vec::new(), code: None, started: None }
    }
}

impl Separator {
    /// Something that kept two accesses apart.
    pub fn new(kind: SeparatorKind, place: Option<Place>) -> Self {
        Self { kind, place }
    }
}

impl Start {
    /// The start of a thread or spawn.
    pub fn new(kind: StartKind, place: Place) -> Self {
        Self { kind, place }
    }
}

impl From<&std::panic::Location<'_>> for Place {
    fn from(at: &std::panic::Location<'_>) -> Self {
        Self { file: at.file().to_owned(), line: at.line(), column: at.column(), stack: Vec::new() }
    }
}

impl Memory {
    /// Memory of which only the kind is known.
    pub fn new(kind: MemoryKind) -> Self {
        Self { kind, name: None, size: None, offset: None, created: None }
    }
}

impl Gap {
    /// Something unchecked.
    pub fn new(kind: GapKind, message: impl Into<String>, place: Option<Place>) -> Self {
        Self { kind, message: message.into(), place }
    }
}
