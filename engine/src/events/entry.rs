//! The way in to a thread's state, by which every event comes.

use super::runs;
use crate::thread::Thread;

impl Thread {
    /// Calls `with` on this thread's state, which is made if need be. Its runs are checked first.
    ///
    /// # Panics
    ///
    /// If it is called again from inside `with`.
    ///
    /// ```should_panic
    /// use strandcheck_engine::Thread;
    ///
    /// Thread::with(|_outer| Thread::with(|_inner| ()));
    /// ```
    #[inline(always)]
    pub fn with<R>(with: impl FnOnce(&mut Self) -> R) -> R {
        Self::lend(
            #[inline(always)]
            |thread| {
                if thread.probe().runs.are_waiting() {
                    runs::check(thread);
                }
                thread.is_item_plain = false;
                let result = with(thread);
                // A strand ends with each change of its task, its locks and its forks.
                if !thread.is_in_the_probes_strand() {
                    thread.probe().close();
                }
                result
            },
        )
    }

    /// [`Thread::with`], if this thread has any state and it is not in use.
    #[inline(always)]
    pub fn if_started<R>(with: impl FnOnce(&mut Self) -> R) -> Option<R> {
        Self::is_at_hand().then(|| Self::with(with))
    }
}
