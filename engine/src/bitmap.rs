//! Sets of the bytes of one cache line, with a bit for each.

use std::ops::Range;

/// The bytes that one bitmap stands for.
pub(crate) const LINE: usize = u64::BITS as usize;
/// How many of those a block of shadow memory has.
pub(crate) const LINES: usize = 8;
/// How many bytes share one lock in shadow memory, and one stamp while they are accessed alike.
pub(crate) const BLOCK: usize = LINE * LINES;

/// A bitmap for each line of a block.
pub(crate) type Bitmaps = [u64; LINES];

/// The bits of `len` bytes from `address` on, unless they are none or in two lines.
#[inline(always)]
pub(crate) fn of(address: usize, len: usize) -> Option<u64> {
    (len.wrapping_sub(1) < LINE - address % LINE).then(|| u64::MAX >> (LINE - len) << (address % LINE))
}

/// The first address of each line that `bytes` touch, with their bits in it.
#[inline(always)]
pub(crate) fn lines(mut bytes: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    std::iter::from_fn(move || {
        let (start, len) = (bytes.start, bytes.len().min(LINE - bytes.start % LINE));
        bytes.start += len;
        Some((start - start % LINE, of(start, len)?))
    })
}

/// The neighbouring bytes in `bits`, for a line that begins at `start`.
#[inline(always)]
pub(crate) fn stretches(start: usize, mut bits: u64) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        (bits != 0).then(|| {
            let (first, carried) = (bits.trailing_zeros(), bits.wrapping_add(bits & bits.wrapping_neg()));
            bits &= carried;
            start + first as usize..start + carried.trailing_zeros() as usize
        })
    })
}

/// Each of eight bits, eight times over.
#[inline(always)]
pub(crate) fn widen(bits: u8) -> u64 {
    const WIDE: [u64; 256] = {
        let (mut wide, mut bits) = ([0; 256], 1usize);
        while bits < wide.len() {
            wide[bits] = wide[bits & (bits - 1)] | 0xFF << (8 * bits.trailing_zeros());
            bits += 1;
        }
        wide
    };
    WIDE[usize::from(bits)]
}

/// The bytes of one line of a block, of which `granules` has a bit for each eight bytes.
#[inline(always)]
pub(crate) fn of_granules(granules: u64, line: usize) -> u64 {
    widen((granules >> (8 * (line % LINES))) as u8)
}
