//! The way from a hook to the log's [sheets](crate::sheets).

use super::{Line, Log, QUEUED, line_at};
use crate::bitmap::{self, LINE};
use crate::class::Class;
use crate::combs::Teeth;
use crate::run::{Accessor, Run};
use crate::sheets::{Place, Refusal};

/// How many items may share a log that has sheets.
const MOST_ITEMS_ON_SHEETS: u16 = 1 << 15;

/// What [`Log::sift`] has made of an access.
#[derive(Clone, Copy)]
pub enum Filing {
    /// It needs nothing more.
    Done,
    /// These bits of it are for [`Log::note`].
    New(Place, u64),
    /// It is for [`Log::file`].
    No,
}

impl Log {
    /// Whether plain accesses are for [`Log::sift`], rather than for [`Log::extend_quickly`].
    #[inline(always)]
    pub fn prefers_sheets(&self) -> bool {
        self.prefers_sheets
    }

    /// The first of two steps for the usual cases of [`Log::file`], each in so few registers that a hook need save none.
    #[inline(always)]
    pub fn sift(&mut self, address: usize, len: usize, writes: bool) -> Filing {
        let Some(bits) = bitmap::of(address, len) else { return Filing::No };
        match self.sheets.find_quickly(address) {
            Some(place) => match self.sheets.new_bits(place, bits, writes) {
                Some(0) => Filing::Done,
                Some(new) => Filing::New(place, new),
                None => Filing::No,
            },
            None if !writes && self.sieve.has(address, bits, Class::READ) => Filing::Done,
            None => Filing::No,
        }
    }

    /// The second. Returns whether that was possible.
    #[inline(always)]
    pub fn note(&mut self, key: u64, place: Place, new: u64, writes: bool) -> bool {
        self.accessor_of(key)
            .is_some_and(|by| by.stands_for_any() && self.sheets.note(place, new, writes, by))
    }

    /// Puts an access on the sheets, or else in a run, unless that takes the engine. `len` is not 0.
    #[inline(always)]
    pub fn file(&mut self, key: u64, address: usize, len: usize) -> bool {
        match self.accessor_of(key).map(|by| Run::new(address, len, by)) {
            Some(run) if run.fits_a_sheet() => self.add_to_sheets(&run).is_ok(),
            Some(_) => self.extend(key, address, len) || self.restart(key, address, len),
            None => false,
        }
    }

    /// The same for accesses of `len` bytes from `start` on, that [are close](Teeth::are_close) and do not touch. Some may be filed
    /// even if it fails.
    pub fn file_comb(
        &mut self,
        key: u64,
        start: usize,
        len: usize,
        teeth @ Teeth { stride, count }: Teeth,
    ) -> bool {
        debug_assert!(teeth.are_close() && len < stride);
        let Some(by) = self.accessor_of(key).filter(|by| by.stands_for_any()) else { return false };
        // The teeth of one line, if the first is at its start.
        let tooth = (1u64 << len) - 1;
        let teeth = (0..LINE).step_by(stride).fold(0, |teeth, offset| teeth | tooth << offset);
        // How far before a line's start the last tooth has begun, and how that changes from line to line.
        let (mut phase, step) = ((stride - start % LINE % stride) % stride, LINE % stride);
        for (address, bits) in bitmap::lines(start..start + (count - 1) * stride + len) {
            let bits = bits & (tooth >> phase | teeth << (stride - phase));
            if bits != 0 && self.sheets.add_line(address, bits, by, &self.sieve).is_err() {
                return false;
            }
            phase += step;
            phase -= if phase >= stride { stride } else { 0 };
        }
        true
    }

    #[inline(always)]
    pub(crate) fn add_to_sheets(&mut self, run: &Run) -> Result<(), Refusal> {
        self.sheets.add(run.bytes(), run.by, &self.sieve)
    }

    /// Gives `key`'s line to a site, with no run. There is room in the queue.
    #[inline]
    pub(crate) fn name(&mut self, key: u64, by: Accessor) {
        let index = Self::index(key);
        if self.lines[index].run.len != 0 {
            let is_its = |at: &u16| usize::from(*at) == index * size_of::<Line>();
            if let Some(at) = self.open[..self.open_count].iter().rposition(is_its) {
                self.open_count -= 1;
                self.open[at] = self.open[self.open_count];
            }
            self.queue[self.queued % QUEUED] = self.lines[index].run;
            self.queued += 1;
        }
        self.lines[index] = Line { key, run: Run { by, ..Run::NONE } };
    }

    /// Finished items' runs and their sheets are checked as two strands, so those of one item must not conflict.
    #[inline(never)]
    pub(super) fn next_item_on_sheets(&mut self) -> bool {
        let open = self.open[..self.open_count].iter().map(|&at| &self.lines[line_at(at)].run);
        let mut runs = open.chain(&self.queue[self.item_from.min(self.queued)..self.queued]);
        let has_rival = |run: &Run| {
            run.last == self.item && self.sheets.has_rival(run.share(self.item).bytes(), run.by.writes())
        };
        let may = self.last_item != 0
            && self.item < MOST_ITEMS_ON_SHEETS
            && self.combs.len() == 0
            && !runs.any(has_rival)
            && self.sheets.next_item();
        if may {
            self.age();
        }
        may
    }

    /// Moves the runs that fit a sheet to `taken`. There are no finished items.
    pub(crate) fn take_for_sheets(&mut self, taken: &mut Vec<Run>) {
        self.queued = self
            .take_wanted(|run| {
                taken.extend(run.fits_a_sheet().then_some(*run));
                !run.fits_a_sheet()
            })
            .len();
    }
}
