//! What a thread keeps from one event to the next, whichever task it runs.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use strandcheck_runtime::sp::{Answers, Strand};

use crate::check::{Check, FindingKey};
use crate::history::{Birth, Cell, Clash, History, Lessons};
use crate::holdings::Holdings;
use crate::operation::Mode;
use crate::order::{LockId, Node, Parcel, Search, StrandSet};
use crate::shadow::{Cells, Change, Key, Memo, Tables};

/// How far a thread's use of memory may run ahead of its check's account.
const CREDIT: isize = 64 << 10;

/// What checking an access needs, beside its task. All of it is scratch space or caches.
#[derive(Default)]
pub(crate) struct Tools {
    /// The thread's number.
    pub thread: u64,
    /// How many accesses it has worked out that are not yet in the checks' statistics.
    pub accesses: u64,
    pub cells: Cells,
    pub answers: Answers,
    pub stepper: Stepper,
    /// Locks that earlier items have wanted in the same way, each with its mode and their chunk's start.
    pub wants: Vec<Option<(LockId, Mode, u64)>>,
    pub search: Search,
    /// How often it has met findings that its check has already, so that workers do not queue to count them.
    pub repeats: FxHashMap<FindingKey, u64>,
    pub evictions: Evictions,
    pub objects: Vec<SyncCopy>,
    pub holdings: Arc<Holdings>,
    pub hearsay: Hearsay,
    pub worker: Worker,
    /// What its task had been handed before it took a channel for drained.
    pub before_drained: Option<StrandSet>,
}

impl Tools {
    /// Hands the thread's counts over to the check, and forgets which findings it has met.
    pub(crate) fn hand_in(&mut self, check: &Check) {
        self.repeats.drain().for_each(|(key, count)| _ = check.count(key, count));
    }

    /// Charges the check for the thread's shadow memory, once that is worth it.
    #[inline(always)]
    pub(crate) fn pay(&mut self, check: &Check) {
        if self.cells.owed.abs() > CREDIT {
            check.charge(std::mem::take(&mut self.cells.owed));
        }
    }
}

/// One thread's means to work steps out.
#[derive(Default)]
pub(crate) struct Stepper {
    pub memo: Option<Arc<Memo>>,
    pub lessons: Lessons,
    /// Where the region of its last segment starts.
    pub group: u64,
    /// What the probe's salts say of the task.
    pub has_observed: bool,
    /// How many accesses it has checked with no tables.
    pub unremembered: u32,
    /// That of the allocation that is being checked.
    pub birth: Birth,
    pub work: Work,
}

impl Stepper {
    #[inline(always)]
    pub(crate) fn tables(&self) -> Option<&Tables> {
        self.memo.as_ref()?.tables.get().map(|it| &**it)
    }
}

/// What the steps of one access use and leave.
#[derive(Default)]
pub(crate) struct Work {
    pub history: History,
    pub clashes: Vec<Clash>,
    /// The steps that have met clashes, and the pool's count of collections then. They are remembered if the judge lets those off.
    pub unjudged: Vec<(Cell, Key, Change)>,
    pub collections: u64,
}

/// The asker, the region asked about, and whether inherited strands were let off.
pub(crate) type Question = (Strand, Option<u64>, bool);

/// What one thread has found out about evicted strands.
pub(crate) struct Evictions {
    /// The last answers to whether any is missed.
    pub answers: Vec<(Question, bool)>,
    /// How much more it may spend on looking at them.
    pub budget: u64,
}

impl Default for Evictions {
    fn default() -> Self {
        Self { answers: Vec::new(), budget: 1 << 24 }
    }
}

/// One thread's latest times: of all nestings that it knows of, and of those that it has from words.
#[derive(Default)]
pub(crate) struct Hearsay {
    pub known: u64,
    pub heard: u64,
}

/// What a thread keeps as a worker.
#[derive(Default)]
pub(crate) struct Worker {
    pub clock: Node,
    /// Whether the program has given its pool no other thread.
    pub is_sole: bool,
    /// All that it has done before its first job.
    pub start: Parcel,
    pub detached: Arc<Detached>,
    /// Whether anything can come to depend on the end of its detached tasks, even if it has no thread-locals.
    pub has_an_end: bool,
    /// All that the async tasks did which have ended on this thread.
    pub ended: Node,
}

/// All that the detached tasks of one pool did. No worker ends before they have.
#[derive(Default)]
pub struct Detached(pub(crate) Mutex<Parcel>);

/// What a load of a word takes over, for as long as its block has this version.
#[derive(Default)]
pub(crate) struct SyncCopy {
    /// The word's address, and the id of its check.
    pub place: (usize, u64),
    pub version: u32,
    pub clock: Node,
    pub must_precede: StrandSet,
    pub sealed: StrandSet,
    pub is_lock: bool,
    pub has_pauses: bool,
    /// Whether `must_precede` has the owners that a count has lost.
    pub is_whole: bool,
}
