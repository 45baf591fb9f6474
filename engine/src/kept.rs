//! The memory that one thread knows to be part of its innermost [state](crate::order::State). What is not here is
//! asked of the front when two items meet on it, so this may lose anything.

use std::ops::Range;

/// The bytes that one bit stands for, and one entry. No two blocks share the first.
const GRANULE: usize = 8;
const SPAN: usize = GRANULE * u64::BITS as usize;
const ENTRIES: usize = 1 << 13;
/// A block of this size and more is kept as a range.
const LARGE: usize = 8 * SPAN;

#[derive(Clone, Copy, Default)]
struct Entry {
    span: usize,
    turn: u64,
    granules: u64,
}

#[derive(Default)]
pub(crate) struct Kept {
    /// The state's address; or 0.
    state: usize,
    /// Entries of another turn are empty.
    turn: u64,
    /// The newest first.
    large: [Range<usize>; 4],
    entries: Vec<Entry>,
}

/// Each span that the bytes touch, with their granules in it.
#[inline(always)]
fn spans(bytes: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    let (first, last) = (bytes.start / GRANULE, bytes.end.saturating_sub(1) / GRANULE);
    (first / 64..last / 64 + 1).map(move |span| {
        let (from, to) = (first.max(span * 64) % 64, last.min(span * 64 + 63) % 64);
        (span, u64::MAX << from & u64::MAX >> (63 - to))
    })
}

impl Kept {
    #[inline(always)]
    pub(crate) fn state(&self) -> usize {
        self.state
    }

    pub(crate) fn clear(&mut self) {
        (self.state, self.turn, self.large) = (0, self.turn + 1, Default::default());
    }

    pub(crate) fn add(&mut self, state: usize, block: Range<usize>) {
        if self.state != state {
            self.clear();
            self.state = state;
        }
        if block.len() >= LARGE {
            if !self.large.contains(&block) {
                self.large.rotate_right(1);
                self.large[0] = block;
            }
            return;
        }
        self.entries.resize(ENTRIES, Entry::default());
        for (span, granules) in spans(block) {
            let entry = &mut self.entries[span % ENTRIES];
            let old = if (entry.span, entry.turn) == (span, self.turn) { entry.granules } else { 0 };
            *entry = Entry { span, turn: self.turn, granules: old | granules };
        }
    }

    #[inline(always)]
    pub(crate) fn has(&self, bytes: Range<usize>) -> bool {
        let has = |(span, granules): (usize, u64)| {
            let entry = self.entries.get(span % ENTRIES);
            entry.is_some_and(|it| (it.span, it.turn) == (span, self.turn) && granules & !it.granules == 0)
        };
        self.large.iter().any(|block| block.start <= bytes.start && bytes.end <= block.end)
            || spans(bytes).all(has)
    }

    /// A bit for each eight bytes that it has, of the block of shadow memory that holds `address`.
    #[inline(always)]
    pub(crate) fn granules(&self, address: usize) -> u64 {
        let (span, start) = (address / SPAN, address - address % SPAN);
        let small = self.entries.get(span % ENTRIES).filter(|it| (it.span, it.turn) == (span, self.turn));
        let parts = self.large.iter().map(|block| block.start.max(start)..block.end.min(start + SPAN));
        parts
            .filter(|part| !part.is_empty())
            .flat_map(spans)
            .fold(small.map_or(0, |it| it.granules), |all, (_, granules)| all | granules)
    }

    /// The memory is to be used anew.
    #[inline]
    pub(crate) fn remove(&mut self, bytes: Range<usize>) {
        if self.state != 0 {
            let overlaps = |block: &&mut Range<usize>| block.start < bytes.end && bytes.start < block.end;
            self.large.iter_mut().filter(overlaps).for_each(|block| *block = 0..0);
            if bytes.len() > SPAN * ENTRIES {
                self.turn += 1;
            } else if !self.entries.is_empty() {
                spans(bytes).for_each(|(span, granules)| self.entries[span % ENTRIES].granules &= !granules);
            }
        }
    }
}
