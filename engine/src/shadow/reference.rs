//! The reference engine's memory: every access to each eight bytes, with nothing left out, shared or remembered. It takes time
//! and memory as the square of their number, and is there for tests to hold the real one against.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::Mutex;

use super::{GRANULE, bits};
use crate::history::{Class, Entry};

#[derive(Default)]
pub(crate) struct Reference(Mutex<BTreeMap<usize, Accesses>>);

/// Those that read, and those that write.
type Accesses = [Vec<Entry>; 2];

/// The first address of each granule that `addresses` touch, and their bits in it.
fn granules(addresses: Range<usize>) -> impl Iterator<Item = (usize, u8)> {
    (addresses.start - addresses.start % GRANULE..addresses.end).step_by(GRANULE).map(move |granule| {
        let start = granule.max(addresses.start);
        (granule, bits(start, addresses.end.min(granule + GRANULE) - start))
    })
}

impl Reference {
    /// Records `new` at these addresses. Calls `conflict` on each earlier access of a class that conflicts, cut down to the bytes that they
    /// share, with the address of its granule.
    pub(crate) fn access(&self, addresses: Range<usize>, new: Entry, mut conflict: impl FnMut(Entry, usize)) {
        let memory = &mut *self.0.lock();
        for (granule, bytes) in granules(addresses) {
            let [reads, writes] = memory.entry(granule).or_default();
            let mut new = new.with_bytes(bytes);
            let reads_in_question = reads.iter().take(if new.class().writes() { usize::MAX } else { 0 });
            for entry in writes
                .iter()
                .chain(reads_in_question)
                .filter(|it| it.overlaps(&new) && new.conflicts_with(it))
            {
                conflict(entry.with_bytes(entry.bytes() & bytes), granule);
            }
            let is_of_its_allocator = |it: &Entry| it.class() == Class::ALLOCATION && it.strand == new.strand;
            if matches!(new.class(), Class::READ | Class::WRITE)
                && writes.iter().take(GRANULE).any(is_of_its_allocator)
            {
                new = new.with_initial(true);
            }
            let entries = if new.class().writes() { writes } else { reads };
            if new.class() != Class::HIDDEN && entries.last() != Some(&new) {
                entries.push(new);
            }
        }
    }

    pub(crate) fn forget(&self, addresses: Range<usize>) {
        let memory = &mut *self.0.lock();
        for (&granule, accesses) in
            memory.range_mut(addresses.start - addresses.start % GRANULE..addresses.end)
        {
            let part = granule.max(addresses.start)..addresses.end.min(granule + GRANULE);
            for entries in accesses {
                entries
                    .iter_mut()
                    .for_each(|it| *it = it.with_bytes(it.bytes() & !bits(part.start, part.len())));
                entries.retain(|it| it.bytes() != 0);
            }
        }
    }
}
