//! Looks at histories and changes them, with no access.

use std::ops::Range;

use strandcheck_runtime::sp::Strand;

use crate::check::Check;
use crate::history::{Birth, Entry, History};
use crate::shadow::{GRANULE, Memo, pieces};
use crate::thread::Thread;
use crate::tools::{Stepper, Tools};

/// Changes the histories of some addresses, which have bits in them as `change` is told.
pub(super) fn rewrite(
    thread: &mut Thread,
    check: &Check,
    addresses: Range<usize>,
    change: impl Fn(&mut History, u8),
) {
    let Tools { stepper: Stepper { memo, work, .. }, cells, .. } = &mut thread.tools;
    let pool = &mut *memo.get_or_insert_with(Memo::new).pool.lock();
    let mut next = |old, bytes, _| {
        pool.load(old, Strand(0), &mut work.history);
        change(&mut work.history, bytes);
        pool.save(&mut work.history)
    };
    pieces(addresses)
        .for_each(|piece| _ = check.shadow.block(piece.start, cells).update(piece, Some(cells), &mut next));
}

/// The allocation that a [promoted](Birth::Promoted) entry at `address` stands for, unless its block has been freed meanwhile.
pub(super) fn true_allocation(
    check: &Check,
    address: usize,
    Tools { stepper, cells, .. }: &mut Tools,
) -> Option<Entry> {
    let header = check.front.block_start(address)? - GRANULE;
    let (pool, history) = (stepper.memo.as_ref()?.pool.lock(), &mut stepper.work.history);
    pool.load(check.shadow.block(header, cells).cell(header), Strand(0), history);
    history.entries.pop().filter(|it| it.birth() == Some(Birth::Recorded))
}
