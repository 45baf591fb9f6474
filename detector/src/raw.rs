//! Hooks for memory that is reached through raw pointers. They only tell the checker, and touch nothing.
//!
//! ```
//! let byte = 0u8;
//! let checked = detector::scope(|_| {
//!     detector::join(|| detector::raw::write(&byte), || detector::raw::read(&byte))
//! });
//! assert!(checked.report.has(detector::Kind::DataRace));
//! ```
//!
//! The checker knows such memory by its address alone. So call [`fresh`] on each allocation or local that a
//! task makes, or it inherits the history of whatever lay there before.
//!
//! An address also says little of whose it is. A read or write from outside any scope makes every running scope
//! incomplete, unless the memory is on the stack beside one of them. Put a test's set-up in
//! [`unchecked`](crate::unchecked).

use std::panic::Location;

use strandcheck_engine::events::{access, memory};
use strandcheck_engine::{AccessKind, Cells, Role, Source, Thread};

use crate::At;
use crate::foreign::{self, Touch};
use crate::marks::if_checking;
use crate::{session, sites};

/// The task reads the `T` at `pointer`.
#[inline]
#[track_caller]
pub fn read<T>(pointer: *const T) {
    read_bytes(pointer, size_of::<T>());
}

/// The task writes the `T` at `pointer`.
#[inline]
#[track_caller]
pub fn write<T>(pointer: *const T) {
    write_bytes(pointer, size_of::<T>());
}

/// The task reads `bytes` bytes from `start` on.
#[inline]
#[track_caller]
pub fn read_bytes<T: ?Sized>(start: *const T, bytes: usize) {
    access(start.addr(), bytes, AccessKind::Read, Location::caller());
}

/// The task writes `bytes` bytes from `start` on.
#[inline]
#[track_caller]
pub fn write_bytes<T: ?Sized>(start: *const T, bytes: usize) {
    access(start.addr(), bytes, AccessKind::Write, Location::caller());
}

/// The task is about to free `bytes` bytes from `start` on. That counts as a write.
#[track_caller]
pub fn free<T: ?Sized>(start: *const T, bytes: usize) {
    let at = Location::caller();
    if_checking(|thread| {
        let (key, source) = (sites::Key::new(thread, at, None, AccessKind::Free), Source { at, value: None });
        let site =
            thread.is_recording().then(|| key.site(thread, AccessKind::Free, Role::default(), source))??;
        access::at_site(thread, start.addr()..start.addr().saturating_add(bytes), site, key.whole());
        Some(())
    });
}

/// `bytes` bytes from `start` on have just been allocated, and have no history in any scope.
pub fn fresh<T: ?Sized>(start: *const T, bytes: usize) {
    if !session::any_is_live() {
        return;
    }
    let addresses = start.addr()..start.addr().saturating_add(bytes);
    for check in session::live().iter().filter_map(|session| session.check.upgrade()) {
        if if_checking(|thread| memory::forget(thread, &check, addresses.clone())).is_none() {
            check.forget(addresses.clone(), &mut Cells::default());
        }
    }
}

#[inline]
fn access(address: usize, len: usize, kind: AccessKind, at: At) {
    if if_checking(|thread| check(thread, address, len, kind, at)).is_none()
        && len != 0
        && session::any_is_live()
    {
        note_foreign(address, at);
    }
}

#[inline]
fn check(thread: &mut Thread, address: usize, len: usize, kind: AccessKind, at: At) {
    if len != 0 && thread.is_recording() {
        let key = sites::Key::new(thread, at, None, kind);
        let site = |thread: &mut Thread| key.site(thread, kind, Role::default(), Source { at, value: None });
        access::plain(thread, (address, len), kind.writes(), key.whole(), site);
    }
}

#[cold]
fn note_foreign(address: usize, at: At) {
    let Some(touch) = Touch::new(at, "raw pointer") else { return };
    let Some(live) = foreign::scopes_at_risk() else { return };
    match foreign::claimants(&live, None, address) {
        Some(claimants) => claimants.for_each(|session| touch.count_against(session)),
        None => live.iter().for_each(|session| touch.count_against(session)),
    }
}
