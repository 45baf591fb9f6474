//! The beginning and the end of memory's use, and the account of what its shadow takes.

use std::ops::Range;

use strandcheck_runtime::sp::Strand;

use super::access::Event;
use super::stepper::{self, Stepper};
use super::strands;
use crate::check::Check;
use crate::history::{Birth, Cell, Class, Entry, History};
use crate::shadow::{GRANULE, Key, Memo, pieces};
use crate::site::Site;
use crate::thread::{Thread, Tools};

/// How far a thread's use of memory may run ahead of its check's account.
const CREDIT: isize = 64 << 10;
/// An allocation counts as a write of at most this many bytes, so that a huge one takes no shadow memory until it is used.
const LONGEST_ALLOCATION: usize = 1 << 28;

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

/// Wipes the history of memory that is about to be used anew, in `check`.
#[inline]
pub fn forget(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    let start = addresses.start.next_multiple_of(GRANULE).min(addresses.end);
    let end = (addresses.end - addresses.end % GRANULE).max(start);
    check.forget(start..end, &mut thread.tools.cells);
    for edge in [addresses.start..start, end..addresses.end].into_iter().filter(|it| !it.is_empty()) {
        forget_bytes(thread, check, edge);
    }
    pay(&mut thread.tools, check);
}

/// The same for a part of one granule.
#[inline(never)]
fn forget_bytes(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    check.reference.iter().for_each(|it| it.forget(addresses.clone()));
    check.shadow.forget_words(addresses.clone(), &mut thread.tools.cells);
    rewrite(thread, check, addresses, |history, bytes| {
        history.open_archive();
        history.entries.iter_mut().for_each(|it| *it = it.with_bytes(it.bytes() & !bytes));
        history.entries.retain(|it| it.bytes() != 0);
    });
}

/// The task has allocated `block` at `site`, in `check`. That wipes its history, and is a write. It `has_a_header` if the granule before it
/// is the allocator's for as long as it lives.
#[inline]
pub fn allocate(
    thread: &mut Thread,
    check: &Check,
    mut block: Range<usize>,
    has_a_header: bool,
    site: Site,
    key: u64,
) {
    let is_a_write = thread.is_recording() && strands::begin(thread).is_some();
    if is_a_write {
        site.count_allocation();
    }
    // With loose pointers, the accesses that fill a block may be suspects, and a steered run needs their lines.
    let birth = match site.allocates_often() && !check.has_loose_pointers() {
        false => Birth::Rare,
        true if has_a_header && is_a_write => Birth::Recorded,
        true => Birth::Routine,
    };
    block.start -= if birth == Birth::Recorded { GRANULE } else { 0 };
    let key = key ^ (birth as u64) << 62;
    let is_usual = is_a_write
        && thread.probe().is_open()
        && (block.start | block.end).is_multiple_of(GRANULE)
        && block.len() <= LONGEST_ALLOCATION;
    let (salts, tables) = (thread.probe().salts(), thread.tools.stepper.tables().filter(|_| is_usual));
    if let Some(change) =
        tables.and_then(|tables| tables.find(Cell::default(), salts, Key { site: key, bytes: u8::MAX }))
    {
        check.shadow.renew(block, change.apply(Cell::default(), salts.strand), &mut thread.tools.cells);
        return pay(&mut thread.tools, check);
    }
    forget(thread, check, block.clone());
    if is_a_write {
        thread.tools.stepper.birth = birth;
        let addresses = block.start..block.end.min(block.start + LONGEST_ALLOCATION);
        stepper::check(thread, &Event { addresses, site, class: Class::ALLOCATION, key }, false);
    }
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

#[inline(always)]
pub(super) fn pay(tools: &mut Tools, check: &Check) {
    if tools.cells.owed.abs() > CREDIT {
        check.charge(std::mem::take(&mut tools.cells.owed));
    }
}
