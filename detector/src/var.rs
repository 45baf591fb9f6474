//! One tracked variable.

use std::fmt;
use std::panic::Location;
use std::time::Duration;

use strandcheck_engine::AccessKind;

use crate::tracker::{Shape, Tracker};
use crate::waiting::{Lock, Patience};

/// Only a program with a race or a deadlock ever waits for a `Var`.
const PATIENCE: Patience = Patience { name: "Var", limit: Some(Duration::from_secs(10)) };

/// A shared variable whose reads and writes are checked as plain, unsynchronised accesses.
///
/// It is like a `Cell` that tasks can share. A race on it is reported, and is not undefined behaviour.
///
/// ```
/// let names = detector::Var::new(vec!["a"]);
/// let checked = detector::scope(|_| {
///     names.with_mut(|names| names.push("b"));
///     detector::join(|| names.with(Vec::len), || names.get())
/// });
/// checked.report.assert_clean();
/// assert_eq!(checked.value, (2, vec!["a", "b"]));
/// ```
///
/// # Panics
///
/// An access waits while a conflicting closure of [`with`](Self::with) or [`with_mut`](Self::with_mut) runs. It
/// panics if that closure is on its own thread or is waiting for it, and in any case after 10 seconds.
pub struct Var<T> {
    value: Lock<T>,
    tracker: Tracker,
}

impl<T> Var<T> {
    /// A variable that holds `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self { value: Lock::new(value), tracker: Tracker::new(Location::caller()) }
    }

    /// [`Var::new`], for a `static`. It cannot note which thread's scopes the variable belongs to.
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self { value: Lock::new(value), tracker: Tracker::of_unknown_creator(Location::caller()) }
    }

    /// Reads the value.
    #[inline]
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Clone,
    {
        self.with(T::clone)
    }

    /// Writes the value.
    #[inline]
    #[track_caller]
    pub fn set(&self, value: T) {
        drop(self.replace(value));
    }

    /// Writes the value, and returns the one before.
    #[inline]
    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        self.with_mut(|old| std::mem::replace(old, value))
    }

    /// Reads the value, and then writes what `change` makes of it. The two are not one atomic step.
    #[inline]
    #[track_caller]
    pub fn update(&self, change: impl FnOnce(T) -> T)
    where
        T: Clone,
    {
        self.set(change(self.get()));
    }

    /// Lends the value to `read`. That counts as a read.
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        self.tracker.access(Shape::scalar::<Self, T>(), AccessKind::Read, Location::caller());
        read(&self.value.read(PATIENCE).guard)
    }

    /// Lends the value to `write`. That counts as a write.
    #[inline]
    #[track_caller]
    pub fn with_mut<R>(&self, write: impl FnOnce(&mut T) -> R) -> R {
        self.tracker.access(Shape::scalar::<Self, T>(), AccessKind::Write, Location::caller());
        write(&mut self.value.write(PATIENCE).guard)
    }

    /// The value. Nobody else can reach it, so this is not an access.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// The value. Nobody else can reach it, so this is not an access.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: Default> Default for Var<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Var<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Formatting is not checked, so printing a value to debug it changes no verdict.
impl<T: fmt::Debug> fmt::Debug for Var<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.debug("Var", f)
    }
}
