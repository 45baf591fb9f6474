//! Puts together the small runs of one strand that are near each other, as a stencil's items leave them.

use crate::run::{Accessor, Run};

const TILE: usize = u64::BITS as usize;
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
        if len.wrapping_sub(1) >= TILE - start % TILE {
            keep(runs, run);
            continue;
        }
        let (bytes, start) = (u64::MAX >> (TILE - len) << (start % TILE), start - start % TILE);
        let tile = &mut tiles[crate::mix((start ^ by.site().0 as usize) as u64) as usize % TILES];
        if (tile.start, tile.by) != (start, by) {
            std::mem::replace(tile, Tile { start, by, bytes: 0 }).give_runs(|run| keep(runs, run));
        }
        tile.bytes |= bytes;
    }
    tiles.into_iter().for_each(|tile| tile.give_runs(|run| keep(runs, run)));
    kept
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
