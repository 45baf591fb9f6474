//! Takes the accesses on sheets through shadow memory, a block at a time.

use std::ops::Range;

use super::{Checker, pay};
use crate::bitmap::{self, LINE};
use crate::check::Check;
use crate::order::Outset;
use crate::patch::{Part, Patch};
use crate::run::{Accessor, Run};
use crate::shadow::Changes;
use crate::sheets::{Sheets, Whose};
use crate::sieve::Sieve;

/// A longer run gains nothing by being gathered with others.
const GATHERED: usize = 256;

/// What the check of one patch after another needs.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(in crate::events) patch: Patch,
    /// What else it changes.
    changes: Changes,
    /// What is left of it for the general rules.
    runs: Vec<Run>,
}

impl Checker<'_> {
    #[inline(always)]
    fn take_scratch(&mut self) -> Box<Scratch> {
        let mut scratch = self.tools.scratch.take().unwrap_or_default();
        scratch.patch.forget_sites();
        scratch.changes.begin();
        scratch
    }

    /// Checks the runs that fit a sheet, unless few of those have lately shared one. Returns how many are left, at the front.
    #[inline(never)]
    pub(super) fn gather(&mut self, check: &Check, runs: &mut [Run]) -> usize {
        if !self.tools.gathering.is_due() {
            return runs.len();
        }
        let (mut sheets, none) = (self.tools.sheets.take().unwrap_or_default(), Sieve::new());
        sheets.begin();
        let is_filed = |run: &Run| run.len <= GATHERED && run.fits_a_sheet();
        let left =
            Run::keep(runs, |run| !is_filed(run) || sheets.add(run.bytes(), run.by.once(), &none).is_err());
        // They are counted as pieces.
        self.tools.accesses = self.tools.accesses.saturating_sub((runs.len() - left) as u64);
        self.tools.gathering.note(2 * sheets.len() < runs.len() - left);
        self.sheets(check, &mut sheets, Whose::Running, None);
        sheets.end();
        self.tools.sheets = Some(sheets);
        left
    }

    /// Takes accesses off all the sheets, and checks them. They are of finished items of the loop that began at the
    /// outset, if there is a sieve for them.
    #[inline(never)]
    pub(in crate::events) fn sheets(
        &mut self,
        check: &Check,
        sheets: &mut Sheets,
        whose: Whose,
        mut sieve: Option<(&mut Sieve, Outset)>,
    ) {
        const AHEAD: usize = 4;
        let (mut scratch, outset) = (self.take_scratch(), sieve.as_ref().map(|it| it.1));
        for sheet in 0..sheets.len() {
            sheets.start(sheet + 2 * AHEAD).inspect(|&start| check.shadow.prefetch_block(start));
            sheets.first_used(sheet + AHEAD).inspect(|&address| check.shadow.prefetch_line(address));
            let kept = self.kept(sheets, sheet);
            let skipped = if self.skips_state { kept } else { 0 };
            sheets.take(
                sheet,
                whose,
                |line| [u64::MAX, !bitmap::of_granules(skipped, line)],
                &mut scratch.patch,
            );
            if !scratch.patch.parts.is_empty() {
                self.patch(check, &mut scratch, kept, outset);
                sieve.iter_mut().for_each(|(sieve, _)| sieve.add_reads(&scratch.patch));
            }
        }
        self.tools.scratch = Some(scratch);
    }

    /// The same for the running strand's accesses to `bytes`.
    #[inline(never)]
    pub(in crate::events) fn sheets_within(
        &mut self,
        check: &Check,
        sheets: &mut Sheets,
        bytes: Range<usize>,
    ) {
        let mut scratch = self.take_scratch();
        sheets.each_within(bytes, |sheets, sheet, part| {
            sheets.take_part(sheet, part, &mut scratch.patch);
            if !scratch.patch.parts.is_empty() {
                self.patch(check, &mut scratch, self.kept(sheets, sheet), None);
            }
        });
        self.tools.scratch = Some(scratch);
    }

    /// The granules of a sheet's block that are part of the state.
    #[inline(always)]
    fn kept(&self, sheets: &Sheets, sheet: usize) -> u64 {
        let has_state = self.skips_state || !self.finished.is_empty();
        sheets.start(sheet).filter(|_| has_state).map_or(0, |start| self.tools.kept.granules(start))
    }

    /// Checks a patch, in whose block these granules are `kept`. What precedes the `outset` is long past.
    #[inline(never)]
    fn patch(
        &mut self,
        check: &Check,
        Scratch { patch, changes, runs }: &mut Scratch,
        kept: u64,
        outset: Option<Outset>,
    ) {
        self.course.last_access = Some(self.strand);
        self.tools.accesses += patch.pieces.len() as u64;
        self.note_stale(
            patch.parts.iter().map(|part| patch.start + part.line * LINE).map(|start| start..start + LINE),
        );
        let is_kept = |part: &Part| (part.read | part.written) & !bitmap::of_granules(kept, part.line) == 0;
        let is_in_series = kept != 0 && patch.parts.iter().all(is_kept);
        let is_long_past = |strand| outset.is_some_and(|outset| outset.is_after(strand));
        for check in check.chain().filter(|check| !check.is_stopped()) {
            if self.lockset.is_empty() {
                self.in_series = if is_in_series { self.finished.clone() } else { 0..0 };
                let read = Run { by: Accessor::READ, ..Run::NONE };
                self.probe(&read, |probe| check.shadow.patch(patch, probe, is_long_past, changes));
                self.in_series = 0..0;
            } else {
                patch.leave_all();
            }
            if patch.parts.iter().any(|part| part.left != 0) {
                runs.clear();
                patch.give_left(runs);
                self.runs_in(check, runs);
            }
            pay(self.tools, check);
        }
    }
}
