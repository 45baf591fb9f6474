//! Locks and atomics that the checker can see.
//!
//! Two accesses under a common lock are no data race. They are still an order dependence, since either task may get
//! there first. Two that hold no common lock, and that a lock or an atomic only happened to order in this run, are a
//! suspect: [`Cause::Unprotected`](crate::Cause::Unprotected).
//!
//! ```
//! use detector::{Kind, sync::Mutex};
//!
//! let order = Mutex::new(Vec::new());
//! let checked = detector::scope(|_| detector::for_each(0..4, |i| order.lock().push(i)));
//! checked.report.assert_no_races();
//! assert!(checked.report.has(Kind::OrderDependence));
//! ```
//!
//! The locks are not poisoned by a panic. Taking one panics, rather than hangs, if this thread holds it already or
//! if the wait would close a cycle of tasks that wait for each other's locks.

pub mod atomic;
mod mutex;
mod rwlock;

pub use mutex::{Mutex, MutexGuard};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// The traits that both locks have.
macro_rules! lock_traits {
    ($lock:ident) => {
        impl<T: Default> Default for $lock<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> From<T> for $lock<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }
    };
}

/// The traits of a guard of `$lock`, and with `mut` those of one that may write.
macro_rules! guard_traits {
    ($guard:ident of $lock:ident) => {
        impl<T> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            #[track_caller]
            fn deref(&self) -> &T {
                self.lock.tracker.access($lock::<T>::shape(), AccessKind::Read, Location::caller());
                &self.held.guard
            }
        }

        impl<T: std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(&self.held.guard, f)
            }
        }
    };
    (mut $guard:ident of $lock:ident) => {
        guard_traits!($guard of $lock);

        impl<T> std::ops::DerefMut for $guard<'_, T> {
            #[inline]
            #[track_caller]
            fn deref_mut(&mut self) -> &mut T {
                self.lock.tracker.access($lock::<T>::shape(), AccessKind::Write, Location::caller());
                &mut self.held.guard
            }
        }
    };
}

use {guard_traits, lock_traits};
