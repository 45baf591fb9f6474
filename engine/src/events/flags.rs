//! What the program's atomic words tell one thread of another's locks, whatever their memory ordering.
//!
//! A relaxed flag orders no memory, but it can keep two nestings of locks from being under way at once. So each nesting
//! has a time, and words pass on the latest time that their writers know of. A deadlock is only a suspect if one of its sides had heard of
//! another. SyncObjects share their places in a table, and a worker hears for all its tasks, so more is heard than was said, but never less.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;

use crate::operation::{AtomicOp, Update};
use crate::site::{Site, mix};
use crate::thread::Thread;
use crate::tools::Hearsay;

const PLACES: usize = 1 << 14;

static CLOCK: AtomicU64 = AtomicU64::new(1);
static ARE_IN_USE: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));
static SAID: [AtomicU64; PLACES] = [const { AtomicU64::new(0) }; PLACES];

impl Hearsay {
    /// The time of a nesting that the thread is making.
    pub(super) fn now(&mut self) -> u64 {
        if !are_in_use() {
            ARE_IN_USE.store(true, SeqCst);
        }
        self.known = CLOCK.fetch_add(1, SeqCst);
        self.known
    }
}

#[inline(always)]
fn said_at(address: usize) -> &'static AtomicU64 {
    &SAID[mix(address as u64) as usize % PLACES]
}

/// Whether any thread has nested two locks. Until then, no operation need come here.
#[inline(always)]
pub fn are_in_use() -> bool {
    ARE_IN_USE.load(SeqCst)
}

/// The thread is about to make an operation on a word of the program's.
#[inline(always)]
pub fn before(thread: &Thread, AtomicOp { address, update, .. }: AtomicOp) {
    let known = thread.tools.hearsay.known;
    if update != Update::Load && known != 0 && said_at(address).load(SeqCst) < known {
        said_at(address).fetch_max(known, SeqCst);
    }
}

/// It has made that.
#[inline(always)]
pub fn after(thread: &mut Thread, AtomicOp { address, update, .. }: AtomicOp, site: Site) {
    let (said, hearsay) = (said_at(address).load(SeqCst), &mut thread.tools.hearsay);
    if said > hearsay.heard
        && (matches!(update, Update::Load | Update::Exchange) || site.info().role.uses_its_result)
    {
        (hearsay.heard, hearsay.known) = (said, hearsay.known.max(said));
    }
}
