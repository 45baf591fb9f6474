//! The running task as shadow memory sees it.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::{Answers, Relation, Strand};

use crate::order::{Course, Lockset, Spell, Spot, Standings, StrandSet};
use crate::shadow::Order;

/// How many readers of a byte are kept beyond its extremes; and how many more that may never be released.
const SPARE_READERS: usize = 32;
const UNRELEASED_READERS: usize = 8;
/// Once a family's spares have taken this much, only those that may never be released are kept.
const SPARE_BYTES: usize = 8 << 20;

pub(super) struct View<'a> {
    pub course: &'a mut Course,
    pub handed: &'a StrandSet,
    pub answers: &'a mut Answers,
    pub standings: &'a Standings,
    pub spell: &'a Spell,
    /// Whether the task ends here, so that it will not release the running strand.
    pub is_final: bool,
    /// Strands in its bags that pass the memory on to the running one.
    pub in_series: std::ops::Range<u64>,
    /// Whether an answer was given that may not hold for the chunk's next item.
    pub is_particular: Cell<bool>,
    /// The same for an item of another chunk.
    pub is_of_this_chunk: bool,
    pub has_thinned: bool,
}

#[inline(always)]
fn known<T: Copy>(cell: &Cell<Option<T>>, ask: impl FnOnce() -> T) -> T {
    let answer = cell.get().unwrap_or_else(ask);
    cell.set(Some(answer));
    answer
}

impl View<'_> {
    /// Whether each answer so far would do for any item of the loop.
    #[inline(always)]
    pub(super) fn holds_for_the_loop(&self) -> bool {
        !self.is_particular.get() && !self.is_of_this_chunk
    }

    #[inline(always)]
    fn particularly(&self, is_so: bool) -> bool {
        if is_so {
            self.is_particular.set(true);
        }
        is_so
    }

    #[inline(never)]
    fn is_founding(&self, earlier: Strand) -> bool {
        known(&self.standings.of(earlier, *self.spell).is_founding, || self.course.is_founding(earlier))
    }

    #[inline(always)]
    fn is_in_a_long_loop(&self) -> bool {
        self.course.walk.has_bags() && self.course.is_in_a_long_loop()
    }
}

impl Order for View<'_> {
    #[inline(always)]
    fn relation(&mut self, earlier: Strand) -> Relation {
        if earlier < self.course.walk.region_start() {
            return Relation::Precedes;
        }
        // In a chunk that releases nothing, a strand is many items, and too seldom met twice to be worth remembering.
        let relation = match self.course.spell.is_some() && self.course.is_quiet() {
            true => self.course.walk.relation(earlier, self.answers),
            false => self
                .standings
                .relation(earlier, *self.spell, || self.course.walk.relation(earlier, self.answers)),
        };
        match relation {
            _ if self.course.family().founding.matters() && self.is_founding(earlier) => Relation::Precedes,
            Relation::Bagged if self.particularly(self.in_series.contains(&earlier.0)) => Relation::Precedes,
            Relation::Foreign if self.particularly(self.course.has_joined(self.handed, earlier)) => {
                Relation::Precedes
            }
            relation => {
                self.particularly(!self.spell.is_settled(earlier, relation));
                self.is_of_this_chunk |=
                    relation == Relation::Precedes && !self.spell.outset.is_after(earlier);
                relation
            }
        }
    }

    #[inline(always)]
    fn has_joined(&mut self, earlier: Strand) -> bool {
        self.course.walk.relation(earlier, self.answers) == Relation::Precedes
    }

    #[inline(always)]
    fn is_running(&self, earlier: Strand, running: Strand) -> bool {
        self.particularly(earlier == running)
    }

    #[inline(always)]
    fn is_an_item(&self) -> bool {
        self.course.spell.is_some()
    }

    #[inline(always)]
    fn was_waited_for(&self, earlier: Strand) -> bool {
        self.particularly(self.course.is_in(self.handed, earlier))
    }

    #[inline(always)]
    fn may_be_released(&self, bagged: Strand) -> bool {
        !self.course.is_quiet()
            && known(&self.standings.of(bagged, *self.spell).is_released, || {
                self.course.may_be_released(bagged)
            })
    }

    #[inline(always)]
    fn lockset(&self, earlier: Strand) -> Lockset {
        known(&self.standings.of(earlier, *self.spell).lockset, || self.course.lockset(earlier))
    }

    /// Spares matter only where releases order some readers and not others. The likeliest one to race is one that
    /// releases nothing. Each item of a long loop that releases would need one, which no history can afford.
    #[inline(always)]
    fn spare_readers(&self) -> usize {
        match self.course.release_count() {
            None => 0,
            Some(_) if self.is_final => SPARE_READERS + UNRELEASED_READERS,
            Some(_) if self.is_in_a_long_loop() => 0,
            Some(_) if self.course.family().spare_bytes.load(Relaxed) > SPARE_BYTES => 0,
            Some(_) => SPARE_READERS,
        }
    }

    fn note_spares(&self, bytes: usize) {
        self.course.family().spare_bytes.fetch_add(bytes, Relaxed);
    }

    #[inline(always)]
    fn keeps_latest(&mut self) -> bool {
        let lags = self.is_in_a_long_loop();
        if lags {
            self.course.note_lag();
        }
        !lags
    }

    #[inline(always)]
    fn note_thinned(&mut self, strand: Strand, spot: Spot) {
        self.has_thinned = true;
        self.course.note_thinned(strand, &[spot]);
    }
}
