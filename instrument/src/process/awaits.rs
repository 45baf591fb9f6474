//! Where the future that a thread is polling has last had to wait, and for which locks.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use strandcheck_engine::{Blocking, Mode, Purpose, Site};

/// A wait for an async lock.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub address: usize,
    pub mode: Mode,
    pub site: Site,
}

/// All that is known of one poll's waits.
#[derive(Default)]
pub struct Awaits {
    pub last: Option<Site>,
    pub locks: Vec<Wanted>,
}

/// A future that an unknown executor polls never says that it has stopped waiting, so only its newest waits are kept.
const MOST_LOCKS: usize = 16;

thread_local! {
    static LAST: Cell<Option<Site>> = const { Cell::new(None) };
    static LOCKS: ManuallyDrop<RefCell<Vec<Wanted>>> = const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

#[inline]
pub fn note(site: Site) {
    LAST.set(Some(site));
}

pub fn last() -> Option<Site> {
    LAST.get()
}

/// The future has tried for the lock at `address`, if that is what `site` does.
pub fn note_lock(site: Site, address: usize, has_it: bool) {
    let role = &site.info().role;
    let Purpose::Lock(mode) = role.purpose else { return };
    LOCKS.with(|locks| {
        let mut locks = locks.borrow_mut();
        locks.retain(|it| it.address != address || it.site.info().role.branch != role.branch);
        locks.truncate(MOST_LOCKS);
        if !has_it && role.blocking != Blocking::Never {
            locks.insert(0, Wanted { address, mode, site });
        }
    });
}

/// The thread goes on to another future's poll. Returns the waits of the one before.
pub fn replace(new: Awaits) -> Awaits {
    Awaits { last: LAST.replace(new.last), locks: LOCKS.with(|locks| locks.replace(new.locks)) }
}
