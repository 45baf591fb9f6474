//! What the command adds to the async crates that it rewrites. Their sources get calls of these functions.
//!
//! A task is known by the address of its header. The checked process defines the hooks, and describes each.

#![allow(dead_code)]

extern crate std;

#[path = "rayon_core/abi.rs"]
mod abi;

use core::mem::{ManuallyDrop, MaybeUninit, size_of, size_of_val};
use core::task::{Context, Poll};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use self::abi::{Call, Told};

unsafe extern "C" {
    safe fn __strandcheck_told(what: Told, address: usize, number: usize);
    safe fn __strandcheck_choose(choices: usize) -> usize;
    fn __strandcheck_spawned(task: usize, len: usize, scheduler: *const u8, its_len: usize);
    safe fn __strandcheck_defers(task: usize) -> bool;
    fn __strandcheck_visit(task: usize, scheduler: *const u8, len: usize, call: Call, ends: *const bool);
}

pub use self::abi::Told::*;

/// Some of what is told comes with a number.
#[inline(always)]
pub fn tell<T: ?Sized>(what: Told, address: *const T, number: usize) {
    __strandcheck_told(what, address as *const () as usize, number);
}

/// Tells something when it is dropped.
pub struct Later(Told, usize);

impl Drop for Later {
    #[inline(always)]
    fn drop(&mut self) {
        __strandcheck_told(self.0, self.1, 0);
    }
}

/// [`tell`], at the end of the caller's scope.
#[inline(always)]
pub fn later<T>(what: Told, address: *const T) -> Later {
    Later(what, address as usize)
}

/// The schedule's choice among so many, if there is a schedule.
#[inline(always)]
pub fn choose(choices: usize) -> Option<usize> {
    Some(__strandcheck_choose(choices)).filter(|&it| it < choices)
}

/// This value is about to go to another task, with any addresses of locals that it has.
#[inline(always)]
pub fn hands_on<T>(value: &T) {
    tell(HandsOn, value, size_of::<T>());
}

/// A task has been made for a scheduler of the type `S`. Only its future and its executor use the first `len` bytes there.
#[inline(always)]
pub fn spawned<S>(task: *const (), len: usize) {
    let name = core::any::type_name::<S>();
    // SAFETY: they are a string's.
    unsafe { __strandcheck_spawned(task as usize, len, name.as_ptr(), name.len()) };
}

/// Runs `work` as the task, which is over if that says so. The `scheduler`'s bytes tell one runtime from another.
#[inline(always)]
fn visit<S, W: FnOnce() -> (R, bool), R>(task: *const (), scheduler: &S, work: W) -> R {
    struct Slot<W, R> {
        work: ManuallyDrop<W>,
        result: MaybeUninit<std::thread::Result<R>>,
        ends: bool,
    }
    unsafe extern "C" fn run<W: FnOnce() -> (R, bool), R>(slot: *mut (), task: usize) {
        let slot = slot.cast::<Slot<W, R>>();
        // SAFETY: the slot is in place, and this is its one call.
        unsafe {
            let result = catch_unwind(AssertUnwindSafe(ManuallyDrop::take(&mut (*slot).work)));
            (*slot).ends = matches!(result, Ok((_, true)));
            if (*slot).ends {
                tell(Ends, task as *const (), 0);
            }
            (*slot).result.write(result.map(|(result, _)| result));
        }
    }
    let mut slot = Slot::<W, R> { work: ManuallyDrop::new(work), result: MaybeUninit::uninit(), ends: false };
    let (place, bytes) = (&raw mut slot, (scheduler as *const S).cast());
    // SAFETY: the hook makes the call once, on this thread, and only then reads the flag.
    let result = unsafe {
        let call = Call { run: run::<W, R>, data: place.cast() };
        __strandcheck_visit(task as usize, bytes, size_of_val(scheduler), call, &raw const (*place).ends);
        slot.result.assume_init()
    };
    result.unwrap_or_else(|panic| resume_unwind(panic))
}

/// Polls the task by `work`, unless the schedule sends it to the back of its queue. If `work` `drops_if_ready`, that ends the task.
#[inline(always)]
pub fn poll<S, R>(
    (task, scheduler): (*const (), &S),
    context: &Context<'_>,
    drops_if_ready: bool,
    work: impl FnOnce(Context<'_>) -> Poll<R>,
) -> Poll<R> {
    let waker = context.waker();
    if __strandcheck_defers(task as usize) {
        waker.wake_by_ref();
        return Poll::Pending;
    }
    visit(task, scheduler, move || {
        // The task is to have nothing in its host's frames.
        // SAFETY: the copy is only borrowed, and is never dropped.
        let waker = ManuallyDrop::new(unsafe { core::ptr::read(waker) });
        let result = work(Context::from_waker(&waker));
        let ends = drops_if_ready && result.is_ready();
        (result, ends)
    })
}

/// Drops the task's future by `work`.
#[inline(always)]
pub fn end<R>(task: *const (), work: impl FnOnce() -> R) -> R {
    visit(task, &(), move || (work(), true))
}
