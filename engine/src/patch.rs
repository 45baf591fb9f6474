//! A patch: one strand's plain accesses to one block, which are checked together.

use crate::bitmap::{self, LINE, LINES};
use crate::run::{Accessor, Run};

/// A bitmap for each line of a block.
pub(crate) type Bitmaps = [u64; LINES];

/// The bytes of one line that one site has accessed.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    pub line: usize,
    pub bits: u64,
    pub by: Accessor,
}

/// No two of its pieces share a byte.
#[derive(Default)]
pub(crate) struct Patch {
    /// The block's first address.
    pub start: usize,
    /// The bytes that were only read, and those that were written.
    pub read: Bitmaps,
    pub written: Bitmaps,
    /// In the order of their lines.
    pub pieces: Vec<Piece>,
}

impl Patch {
    /// Adds the accesses to the `chosen` bytes to `runs`.
    pub(crate) fn give_runs(&self, chosen: &Bitmaps, runs: &mut Vec<Run>) {
        for &Piece { line, bits, by } in &self.pieces {
            for bytes in bitmap::stretches(self.start + line * LINE, bits & chosen[line % LINES]) {
                let mut recent = runs.iter_mut().rev().take(if bytes.start % LINE == 0 { 4 } else { 0 });
                match recent.find(|run| run.by == by && run.bytes().end == bytes.start) {
                    Some(run) => run.len += bytes.len(),
                    None => runs.push(Run::new(bytes.start, bytes.len(), by)),
                }
            }
        }
    }
}
