//! Makes the small runs of one strand fewer, by bitmaps of their bytes: puts together those that are near each other, as a
//! stencil's items leave them, and drops those that others have.

use crate::run::{Accessor, Run};
use crate::seen::{LINE, locate};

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
    const LINES: usize = 8;
    let rank = |run: &Run| match run.len {
        _ if run.by.writes() => 0,
        9.. => 1,
        4.. => 2,
        _ => 3,
    };
    // Sets of the first 64 runs: the small plain ones of each rank, and those that are dropped.
    let (mut ranks, mut dropped) = ([0u64; 4], 0u64);
    for (at, run) in runs.iter().enumerate().take(u64::BITS as usize) {
        ranks[rank(run)] |= u64::from(run.by.is_plain() && run.len <= LINE) << at;
    }
    // Each line's number, the bytes that were read or written, and those that were written.
    let mut known = [(0, [0; 2]); LINES];
    for mut left in ranks {
        while left != 0 {
            let (at, mut new) = (left.trailing_zeros(), 0);
            let (run, writes) = (&runs[at as usize], runs[at as usize].by.writes());
            let mut add = |(line, bits): (usize, u64)| {
                let entry = &mut known[line % LINES];
                let old = if entry.0 == line { entry.1 } else { [0; 2] };
                new |= bits & !if writes { old[1] } else { old[0] };
                if run.by.stands_for_any() {
                    *entry = (line, [old[0] | bits, old[1] | if writes { bits } else { 0 }]);
                }
            };
            let first = run.len.min(LINE - run.start % LINE);
            add(locate(run.start, first));
            if first < run.len {
                add(locate(run.start + first, run.len - first));
            }
            (dropped, left) = (dropped | u64::from(new == 0) << at, left & (left - 1));
        }
    }
    Run::keep(runs, |_| {
        let is_kept = dropped & 1 == 0;
        dropped >>= 1;
        is_kept
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::{AccessKind, Description, Origin, Role, Thread};

    #[test]
    fn each_byte_is_still_read_and_written_when_outdone_runs_are_dropped() {
        let site = |kind, cleans_up| {
            let role = Role { cleans_up, ..Role::default() };
            let description = || Description { kind, role, tag: 0, origin: Origin::default() };
            Thread::with(|thread| {
                thread.site(kind.number() << 8 | u64::from(cleans_up) | 2, usize::MAX, description)
            })
        };
        let sites = [(AccessKind::Read, false), (AccessKind::Write, false), (AccessKind::Write, true)]
            .map(|(kind, cleans_up)| Accessor::plain(site(kind, cleans_up).unwrap()));
        let mut dropped = 0;
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (space, longest) = (1 << random.u32(4..12), 1 << random.u32(1..8));
            let run = |_| {
                Run::new(LINE + random.usize(..space), random.usize(1..longest), sites[random.usize(..3)])
            };
            let before: Vec<_> = (0..seed % 90).map(run).collect();
            let mut runs = before.clone();
            let left = drop_outdone(&mut runs);
            for (run, byte) in before.iter().flat_map(|run| run.bytes().map(move |byte| (run, byte))) {
                let stands_in = |it: &Run| it.by == run.by || it.by == sites[1];
                assert!(
                    runs[..left].iter().any(|it| it.bytes().contains(&byte) && stands_in(it)),
                    "seed {seed}"
                );
            }
            dropped += before.len() - left;
        }
        assert!(dropped > 1000, "{dropped}");
    }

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
