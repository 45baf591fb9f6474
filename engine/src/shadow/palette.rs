//! A plane for memory that is accessed byte by byte, as text is. Few strands share a block of that, so each byte has
//! only the number of its stamp. That takes a sixth or a third of the room, and eight bytes are compared or set at once.
//!
//! A reader with no lock may hold a palette that has been given to another block. Its stamps are then wrong, but they
//! are stamps.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::cells::{BLOCK, LARGE_PALETTE, SMALL_PALETTE, len_of};
use super::stamp::Stamp;
use super::sync::AtomicU64;
use crate::bitmap::{self, LINE, LINES};

/// How many numbers a word holds, and how many words hold numbers. Then comes how many stamps there are, and then those.
const LANES: usize = size_of::<u64>();
const WORDS: usize = BLOCK / LANES;
const EACH_LANE: u64 = u64::MAX / 0xFF;
/// A new stamp is sought among this many of the newest.
const SOUGHT: usize = 16;
/// A palette of which less than one part in this many is free, once it is tidied, is given up.
const LEAST_ROOM: usize = 6;
/// A block that fills its palette more often than this is busy, and worth a larger one or a cell for each byte.
const MOST_TIDIED: u8 = 8;

#[derive(Clone, Copy)]
pub(super) struct Palette(pub &'static [AtomicU64]);

impl Palette {
    /// Gives every byte no stamp.
    pub(super) fn clear(self) {
        self.0[..WORDS + 2].iter().for_each(|word| word.store(0, Release));
        self.0[WORDS].store(1, Relaxed);
    }

    /// Takes over all that a smaller one has.
    pub(super) fn copy(self, smaller: Self) {
        self.0.iter().zip(smaller.0).for_each(|(word, old)| word.store(old.load(Relaxed), Release));
        self.0[WORDS].store(smaller.0[WORDS].load(Relaxed) & u64::from(u8::MAX), Relaxed);
    }

    pub(super) fn sort(self) -> u32 {
        if self.0.len() == len_of(SMALL_PALETTE) { SMALL_PALETTE } else { LARGE_PALETTE }
    }

    #[inline(always)]
    fn stamps(self) -> &'static [AtomicU64] {
        &self.0[WORDS + 1..]
    }

    #[inline(always)]
    fn stamp(self, number: u8) -> Stamp {
        Stamp(self.stamps().get(usize::from(number)).map_or(0, |stamp| stamp.load(Acquire)))
    }

    /// The stamp of the first of `bytes`, and an end up to which they have it.
    #[inline(always)]
    pub(super) fn run(self, bytes: Range<usize>) -> (Stamp, usize) {
        let (mut word, lane) = (bytes.start / LANES % WORDS, bytes.start % LANES);
        let numbers = self.0[word].load(Acquire);
        let number = (numbers >> (8 * lane)) as u8;
        let same = u64::from(number) * EACH_LANE;
        let mut others = (numbers ^ same) & u64::MAX << (8 * lane);
        while others == 0 && (word + 1) * LANES < bytes.end {
            word += 1;
            others = self.0[word % WORDS].load(Acquire) ^ same;
        }
        (self.stamp(number), bytes.end.min(word * LANES + others.trailing_zeros() as usize / 8))
    }

    /// The stamp of the first of the `bits` of a line, and those of them that have it.
    #[inline(always)]
    pub(super) fn group(self, line: usize, bits: u64) -> (Stamp, u64) {
        const LOW: u64 = 0x7F * EACH_LANE;
        let (words, first) = (self.words_of(line), bits.trailing_zeros() as usize % LINE);
        let number = (words[first / LANES].load(Acquire) >> (8 * (first % LANES))) as u8;
        // The first is among them even if it has just changed.
        let mut same = 1 << first;
        for at in first / LANES..=bits.ilog2() as usize / LANES {
            let others = words[at % LANES].load(Acquire) ^ (u64::from(number) * EACH_LANE);
            let zeros = !(((others & LOW) + LOW) | others | LOW);
            // The product gathers the top bit of each lane.
            same |= (zeros >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56 << (at * LANES);
        }
        (self.stamp(number), bits & same)
    }

    #[inline(always)]
    fn words_of(self, line: usize) -> &'static [AtomicU64] {
        &self.0[line % LINES * LANES..][..LANES]
    }

    /// [`Palette::fill`], for the `bits` of a line.
    #[inline(always)]
    pub(super) fn fill_line(self, line: usize, bits: u64, stamp: Stamp) -> bool {
        let Some(number) = self.number_for(stamp) else { return false };
        for at in bits.trailing_zeros() as usize / LANES..=bits.ilog2() as usize / LANES {
            let (word, lanes) =
                (&self.words_of(line)[at % LANES], bitmap::widen((bits >> (at * LANES)) as u8));
            word.store(word.load(Relaxed) & !lanes | (u64::from(number) * EACH_LANE) & lanes, Release);
        }
        true
    }

    /// Returns false if there is no room for the stamp. The caller holds the block's lock.
    #[inline(always)]
    pub(super) fn fill(self, bytes: Range<usize>, stamp: Stamp) -> bool {
        let Some(number) = self.number_for(stamp) else { return false };
        let (first, last) = (bytes.start / LANES, (bytes.end - 1) / LANES);
        for at in first..last + 1 {
            let from = if at == first { u64::MAX << (8 * (bytes.start % LANES)) } else { u64::MAX };
            let lanes = if at == last {
                from & u64::MAX >> (8 * (LANES - 1 - (bytes.end - 1) % LANES))
            } else {
                from
            };
            let word = &self.0[at % WORDS];
            word.store(word.load(Relaxed) & !lanes | (u64::from(number) * EACH_LANE) & lanes, Release);
        }
        true
    }

    #[inline(always)]
    fn number_for(self, stamp: Stamp) -> Option<u8> {
        if stamp == Stamp::NONE {
            return Some(0);
        }
        let [mut count, mut tidied, ..] = self.0[WORDS].load(Relaxed).to_le_bytes();
        // A strand's stamps come together.
        let recent =
            (count.saturating_sub(SOUGHT as u8)..count).rev().map(|number| (number, self.stamp(number)));
        if let Some((number, _)) =
            recent.take_while(|(_, it)| it.strand() == stamp.strand()).find(|(_, it)| *it == stamp)
        {
            return Some(number);
        }
        if usize::from(count) == self.stamps().len() {
            (count, tidied) = ((tidied < MOST_TIDIED).then(|| self.tidy())??, tidied + 1);
        }
        self.stamps()[usize::from(count)].store(stamp.0, Release);
        self.0[WORDS].store(u64::from(u16::from_le_bytes([count + 1, tidied])), Relaxed);
        Some(count)
    }

    /// Drops the stamps that no byte has, and returns how many are left.
    #[inline(never)]
    fn tidy(self) -> Option<u8> {
        let (mut renumbered, mut count) = ([0u8; 1 << u8::BITS], 1);
        for word in &self.0[..WORDS] {
            word.load(Relaxed)
                .to_le_bytes()
                .into_iter()
                .for_each(|number| renumbered[usize::from(number)] = 1);
        }
        renumbered[0] = 0;
        let room = self.stamps().len();
        if renumbered.iter().filter(|&&is_used| is_used != 0).count() + room / LEAST_ROOM > room {
            return None;
        }
        for number in (1..room).filter(|&number| renumbered[number] != 0).collect::<Vec<_>>() {
            self.stamps()[usize::from(count)].store(self.stamp(number as u8).0, Release);
            (renumbered[number], count) = (count, count + 1);
        }
        for word in &self.0[..WORDS] {
            let numbers = word.load(Relaxed).to_le_bytes().map(|number| renumbered[usize::from(number)]);
            word.store(u64::from_le_bytes(numbers), Release);
        }
        Some(count)
    }
}
