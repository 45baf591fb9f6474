//! What the items of one chunk pass from one to the next: a fold's accumulator, or `map_init`'s scratch space.
//!
//! The items stay parallel, since another split would part them. But it would give each part a state of its own, so
//! two items of one chunk do not race on memory that only the state leads to.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::{Strand, Stretch, Walk};

pub(crate) struct State {
    /// The front's name for it.
    pub token: usize,
    /// Whether the program's own code gets at it, and so may pass any of it on to another task.
    pub runs_code: bool,
    /// The address of the state around it; or 0.
    pub outer: usize,
    /// The finished items are the strands `start..end` of this walk, with those that were folded into them.
    pub walk: u64,
    pub start: u64,
    pub end: AtomicU64,
}

impl State {
    /// The state at `address` and those around it.
    ///
    /// # Safety
    /// `address` is the running task's [`Position::state`](crate::task::Position::state). A state outlasts every task
    /// that has its address, since only joined ones are given it.
    #[inline]
    pub(crate) unsafe fn chain<'task>(address: usize) -> impl Iterator<Item = &'task Self> {
        // SAFETY: the caller's promise.
        let at = |address: usize| unsafe { std::ptr::with_exposed_provenance::<Self>(address).as_ref() };
        std::iter::successors(at(address), move |state| at(state.outer))
    }

    #[inline]
    /// A number that no state near it in time has.
    pub(crate) fn id(&self) -> u32 {
        self.start as u32
    }

    pub(crate) fn finished(&self) -> Option<Stretch> {
        Some(Stretch { walk: self.walk, start: self.start, end: self.end.load(Relaxed) })
            .filter(|it| it.start < it.end)
    }

    /// Whether `strand` is part of a finished item.
    pub(crate) fn has(&self, strand: Strand, walk: &Walk) -> bool {
        let strands = self.start..self.end.load(Relaxed);
        walk.stand_ins(strand).any(|(walk, it)| walk == self.walk && strands.contains(&it.0))
    }
}
