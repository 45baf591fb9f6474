//! What a task can ask or tell the checker about itself.

use strandcheck_engine::Thread;
use strandcheck_engine::events::{tasks, worker};

use crate::foreign::EXCUSED;
use crate::session::running_check;

/// Calls its closure when dropped, and so also on a panic.
pub(crate) struct Finally<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Calls `with`, if this thread is running a checked task.
#[inline]
pub(crate) fn if_checking<R>(with: impl FnOnce(&mut Thread) -> R) -> Option<R> {
    Thread::if_started(|thread| running_check(thread).is_some().then(|| with(thread))).flatten()
}

/// Whether this thread is running a task of a checked [`scope`](crate::scope).
#[inline]
pub fn is_checking() -> bool {
    if_checking(|_| ()).is_some()
}

/// The number of this thread in its pool, if it is a worker.
///
/// From here to its end, the task may be using its worker's own slot of something.
/// So a conflict between two such tasks that one worker ran, or between their children, is a suspect
/// ([`Cause::Unprotected`](crate::Cause::Unprotected)), and not a data race.
pub fn current_worker_index() -> Option<usize> {
    if_checking(worker::is_used);
    strandcheck_runtime::current_worker_index()
}

/// Runs `work` out of the checker's sight: its forks, accesses and synchronisation, all without a gap.
///
/// It is for the insides of a structure that reports its operations by a [`Key`](crate::Key). To let one race
/// pass, use [`intended`].
pub fn unchecked<R>(work: impl FnOnce() -> R) -> R {
    let excused = EXCUSED.replace(true);
    let _restore = Finally(|| EXCUSED.set(excused));
    tasks::unchecked(work)
}

/// Marks an intended race: the accesses of `work`, and of the tasks that it forks, give no findings.
///
/// Its locks and atomics still order other accesses. This also works in a rayon program under
/// `cargo strandcheck`.
///
/// ```
/// let progress = detector::Var::new(0);
/// let checked = detector::scope(|_| detector::for_each(0..9, |i| detector::intended(|| progress.set(i))));
/// checked.report.assert_clean();
/// ```
pub fn intended<R>(work: impl FnOnce() -> R) -> R {
    let mute = |muted| if_checking(|thread| tasks::mute(thread, muted));
    let (muted, instrumented) = (mute(true), mute_instrumented(true));
    let _restore = Finally(|| {
        mute_instrumented(instrumented);
        muted.and_then(mute);
    });
    if muted.is_some() { work() } else { unchecked(work) }
}

#[cfg(strandcheck)]
fn mute_instrumented(muted: bool) -> bool {
    unsafe extern "C" {
        fn __strandcheck_mute(muted: bool) -> bool;
    }
    // SAFETY: `cargo strandcheck` links this function into each build for which it sets the `cfg`.
    unsafe { __strandcheck_mute(muted) }
}

#[cfg(not(strandcheck))]
fn mute_instrumented(_muted: bool) -> bool {
    false
}
