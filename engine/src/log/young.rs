//! *Young* blocks: those that the running item has allocated, and that it alone can know of. If it frees one too, nothing
//! can conflict with what it did there.

use std::ops::Range;

use super::{Log, YOUNG, line_at};
use crate::run::Run;

impl Log {
    /// Whether the running item has more young blocks than are known as such without sheets.
    #[inline(always)]
    pub(crate) fn has_many_young(&self) -> bool {
        self.young_count >= YOUNG && self.young.iter().all(|&it| it != (0, 0))
    }

    /// The running item has allocated this block.
    #[inline]
    pub(crate) fn add_young(&mut self, block: Range<usize>) {
        if self.sheets.is_begun() {
            return self.sheets.add_young(block.start, &self.sieve);
        }
        if self.young[..self.young_count.min(YOUNG)].iter().all(|&it| it == (0, 0)) {
            self.young_count = 0;
        }
        let free = self.young[..self.young_count].iter().position(|&it| it == (0, 0));
        let at = free.unwrap_or(self.young_count % YOUNG);
        self.young[at] = (block.start, block.end);
        self.young_count = self.young_count.max(at + 1);
    }

    /// Another task may come to know of the item's blocks.
    #[inline(always)]
    pub(crate) fn age(&mut self) {
        self.young_count = 0;
        self.sheets.age();
    }

    /// Drops the runs within a block that is being freed, if it is young. Nothing can conflict with them.
    #[inline]
    pub(crate) fn bury(&mut self, block: Range<usize>) -> bool {
        let young = &mut self.young[..self.young_count.min(YOUNG)];
        match young.iter_mut().find(|it| **it == (block.start, block.end)) {
            Some(young) => *young = (0, 0),
            None if self.sheets.take_young(block.start) => {}
            None => return false,
        }
        if self.sheets.len() != 0 {
            self.sheets.remove(block.clone());
        }
        let (item, mut is_whole) = (self.item, true);
        let mut is_inside = |run: &Run| {
            let touches = run.overlaps(&block);
            let is_inside =
                touches && run.first == item && block.start <= run.start && run.start + run.len <= block.end;
            is_whole &= touches == is_inside;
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
