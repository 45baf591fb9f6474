//! The bytes that a long strand has had checked already.
//!
//! Its first write of a byte conflicts with all that a later access of its own would, and its first read with all
//! that a later read would. So a sort, a hash table or a tree pays for each byte once in a strand, and not for each
//! access. A short strand repeats too little to be worth it.

use std::ops::Range;

use strandcheck_runtime::sp::Strand;

/// The bytes that one entry stands for.
pub(crate) const LINE: usize = u64::BITS as usize;
const ENTRIES: usize = 1 << 12;
/// A tag is the number of a line, and above that of the strand's turn.
const TURN: u64 = 1 << 42;
/// A strand is long once it has had this many runs checked.
const LONG: usize = 48;

#[derive(Clone, Copy, Default)]
struct Entry {
    tag: u64,
    /// The bytes that were read or written, and those that were written.
    bytes: [u64; 2],
}

/// All zeros knows of nothing.
pub(crate) struct Seen {
    /// The turn, while it is sure that its strand is running; or else 0.
    open: u64,
    turn: u64,
    entries: Option<Box<[Entry; ENTRIES]>>,
    strand: u64,
    runs: usize,
}

/// The line of `address`, and the bits of `len` bytes from there on. They are at least one, and in that line.
#[inline(always)]
pub(crate) fn locate(address: usize, len: usize) -> (usize, u64) {
    (address / LINE, u64::MAX >> (LINE - len) << (address % LINE))
}

#[inline(always)]
fn lines(mut bytes: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    std::iter::from_fn(move || {
        let (start, len) = (bytes.start, bytes.len().min(LINE - bytes.start % LINE));
        bytes.start += len;
        (len != 0).then(|| locate(start, len))
    })
}

impl Seen {
    pub(crate) const fn new() -> Self {
        Self { open: 0, turn: 0, entries: None, strand: 0, runs: 0 }
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.open != 0
    }

    /// The strand may be about to end.
    #[inline(always)]
    pub(crate) fn close(&mut self) {
        self.open = 0;
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        (self.open, self.runs) = (0, 0);
    }

    /// `strand` is having `runs` checked, and will go on.
    #[inline]
    pub(crate) fn go_on(&mut self, Strand(strand): Strand, runs: usize) {
        if std::mem::replace(&mut self.strand, strand) != strand {
            self.runs = 0;
        }
        let was_short = self.runs < LONG;
        self.runs = self.runs.saturating_add(runs);
        if was_short && self.runs >= LONG {
            self.begin_turn();
        }
        self.open = if self.runs >= LONG { self.turn } else { 0 };
    }

    #[cold]
    fn begin_turn(&mut self) {
        self.turn = self.turn.wrapping_add(TURN);
        if self.turn == 0 || self.entries.is_none() {
            self.entries = vec![Entry::default(); ENTRIES].into_boxed_slice().try_into().ok();
            self.turn = TURN;
        }
    }

    /// Whether the access can find nothing new.
    #[inline(always)]
    pub(crate) fn has(&self, address: usize, len: usize, writes: bool) -> bool {
        let (Some(entries), true) = (&self.entries, len.wrapping_sub(1) < LINE - address % LINE) else {
            return false;
        };
        let (line, bits) = locate(address, len);
        let entry = &entries[line % ENTRIES];
        entry.tag == line as u64 ^ self.open && bits & !entry.bytes[usize::from(writes)] == 0
    }

    /// Adds an access that is being checked. Returns whether any of it is new.
    #[inline(always)]
    pub(crate) fn add(&mut self, bytes: Range<usize>, writes: bool) -> bool {
        let Some(entries) = self.entries.as_mut().filter(|_| bytes.len() <= LINE * ENTRIES / 4) else {
            return true;
        };
        let mut new = 0;
        for (line, bits) in lines(bytes) {
            let (entry, tag) = (&mut entries[line % ENTRIES], line as u64 ^ self.turn);
            let old = if entry.tag == tag { entry.bytes } else { [0; 2] };
            new |= bits & !old[usize::from(writes)];
            *entry = Entry { tag, bytes: [old[0] | bits, old[1] | if writes { bits } else { 0 }] };
        }
        new != 0
    }

    /// The memory is gone, or is to be used anew.
    #[inline]
    pub(crate) fn remove(&mut self, bytes: Range<usize>) {
        let Some(entries) = self.entries.as_mut().filter(|_| self.runs >= LONG) else { return };
        if bytes.len() > LINE * ENTRIES / 4 {
            return self.clear();
        }
        for (line, bits) in lines(bytes) {
            entries[line % ENTRIES].bytes.iter_mut().for_each(|bytes| *bytes &= !bits);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_only_what_the_strand_has_added_and_not_removed() {
        const SPACE: usize = 700;
        let (mut random, mut seen, mut hits) = (fastrand::Rng::with_seed(1), Seen::new(), 0);
        for strand in 1..200 {
            seen.go_on(Strand(strand), LONG);
            // The two halves fall on the same entries.
            let mut plain = [[0u8; SPACE]; 2];
            for _ in 0..300 {
                let (half, writes, start) =
                    (random.usize(..8) / 7, random.bool(), random.usize(..SPACE - 100));
                let len = 1 + random.usize(..100) / random.usize(1..20);
                let (address, plain) =
                    (start + (1 + half) * LINE * ENTRIES, &mut plain[half][start..start + len]);
                let is_old = plain.iter().all(|&it| it > u8::from(writes));
                hits += usize::from(seen.has(address, len, writes));
                assert!(is_old || !seen.has(address, len, writes));
                if random.u8(..10) == 0 {
                    seen.remove(address..address + len);
                    plain.fill(0);
                } else {
                    assert!(seen.add(address..address + len, writes) || is_old);
                    plain.iter_mut().for_each(|it| *it = (*it).max(1 + u8::from(writes)));
                }
            }
        }
        assert!(hits > 10_000, "{hits}");
    }
}
