//! Puts together the small runs of one strand that are near each other, as a stencil's items leave them.

use crate::run::{Accessor, Run};
use crate::seen::{LINE, lines, locate};

const TILES: usize = 32;

/// The bytes of one aligned stretch that one site has accessed.
#[derive(Clone, Copy, Default)]
struct Tile {
    start: usize,
    by: Accessor,
    bytes: u64,
}

impl Tile {
    /// There are no more of these than there were runs.
    #[inline(always)]
    fn give_runs(mut self, mut give: impl FnMut(Run)) {
        while self.bytes != 0 {
            let first = self.bytes.trailing_zeros();
            let len = (self.bytes >> first).trailing_ones();
            give(Run {
                start: self.start + first as usize,
                len: len as usize,
                by: self.by,
                first: 0,
                last: 0,
            });
            self.bytes &= self.bytes.wrapping_add(1 << first);
        }
    }
}

/// Returns how many runs are left, at the front.
pub(super) fn unite(runs: &mut [Run]) -> usize {
    let (mut tiles, mut kept) = ([Tile::default(); TILES], 0);
    let mut keep = |runs: &mut [Run], run: Run| {
        runs[kept] = run;
        kept += 1;
    };
    for at in 0..runs.len() {
        let run @ Run { start, len, by, .. } = runs[at];
        if len.wrapping_sub(1) >= LINE - start % LINE {
            keep(runs, run);
            continue;
        }
        let (bytes, start) = (locate(start, len).1, start - start % LINE);
        let tile = &mut tiles[crate::mix((start ^ by.site().0 as usize) as u64) as usize % TILES];
        if (tile.start, tile.by) != (start, by) {
            std::mem::replace(tile, Tile { start, by, bytes: 0 }).give_runs(|run| keep(runs, run));
        }
        tile.bytes |= bytes;
    }
    tiles.into_iter().for_each(|tile| tile.give_runs(|run| keep(runs, run)));
    kept
}

/// Drops the small runs whose bytes other runs of the same strand have, which conflict with all that they do. Returns
/// how many are left, at the front. Items that parse or hash go over the same few bytes at many sites.
#[inline(never)]
pub(super) fn drop_outdone(runs: &mut [Run]) -> usize {
    const LINES: usize = 16;
    // Each line's number, the bytes that were read or written, and those that were written.
    let mut known = [(0, [0; 2]); LINES];
    let reads = Run::move_to_end(runs, |run| !run.by.writes());
    let single_bytes = Run::move_to_end(&mut runs[reads..], |run| run.len == 1);
    runs[reads..reads + single_bytes].sort_unstable_by_key(|run| !run.len);
    Run::keep(runs, |run| {
        let (writes, mut is_new) = (run.by.writes(), !run.by.is_plain() || run.len > 2 * LINE);
        for (line, bits) in lines(if is_new { 0..0 } else { run.bytes() }) {
            let entry = &mut known[line % LINES];
            let old = if entry.0 == line { entry.1 } else { [0; 2] };
            is_new |= bits & !old[usize::from(writes)] != 0;
            if run.by.stands_for_any() {
                *entry = (line, [old[0] | bits, old[1] | if writes { bits } else { 0 }]);
            }
        }
        is_new
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_same_bytes_are_left_in_fewer_runs() {
        let bytes = |runs: &[Run]| {
            runs.iter().flat_map(|run| run.start..run.start + run.len).collect::<BTreeSet<_>>()
        };
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (space, longest) = (1 << random.u32(6..14), 1 << random.u32(1..8));
            let run =
                |_| Run { start: random.usize(..space), len: random.usize(1..longest), ..Run::default() };
            let mut runs: Vec<_> = (0..200).map(run).collect();
            let (before, left) = (bytes(&runs), unite(&mut runs));
            assert_eq!(bytes(&runs[..left]), before, "seed {seed}");
            assert!(left < 100 || space > 256 || longest > 8, "seed {seed}");
        }
    }
}
