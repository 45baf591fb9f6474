//! A patch: one strand's plain accesses to one block, which are checked together.

use crate::bitmap::{self, LINE, LINES};
use crate::run::{Accessor, Run};

/// The bytes of one line that one site has accessed.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    /// The line's place among the patch's.
    pub part: usize,
    pub bits: u64,
    pub by: Accessor,
}

/// What a patch has of one line, and what the check has made of that.
#[derive(Clone, Copy, Default)]
pub(crate) struct Part {
    /// The line's place in the block.
    pub line: usize,
    /// The bytes that were only read, and those that were written.
    pub read: u64,
    pub written: u64,
    /// Those that still have to be checked.
    pub left: u64,
    /// Those that were only read, and that nothing has written but what is *long past*.
    pub unwritten: u64,
    /// Those that the strand is to become the writer of, the leftmost reader and the rightmost.
    pub own: [u64; 3],
}

/// No two of its pieces share a byte.
#[derive(Default)]
pub(crate) struct Patch {
    /// The block's first address.
    pub start: usize,
    /// Both are in the order of their lines.
    pub parts: Vec<Part>,
    pub pieces: Vec<Piece>,
    /// The sites that it has had last, each at its [likeness](crate::SiteInfo::likeness).
    sites: [(u64, Accessor); 16],
}

impl Patch {
    /// Makes it an empty one, of the block at `start`.
    #[inline(always)]
    pub(crate) fn begin(&mut self, start: usize) {
        self.start = start;
        self.parts.clear();
        self.pieces.clear();
    }

    /// The patches from now on are of another strand.
    #[inline(always)]
    pub(crate) fn forget_sites(&mut self) {
        self.sites = Default::default();
    }

    /// The site that is to stand for `by`. One call of the standard library goes over its bytes at many sites, and each
    /// would take a stamp of its own.
    #[inline(always)]
    pub(crate) fn alike(&mut self, by: Accessor) -> Accessor {
        let likeness = by.site().info().likeness;
        let known = &mut self.sites[likeness as usize % 16];
        if known.0 != likeness || known.1 == Accessor::default() {
            *known = (likeness, by);
        }
        known.1
    }

    /// Each piece's line and site, with those of its bytes that `chosen` gives, if there are any.
    #[inline(always)]
    pub(crate) fn pieces(
        &self,
        chosen: impl Fn(&Part) -> u64 + Copy,
    ) -> impl Iterator<Item = (usize, u64, Accessor)> + Clone {
        self.pieces.iter().filter_map(move |piece| {
            let part = &self.parts[piece.part];
            Some((part.line % LINES, piece.bits & chosen(part), piece.by)).filter(|&(_, bits, _)| bits != 0)
        })
    }

    /// Whether `chosen` gives every byte of the block.
    #[inline(always)]
    pub(crate) fn is_whole(&self, chosen: impl Fn(&Part) -> u64) -> bool {
        self.parts.len() == LINES && self.parts.iter().all(|part| chosen(part) == u64::MAX)
    }

    /// All of it still has to be checked.
    pub(crate) fn leave_all(&mut self) {
        self.parts.iter_mut().for_each(|part| part.left = u64::MAX);
    }

    /// Adds the accesses that are left to `runs`.
    pub(crate) fn give_left(&self, runs: &mut Vec<Run>) {
        for (line, bits, by) in self.pieces(|part| part.left) {
            for bytes in bitmap::stretches(self.start + line * LINE, bits) {
                let mut recent = runs.iter_mut().rev().take(if bytes.start % LINE == 0 { 4 } else { 0 });
                match recent.find(|run| run.by == by && run.bytes().end == bytes.start) {
                    Some(run) => run.len += bytes.len(),
                    None => runs.push(Run::new(bytes.start, bytes.len(), by)),
                }
            }
        }
    }
}
