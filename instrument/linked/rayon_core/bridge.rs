//! The iterator of a `par_bridge`. As in rayon, each worker draws an item and runs it, and nothing is buffered.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard};

use super::engine::{self, Handle};
use super::registry::Registry;

/// Whose turn it is to draw.
#[derive(Debug)]
pub struct Turns {
    lock: Mutex<Handle>,
    /// One more than the index of the worker that is drawing; or 0.
    drawing: AtomicUsize,
    is_over: AtomicBool,
}

/// One task's turn, and whether the engine knows of it.
#[derive(Debug)]
pub struct Turn<'a>(&'a Turns, MutexGuard<'a, Handle>, bool);

impl Turns {
    #[inline(never)]
    fn new() -> Self {
        Self {
            lock: Mutex::new(engine::__strandcheck_draws_begin()),
            drawing: AtomicUsize::new(0),
            is_over: AtomicBool::new(false),
        }
    }

    /// `None` if the iterator has panicked; or if it has forked, and this worker is waiting inside it.
    #[inline(never)]
    pub fn take(&self) -> Option<Turn<'_>> {
        let worker = Registry::index_in(None).map_or(usize::MAX, |index| index + 1);
        match self.drawing.load(Ordering::Relaxed) {
            0 => {}
            drawing if drawing == worker => return None,
            _ => self.wait_a_moment(),
        }
        let guard = self.lock.lock().ok()?;
        self.drawing.store(worker, Ordering::Relaxed);
        // SAFETY: the lock is held until the turn is dropped, which ends it.
        let is_known = unsafe { engine::__strandcheck_draw_begins(*guard, self as *const Self as usize) };
        Some(Turn(self, guard, is_known))
    }

    /// A checked draw often outlasts the spinning of std's lock, and a sleep there costs far more than the draw.
    #[inline(always)]
    fn wait_a_moment(&self) {
        engine::__strandcheck_draw_waits(self as *const Self as usize);
        let mut spins = 100;
        while spins > 0 && self.drawing.load(Ordering::Relaxed) != 0 {
            spins -= 1;
            std::hint::spin_loop();
        }
    }
}

impl Drop for Turns {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: no turn outlives this, and the loop drops it in the task that made it.
        unsafe { engine::__strandcheck_draws_end(*self.lock.get_mut().unwrap_or_else(|it| it.into_inner())) };
    }
}

impl Drop for Turn<'_> {
    #[inline(never)]
    fn drop(&mut self) {
        if self.2 {
            let address = self.0 as *const Turns as usize;
            // SAFETY: the turn has begun.
            unsafe { engine::__strandcheck_draw_ends(*self.1, address, std::thread::panicking()) };
        }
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
        // The draws begin with all that has been done to the iterator.
        let items = items.fuse().into();
        Self { turns: Turns::new(), items }
    }

    /// `next` is the caller's own code, since nothing that is done here is checked.
    #[inline(always)]
    pub fn draw<T>(&self, next: impl FnOnce(&mut std::iter::Fuse<I>) -> Option<T>) -> Option<T> {
        let _turn = self.turns.take()?;
        // SAFETY: it is this task's turn.
        let item = next(unsafe { &mut *self.items.get() });
        if item.is_none() {
            self.turns.is_over.store(true, Ordering::Relaxed);
        }
        item
    }

    /// Whether a draw has found no item.
    #[inline(always)]
    pub fn is_over(&self) -> bool {
        self.turns.is_over.load(Ordering::Relaxed)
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
