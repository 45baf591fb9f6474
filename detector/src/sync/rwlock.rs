//! A tracked reader-writer lock.

use std::panic::Location;

use strandcheck_engine::{AccessKind, Blocking, Mode};

use super::{guard_traits, lock_traits};
use crate::tracker::{Shape, Tracker};
use crate::turns;
use crate::waiting::{Lock, Patience, Reading, Writing};

const PATIENCE: Patience = Patience { name: "RwLock", limit: None };

/// A reader-writer lock whose data is tracked. It orders a writer with every holder, but no reader with another.
pub struct RwLock<T> {
    value: Lock<T>,
    tracker: Tracker,
}

/// Holds an [`RwLock`] for reading. A dereference is a read of the data.
#[must_use = "the lock is released when the guard is dropped"]
pub struct RwLockReadGuard<'a, T> {
    lock: &'a RwLock<T>,
    held: Reading<'a, T>,
}

/// Holds an [`RwLock`] for writing. A shared dereference is a read of the data, and a mutable one a write.
#[must_use = "the lock is released when the guard is dropped"]
pub struct RwLockWriteGuard<'a, T> {
    lock: &'a RwLock<T>,
    held: Writing<'a, T>,
}

impl<T> RwLock<T> {
    /// An unlocked lock.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        let tracker = Tracker::of_unknown_creator(Location::caller());
        Self { value: Lock::new(value), tracker }
    }

    /// Waits until no writer holds the lock, and takes it for reading.
    #[track_caller]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        turns::step();
        self.read_guard(self.value.read(PATIENCE), Blocking::Always)
    }

    /// Waits until nobody holds the lock, and takes it for writing.
    #[track_caller]
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        turns::step();
        self.write_guard(self.value.write(PATIENCE), Blocking::Always)
    }

    /// Takes the lock for reading, if no writer holds it.
    #[track_caller]
    pub fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        turns::step();
        Some(self.read_guard(self.value.try_read()?, Blocking::Never))
    }

    /// Takes the lock for writing, if nobody holds it.
    #[track_caller]
    pub fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        turns::step();
        Some(self.write_guard(self.value.try_write()?, Blocking::Never))
    }

    /// The data. Nobody else can reach it, so this is not an access.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// The data. Nobody else can reach it, so this is not an access.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    fn shape() -> Shape {
        Shape::scalar::<Self, T>()
    }

    #[track_caller]
    fn read_guard<'a>(&'a self, held: Reading<'a, T>, blocking: Blocking) -> RwLockReadGuard<'a, T> {
        self.tracker.lock(Self::shape(), Mode::Shared, blocking, Location::caller());
        RwLockReadGuard { lock: self, held }
    }

    #[track_caller]
    fn write_guard<'a>(&'a self, held: Writing<'a, T>, blocking: Blocking) -> RwLockWriteGuard<'a, T> {
        self.tracker.lock(Self::shape(), Mode::Exclusive, blocking, Location::caller());
        RwLockWriteGuard { lock: self, held }
    }
}

impl<T> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.tracker.unlock();
    }
}

impl<T> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.tracker.unlock();
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.value.debug("RwLock", f)
    }
}

lock_traits!(RwLock);
guard_traits!(RwLockReadGuard of RwLock);
guard_traits!(mut RwLockWriteGuard of RwLock);
