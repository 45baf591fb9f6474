//! A tracked mutex.

use std::panic::Location;

use strandcheck_engine::{AccessKind, Blocking, Mode};

use super::{guard_traits, lock_traits};
use crate::tracker::{Shape, Tracker};
use crate::turns;
use crate::waiting::{Lock, Patience, Writing};

const PATIENCE: Patience = Patience { name: "Mutex", limit: None };

/// A mutex whose data is tracked, and which orders the accesses of one holder before those of the next.
pub struct Mutex<T> {
    value: Lock<T>,
    tracker: Tracker,
}

// SAFETY: the value is reached only under the exclusive lock, so no two threads share it.
unsafe impl<T: Send> Sync for Mutex<T> {}

/// Holds a [`Mutex`]. A shared dereference is a read of the data, and a mutable one a write.
///
/// It stays on its thread:
///
/// ```compile_fail,E0277
/// let total = detector::sync::Mutex::new(0);
/// let guard = total.lock();
/// detector::join(move || drop(guard), || ());
/// ```
///
/// And only data that is `Sync` can be shared through it:
///
/// ```compile_fail,E0277
/// let total = detector::sync::Mutex::new(std::cell::Cell::new(0));
/// let guard = total.lock();
/// detector::join(|| guard.set(1), || guard.set(2));
/// ```
#[must_use = "the mutex is unlocked when the guard is dropped"]
pub struct MutexGuard<'a, T> {
    lock: &'a Mutex<T>,
    held: Writing<'a, T>,
}

impl<T> Mutex<T> {
    /// An unlocked mutex.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        let tracker = Tracker::of_unknown_creator(Location::caller());
        Self { value: Lock::new(value), tracker }
    }

    /// Waits for the mutex, and takes it.
    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        turns::step();
        self.guard(self.value.write(PATIENCE), Blocking::Always)
    }

    /// Takes the mutex, if it is free.
    #[track_caller]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        turns::step();
        Some(self.guard(self.value.try_write()?, Blocking::Never))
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
    fn guard<'a>(&'a self, held: Writing<'a, T>, blocking: Blocking) -> MutexGuard<'a, T> {
        self.tracker.lock(Self::shape(), Mode::Exclusive, blocking, Location::caller());
        MutexGuard { lock: self, held }
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.tracker.unlock();
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.value.try_write() {
            Some(held) => f.debug_tuple("Mutex").field(&*held.guard).finish(),
            None => f.debug_tuple("Mutex").finish_non_exhaustive(),
        }
    }
}

lock_traits!(Mutex);
guard_traits!(mut MutexGuard of Mutex);
