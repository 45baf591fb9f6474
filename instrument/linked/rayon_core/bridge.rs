//! The iterator of a `par_bridge`. As in rayon, each worker draws an item and runs it, and nothing is buffered.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::engine;
use super::registry::Registry;

/// Whose turn it is to draw.
#[derive(Debug, Default)]
pub struct Turns {
    lock: Mutex<()>,
    /// One more than the index of the worker that is drawing; or 0.
    drawing: AtomicUsize,
}

/// One task's turn.
#[derive(Debug)]
pub struct Turn<'a>(&'a Turns, #[allow(dead_code)] std::sync::MutexGuard<'a, ()>);

impl Turns {
    /// `None` if the iterator has panicked; or if it has forked, and this worker is waiting inside it.
    #[inline(never)]
    pub fn take(&self) -> Option<Turn<'_>> {
        let worker = Registry::index_in(None).map_or(usize::MAX, |index| index + 1);
        let guard = (self.drawing.load(Ordering::Relaxed) != worker).then(|| self.lock.lock().ok())??;
        self.drawing.store(worker, Ordering::Relaxed);
        engine::__strandcheck_draw_begins(self as *const Self as usize);
        Some(Turn(self, guard))
    }
}

impl Drop for Turn<'_> {
    #[inline(never)]
    fn drop(&mut self) {
        engine::__strandcheck_draw_ends(self.0 as *const Turns as usize);
        self.0.drawing.store(0, Ordering::Relaxed);
    }
}

/// An iterator that tasks share. It is not called again once it has ended.
pub struct Bridge<I> {
    turns: Turns,
    items: std::cell::UnsafeCell<std::iter::Fuse<I>>,
}

// SAFETY: the iterator is used only during a turn, which holds the lock.
unsafe impl<I: Send> Sync for Bridge<I> {}

impl<I> std::fmt::Debug for Bridge<I> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Bridge").finish_non_exhaustive()
    }
}

impl<I: Iterator> Bridge<I> {
    pub fn new(items: I) -> Self {
        Self { turns: Turns::default(), items: items.fuse().into() }
    }

    /// `next` is the caller's own code, since nothing that is done here is checked.
    #[inline(always)]
    pub fn draw<T>(&self, next: impl FnOnce(&mut std::iter::Fuse<I>) -> Option<T>) -> Option<T> {
        let _turn = self.turns.take()?;
        // SAFETY: it is this task's turn.
        next(unsafe { &mut *self.items.get() })
    }
}

/// How many items a task draws before it leaves the rest to two new ones; `None` for all. Under a schedule that
/// reorders forks, that changes the order of the items, as workers that take turns would. A chunk must be below a
/// join, so none is drawn at the top.
#[inline(never)]
pub fn draws_before_forking(depth: u32) -> Option<usize> {
    let plan = engine::__strandcheck_plan();
    (plan.reorders && !plan.steered && (1..3).contains(&depth)).then(|| 1 + engine::__strandcheck_draw(3))
}
