//! A course: one walk through the fork-join tree, with what synchronisation needs to know of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::Algorithm;
use strandcheck_runtime::sp::{
    Answers, BLOCK, Counts, Fork, Mark, Prefixes, Relation, Strand, Stretch, Walk,
};

use super::family::{self, Family, Membership};
use super::left_out::Spot;
use super::lockset::Lockset;
use super::notes::Notes;
use super::releases::Node;
use super::standings::Spell;
use super::strands::{GrowingSet, StrandSet};
use crate::site::Site;

/// Set in the walk of a stretch that was handed over with no fork open. Whoever has one of its strands then has
/// all that was ever parallel with it in its region, just as after a join.
const JOINED: u64 = 1 << Strand::BITS;

/// A walk keeps the readers of all its tasks until it has made this many releases.
const RELEASES_IN_FULL: u32 = 256;

/// Where a course stands in its family.
enum Rank {
    /// The root of the first region.
    First,
    /// The root of another.
    Root(Membership),
    Thief,
}

pub(crate) struct Course {
    pub walk: Walk,
    family: Arc<Family>,
    rank: Rank,
    /// How many joins and scopes are open.
    open: u32,
    /// The last strand whose lockset was noted, and the last that was noted as thinned.
    locked: Strand,
    thinned: Strand,
    /// The ids of a spell and of a block of strands, with the address of that block's notes.
    notes: ([u64; 2], usize),
    /// The last strand that made an access of the program's.
    pub last_access: Option<Strand>,
    /// Present while it runs the items of a chunk, and they do not fork.
    pub spell: Option<Spell>,
    /// Present from its first release.
    releases: Option<Box<Releases>>,
    /// Whether it has joined a thief that may have released something.
    joined_releases: bool,
}

#[derive(Default)]
struct Releases {
    count: u32,
    nodes: Prefixes<Node>,
    sets: Prefixes<StrandSet>,
    /// The strands that were in the past of any release, and the older part that was last added to them.
    released: GrowingSet,
    added: StrandSet,
}

impl Course {
    fn new(walk: Walk, family: Arc<Family>, rank: Rank) -> Box<Self> {
        let (open, last_access, spell, releases, joined_releases) = Default::default();
        let (locked, thinned) = (Strand(0), Strand(0));
        Box::new(Self {
            walk,
            family,
            rank,
            open,
            locked,
            thinned,
            notes: Default::default(),
            last_access,
            spell,
            releases,
            joined_releases,
        })
    }

    /// Begins a family. [`Course::end`] ends it.
    pub(crate) fn first(algorithm: Algorithm, thread: u64) -> Box<Self> {
        family::root_begins();
        Self::new(Walk::root(algorithm, thread), Arc::default(), Rank::First)
    }

    /// Begins another region of a family. [`Course::end`] ends it.
    pub(crate) fn root(membership: Membership, algorithm: Algorithm, thread: u64) -> Box<Self> {
        let walk = Walk::root_beside(membership.kin.clone(), algorithm, thread);
        Self::new(walk, membership.family.clone(), Rank::Root(membership))
    }

    /// # Safety
    /// As [`Walk::steal`].
    pub(crate) unsafe fn steal(fork: Fork, family: Arc<Family>, thread: u64) -> Box<Self> {
        // SAFETY: the caller's promise.
        Self::new(unsafe { Walk::steal(fork, thread) }, family, Rank::Thief)
    }

    /// # Safety
    /// It is a root, and has joined all its forks.
    pub(crate) unsafe fn end(self) -> Counts {
        debug_assert!(self.open == 0 && self.walk.is_alone());
        // SAFETY: the caller's promise.
        let counts = unsafe { self.walk.end() };
        match self.rank {
            Rank::Root(mut membership) => membership.last_access = self.last_access,
            Rank::First | Rank::Thief => family::root_ends(),
        }
        counts
    }

    pub(crate) fn family(&self) -> &Arc<Family> {
        &self.family
    }

    /// Makes room in the family for a new root.
    pub(crate) fn admit(&self) -> Membership {
        self.family.admit(self.walk.kin())
    }

    /// Whether anything may be parallel with the running strand.
    #[inline]
    pub(crate) fn has_rivals(&self) -> bool {
        !self.walk.is_alone() || self.family.has_company()
    }

    pub(crate) fn has_a_fork_open(&self) -> bool {
        self.open != 0 || matches!(self.rank, Rank::Thief)
    }

    /// Whether it is a family's first root, with no fork open.
    #[inline]
    pub(crate) fn is_first_and_closed(&self) -> bool {
        self.open == 0 && matches!(self.rank, Rank::First)
    }

    /// Whether it is that, and has nobody left to be parallel with.
    #[inline]
    pub(crate) fn is_needless(&self, handed: &StrandSet) -> bool {
        if !self.is_first_and_closed() {
            return false;
        }
        if self.family.may_be_alone() {
            self.family.dismiss_company(|strand| self.is_in(handed, strand));
        }
        !self.family.has_company()
    }

    /// Opens a join or a scope.
    #[inline]
    pub(crate) fn open(&mut self) -> Mark {
        if self.open == 0 && !matches!(self.rank, Rank::Thief) {
            family::count_outermost_fork(true);
        }
        (self.open, self.spell) = (self.open + 1, None);
        self.walk.mark()
    }

    /// If its next join is the region's outermost, whether other regions run beside it.
    #[inline]
    pub(crate) fn company_at_last_join(&self) -> Option<bool> {
        (self.open == 1 && !matches!(self.rank, Rank::Thief)).then(|| self.family.has_company())
    }

    /// Whether it is a family's first root.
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
            self.joined_releases |= self.family.has_released.load(Relaxed);
        }
        self.open -= 1;
        let is_outermost = self.open == 0 && !matches!(self.rank, Rank::Thief);
        if is_outermost {
            family::count_outermost_fork(false);
            if matches!(self.rank, Rank::Root(_)) {
                self.last_access = self.walk.strand();
            }
        }
        is_outermost
    }

    /// The running strand, which holds `lockset` from its beginning to its end.
    #[inline(always)]
    pub(crate) fn strand(&mut self, lockset: Lockset) -> Option<Strand> {
        let strand = self.walk.strand()?;
        if !lockset.is_empty() && self.locked != strand {
            self.note_lockset(strand, lockset);
        }
        Some(strand)
    }

    #[inline(never)]
    fn note_lockset(&mut self, strand: Strand, lockset: Lockset) {
        self.locked = strand;
        let since = self.walk.in_series_since();
        self.notes_or_new(strand).inspect(|notes| notes.set_lockset(strand, lockset, since));
    }

    #[inline(always)]
    fn notes_or_new(&mut self, strand: Strand) -> Option<&Notes> {
        let ids = self.spell.map(|spell| [spell.id(), strand.0 / BLOCK]);
        if ids == Some(self.notes.0) {
            // SAFETY: they are those of the running chunk's strands, which stay known until it has ended.
            return Some(unsafe { &*std::ptr::with_exposed_provenance(self.notes.1) });
        }
        let notes = self.walk.notes_or_new::<Notes>(strand)?;
        if let Some(ids) = ids.filter(|_| strand.0 / BLOCK == self.walk.next_strand().0 / BLOCK) {
            self.notes = (ids, std::ptr::from_ref(notes).expose_provenance());
        }
        Some(notes)
    }

    /// Begins a strand that is a founding, and holds no lock.
    pub(crate) fn begin_founding(&mut self) -> Option<Strand> {
        self.walk.end_strand();
        let strand = self.walk.strand()?;
        self.family.founding.note();
        self.notes_or_new(strand).inspect(|notes| notes.founding.add(strand));
        Some(strand)
    }

    #[inline(never)]
    pub(crate) fn is_founding(&self, strand: Strand) -> bool {
        self.walk.notes::<Notes>(strand).is_some_and(|notes| notes.founding.has(strand))
    }

    /// Locks that the task of `strand` has held after it.
    pub(crate) fn locksets_after(&self, strand: Strand) -> impl Iterator<Item = Lockset> {
        self.walk.notes::<Notes>(strand).into_iter().flat_map(move |notes| notes.locksets_after(strand))
    }

    #[inline]
    pub(crate) fn lockset(&self, strand: Strand) -> Lockset {
        self.walk.notes::<Notes>(strand).map_or(Lockset::EMPTY, |notes| notes.lockset(strand))
    }

    /// How `earlier` stands to the running strand by forks and joins, those of threads included.
    #[inline(always)]
    pub(crate) fn relation(
        &mut self,
        earlier: Strand,
        handed: &StrandSet,
        answers: &mut Answers,
    ) -> Relation {
        match self.walk.relation(earlier, answers) {
            Relation::Foreign if self.has_joined(handed, earlier) => Relation::Precedes,
            relation => relation,
        }
    }

    #[inline(never)]
    pub(crate) fn has_joined(&self, set: &StrandSet, strand: Strand) -> bool {
        self.walk.stand_ins(strand).any(|(walk, it)| set.has(walk | JOINED, it))
    }

    #[inline]
    pub(crate) fn is_in(&self, set: &StrandSet, strand: Strand) -> bool {
        !set.is_empty()
            && self.walk.stand_ins(strand).any(|(walk, it)| set.has(walk, it) || set.has(walk | JOINED, it))
    }

    /// A release is about to be made. The strand's accesses are checked after this.
    #[inline]
    pub(crate) fn announce_release(&self) {
        if !self.family.has_released.load(Relaxed) {
            self.family.has_released.store(true, Relaxed);
        }
    }

    /// Ends the running strand, and returns a node for it, for all that precedes it and for both of `others`.
    pub(crate) fn release(&mut self, others: [Node; 2], site: Option<Site>) -> Node {
        self.walk.end_strand();
        let releases = &mut **self.releases.get_or_insert_default();
        releases.count = releases.count.saturating_add(1);
        if let (RELEASES_IN_FULL, Some(spell)) = (releases.count, &self.spell) {
            self.family.long_loop.store(spell.outset.id, Relaxed);
        }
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

    /// Whether no strand in this walk's bags has been released.
    #[inline(always)]
    pub(crate) fn is_quiet(&self) -> bool {
        self.releases.is_none() && !self.joined_releases
    }

    /// Whether a strand in one of this walk's P-bags may have been released.
    #[inline(never)]
    pub(crate) fn may_be_released(&self, bagged: Strand) -> bool {
        self.walk.stand_ins(bagged).enumerate().any(|(folds, (walk, it))| {
            (folds > 0 && self.joined_releases)
                || self.releases.as_ref().is_some_and(|r| r.released.has(walk, it))
        })
    }

    /// How many releases this walk has made; `None` if its whole family has made none.
    #[inline]
    pub(crate) fn release_count(&self) -> Option<u32> {
        self.family.has_released.load(Relaxed).then(|| self.releases.as_ref().map_or(0, |it| it.count))
    }

    /// Whether this walk has made too many releases for the history to keep its tasks apart, or another in its loop has.
    #[inline(always)]
    pub(crate) fn is_in_a_long_loop(&self) -> bool {
        self.releases.as_ref().is_some_and(|it| it.count >= RELEASES_IN_FULL)
            || self.spell.as_ref().is_some_and(|it| it.outset.id == self.family.long_loop.load(Relaxed))
    }

    /// The history has left out accesses by `strand`, at these spots.
    #[inline]
    pub(crate) fn note_thinned(&mut self, strand: Strand, spots: &[Spot]) {
        if self.family.left_out.is_whole() {
            spots.iter().for_each(|&spot| self.family.left_out.add(strand, spot));
        }
        if std::mem::replace(&mut self.thinned, strand) != strand
            && self.notes_or_new(strand).is_some_and(|notes| notes.set_thinned(strand))
        {
            self.family.thinned.lock().push(strand);
        }
    }

    /// The history has not kept the latest access under some lock.
    #[inline]
    pub(crate) fn note_lag(&self) {
        if !self.lags() {
            self.family.lags.store(true, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn lags(&self) -> bool {
        self.family.lags.load(Relaxed)
    }

    /// Whether a thinned strand, of `region` if one is given, is [missed](Course::misses).
    pub(crate) fn misses_thinned(
        &mut self,
        region: Option<u64>,
        awaited: [&StrandSet; 2],
        answers: &mut Answers,
    ) -> bool {
        let blocks = self.family.thinned.lock().clone();
        blocks.into_iter().any(|block| {
            let notes = self
                .walk
                .notes::<Notes>(block)
                .filter(|_| region.is_none() || region == self.walk.region_of(block));
            let strands: Vec<Strand> = notes.into_iter().flat_map(|notes| notes.thinned(block)).collect();
            strands.into_iter().any(|it| self.misses(it, awaited, answers))
        })
    }

    /// Whether a strand is parallel, and is neither among those that the task was handed nor in the other set.
    pub(crate) fn misses(&mut self, strand: Strand, awaited: [&StrandSet; 2], answers: &mut Answers) -> bool {
        self.relation(strand, awaited[0], answers) != Relation::Precedes
            && !awaited.iter().any(|set| self.is_in(set, strand))
    }
}
