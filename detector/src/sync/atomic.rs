//! Tracked atomics, with the methods of those in [`std::sync::atomic`].
//!
//! Two parallel operations on one are an order dependence, unless both are loads or they commute: two of
//! `fetch_add` and `fetch_sub`, two `fetch_or`s, and so on. A release and an acquire that reads it order the
//! accesses around them. A word that a task takes by `compare_exchange`, `swap` or `fetch_or`, and then gives back,
//! counts as a lock.
//!
//! ```
//! use detector::sync::atomic::{AtomicU64, Ordering};
//!
//! static TOTAL: AtomicU64 = AtomicU64::new(0);
//! let add = |i| _ = TOTAL.fetch_add(i as u64, Ordering::Relaxed);
//! detector::scope(|_| detector::for_each(0..100, add)).report.assert_clean();
//! assert_eq!(TOTAL.load(Ordering::Relaxed), 4950);
//! ```

use std::fmt;
use std::panic::Location;
pub use std::sync::atomic::Ordering;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use strandcheck_engine::events::atomics;
use strandcheck_engine::{AccessKind, Outcome, Purpose, Role, Source, Update};

use crate::marks::if_checking;
use crate::sites;
use crate::tracker::{Shape, Tracker};

/// An atomic fence: see [`std::sync::atomic::fence`].
#[track_caller]
pub fn fence(order: Ordering) {
    std::sync::atomic::fence(order);
    let source = Source { at: Location::caller(), value: None };
    if_checking(|thread| {
        let site = sites::site(thread, AccessKind::Call, Role::default(), source);
        site.map(|site| atomics::fence(thread, order, site))
    });
}

/// A bad ordering must panic before the engine is entered.
#[track_caller]
fn assert_loads(order: Ordering) {
    assert!(!matches!(order, Release | AcqRel), "there is no such thing as a load with ordering `{order:?}`");
}

/// A `fetch_sub` that orders something may be counting the owners of a value off.
const COUNT_DOWN: Purpose = Purpose::CountDown { keeps: false };

/// Read-modify-write methods: each one's name, what it commutes with, what it may be for, and the new value.
macro_rules! updates {
    ($value:ty: $($name:ident, $update:ident, $purpose:expr, $new:expr;)*) => {$(
        #[doc = concat!("As std's `", stringify!($name), "`: returns the value before.")]
        #[track_caller]
        pub fn $name(&self, value: $value, order: Ordering) -> $value {
            let new: fn($value, $value) -> $value = $new;
            let outcome = self.perform(Update::$update, order, $purpose, &|| {
                let old = self.value.$name(value, order);
                Outcome { old: Some(old as u64), new: Some(new(old, value) as u64), failed: None }
            });
            Self::old(outcome)
        }
    )*};
}

macro_rules! atomic {
    ($atomic:ident, $value:ty, $from_bits:expr) => {
        #[doc = concat!("A tracked [`std::sync::atomic::", stringify!($atomic), "`].")]
        pub struct $atomic {
            value: std::sync::atomic::$atomic,
            tracker: Tracker,
        }

        impl $atomic {
            /// An atomic that holds `value`.
            #[track_caller]
            pub const fn new(value: $value) -> Self {
                let tracker = Tracker::of_unknown_creator(Location::caller());
                Self { value: std::sync::atomic::$atomic::new(value), tracker }
            }

            /// The value. Nobody else can reach it, so this is not an access.
            pub fn get_mut(&mut self) -> &mut $value {
                self.value.get_mut()
            }

            /// The value. Nobody else can reach it, so this is not an access.
            pub fn into_inner(self) -> $value {
                self.value.into_inner()
            }

            #[track_caller]
            fn perform(
                &self,
                update: Update,
                order: Ordering,
                purpose: Purpose,
                perform: &dyn Fn() -> Outcome,
            ) -> Outcome {
                let purpose = if (purpose, order) == (COUNT_DOWN, Relaxed) { Purpose::None } else { purpose };
                self.tracker.atomic(
                    Shape::scalar::<Self, $value>(),
                    (update, order, purpose),
                    Location::caller(),
                    perform,
                )
            }

            fn old(outcome: Outcome) -> $value {
                outcome.old.map($from_bits).expect("the operation reads")
            }

            /// Reads the value. Panics if `order` is `Release` or `AcqRel`.
            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                assert_loads(order);
                let load = || Outcome { old: Some(self.value.load(order) as u64), new: None, failed: None };
                Self::old(self.perform(Update::Load, order, Purpose::None, &load))
            }

            /// Writes the value. Panics if `order` is `Acquire` or `AcqRel`.
            #[track_caller]
            pub fn store(&self, value: $value, order: Ordering) {
                let stores = !matches!(order, Acquire | AcqRel);
                assert!(stores, "there is no such thing as a store with ordering `{order:?}`");
                self.perform(Update::Store, order, Purpose::None, &|| {
                    self.value.store(value, order);
                    Outcome { old: None, new: Some(value as u64), failed: None }
                });
            }

            /// Writes `new` if the value is `current`, and returns the value before. A failure counts as a load.
            #[track_caller]
            pub fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                assert_loads(failure);
                let exchange = || match self.value.compare_exchange(current, new, success, failure) {
                    Ok(old) => Outcome { old: Some(old as u64), new: Some(new as u64), failed: None },
                    Err(old) => Outcome { old: Some(old as u64), new: None, failed: Some(failure) },
                };
                let outcome = self.perform(Update::Store, success, Purpose::MaybeLock, &exchange);
                if outcome.new.is_some() { Ok(Self::old(outcome)) } else { Err(Self::old(outcome)) }
            }

            /// [`Self::compare_exchange`]. It never fails without cause.
            #[track_caller]
            pub fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }

            /// Writes what `change` makes of the value, unless that is `None`, and returns the value before.
            #[track_caller]
            pub fn fetch_update(
                &self,
                set_order: Ordering,
                fetch_order: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(fetch_order);
                while let Some(new) = change(old) {
                    match self.compare_exchange(old, new, set_order, fetch_order) {
                        Ok(old) => return Ok(old),
                        Err(newer) => old = newer,
                    }
                }
                Err(old)
            }

            updates! { $value:
                swap, Store, Purpose::MaybeLock, |_, value| value;
                fetch_and, And, Purpose::None, |old, value| old & value;
                fetch_nand, Store, Purpose::None, |old, value| !(old & value);
                fetch_or, Or, Purpose::MaybeLock, |old, value| old | value;
                fetch_xor, Xor, Purpose::None, |old, value| old ^ value;
            }
        }

        impl Default for $atomic {
            #[track_caller]
            fn default() -> Self {
                Self::new(Default::default())
            }
        }

        impl From<$value> for $atomic {
            #[track_caller]
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl fmt::Debug for $atomic {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.value.fmt(f)
            }
        }
    };
}

macro_rules! integers {
    ($($atomic:ident, $value:ty;)*) => {$(
        atomic!($atomic, $value, |bits| bits as $value);

        impl $atomic {
            updates! { $value:
                fetch_add, Add, Purpose::None, <$value>::wrapping_add;
                fetch_sub, Add, COUNT_DOWN, <$value>::wrapping_sub;
                fetch_min, Min, Purpose::None, Ord::min;
                fetch_max, Max, Purpose::None, Ord::max;
            }
        }
    )*};
}

atomic!(AtomicBool, bool, |bits| bits != 0);

impl AtomicBool {
    /// Negates the value, and returns the one before.
    #[track_caller]
    pub fn fetch_not(&self, order: Ordering) -> bool {
        self.fetch_xor(true, order)
    }
}

integers! {
    AtomicU8, u8;
    AtomicI8, i8;
    AtomicU16, u16;
    AtomicI16, i16;
    AtomicU32, u32;
    AtomicI32, i32;
    AtomicU64, u64;
    AtomicI64, i64;
    AtomicUsize, usize;
    AtomicIsize, isize;
}
