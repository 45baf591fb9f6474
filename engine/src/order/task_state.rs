//! A task's state: one walk through the fork-join tree, with what synchronisation needs to know of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::Algorithm;
use strandcheck_runtime::sp::{
    Answers, BLOCK, Counts, Fork, Mark, Prefixes, Relation, Strand, Stretch, Walk,
};

use super::evicted::Evicted;
use super::releases::Node;
use super::root_group::{self, Membership, RootGroup};
use super::segment::Segment;
use super::strands::{GrowingSet, StrandSet};
use super::waiters::Past;
use crate::site::Site;

/// Set in the walk of a stretch that was handed over with no fork open. Whoever has one of its strands then has
/// all that was ever parallel with it in its region, just as after a join.
const JOINED: u64 = 1 << Strand::BITS;

/// Where a task state stands in its root group.
enum Rank {
    /// The root of the first region.
    First,
    /// The root of another.
    Root(Membership),
    Thief,
}

pub(crate) struct TaskState {
    pub walk: Walk,
    group: Arc<RootGroup>,
    rank: Rank,
    /// How many joins and scopes are open.
    open: u32,
    /// The last strand that made an access of the program's.
    pub last_access: Option<Strand>,
    /// That of its last access.
    pub segment: Segment,
    /// While it runs a chunk, its walk's turns when the running item began.
    pub item_began: Option<u64>,
    /// The last block of numbers in which a strand was evicted, and the address of its notes. They last until the walk's next turn.
    notes: ([u64; 2], usize),
    /// Present from its first release.
    releases: Option<Box<Releases>>,
    /// Whether it has joined a thief that may have released something.
    joined_releases: bool,
}

#[derive(Default)]
struct Releases {
    nodes: Prefixes<Node>,
    sets: Prefixes<StrandSet>,
    /// The strands that were in the past of any release, and the older part that was last added to them.
    released: GrowingSet,
    added: StrandSet,
}

impl TaskState {
    fn new(walk: Walk, group: Arc<RootGroup>, rank: Rank) -> Box<Self> {
        let (open, last_access, segment, item_began, notes, releases, joined_releases) = Default::default();
        Box::new(Self {
            walk,
            group,
            rank,
            open,
            last_access,
            segment,
            item_began,
            notes,
            releases,
            joined_releases,
        })
    }

    /// Begins a root group. [`TaskState::end`] ends it.
    pub(crate) fn first(algorithm: Algorithm, thread: u64) -> Box<Self> {
        root_group::root_begins();
        Self::new(Walk::root(algorithm, thread), Arc::default(), Rank::First)
    }

    /// Begins another region of a root group. [`TaskState::end`] ends it.
    pub(crate) fn root(membership: Membership, algorithm: Algorithm, thread: u64) -> Box<Self> {
        let walk = Walk::root_beside(membership.kin.clone(), algorithm, thread);
        Self::new(walk, membership.group.clone(), Rank::Root(membership))
    }

    /// # Safety
    /// As [`Walk::steal`].
    pub(crate) unsafe fn steal(fork: Fork, group: Arc<RootGroup>, thread: u64) -> Box<Self> {
        // SAFETY: the caller's promise.
        Self::new(unsafe { Walk::steal(fork, thread) }, group, Rank::Thief)
    }

    /// # Safety
    /// It is a root, and has joined all its forks.
    pub(crate) unsafe fn end(self) -> Counts {
        debug_assert!(self.open == 0 && self.walk.is_alone());
        // SAFETY: the caller's promise.
        let counts = unsafe { self.walk.end() };
        match self.rank {
            Rank::Root(mut membership) => membership.last_access = self.last_access,
            Rank::First | Rank::Thief => root_group::root_ends(),
        }
        counts
    }

    pub(crate) fn group(&self) -> &Arc<RootGroup> {
        &self.group
    }

    /// Makes room in the root group for a new root.
    pub(crate) fn admit(&self) -> Membership {
        self.group.admit(self.walk.kin())
    }

    /// Whether anything may be parallel with the running strand.
    #[inline]
    pub(crate) fn has_rivals(&self) -> bool {
        !self.walk.is_alone() || self.group.has_company()
    }

    pub(crate) fn has_a_fork_open(&self) -> bool {
        self.open != 0 || matches!(self.rank, Rank::Thief)
    }

    /// Whether it is a root group's first root, with no fork open.
    #[inline]
    pub(crate) fn is_first_and_closed(&self) -> bool {
        self.open == 0 && matches!(self.rank, Rank::First)
    }

    /// Whether it is that, and has nobody left to be parallel with.
    #[inline]
    pub(crate) fn is_needless(&self, must_precede: &StrandSet) -> bool {
        if !self.is_first_and_closed() {
            return false;
        }
        if self.group.may_be_alone() {
            self.group.dismiss_company(|strand| self.is_in(must_precede, strand));
        }
        !self.group.has_company()
    }

    /// Opens a join or a scope.
    #[inline]
    pub(crate) fn open(&mut self) -> Mark {
        if self.open == 0 && !matches!(self.rank, Rank::Thief) {
            root_group::count_outermost_fork(true);
        }
        self.open += 1;
        self.walk.mark()
    }

    /// If its next join is the region's outermost, whether other regions run beside it.
    #[inline]
    pub(crate) fn company_at_last_join(&self) -> Option<bool> {
        (self.open == 1 && !matches!(self.rank, Rank::Thief)).then(|| self.group.has_company())
    }

    /// Whether it is a root group's first root.
    pub(crate) fn is_first(&self) -> bool {
        matches!(self.rank, Rank::First)
    }

    /// Returns whether that was the region's outermost.
    ///
    /// # Safety
    /// As [`Walk::join`].
    #[inline]
    pub(crate) unsafe fn close(&mut self, mark: Mark) -> bool {
        // SAFETY: the caller's promise.
        if unsafe { self.walk.join(mark) } {
            self.joined_releases |= self.group.has_released.load(Relaxed);
        }
        self.open -= 1;
        let is_outermost = self.open == 0 && !matches!(self.rank, Rank::Thief);
        if is_outermost {
            root_group::count_outermost_fork(false);
            if matches!(self.rank, Rank::Root(_)) {
                self.last_access = self.walk.strand();
            }
        }
        is_outermost
    }

    /// How `earlier` stands to the running strand by forks and joins, those of threads included.
    #[inline]
    pub(crate) fn relation(
        &mut self,
        earlier: Strand,
        must_precede: &StrandSet,
        answers: &mut Answers,
    ) -> Relation {
        match self.walk.relation(earlier, answers) {
            Relation::Foreign if self.has_joined(must_precede, earlier) => Relation::Precedes,
            relation => relation,
        }
    }

    /// Whether `set` has all that was under the same outermost fork as `strand`.
    pub(crate) fn has_joined(&self, set: &StrandSet, strand: Strand) -> bool {
        self.walk.stand_ins(strand).any(|(walk, it)| set.has(walk | JOINED, it))
    }

    #[inline]
    pub(crate) fn is_in(&self, set: &StrandSet, strand: Strand) -> bool {
        !set.is_empty()
            && self.walk.stand_ins(strand).any(|(walk, it)| set.has(walk, it) || set.has(walk | JOINED, it))
    }

    pub(crate) fn is_in_past(&self, past: &Past, strand: Strand) -> bool {
        past.0.iter().any(|set| self.is_in(set, strand))
    }

    /// A release is about to be made.
    #[inline]
    pub(crate) fn announce_release(&self) {
        if !self.group.has_released.load(Relaxed) {
            self.group.has_released.store(true, Relaxed);
        }
    }

    /// Ends the running strand, and returns a node for it, for all that precedes it and for both of `others`.
    pub(crate) fn release(&mut self, others: [Node; 2], site: Option<Site>) -> Node {
        self.walk.end_strand();
        self.segment.disturb();
        let releases = &mut **self.releases.get_or_insert_default();
        let (older, newest) = self.walk.past(&mut releases.sets);
        if !older.is_copy_of(&releases.added) {
            releases.released.whole().add(older);
            releases.added = older.clone();
        }
        newest.inspect(|&newest| releases.released.insert(newest));
        let (&older, _) = self.walk.past(&mut releases.nodes);
        Node::new(newest, [others[0], others[1], older], site)
    }

    /// A node for `also`, and for strands that are released with the running one without preceding it.
    pub(crate) fn release_also(&mut self, strands: Option<Stretch>, also: Node) -> Node {
        let Some(strands) = strands else { return also };
        self.releases.get_or_insert_default().released.insert(strands);
        Node::new(Some(strands), [also, Node::NONE, Node::NONE], None)
    }

    /// Adds to `set` what the last release had of this walk and its victims.
    pub(crate) fn hand_over(&mut self, set: &mut StrandSet) {
        let (older, newest) = self.walk.past(&mut self.releases.get_or_insert_default().sets);
        set.add(older);
        let mark = if self.walk.is_alone() { JOINED } else { 0 };
        newest.inspect(|it| set.insert(Stretch { walk: it.walk | mark, ..*it }));
    }

    /// The running strand and all that precede it: the older ones, and the newest S-bag.
    pub(crate) fn past(&mut self) -> (&StrandSet, Option<Stretch>) {
        self.walk.past(&mut self.releases.get_or_insert_default().sets)
    }

    /// Adds to `set` this walk's newest strands, from `since` on.
    pub(crate) fn hand_over_since(&mut self, since: u64, set: &mut StrandSet) {
        let (_, newest) = self.walk.past(&mut self.releases.get_or_insert_default().sets);
        newest
            .filter(|it| since < it.end)
            .inspect(|it| set.insert(Stretch { start: it.start.max(since), ..*it }));
    }

    /// Whether a strand in one of this walk's P-bags may have been released.
    #[inline(never)]
    pub(crate) fn may_be_released(&self, bagged: Strand) -> bool {
        (self.releases.is_some() || self.joined_releases)
            && self.walk.stand_ins(bagged).enumerate().any(|(folds, (walk, it))| {
                (folds > 0 && self.joined_releases)
                    || self.releases.as_ref().is_some_and(|r| r.released.has(walk, it))
            })
    }

    /// Whether a strand is in one of this walk's P-bags, and has not been released.
    pub(crate) fn has_kept_to_itself(&self, strand: Strand) -> bool {
        self.walk.bag_of(strand).is_some() && !self.may_be_released(strand)
    }

    /// Whether any strand of its root group has been released, or is about to be.
    #[inline]
    pub(crate) fn has_released(&self) -> bool {
        self.group.has_released.load(Relaxed)
    }

    /// A history has left out an access by `strand`.
    pub(crate) fn note_evicted(&mut self, strand: Strand) {
        let key = [strand.0 / BLOCK, self.walk.turns()];
        if self.notes.0 != key {
            let Some(evicted) = self.walk.notes_or_new::<Evicted>(strand) else { return };
            self.notes = (key, std::ptr::from_ref(evicted).expose_provenance());
        }
        // SAFETY: a walk forgets strands only at a join, which is a turn.
        if unsafe { &*std::ptr::with_exposed_provenance::<Evicted>(self.notes.1) }.add(strand) {
            let mut lists = self.group.evicted.lock();
            lists.entry(None).or_default().push(strand);
            self.walk.region_of(strand).inspect(|&it| lists.entry(Some(it)).or_default().push(strand));
        }
    }

    /// Whether an evicted strand, of `region` if one is given, is parallel and in neither of the `awaited` sets. The answer is also yes
    /// once the `budget` of strands to look at is spent.
    pub(crate) fn misses_evicted(
        &mut self,
        region: Option<u64>,
        awaited: [&StrandSet; 2],
        answers: &mut Answers,
        budget: &mut u64,
    ) -> bool {
        let count = self.group.evicted.lock().get(&region).map_or(0, Vec::len);
        (0..count).rev().any(|at| {
            let block = self.group.evicted.lock()[&region][at];
            let evicted = self.walk.notes::<Evicted>(block);
            let mut strands = evicted.map(|it| it.all(block)).into_iter().flatten().peekable();
            // Whoever has joined a strand has joined all before it.
            let is_joined =
                strands.peek().is_some_and(|&it| awaited.iter().any(|set| self.has_joined(set, it)));
            *budget = budget.saturating_sub(1);
            let misses = |it: Strand| {
                *budget = budget.saturating_sub(1);
                self.walk.relation(it, answers) != Relation::Precedes
                    && !awaited.iter().any(|set| self.is_in(set, it))
            };
            (!is_joined && strands.any(misses)) || *budget == 0
        })
    }
}
