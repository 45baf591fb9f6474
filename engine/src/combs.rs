//! Accesses at a fixed stride, as to a column of a matrix.
//!
//! A *comb* is a run that recurs at that stride. The items of a loop mostly take neighbouring columns, so their combs
//! grow into one whose teeth are pieces of rows, and each of those is checked as one.

use crate::run::Run;

const COMBS: usize = 8;
/// The most accesses in one comb. Where items conflict, each of them becomes a run.
const MOST_ACCESSES: usize = 1 << 18;

/// How often a run recurs, and after how many bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Teeth {
    /// From the start of one to the start of the next.
    pub stride: usize,
    /// How many there are.
    pub count: usize,
}

impl Teeth {
    /// Fewer are not worth a comb, and more would take too much room as runs.
    const COUNTS: std::ops::RangeInclusive<usize> = 8..=1 << 15;

    /// Whether each cache line that they span has one.
    #[inline(always)]
    pub fn are_close(self) -> bool {
        self.stride < crate::bitmap::LINE
    }

    fn of(self, first: Run) -> impl Iterator<Item = Run> {
        (0..self.count).map(move |at| Run { start: first.start + at * self.stride, ..first })
    }
}

/// The combs that are in a log. All zeros is none.
pub(crate) struct Combs {
    len: usize,
    /// Each by its first tooth.
    combs: [(Run, Teeth); COMBS],
}

impl Combs {
    pub(crate) const NONE: Self = Self { len: 0, combs: [(Run::NONE, Teeth { stride: 0, count: 0 }); COMBS] };

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Adds one item's comb, if there is room.
    pub(crate) fn add(&mut self, new: Run, teeth: Teeth) -> bool {
        if !Teeth::COUNTS.contains(&teeth.count) {
            return false;
        }
        // A tooth never grows into the next, so no two items share a byte of a comb unless it repeats.
        let takes = |(run, own): &mut (Run, Teeth)| {
            (run.by.once(), *own) == (new.by, teeth)
                && run.len + new.len <= teeth.stride
                && usize::from(new.first - run.first) * teeth.count < MOST_ACCESSES
                && if run.first == new.first {
                    run.absorb(new.start, new.len)
                } else {
                    run.carry_on(new.start, new.len, new.first)
                }
        };
        if self.combs[..self.len].iter_mut().any(takes) {
            return true;
        }
        let fits = self.len < COMBS;
        if fits {
            self.combs[self.len] = (new, teeth);
            self.len += 1;
        }
        fits
    }

    /// Moves the teeth of the items before `item` to `finished`. That item is the first from now on.
    pub(crate) fn take_finished(&mut self, item: u16, finished: &mut Vec<Run>) {
        for at in 0..std::mem::take(&mut self.len) {
            let (run, teeth) = self.combs[at];
            let [before, own] = run.split(item);
            before.inspect(|&first| finished.extend(teeth.of(first)));
            if let Some(own) = own {
                self.combs[self.len] = (own, teeth);
                self.len += 1;
            }
        }
    }

    /// Takes the teeth of one comb. There are no finished items.
    pub(crate) fn pop(&mut self) -> Option<impl Iterator<Item = Run> + use<>> {
        self.len = self.len.checked_sub(1)?;
        let (first, teeth) = self.combs[self.len];
        Some(teeth.of(first))
    }
}
