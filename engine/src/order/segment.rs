//! A segment: the strands that one walk makes between two of its forks or joins. They are in series, or else are the items of a chunk.
//!
//! Any strand outside a segment stands to all within it alike, as long as none of those has forked or synchronised.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::Strand;

use crate::site::mix;

/// How far recent segments of items are known to have been quiet, for other workers to read: a segment's first strand, and in the low bits
/// how many numbers follow it. A segment that is not here counts as not quiet, which only costs time.
static PROGRESS: [AtomicU64; 1 << 13] = [const { AtomicU64::new(0) }; _];
const SPAN_BITS: u32 = 26;
/// In place of a span: the segment has ended, and was quiet throughout.
const WHOLE: u64 = (1 << SPAN_BITS) - 1;
/// Progress is told after each of the first so many items, and then after one in so many.
const TOLD: u64 = 32;
const CALM: u64 = 2048;

fn progress(first: Strand) -> &'static AtomicU64 {
    &PROGRESS[mix(first.0) as usize % PROGRESS.len()]
}

/// The default is none: it has no strands, and no task has its setting.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub first: Strand,
    /// What it ends with a change of: its walk's [turns](strandcheck_runtime::sp::Walk::turns), its task's state, and its check.
    pub setting: [u64; 3],
    pub has_items: bool,
    /// No strand of the running item, or of a segment with no items, is below this.
    pub item: u64,
    /// The strand that has made the last access.
    pub last: Strand,
    /// The first strand of the first item that was more than one strand or released something.
    quiet_end: u64,
    /// That of the last such item.
    disturbed: u64,
}

impl Default for Segment {
    fn default() -> Self {
        Self::new(Strand(0), [u64::MAX; 3], false)
    }
}

impl Segment {
    pub(crate) fn new(first: Strand, setting: [u64; 3], has_items: bool) -> Self {
        Self { first, setting, has_items, item: first.0, last: first, quiet_end: u64::MAX, disturbed: 0 }
    }

    #[inline(always)]
    pub(crate) fn is_quiet(&self) -> bool {
        self.quiet_end == u64::MAX
    }

    /// A number above its finished items that have been quiet, as have all before them.
    pub(crate) fn quiet_end(&self) -> u64 {
        self.quiet_end
    }

    /// The same for another segment, as far as is known.
    pub(crate) fn quiet_end_of(first: Strand) -> u64 {
        match progress(first).load(Relaxed) ^ first.0 << SPAN_BITS {
            WHOLE => u64::MAX,
            span @ ..WHOLE => first.0 + span,
            _ => 0,
        }
    }

    fn tell(&self, span: u64) {
        if self.has_items && self.is_quiet() {
            progress(self.first).store(self.first.0 << SPAN_BITS | span, Relaxed);
        }
    }

    /// The running item, or the segment's one strand, has forked or synchronised.
    #[inline]
    pub(crate) fn disturb(&mut self) {
        self.disturbed = self.item;
        if self.is_quiet() {
            self.tell((self.item - self.first.0).min(WHOLE - 1));
            self.quiet_end = self.item;
        }
    }

    /// Whether so many items have been quiet since the last that was not, that the next had better begin a new segment.
    #[inline(always)]
    pub(crate) fn has_calmed_down(&self) -> bool {
        !self.is_quiet() && self.item - self.disturbed > CALM
    }

    /// Another item begins, with no strand below `item`.
    #[inline(always)]
    pub(crate) fn next_item(&mut self, item: u64) {
        let span = item - self.first.0;
        self.item = item;
        if span < TOLD || item.is_multiple_of(TOLD) {
            self.tell(span.min(WHOLE - 1));
        }
    }

    /// Its last item has finished.
    pub(crate) fn finish(self) {
        self.tell(WHOLE);
    }
}
