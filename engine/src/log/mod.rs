//! The running strand's accesses, gathered into runs before they are checked.
//!
//! Each site has one open run. An access that touches or extends it costs a few instructions and no shared
//! write. Any other starts the run anew, and the old one waits in a queue, so that a batch of scattered accesses
//! can miss the cache together. Waiting is safe: whichever of two conflicting runs is checked second sees the
//! first, and an access is always checked before its strand ends or synchronises, and before its memory is freed.
//!
//! Where runs turn out short, plain accesses go on [sheets](crate::sheets) instead.
//!
//! The items of a loop share the log until one synchronises, forks or frees a block that is not [young]. Each run then
//! says which items it is of.

mod filing;
pub(crate) mod young;

use std::mem::ManuallyDrop;
use std::ops::Range;

pub use self::filing::Filing;
use crate::bitmap;
use crate::combs::{Combs, Teeth};
use crate::run::{Accessor, Run};
use crate::sheets::Sheets;
use crate::sieve::Sieve;
use crate::site::Site;

/// How many runs can be open.
const RUNS: usize = 512;
/// How many ended runs can wait.
pub(crate) const QUEUED: usize = 128;

/// How many writes may have put a pointer where another task is about to get at it.
const NEWEST_WRITES: usize = 16;

/// How many young blocks are known as such without sheets.
const YOUNG: usize = 4;
/// How many more can have a [founding](crate::events::founding).
const BORN: usize = 256;

/// How many items may share the log.
const MOST_ITEMS: u16 = 2048;

/// A site's place in the log. It keeps the site from strand to strand.
#[repr(C, align(32))]
#[derive(Clone, Copy, Default)]
pub(crate) struct Line {
    /// The site's key.
    pub(crate) key: u64,
    /// Its run, which is open unless it is empty.
    pub(crate) run: Run,
}

/// The line at an offset in bytes.
#[inline(always)]
fn line_at(offset: u16) -> usize {
    usize::from(offset) / size_of::<Line>() % RUNS
}

/// What [`Log::extend_quickly`] has made of an access.
#[derive(Clone, Copy)]
pub enum Extension {
    /// Its site's run has it now.
    Done,
    /// [`Log::extend`] may still find that it fits.
    Perhaps,
    /// It needs a new run.
    No,
}

/// One thread's unchecked accesses. All zeros is an empty log.
#[repr(C)]
pub struct Log {
    /// How many runs are open.
    pub(crate) open_count: usize,
    /// How many runs are in the queue.
    pub(crate) queued: usize,
    /// The running item, among those whose runs are here; and the last that may begin without the engine.
    pub(crate) item: u16,
    last_item: u16,
    /// Where the running item's runs begin in the queue, at the earliest.
    item_from: usize,
    pub(crate) prefers_sheets: bool,
    /// Emptied by the thread's end, so that a front's log needs no destructor.
    pub(crate) sheets: ManuallyDrop<Sheets>,
    pub(crate) sieve: ManuallyDrop<Sieve>,
    /// The running item's young blocks, from before it had sheets.
    young: [(usize, usize); YOUNG],
    young_count: usize,
    /// Those since then, of which the sheets know only the starts, and whether they are still young.
    born: [(usize, usize); BORN],
    born_count: usize,
    /// Checked when the items that share the log are, or when the running one is interrupted.
    pub(crate) combs: Combs,
    /// Each site's line, at [`Log::index`] of its key.
    pub(crate) lines: [Line; RUNS],
    /// The lines with open runs, as offsets in bytes.
    open: [u16; RUNS],
    /// The runs that have ended. The room past [`QUEUED`] is for closing the open ones.
    queue: [Run; QUEUED + RUNS],
}

impl Default for Log {
    fn default() -> Self {
        Self::new()
    }
}

impl Log {
    /// A log with nothing in it.
    pub const fn new() -> Self {
        let run = Run::NONE;
        let (lines, queue) = ([Line { key: 0, run }; RUNS], [run; QUEUED + RUNS]);
        Self {
            open_count: 0,
            queued: 0,
            item: 0,
            last_item: 0,
            item_from: 0,
            prefers_sheets: false,
            sheets: ManuallyDrop::new(Sheets::new()),
            sieve: ManuallyDrop::new(Sieve::new()),
            young: [(0, 0); YOUNG],
            young_count: 0,
            born: [(0, 0); BORN],
            born_count: 0,
            combs: Combs::NONE,
            lines,
            open: [0; RUNS],
            queue,
        }
    }

    /// Where a key's line is. Neighbouring sites have keys that differ by eight.
    #[inline(always)]
    pub(crate) fn index(key: u64) -> usize {
        (key >> 3) as usize % RUNS
    }

    /// Whether there is anything to check.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.open_count | self.queued | self.young_count | self.combs.len() | usize::from(self.item) == 0
            && !self.sheets.is_begun()
    }

    /// Whether a new run needs [`make_room`](crate::events::access::make_room) first.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.queued == QUEUED
    }

    /// Calls `with` on the memory of the last few writes that were new.
    #[inline(always)]
    pub fn newest_writes(&self, mut with: impl FnMut(Range<usize>)) {
        let runs = self.open[..self.open_count].iter().rev().map(|&at| &self.lines[line_at(at)].run);
        runs.filter(|run| run.by.writes()).take(NEWEST_WRITES).for_each(|run| with(run.bytes()));
        if self.sheets.len() != 0 {
            self.sheets.newest_writes(NEWEST_WRITES, &mut with);
        }
    }

    /// The run of the site of `key`, if that has its line. It may be empty.
    #[inline(always)]
    fn run_of(&self, key: u64) -> Option<&Run> {
        let line = &self.lines[Self::index(key)];
        (line.key == key).then_some(&line.run)
    }

    /// Who makes one access at the site of `key`, if that has its line.
    #[inline(always)]
    pub(crate) fn accessor_of(&self, key: u64) -> Option<Accessor> {
        self.run_of(key).map(|run| run.by.once())
    }

    /// Whether the site of `key` has its line, and a finished item stands in for this operation of it.
    #[inline(always)]
    pub(crate) fn is_sieved(&self, key: u64, address: usize, len: usize) -> bool {
        self.accessor_of(key).is_some_and(|by| {
            bitmap::of(address, len).is_some_and(|bits| self.sieve.has(address, bits, by.class()))
        })
    }

    /// The site that has the line of `key`, and whether it is a primitive's.
    #[inline(always)]
    pub fn site_of(&self, key: u64) -> Option<(Site, bool)> {
        self.accessor_of(key).map(|by| (by.site(), by.is_inner()))
    }

    /// Whether the site of `key` has an open run that begins at `address`.
    #[inline(always)]
    pub(crate) fn has_open(&self, key: u64, address: usize) -> bool {
        self.run_of(key).is_some_and(|run| run.len != 0 && run.start == address)
    }

    /// Adds an access to the run of the site of `key`, if it touches that.
    #[inline(always)]
    pub fn extend(&mut self, key: u64, address: usize, len: usize) -> bool {
        let (Line { key: own, run }, item) = (&mut self.lines[Self::index(key)], self.item);
        *own == key
            && run.len != 0
            && if run.first == item { run.absorb(address, len) } else { run.carry_on(address, len, item) }
    }

    /// The usual cases of [`Log::extend`], in so few registers that a hook need save none.
    #[inline(always)]
    pub fn extend_quickly(&mut self, key: u64, address: usize, len: usize) -> Extension {
        let (Line { key: own, run }, item) = (&mut self.lines[Self::index(key)], self.item);
        if *own != key || run.len == 0 {
            return Extension::No;
        }
        let ahead = address.wrapping_sub(run.start);
        if ahead > run.len {
            return if ahead.wrapping_neg() <= len { Extension::Perhaps } else { Extension::No };
        }
        if run.first == item {
            run.len = run.len.max(ahead + len);
            return Extension::Done;
        }
        // The item before had the same bytes, or those before.
        if run.by.repeats() {
            if ahead != 0 || len != run.len {
                return Extension::No;
            }
        } else {
            if ahead != run.len
                || item.wrapping_sub(run.last) != 1
                || usize::from(item.wrapping_sub(run.first)).wrapping_mul(len) != ahead
            {
                return Extension::Perhaps;
            }
            run.len = ahead + len;
        }
        run.last = item;
        Extension::Done
    }

    /// Adds accesses of `len` bytes from `start` on, if the site of `key` has its line and the next item may share the log.
    pub fn add_comb(&mut self, key: u64, start: usize, len: usize, teeth: Teeth) -> bool {
        let (Some(by), item) = (self.accessor_of(key), self.item) else { return false };
        let first = Run { start, len, by, first: item, last: item };
        let is_added = self.last_item != 0 && self.combs.add(first, teeth);
        // A young block's runs have to be in the lines or the queue.
        if is_added {
            self.age();
        }
        is_added
    }

    /// Begins the next item of a loop, unless that takes [`items::next`](crate::events::items::next).
    #[inline(always)]
    pub fn next_item(&mut self) -> bool {
        let may =
            if self.sheets.len() == 0 { self.item < self.last_item } else { self.next_item_on_sheets() };
        if may {
            (self.item, self.item_from, self.young_count) = (self.item + 1, self.queued, 0);
        }
        may
    }

    /// Says whether the running item has done nothing but add runs, so that the next may follow it here.
    #[inline(always)]
    pub(crate) fn allow_items(&mut self, allows: bool) {
        self.last_item = if allows { MOST_ITEMS } else { 0 };
    }

    /// Moves the runs of the finished items to `finished`, and returns how many of the first are the teeth of combs. The
    /// running item is the first from now on.
    pub(crate) fn take_finished(&mut self, finished: &mut Vec<Run>) -> usize {
        let (item, queued, open) = (
            std::mem::take(&mut self.item),
            std::mem::take(&mut self.queued),
            std::mem::take(&mut self.open_count),
        );
        self.item_from = 0;
        self.combs.take_finished(item, finished);
        let teeth = finished.len();
        // The queue is in the order in which its runs ended, and mostly of finished items.
        let whole = self.queue[..queued].iter().position(|run| run.last == item).unwrap_or(queued);
        finished.extend_from_slice(&self.queue[..whole]);
        for at in whole..queued {
            let [before, own] = self.queue[at].split(item);
            finished.extend(before);
            self.queue[self.queued] = own.unwrap_or_default();
            self.queued += usize::from(own.is_some());
        }
        for at in 0..open {
            let run = &mut self.lines[line_at(self.open[at])].run;
            let [before, own] = run.split(item);
            finished.extend(before);
            *run = own.unwrap_or(Run { len: 0, ..*run });
            self.open[self.open_count] = self.open[at];
            self.open_count += usize::from(own.is_some());
        }
        teeth
    }

    /// Begins a new run for the site of `key`, if the site has its line and there is room.
    #[inline(always)]
    pub fn restart(&mut self, key: u64, start: usize, len: usize) -> bool {
        let Some(by) = self.accessor_of(key).filter(|_| self.queued < QUEUED) else { return false };
        self.begin(key, start, len, by);
        true
    }

    /// Gives `key`'s line a new run. There is room in the queue.
    #[inline(always)]
    pub(crate) fn begin(&mut self, key: u64, start: usize, len: usize, by: Accessor) {
        let (index, run) =
            (Self::index(key), Run { start, len, by: by.once(), first: self.item, last: self.item });
        let old = std::mem::replace(&mut self.lines[index], Line { key, run }).run;
        if old.len == 0 {
            self.open[self.open_count % RUNS] = (index * size_of::<Line>()) as u16;
            self.open_count += 1;
        } else {
            self.queue[self.queued % QUEUED] = old;
            self.queued += 1;
        }
    }

    /// Takes the run that was opened last.
    #[inline(always)]
    pub(crate) fn close_last(&mut self) -> Option<Run> {
        self.open_count = self.open_count.checked_sub(1)?;
        let run = &mut self.lines[line_at(self.open[self.open_count % RUNS])].run;
        // Field by field: a wider load would wait for the hook's narrow stores.
        Some(Run { start: run.start, len: std::mem::take(&mut run.len), by: run.by, first: 0, last: 0 })
    }

    /// Takes all the runs, and returns those that are `wanted`.
    #[inline(always)]
    pub(crate) fn take_wanted(&mut self, mut wanted: impl FnMut(&Run) -> bool) -> &mut [Run] {
        self.item_from = 0;
        let mut kept = Run::keep(&mut self.queue[..std::mem::take(&mut self.queued)], &mut wanted);
        while let Some(run) = self.close_last() {
            if wanted(&run) {
                self.queue[kept] = run;
                kept += 1;
            }
        }
        &mut self.queue[..kept]
    }

    /// Takes all the runs.
    #[inline]
    pub(crate) fn take(&mut self) -> &mut [Run] {
        self.take_wanted(|_| true)
    }
}
