//! How the entries of a history stand to the running strand, and for how long those answers hold.

use rustc_hash::FxHashMap;
use strandcheck_runtime::sp::{Answers, Relation, Strand};

use super::{Access, Entry, Form};
use crate::judge::CommonLock;
use crate::order::{Course, Segment, State, StrandSet};
use crate::site::Site;

/// How an entry stands to the running strand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Running,
    /// By forks and joins.
    Precedes,
    /// The running task has had to wait for it.
    Awaited,
    /// It is a finished item of the state that the bytes are part of.
    PassedOn,
    Parallel(Relation),
}

/// Which cells and strands the answers so far would do for: at most, any cell with the same list and any strand of the segment.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    /// Only cells whose newest strand is below this.
    pub below: u64,
    /// Only this very cell value, and only the running strand.
    pub is_particular: bool,
}

impl Reach {
    pub(crate) const WHOLE: Self = Self { below: u64::MAX, is_particular: false };
}

/// Pairs of sites whose clashes one thread no longer puts to the judge, each with how many more it will.
#[derive(Default)]
pub(crate) struct Settled {
    /// The id of the check that this is about, and its count of retractions.
    pub about: (u64, u64),
    pairs: FxHashMap<(Site, Site, CommonLock, bool), u32>,
}

impl Settled {
    /// A clash has given nothing new. The pair is settled after `times` of those.
    pub(crate) fn count(
        &mut self,
        [earlier, later]: [Site; 2],
        lock: CommonLock,
        has_observed: bool,
        times: u32,
    ) {
        let left = self.pairs.entry((earlier, later, lock, has_observed)).or_insert(times);
        *left = left.saturating_sub(1);
    }
}

/// How much more one thread may spend on keeping every parallel access apart, in entries read.
pub(crate) struct Budget(pub(super) i64);

impl Budget {
    /// Enough for a few hundred tasks on each of a few words, or a few each on many.
    const FIRST: i64 = 1 << 16;
    /// What a thread has at least when it comes to another family, as to the next test.
    const PER_FAMILY: i64 = 1 << 14;
    /// Only a hand-over can make a list's every entry matter, so each earns some.
    const PER_HAND_OVER: i64 = 8;

    pub(crate) fn meet_a_family(&mut self) {
        self.0 = self.0.max(Self::PER_FAMILY);
    }

    pub(crate) fn hand_over(&mut self) {
        self.0 = (self.0 + Self::PER_HAND_OVER).min(Self::FIRST);
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self(Self::FIRST)
    }
}

/// The running strand, as a history sees it.
pub(crate) struct View<'a> {
    pub strand: Strand,
    pub segment: Segment,
    pub course: &'a mut Course,
    pub answers: &'a mut Answers,
    pub handed: &'a StrandSet,
    pub has_observed: bool,
    /// Whether the access is that of a primitive which is known, and not only presumed, to keep its own in order.
    pub is_trusted: bool,
    /// The last segment of items whose first was found parallel.
    pub parallel: Strand,
    /// The task's [`Position::state`](crate::task::Position::state), and the id that its new blocks get.
    pub state: usize,
    pub state_of_new_blocks: u32,
    /// Whether the task is an item of the very chunk that passes that state on.
    pub passes_state_on: bool,
    /// `None` in nested checks, which each count for themselves.
    pub settled: Option<&'a Settled>,
    pub budget: &'a mut Budget,
    pub reach: Reach,
}

impl View<'_> {
    fn states<'task>(&self) -> impl Iterator<Item = &'task State> + use<'task> {
        // SAFETY: it is the running task's own.
        unsafe { State::chain(self.state) }
    }

    pub(super) fn innermost_state(&self) -> u32 {
        self.states().next().map_or(0, State::id)
    }

    /// The strand that a [`Form::Newest`] entry may be given, and whether that is its segment's first.
    ///
    /// Every later strand stands to all the finished items of a chunk alike, unless one of them has released something.
    pub(super) fn representative(&mut self, entry: &Entry) -> (Strand, bool) {
        let end = match entry.segment == self.segment.first {
            true if entry.strand.0 < self.segment.item => self.segment.quiet_end(),
            true => 0,
            false => Segment::quiet_end_of(entry.segment),
        };
        let end = end.max(entry.segment.0 + 1);
        if entry.strand.0 < end {
            self.reach.below = self.reach.below.min(end);
            return (entry.segment, true);
        }
        self.reach.is_particular = true;
        (entry.strand, false)
    }

    /// `state` is that of the entry's history.
    #[inline]
    pub(super) fn standing(&mut self, entry: &Entry, state: u32) -> Standing {
        if entry.segment < self.course.walk.region_start() {
            return Standing::Precedes;
        }
        let is_of_this_segment = entry.segment == self.segment.first;
        let strand = match entry.form {
            // Cells are told apart by these two tests before their lists are looked at.
            Form::Newest if is_of_this_segment && entry.strand == self.strand => return Standing::Running,
            Form::Newest if is_of_this_segment && entry.strand.0 >= self.segment.item => {
                return Standing::Precedes;
            }
            Form::Newest if is_of_this_segment => {
                return self.beside(entry, entry.strand, Relation::Bagged, state);
            }
            Form::Newest => self.representative(entry).0,
            Form::Exact if is_of_this_segment && entry.strand.0 < self.segment.item => {
                return self.beside(entry, entry.strand, Relation::Bagged, state);
            }
            Form::Exact | Form::Blurred | Form::Crowd => entry.strand,
        };
        match self.course.walk.relation(strand, self.answers) {
            Relation::Precedes
                if entry.form == Form::Crowd && self.course.walk.region_of(strand).is_some() =>
            {
                Standing::Parallel(Relation::Foreign)
            }
            Relation::Precedes => {
                let is_running = strand == self.strand && entry.form == Form::Exact;
                let is_of_this_item = self.segment.has_items && strand.0 >= self.segment.item;
                self.reach.is_particular |= is_of_this_item || (is_running && !self.segment.is_quiet());
                if is_running { Standing::Running } else { Standing::Precedes }
            }
            relation => self.beside(entry, strand, relation, state),
        }
    }

    /// Whether an entry is parallel. It may say so of one that is not, which then only stays in its list.
    #[inline(always)]
    pub(super) fn is_parallel(&mut self, entry: &Entry, state: u32) -> bool {
        let is_alike = entry.form == Form::Exact && state == 0 && self.handed.is_empty();
        let is_known = entry.segment == self.parallel
            || (entry.segment == self.segment.first && entry.strand.0 < self.segment.item);
        (is_alike && is_known) || {
            let is_parallel = matches!(self.standing(entry, state), Standing::Parallel(_));
            self.parallel = if is_alike && is_parallel { entry.segment } else { self.parallel };
            is_parallel
        }
    }

    /// The standing of an entry that forks and joins do not order.
    #[inline]
    fn beside(&mut self, entry: &Entry, strand: Strand, relation: Relation, state: u32) -> Standing {
        if entry.form > Form::Exact {
            return Standing::Parallel(relation);
        }
        if state != 0 && self.states().any(|it| it.id() == state && it.has(strand, &self.course.walk)) {
            return Standing::PassedOn;
        }
        if self.course.is_in(self.handed, strand) {
            // The next item begins with less.
            self.reach.is_particular |= self.segment.has_items;
            return Standing::Awaited;
        }
        Standing::Parallel(relation)
    }

    /// Whether a task may yet come to know of a bagged entry, and not of the running strand.
    pub(super) fn may_be_released(&mut self, entry: &Entry) -> bool {
        let strand = if entry.form == Form::Newest { self.representative(entry).0 } else { entry.strand };
        self.course.may_be_released(strand)
            || (!self.segment.is_quiet() && self.states().any(|it| it.runs_code))
    }

    /// Whether the judge has nothing more to say of these two.
    #[inline]
    pub(super) fn is_settled(&self, earlier: &Access, later: &Access) -> bool {
        self.settled.filter(|it| !it.pairs.is_empty()).is_some_and(|it| {
            it.pairs.get(&(
                earlier.site,
                later.site,
                later.lockset.common(earlier.lockset),
                self.has_observed,
            )) == Some(&0)
        })
    }
}
