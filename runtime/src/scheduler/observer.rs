//! The one interface between the scheduler and whoever checks it.
//!
//! A thread has an observer while it runs a checked task. With none, a fork pays one thread-local test.

use std::cell::Cell;
use std::panic::Location;

/// Where a fork is in the source.
pub type Site = &'static Location<'static>;

/// Work that the observer must call exactly once. It never unwinds.
pub type Body<'a> = &'a mut (dyn FnMut() + Send);

/// Something of the observer's own, which the scheduler only hands back.
#[derive(Clone, Copy, Debug)]
pub struct Token(pub *mut ());

// SAFETY: the scheduler never looks behind the pointer, and `Observer` says which threads get it back.
unsafe impl Send for Token {}
// SAFETY: as above.
unsafe impl Sync for Token {}

/// Hears of the forks, steals and joins of checked tasks.
///
/// # Safety
///
/// No method unwinds, and each calls the work that it is given exactly once. In return, no such work unwinds, and
/// each token goes back exactly as the method that made it says.
#[expect(clippy::missing_safety_doc, reason = "one contract holds for all the methods")]
pub unsafe trait Observer: Sync {
    /// Runs two bodies as logically parallel tasks; by [`join_unobserved`](crate::raw::join_unobserved) if
    /// `stealable`, or else one after the other.
    unsafe fn join(&self, at: Site, stealable: bool, left: Body<'_>, right: Body<'_>);

    /// A scope opens. The same task calls `close_scope` when the scope's body is done.
    unsafe fn open_scope(&self) -> Token;

    /// Calls `wait`, which returns when every task of the scope has run, and joins those tasks.
    unsafe fn close_scope(&self, scope: Token, wait: &mut dyn FnMut());

    /// Any thread spawns a task, into an open scope or into none. The token goes once to `run_spawned`.
    unsafe fn spawn(&self, at: Site, scope: Option<Token>) -> Token;

    /// Runs a spawned task, on a thread with no task of its own. If `stolen`, it must get its own trace.
    unsafe fn run_spawned(&self, task: Token, stolen: bool, body: Body<'_>);

    /// The running task is about to let its worker start any job of its pool, even one from its own deque.
    fn gives_way(&self) {}

    /// Takes the running task off this thread, which is about to wait. The token comes back to `resume`.
    unsafe fn suspend(&self) -> Token;

    /// Continues a suspended task with `body`, on a thread with no task of its own.
    unsafe fn borrow(&self, task: Token, body: Body<'_>);

    /// Puts a suspended task back on its thread.
    unsafe fn resume(&self, task: Token);
}

thread_local! {
    static OBSERVER: Cell<Option<&'static dyn Observer>> = const { Cell::new(None) };
}

/// The observer of the task that this thread is running.
#[inline]
pub fn observer() -> Option<&'static dyn Observer> {
    OBSERVER.get()
}

/// Sets this thread's observer, and returns the one before.
///
/// # Safety
/// The observer has a task on this thread for as long as it is set.
#[inline]
pub unsafe fn observe(observer: Option<&'static dyn Observer>) -> Option<&'static dyn Observer> {
    OBSERVER.replace(observer)
}

/// A task that was taken off its thread, so that other jobs can run there.
pub(super) type Suspended = Option<(&'static dyn Observer, Token)>;

/// Calls `wait` with this thread's task set aside.
#[inline]
pub(super) fn suspended<R>(wait: impl FnOnce(Suspended) -> R) -> R {
    // SAFETY: the token comes back to `resume` below.
    let task = observer().map(|observer| (observer, unsafe { observer.suspend() }));
    let result = wait(task);
    if let Some((observer, token)) = task {
        // SAFETY: the token is from `suspend` on this thread. Waiting never unwinds.
        unsafe { observer.resume(token) };
    }
    result
}

/// Adapts `work`, which must not unwind, to a [`Body`] that leaves its result in `result`.
#[inline]
pub(super) fn once<R>(work: impl FnOnce() -> R, result: &mut Option<R>) -> impl FnMut() {
    let mut work = Some(work);
    move || *result = work.take().map(with_task_base)
}

thread_local! {
    static TASK_BASE: Cell<usize> = const { Cell::new(0) };
}

/// An address in the outermost frame that the running task has on this thread's stack.
#[inline]
pub fn task_base() -> usize {
    TASK_BASE.get()
}

/// Calls `work` with [`task_base`] here.
#[inline(always)]
pub fn with_task_base<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(usize);
    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            TASK_BASE.set(self.0);
        }
    }
    let marker = std::mem::MaybeUninit::<u8>::uninit();
    let _restore = Restore(TASK_BASE.replace(marker.as_ptr().addr()));
    work()
}
