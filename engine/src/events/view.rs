//! The running task as shadow memory sees it.

use strandcheck_runtime::sp::{Answers, Relation, Strand};

use crate::order::{Course, Lockset, StrandSet};
use crate::shadow::Order;

/// How many readers of a byte are kept beyond its extremes; and how many more that may never be released.
const SPARE_READERS: usize = 32;
const UNRELEASED_READERS: usize = 8;
/// A walk keeps the readers of all its tasks until it has made this many releases.
const RELEASES_IN_FULL: u32 = 256;

pub(super) struct View<'a> {
    pub course: &'a mut Course,
    pub handed: &'a StrandSet,
    pub answers: &'a mut Answers,
    /// Whether the task ends here, so that it will not release the running strand.
    pub is_final: bool,
    /// Strands in its bags that pass the memory on to the running one.
    pub in_series: std::ops::Range<u64>,
    pub recent: &'a mut Recent,
}

/// A few answers about earlier strands, which hold for as long as the running strand.
#[derive(Default)]
pub(super) struct Recent([(u64, Relation); 4]);

impl Order for View<'_> {
    #[inline(always)]
    fn relation(&mut self, earlier: Strand) -> Relation {
        let recent = &mut self.recent.0[earlier.0 as usize % 4];
        if earlier.0 == 0 {
            return Relation::Precedes;
        } else if recent.0 != earlier.0 {
            *recent = (earlier.0, self.course.relation(earlier, self.handed, self.answers));
        }
        match recent.1 {
            Relation::Bagged if self.in_series.contains(&earlier.0) => Relation::Precedes,
            relation => relation,
        }
    }

    #[inline(always)]
    fn was_waited_for(&self, earlier: Strand) -> bool {
        self.course.is_in(self.handed, earlier)
    }

    #[inline(always)]
    fn may_be_released(&self, bagged: Strand) -> bool {
        self.course.may_be_released(bagged)
    }

    #[inline(always)]
    fn lockset(&self, earlier: Strand) -> Lockset {
        self.course.lockset(earlier)
    }

    /// Spares matter only where releases order some readers and not others. The likeliest one to race is one that
    /// releases nothing. Each item of a long loop that releases would need one, which no history can afford.
    #[inline(always)]
    fn spare_readers(&self, in_loop: bool) -> usize {
        match self.course.release_count() {
            None => 0,
            Some(_) if self.is_final => SPARE_READERS + UNRELEASED_READERS,
            Some(releases) if in_loop && releases >= RELEASES_IN_FULL => 0,
            Some(_) => SPARE_READERS,
        }
    }

    #[inline(always)]
    fn note_thinned(&mut self, strand: Strand) {
        self.course.note_thinned(strand);
    }
}
