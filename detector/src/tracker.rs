//! The part of every tracked value that passes its accesses to the engine.

use std::sync::atomic::{AtomicPtr, Ordering};

use strandcheck_engine::events::{access, atomics, locks};
use strandcheck_engine::{
    AccessKind, AtomicOp, Blocking, Mode, Outcome, Purpose, Role, Source, Thread, Update,
};

use crate::At;
use crate::foreign::{self, ThreadNumber, Touch};
use crate::marks::if_checking;
use crate::record::Record;
use crate::session::{self, running_check};
use crate::sites;

/// What a tracked value is.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) name: &'static str,
    /// How many bytes of shadow memory its data takes.
    pub(crate) size: usize,
    pub(crate) has_elements: bool,
}

impl Shape {
    /// A `Value`, whose one `T` is accessed as a whole.
    #[inline]
    pub(crate) fn scalar<Value, T>() -> Self {
        Self { name: std::any::type_name::<Value>(), size: size_of::<T>().max(1), has_elements: false }
    }
}

pub(crate) struct Tracker {
    created: At,
    creator: Option<ThreadNumber>,
    /// Null, or a box that stays until the tracker is dropped.
    record: AtomicPtr<Record>,
}

impl Tracker {
    #[inline]
    pub(crate) fn new(created: At) -> Self {
        Self { created, creator: foreign::creator(), record: AtomicPtr::default() }
    }

    pub(crate) const fn of_unknown_creator(created: At) -> Self {
        Self { created, creator: None, record: AtomicPtr::new(std::ptr::null_mut()) }
    }

    pub(crate) fn created(&self) -> At {
        self.created
    }

    /// A plain access to all of the value.
    #[inline]
    pub(crate) fn access(&self, shape: Shape, kind: AccessKind, at: At) {
        self.access_part(|| shape, 0, shape.size, kind, at);
    }

    /// A plain access to `len` bytes, which is not 0.
    #[inline(always)]
    pub(crate) fn access_part(
        &self,
        shape: impl Fn() -> Shape + Copy,
        offset: usize,
        len: usize,
        kind: AccessKind,
        at: At,
    ) {
        self.in_task(shape, at, |thread, address| {
            if thread.is_recording() {
                let key = sites::Key::new(thread, at, Some(self.created), kind);
                let site = move |thread: &mut Thread| {
                    key.site(thread, kind, Role::default(), self.source(shape(), at))
                };
                access::plain(thread, (address + offset, len), kind.writes(), key.whole(), site);
            }
        });
    }

    /// Carries out an atomic operation by calling `perform`, which must not panic. A load may be made twice.
    #[inline]
    pub(crate) fn atomic(
        &self,
        shape: Shape,
        (update, order, purpose): (Update, Ordering, Purpose),
        at: At,
        perform: &dyn Fn() -> Outcome,
    ) -> Outcome {
        let check = |thread: &mut Thread, address| {
            let site = sites::site(
                thread,
                AccessKind::Atomic(update),
                Role { purpose, ..Role::default() },
                self.source(shape, at),
            )?;
            Some(atomics::atomic(thread, AtomicOp { address, len: shape.size, update, order }, site, perform))
        };
        crate::turns::step();
        let outcome = self.in_task(|| shape, at, check).flatten().unwrap_or_else(perform);
        crate::turns::note_outcome(outcome.new.is_some() && outcome.new != outcome.old);
        outcome
    }

    /// The task has just taken the lock that guards the value.
    pub(crate) fn lock(&self, shape: Shape, mode: Mode, blocking: Blocking, at: At) {
        self.in_task(
            || shape,
            at,
            |thread, _| {
                let role = Role { purpose: Purpose::Lock(mode), blocking, ..Role::default() };
                let site = sites::site(thread, AccessKind::Call, role, self.source(shape, at))?;
                self.record().map(|record| locks::lock(thread, record.lock_address(), mode, site))
            },
        );
    }

    /// The task is about to give that lock back.
    pub(crate) fn unlock(&self) {
        if let Some(record) = self.record() {
            if_checking(|thread| locks::unlock(thread, record.lock_address()));
        }
    }

    /// Calls `with` on the value's shadow address, if this thread is running a checked task.
    #[inline(always)]
    fn in_task<R>(
        &self,
        shape: impl Fn() -> Shape + Copy,
        at: At,
        with: impl FnOnce(&mut Thread, usize) -> R,
    ) -> Option<R> {
        let result = Thread::if_started(|thread| {
            let check = running_check(thread)?;
            let record = match self.record() {
                Some(record) if record.admits(check, thread) => record,
                _ => self.admit(thread, shape()),
            };
            Some(with(thread, record.address()))
        });
        let result = result.flatten();
        if result.is_none() && session::any_is_live() {
            self.note_foreign(shape(), at);
        }
        result
    }

    #[inline]
    fn record(&self) -> Option<&Record> {
        // SAFETY: the box was published with `Release`, and lives as long as the tracker.
        unsafe { self.record.load(Ordering::Acquire).as_ref() }
    }

    fn record_or_new(&self, shape: Shape) -> &Record {
        self.record().unwrap_or_else(|| {
            let (null, new) = (std::ptr::null_mut(), Box::into_raw(Box::new(Record::new(shape.size))));
            if self.record.compare_exchange(null, new, Ordering::Release, Ordering::Relaxed).is_err() {
                // SAFETY: another thread came first, so nobody else has this box.
                drop(unsafe { Box::from_raw(new) });
            }
            self.record().expect("one of the threads has set it")
        })
    }

    #[cold]
    fn admit(&self, thread: &mut Thread, shape: Shape) -> &Record {
        let record = self.record_or_new(shape);
        record.admit(thread, shape, std::ptr::from_ref(self).addr());
        record
    }

    #[cold]
    fn note_foreign(&self, shape: Shape, at: At) {
        if let Some(touch) = Touch::new(at, shape.name) {
            self.record_or_new(shape).note(touch, self.creator, std::ptr::from_ref(self).addr());
        }
    }

    #[inline]
    fn source(&self, shape: Shape, at: At) -> Source {
        Source { at, value: Some((self.created, shape.name)) }
    }
}

impl Drop for Tracker {
    #[inline]
    fn drop(&mut self) {
        let record = *self.record.get_mut();
        if !record.is_null() {
            // SAFETY: it is the tracker's own box, and this is its last use.
            unsafe { Box::from_raw(record) }.release();
        }
    }
}
