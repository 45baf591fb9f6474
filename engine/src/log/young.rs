//! *Young* blocks: those that the running item has allocated, and that it alone can know of. If it frees one too, nothing
//! can conflict with what it did there.

use std::ops::Range;

use super::{BORN, Log, YOUNG, line_at};
use crate::patch::Patch;
use crate::run::Run;

impl Log {
    /// Whether the running item has more young blocks than are known as such without sheets.
    #[inline(always)]
    pub(crate) fn has_many_young(&self) -> bool {
        self.young_count == YOUNG && self.young.iter().all(|&it| it != (0, 0))
    }

    /// The running item has allocated this block.
    #[inline]
    pub(crate) fn add_young(&mut self, block: Range<usize>) {
        if self.sheets.is_begun() {
            self.born[self.born_count % BORN] = (block.start, block.end);
            self.born_count += 1;
            return self.sheets.add_young(block.start, &self.sieve);
        }
        if self.young[..self.young_count].iter().all(|&it| it == (0, 0)) {
            self.young_count = 0;
        }
        let free = self.young[..self.young_count].iter().position(|&it| it == (0, 0));
        // With no room, the first ceases to be young.
        let at = free.unwrap_or(self.young_count % YOUNG);
        self.young[at] = (block.start, block.end);
        self.young_count = self.young_count.max(at + 1);
    }

    /// Another task may come to know of the item's blocks.
    #[inline(always)]
    pub(crate) fn age(&mut self) {
        (self.young_count, self.born_count) = (0, 0);
        self.sheets.age();
    }

    /// Drops the runs within a block that is being freed, if it is young. Nothing can conflict with them.
    #[inline]
    pub(crate) fn bury(&mut self, block: Range<usize>) -> bool {
        let young = &mut self.young[..self.young_count];
        match young.iter_mut().find(|it| **it == (block.start, block.end)) {
            Some(young) => *young = (0, 0),
            None if self.sheets.take_young(block.start) => {
                // Most are freed soon, and should not crowd out the others.
                let newest =
                    self.born_count.checked_sub(1).filter(|&at| at < BORN && self.born[at].0 == block.start);
                self.born_count = newest.unwrap_or(self.born_count);
            }
            None => return false,
        }
        if self.sheets.len() != 0 {
            self.sheets.remove(block.clone());
        }
        self.take_within(block, |_| {})
    }

    /// Whether [`Log::take_young`] may have anything to take.
    #[inline(always)]
    pub(crate) fn has_young(&self) -> bool {
        self.young_count | self.born_count != 0
    }

    /// Moves the accesses to young blocks to `runs`, by way of `patch`. There are no finished items.
    pub(crate) fn take_young(&mut self, runs: &mut Vec<Run>, patch: &mut Patch) {
        patch.forget_sites();
        for at in 0..self.young_count {
            self.take_all_of(self.young[at], runs, patch);
        }
        // Of two that have begun at one address, the older has been freed.
        for at in (0..self.born_count).rev().take(BORN) {
            if self.sheets.take_young(self.born[at % BORN].0) {
                self.take_all_of(self.born[at % BORN], runs, patch);
            }
        }
        self.age();
    }

    fn take_all_of(&mut self, (start, end): (usize, usize), runs: &mut Vec<Run>, patch: &mut Patch) {
        self.take_within(start..end, |run| runs.push(run));
        self.sheets.each_within(start..end, |sheets, sheet, part| {
            sheets.take_part(sheet, part, patch);
            patch.leave_all();
            patch.give_left(runs);
        });
    }

    /// Takes out the running item's runs within a block. Returns whether no other run touches it.
    #[inline(always)]
    fn take_within(&mut self, block: Range<usize>, mut take: impl FnMut(Run)) -> bool {
        let (item, mut is_whole) = (self.item, true);
        let mut is_inside = |run: &Run| {
            let touches = run.overlaps(&block);
            let is_inside =
                touches && run.first == item && block.start <= run.start && run.start + run.len <= block.end;
            is_whole &= touches == is_inside;
            if is_inside {
                take(*run);
            }
            is_inside
        };
        for at in (self.item_from.min(self.queued)..self.queued).rev() {
            if is_inside(&self.queue[at]) {
                self.queued -= 1;
                self.queue[at] = self.queue[self.queued];
            }
        }
        for at in (0..self.open_count).rev() {
            let run = &mut self.lines[line_at(self.open[at])].run;
            if is_inside(run) {
                (run.len, self.open_count) = (0, self.open_count - 1);
                self.open[at] = self.open[self.open_count];
            }
        }
        is_whole
    }
}
