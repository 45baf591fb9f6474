//! The beginning and the end of memory's use, and the account of what its shadow takes.

use std::ops::Range;

use super::event::Event;
use super::histories::rewrite;
use super::{stepper, strands};
use crate::check::Check;
use crate::history::{Birth, Cell, Class};
use crate::shadow::{GRANULE, Key};
use crate::site::Site;
use crate::thread::Thread;

/// An allocation counts as a write of at most this many bytes, so that a huge one takes no shadow memory until it is used.
const LONGEST_ALLOCATION: usize = 1 << 28;

/// Wipes the history of memory that is about to be used anew, in `check`.
#[inline]
pub fn forget(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    let start = addresses.start.next_multiple_of(GRANULE).min(addresses.end);
    let end = (addresses.end - addresses.end % GRANULE).max(start);
    check.forget(start..end, &mut thread.tools.cells);
    for edge in [addresses.start..start, end..addresses.end].into_iter().filter(|it| !it.is_empty()) {
        forget_bytes(thread, check, edge);
    }
    thread.tools.pay(check);
}

/// The same for a part of one granule.
#[inline(never)]
fn forget_bytes(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    check.reference.iter().for_each(|it| it.forget(addresses.clone()));
    check.shadow.forget_sync_objects(addresses.clone(), &mut thread.tools.cells);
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
        return thread.tools.pay(check);
    }
    forget(thread, check, block.clone());
    if is_a_write {
        thread.tools.stepper.birth = birth;
        let addresses = block.start..block.end.min(block.start + LONGEST_ALLOCATION);
        stepper::check(thread, &Event { addresses, site, class: Class::ALLOCATION, key }, false);
    }
}
