//! An access as the histories hear of it.

use std::ops::Range;

use crate::history::Class;
use crate::operation::AtomicOp;
use crate::shadow::Salts;
use crate::site::{Site, mix};
use crate::thread::Thread;

/// An access as a whole.
pub(super) struct Event {
    pub addresses: Range<usize>,
    pub site: Site,
    pub class: Class,
    /// A hash of its site and class.
    pub key: u64,
}

/// An operation as an access. That of a primitive takes the same steps whichever locks are held.
#[inline(always)]
pub(super) fn of_an_atomic(thread: &Thread, op: AtomicOp, site: Site, class: Class) -> Event {
    let locks = if class.is_sync() { Salts::of_locks(thread.task.holds.lockset()) } else { 0 };
    Event { addresses: op.address..op.address + op.len, site, class, key: key(site, class) ^ locks }
}

/// It is inverted, to stay clear of the fronts' keys, which are hashes of addresses and small numbers.
#[inline(always)]
pub(super) fn key(site: Site, class: Class) -> u64 {
    mix(!(u64::from(site.0) << 8 | u64::from(class.number())))
}
