//! SP-PRECEDES: how an earlier strand stands to the running one. No lock is taken.

use std::ptr;

use super::directory::BLOCK;
use super::sync::Guard;
use super::{Strand, Walk, bags};

/// How a strand stands to the running one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Relation {
    /// It is the running strand, or precedes it, or belongs to a region that is no kin.
    #[default]
    Precedes,
    /// It is in one of this walk's P-bags. So it is on the left, and whatever will be parallel with the
    /// running strand is parallel with it too.
    Bagged,
    /// It is parallel: earlier in English order, later in Hebrew.
    Left,
    /// It is parallel: later in English order, earlier in Hebrew.
    Right,
    /// It belongs to a region that runs beside this one. Forks and joins do not order the two.
    Foreign,
    /// It follows. Only [`Walk::between`] can say so.
    Follows,
}

/// How many answers a thread keeps at first, and once it has had to ask as often as the second.
const CACHED: [usize; 2] = [16, 1024];

/// One thread's cache of answers about other walks' strands.
pub struct Answers {
    cached: Box<[Answer]>,
    asked: usize,
}

#[derive(Clone, Copy, Default)]
struct Answer {
    stamp: u64,
    start: u64,
    len: u32,
    relation: Relation,
    /// If not 0, the strands are in the asking walk, whose bags decide: as this strand, or each as itself.
    local: u64,
}

const ITSELF: u64 = u64::MAX;

impl Default for Answers {
    fn default() -> Self {
        Self { cached: vec![Answer::default(); CACHED[0]].into(), asked: 0 }
    }
}

impl Walk {
    /// Every strand of the region is at least this.
    #[inline]
    pub fn region_start(&self) -> Strand {
        Strand(self.region_start)
    }

    /// Whether `strand` is plainly in series: none, the running one, or from before this region.
    #[inline]
    pub fn plainly_follows(&self, strand: Strand) -> bool {
        strand.0 < self.region_start || strand.0 == self.current
    }

    /// How `strand`, which has begun, stands to the running strand.
    #[inline]
    pub fn relation(&mut self, strand: Strand, answers: &mut Answers) -> Relation {
        if self.plainly_follows(strand) { Relation::Precedes } else { self.look_up(strand, answers) }
    }

    fn look_up(&mut self, strand: Strand, answers: &mut Answers) -> Relation {
        if let Some(position) = &self.position {
            if self.is_foreign(strand) {
                return Relation::Foreign;
            }
            self.counts.queries += 1;
            return self.home().region().compare_places(strand, position.here).unwrap_or_default();
        }
        if (self.block..self.next).contains(&strand.0) {
            return self.in_bags(strand.0);
        }
        let place = |answers: &Answers| (strand.0 / BLOCK) as usize & (answers.cached.len() - 1);
        let mut answer = answers.cached[place(answers)];
        if answer.stamp != self.stamp || strand.0.wrapping_sub(answer.start) >= u64::from(answer.len) {
            answers.asked += 1;
            if answers.asked == CACHED[1] {
                answers.cached = vec![Answer::default(); CACHED[1]].into();
            }
            answer = self.ask(strand);
            answers.cached[place(answers)] = answer;
        }
        match answer.local {
            0 => answer.relation,
            ITSELF => self.in_bags(strand.0),
            merged => self.in_bags(merged),
        }
    }

    /// Whether `strand` belongs to a region that runs beside this one.
    pub fn is_foreign(&self, strand: Strand) -> bool {
        self.region_of(strand).is_some_and(|region| region != self.home().region().id)
    }

    #[inline(always)]
    fn in_bags(&self, strand: u64) -> Relation {
        let is_bagged = match self.bags.last() {
            Some(newest) if strand >= newest.start => strand < newest.end,
            Some(_) => bags::find(&self.bags, strand).is_ok(),
            None => false,
        };
        if is_bagged { Relation::Bagged } else { Relation::Precedes }
    }

    /// The answer holds until this walk folds: no other walk can change sides before then.
    #[cold]
    fn ask(&mut self, strand: Strand) -> Answer {
        let region = self.home().region();
        let block = strand.0 - strand.0 % BLOCK;
        let whole = Answer { stamp: self.stamp, start: block, len: BLOCK as u32, ..Answer::default() };
        if self.is_foreign(strand) {
            return Answer { relation: Relation::Foreign, ..whole };
        }
        let _guard = Guard::new();
        loop {
            let Some((home, found)) = region.directory.find(strand) else { return whole };
            // Another region may have taken the block only now.
            if self.is_foreign(found) {
                return Answer { relation: Relation::Foreign, ..whole };
            }
            if ptr::eq(home, self.home) {
                return Answer { local: if found == strand { ITSELF } else { found.0 }, ..whole };
            }
            // SAFETY: the guard keeps a walk that is being folded in memory.
            let (trace, alike) = unsafe { &*home }.find_trace(found);
            self.counts.queries += 1;
            let Some(relation) = region.traces().0.compare(trace, self.home().innermost()) else { continue };
            if found != strand {
                return Answer { relation, ..whole };
            }
            let (start, end) = (alike.start.max(block), alike.end.min(block + BLOCK));
            return Answer { relation, start, len: (end - start) as u32, ..whole };
        }
    }

    /// A strand such that every one from it up to the running one is this walk's, and precedes that.
    #[inline]
    pub fn in_series_since(&self) -> Strand {
        Strand(self.bags.last().map_or(0, |bag| bag.end).max(self.block))
    }

    /// Under SP-order, how any strand of the region stands to any other.
    pub fn between(&self, first: Strand, second: Strand) -> Option<Relation> {
        let region = self.home().region();
        let place =
            region.place_of(second).filter(|_| !self.is_foreign(first) && !self.is_foreign(second))?;
        // Strands with no fork or join between them share a place, and their walk numbered them in order.
        if first > second && region.place_of(first)? == place {
            return Some(Relation::Follows);
        }
        region.compare_places(first, place)
    }
}
