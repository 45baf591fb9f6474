//! How the entries of a history stand to the running strand, and for how long those answers hold.

use strandcheck_runtime::sp::{Answers, Relation, Strand};

use super::{Class, Entry, Form, Lessons};
use crate::order::{Segment, State, StrandSet, TaskState};

/// How an entry stands to the running strand. From `Bagged` on it is parallel, as the [`Relation`] of that name says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Running = 1,
    /// By forks and joins.
    Precedes,
    /// The running task has had to wait for it.
    Awaited,
    /// It is a finished item of the state that the bytes are part of.
    PassedOn,
    Bagged,
    Left,
    Right,
    Foreign,
}

impl Standing {
    const ALL: [Self; 8] = {
        use Standing::*;
        [Running, Precedes, Awaited, PassedOn, Bagged, Left, Right, Foreign]
    };

    #[inline(always)]
    pub(super) fn is_parallel(self) -> bool {
        self >= Self::Bagged
    }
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

/// The running strand, as a history sees it.
pub(crate) struct View<'a> {
    pub strand: Strand,
    pub task_state: &'a mut TaskState,
    pub answers: &'a mut Answers,
    pub lessons: &'a mut Lessons,
    pub must_precede: &'a StrandSet,
    /// Strands that the judge would let this access off against, though the task has not waited for them.
    pub excused: Option<&'a StrandSet>,
    pub has_observed: bool,
    /// Whether a settled pair need not clash. In nested checks it must, since each counts for itself.
    pub may_settle: bool,
    /// Whether the access is that of a primitive which is known, and not only presumed, to keep its own in order.
    pub is_trusted: bool,
    /// Whether the judge [looks](crate::Role::is_checked_within) for races inside that primitive.
    pub is_checked_within: bool,
    /// The task's [`Position::state`](crate::task::Position::state), and the id that its new blocks get.
    pub state: usize,
    pub state_of_new_blocks: u32,
    /// Whether the task is an item of the very chunk that passes that state on.
    pub passes_state_on: bool,
    pub reach: Reach,
}

impl View<'_> {
    #[inline(always)]
    pub(super) fn segment(&self) -> &Segment {
        &self.task_state.segment
    }

    #[inline(always)]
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
    #[inline(always)]
    pub(super) fn representative(&mut self, entry: &Entry) -> (Strand, bool) {
        let end = match entry.segment == self.segment().first {
            true if entry.strand.0 < self.segment().item => self.segment().quiet_end(),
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

    /// Whether an entry is the running item's own, or of a segment with no items. Cells are told apart by this test before their lists
    /// are looked at, so it costs no reach.
    #[inline(always)]
    pub(super) fn is_own(&self, entry: &Entry) -> bool {
        entry.form() == Form::Newest
            && entry.segment == self.segment().first
            && entry.strand.0 >= self.segment().item
    }

    /// `state` is that of the entry's history.
    #[inline(always)]
    pub(super) fn standing(&mut self, entry: &mut Entry, state: u32) -> Standing {
        if self.is_own(entry) {
            return if entry.strand == self.strand { Standing::Running } else { Standing::Precedes };
        }
        match entry.known_standing() {
            0 => {
                let standing = self.ask(entry, state);
                entry.know_standing(standing as u8);
                standing
            }
            known => Standing::ALL[usize::from(known - 1) % Standing::ALL.len()],
        }
    }

    #[inline(never)]
    fn ask(&mut self, entry: &Entry, state: u32) -> Standing {
        let (form, mut strand) = (entry.form(), entry.strand);
        let is_a_finished_item =
            form <= Form::Exact && entry.segment == self.segment().first && strand.0 < self.segment().item;
        if form == Form::Newest && !is_a_finished_item {
            strand = self.representative(entry).0;
        }
        let standing = match if is_a_finished_item {
            Relation::Bagged
        } else {
            self.task_state.walk.relation(strand, self.answers)
        } {
            Relation::Foreign => Standing::Foreign,
            _ if entry.is_a_mixed_crowd() && self.task_state.walk.region_of(strand).is_some() => {
                Standing::Foreign
            }
            _ if form == Form::Crowd && self.task_state.walk.shares_outermost_fork(strand) => {
                Standing::Bagged
            }
            Relation::Precedes => {
                let is_running = strand == self.strand && form == Form::Exact;
                let is_of_this_item = self.segment().has_items && strand.0 >= self.segment().item;
                self.reach.is_particular |= is_of_this_item || (is_running && !self.segment().is_quiet());
                return if is_running { Standing::Running } else { Standing::Precedes };
            }
            Relation::Bagged => Standing::Bagged,
            Relation::Left => Standing::Left,
            Relation::Right => Standing::Right,
            Relation::Follows => Standing::Foreign,
        };
        match () {
            () if entry.is_under_one_fork() && self.task_state.has_joined(self.must_precede, strand) => {
                self.reach.is_particular |= self.segment().has_items;
                Standing::Awaited
            }
            () if form > Form::Exact => standing,
            () if state != 0 && self.is_passed_on(strand, state) => Standing::PassedOn,
            () if !self.must_precede.is_empty() && self.has_awaited(strand) => {
                // The next item begins with less.
                self.reach.is_particular |= self.segment().has_items;
                Standing::Awaited
            }
            () => standing,
        }
    }

    #[inline(never)]
    fn is_passed_on(&self, strand: Strand, state: u32) -> bool {
        self.states().any(|it| it.id() == state && it.has(strand, &self.task_state.walk))
    }

    #[inline(always)]
    fn has_awaited(&mut self, strand: Strand) -> bool {
        let known = &mut self.lessons.awaited[strand.0 as usize % 8];
        *known == (self.strand, strand)
            || (self.task_state.is_in(self.must_precede, strand) && {
                *known = (self.strand, strand);
                true
            })
    }

    /// Whether the judge lets a primitive's access off against this entry, however the two stand.
    #[inline(always)]
    pub(super) fn is_its_own_business(&self, entry: &Entry, access: &Entry) -> bool {
        let is_unjudged =
            access.class() == Class::FREE || (access.class().is_plain() && entry.class().is_plain());
        entry.class() == Class::ALLOCATION || (entry.is_inner() && is_unjudged && !self.is_checked_within)
    }

    /// Whether a parallel entry is among the [excused](View::excused).
    #[inline(always)]
    pub(super) fn is_excused(&mut self, entry: &Entry) -> bool {
        let is_excused = self
            .excused
            .is_some_and(|set| entry.form() <= Form::Exact && self.task_state.is_in(set, entry.strand));
        self.reach.is_particular |= is_excused;
        is_excused
    }

    /// Whether a task may yet come to know of a bagged entry, and not of the running strand.
    pub(super) fn may_be_released(&mut self, entry: &Entry) -> bool {
        let strand = if entry.form() == Form::Newest { self.representative(entry).0 } else { entry.strand };
        self.task_state.may_be_released(strand)
            || (!self.segment().is_quiet() && self.states().any(|it| it.runs_code))
    }

    /// Whether the judge has nothing more to say of these two.
    #[inline(always)]
    pub(super) fn is_settled(&self, earlier: &Entry, later: &Entry) -> bool {
        self.may_settle && self.lessons.is_settled(earlier, later, self.has_observed)
    }
}
