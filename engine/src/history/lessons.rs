//! What one thread carries from each step to the next.

use rustc_hash::FxHashMap;
use strandcheck_runtime::sp::Strand;

use super::{Birth, Class, Entry};
use crate::judge::CommonLock;
use crate::order::Segment;
use crate::site::Site;

/// How much a thread may spend in each root group on keeping every parallel access apart, in steps: enough for a few hundred tasks on
/// each of a few words, or a few each on many.
const PER_GROUP: i64 = 1 << 15;
/// Only a hand-over can make a list's every entry matter, so each earns some. Atomic accesses and those under a lock may not spend that: evicting those
/// gives no gap.
const PER_HAND_OVER: i64 = 12;
/// A thread's first drops of shared values earn this much more, up to the second figure in all its life. So a test's few thousand owners stay exact.
const EARLY_PER_DROP: i64 = 48;
const EARLY: i64 = 1 << 17;
/// What it has at least from the first hand-over of each chunk on. That lasts until the hottest histories stand out.
const PER_CHUNK: i64 = 1 << 12;
const MOST_EARNED: i64 = 1 << 13;
/// How much of the budget a site must leave to the others, for each step that it has spent for each hand-over.
const RESERVE: i64 = 1 << 9;
const SITES: usize = 128;

/// How many accesses under a well-known lock a thread records in full in all its life, each in the place of the last.
const WITNESSES: u32 = 1 << 14;

pub(crate) struct Lessons {
    /// The id of the check that the pairs are about, and its count of retractions.
    pub about: (u64, u64),
    /// Pairs of sites that have clashed, each with how many more times the judge is to hear of it. At 0 the pair is *settled*.
    pairs: FxHashMap<u64, u32>,
    budget: i64,
    /// What each site has spent of the earned steps, by the low bits of its number, and how many hand-overs there were meanwhile.
    spent: [u32; SITES],
    hand_overs: i64,
    early: i64,
    pub(super) witnesses_left: u32,
    /// The segment of the last hand-over by an item.
    chunk: Strand,
    /// Strands that were lately found to have been awaited, each after the strand that asked.
    pub(super) awaited: [(Strand, Strand); 8],
}

impl Default for Lessons {
    fn default() -> Self {
        Self {
            about: (0, 0),
            pairs: FxHashMap::default(),
            budget: PER_GROUP,
            spent: [0; _],
            hand_overs: 0,
            early: EARLY,
            witnesses_left: WITNESSES,
            chunk: Strand(0),
            awaited: [(Strand(0), Strand(0)); _],
        }
    }
}

/// All that the judge's verdict on a clash depends on, but for the two strands and the address.
///
/// Under a common lock the earlier site is left out. The verdict is one warning for the object whichever that is, and a tree or a
/// table behind a lock has tens of thousands of pairs.
#[inline(always)]
fn pair(earlier: &Entry, later: &Entry, has_observed: bool) -> u64 {
    let lock = later.lockset().common(earlier.lockset());
    let is_promoted = earlier.birth() == Some(Birth::Promoted);
    let facts = u64::from(is_promoted) << 4
        | (lock as u64) << 2
        | u64::from(earlier.is_initial()) << 1
        | u64::from(has_observed);
    let earlier = if lock == CommonLock::Yes {
        u32::from(earlier.is_inner()) | u32::from(earlier.class() == Class::ALLOCATION) << 1
    } else {
        earlier.site.0
    };
    (facts << Site::BITS | u64::from(earlier)) << Site::BITS | u64::from(later.site.0)
}

impl Lessons {
    /// A clash has given nothing new. Its pair is settled after `times` of those. The later task `has_observed` any release, or none.
    pub(crate) fn count(&mut self, earlier: &Entry, later: &Entry, has_observed: bool, times: u32) {
        let left = self.pairs.entry(pair(earlier, later, has_observed)).or_insert(times);
        *left = left.saturating_sub(1);
    }

    #[inline(always)]
    pub(super) fn is_settled(&self, earlier: &Entry, later: &Entry, has_observed: bool) -> bool {
        !self.pairs.is_empty() && self.pairs.get(&pair(earlier, later, has_observed)) == Some(&0)
    }

    /// No pair is settled any more.
    pub(crate) fn turn_to(&mut self, about: (u64, u64)) {
        (self.about, self.pairs) = (about, FxHashMap::default());
    }

    pub(crate) fn meet_a_group(&mut self) {
        (self.budget, self.spent, self.hand_overs) = (PER_GROUP, [0; _], 0);
    }

    #[inline]
    pub(crate) fn hand_over(&mut self, segment: &Segment, is_a_drop: bool) {
        if segment.has_items && std::mem::replace(&mut self.chunk, segment.first) != segment.first {
            self.budget = self.budget.max(PER_CHUNK);
        }
        self.hand_overs += 1;
        let room = (MOST_EARNED - self.budget).max(0);
        let earned = room.min(PER_HAND_OVER + if is_a_drop { self.early.min(EARLY_PER_DROP) } else { 0 });
        self.early -= (earned - PER_HAND_OVER).max(0);
        self.budget += earned;
    }

    #[inline(always)]
    pub(super) fn spend_on(&mut self, access: &Entry, steps: usize) {
        if self.may_spend_on(access) {
            let spent = &mut self.spent[access.site.0 as usize % SITES];
            *spent = spent.saturating_add(if self.budget > MOST_EARNED { 0 } else { steps as u32 });
            self.budget -= steps as i64;
        }
    }

    /// As the budget runs low, the sites that spend most for each hand-over are given up first, which leaves it to the others.
    #[inline(always)]
    pub(super) fn may_spend_on(&self, access: &Entry) -> bool {
        let spent = i64::from(self.spent[access.site.0 as usize % SITES]);
        self.budget > MOST_EARNED
            || (access.lockset().is_empty()
                && access.class().is_plain()
                && self.budget.saturating_mul(self.hand_overs) > spent * RESERVE)
    }
}
