//! The steal-and-split protocol, and its undoing at the join.
//!
//! Splits must happen from the outermost fork down, but two thieves can arrive in either order. So a thief
//! takes the victim's lock and splits *every* stealable fork down to its own; a later thief finds its work
//! done. The victim never takes that lock to fork, and is not told: what a split needs, the bags below the
//! fork, cannot change until the fork is joined.
//!
//! After the join, every strand under the fork stands alike to every strand that can still run. So the
//! joiner *folds* the split: it merges the thieves' strands into its own walk and deletes the four traces.
//!
//! # Memory ordering
//!
//! A split is complete before the `Release` store to `newest`, and never changes. Whoever learns of a thief's
//! strand has therefore seen the split that made its walk. A query that meets a fold finds the memory still
//! there, by its guard, and either gets the same answer or is refused by the orders and starts again.

use std::any::Any;
use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

use super::bags::{self, ParallelBag};
use super::directory::Directory;
use super::frames::{Frames, Phase};
use super::orders::{Orders, Subtraces, Trace};
use super::sync::{AtomicPtr, AtomicU64, Guard, Mutex};
use super::{Label, Strand};

/// What all the walks between an outermost fork and its join share.
pub(super) struct Region {
    /// Never 0.
    pub(super) id: u64,
    pub(super) directory: Arc<Directory>,
    /// The orders, and the root's trace. A region with no steal never needs them.
    traces: OnceLock<(Orders, Trace)>,
    /// Under SP-order, the orders of strands.
    pub(super) strands: Option<Orders>,
    /// The root's next strand when it last made a fork while it was alone. The fork's job passes it on to any thief.
    pub(super) outermost_fork: std::sync::atomic::AtomicU64,
}

impl Region {
    pub(super) fn new(id: u64, directory: Arc<Directory>, strands: Option<Orders>) -> Self {
        Self { id, directory, traces: OnceLock::new(), strands, outermost_fork: 0.into() }
    }

    pub(super) fn traces(&self) -> &(Orders, Trace) {
        self.traces.get_or_init(|| {
            let orders = Orders::default();
            let root = orders.first();
            (orders, root)
        })
    }

    pub(super) fn relabels(&self) -> u64 {
        self.traces
            .get()
            .map(|(orders, _)| orders)
            .into_iter()
            .chain(&self.strands)
            .map(Orders::relabels)
            .sum()
    }
}

/// The part of a walk that other threads see.
pub(super) struct Home {
    pub(super) region: *const Region,
    /// The victim, and the split that made this walk. The root has none.
    pub(super) parent: Option<(*const Home, *const Split)>,
    /// Its first strand, or 0.
    pub(super) first: AtomicU64,
    pub(super) frames: Frames,
    /// Guards splitting. Holds the blocks of strand numbers that the walk took.
    pub(super) lock: Mutex<Vec<u64>>,
    newest: AtomicPtr<Split>,
}

/// One steal. The splits of a walk nest: each divides the `left` of the one before.
pub(super) struct Split {
    /// The fork's frame.
    pub(super) index: usize,
    /// Strands from here on are in `traces.left`.
    pub(super) start: u64,
    pub(super) label: Label,
    /// The P-bags between the split before and this one: `traces.beside`.
    pub(super) bags: Box<[ParallelBag]>,
    traces: Subtraces,
    thief: *mut Home,
    older: *const Split,
    /// Summaries of all that precedes the fork, once somebody has asked: see [`Walk::past`](super::Walk::past).
    pub(super) summaries: [OnceLock<Box<dyn Any + Send + Sync>>; 2],
    /// An older split, chosen as in a skew-binary list so that a search takes logarithmic time.
    jump: *const Split,
    depth: usize,
}

/// Folded splits and their thieves' walks, on their way to be freed.
pub(super) struct Folded(Vec<*mut Split>);

// SAFETY: nothing else owns them, and all that they hold may be dropped on any thread.
unsafe impl Send for Folded {}

impl Drop for Folded {
    fn drop(&mut self) {
        for &split in &self.0 {
            // SAFETY: both came from boxes in `split_one`, and no guard can reach them any more.
            drop(unsafe { Box::from_raw(Box::from_raw(split).thief) });
        }
    }
}

impl Home {
    pub(super) fn new(region: *const Region, parent: Option<(*const Home, *const Split)>) -> Self {
        let (frames, lock, newest, first) = Default::default();
        Self { region, parent, first, frames, lock, newest }
    }

    #[inline]
    pub(super) fn region(&self) -> &Region {
        // SAFETY: the root frees the region after it has joined every other walk.
        unsafe { &*self.region }
    }

    /// The innermost split. Any thread but the owner and its thieves needs a guard.
    #[inline]
    pub(super) fn newest(&self) -> Option<&Split> {
        // SAFETY: a split is retired only by the fold that takes it out of this list.
        unsafe { self.newest.load(Acquire).as_ref() }
    }

    /// The trace that holds what comes after all of this walk's splits.
    fn outermost(&self) -> Trace {
        // SAFETY: the split that made a walk is freed together with it.
        self.parent.map_or_else(|| self.region().traces().1, |(_, split)| unsafe { (*split).traces.right })
    }

    /// The trace of the running strand.
    pub(super) fn innermost(&self) -> Trace {
        self.newest().map_or_else(|| self.outermost(), |split| split.traces.left)
    }

    /// FIND-TRACE: the trace of one of this walk's strands, and a range around it that is in the same one.
    pub(super) fn find_trace(&self, strand: Strand) -> (Trace, Range<u64>) {
        let Some(newest) = self.newest() else { return (self.outermost(), 0..u64::MAX) };
        let Some(split) = newest.oldest_after(strand) else {
            return (newest.traces.left, newest.start..u64::MAX);
        };
        let from = split.older().map_or(0, |older| older.start);
        match bags::find(&split.bags, strand.0) {
            Ok(bag) => (split.traces.beside, bag.start..bag.end),
            Err(series) => (split.traces.before, series.start.max(from)..series.end.min(split.start)),
        }
    }

    /// Splits down to frame `index`, and returns the walk of its right side with the number of new splits.
    ///
    /// # Safety
    /// The caller holds that frame's job.
    pub(super) unsafe fn split_down_to(&self, index: usize) -> (*const Home, u64) {
        let _lock = self.lock.lock();
        // SAFETY: the lock is held.
        let slots = unsafe { self.frames.slots() };
        let (mut bags, mut splits) = (Vec::new(), 0);
        let unsplit = self.newest().map_or(0, |split| split.index + 1);
        for (at, slot) in slots.iter().enumerate().take(index + 1).skip(unsplit) {
            // SAFETY: the frame is the caller's, or below it.
            let frame = unsafe { slot.get() };
            match frame.phase {
                Phase::Stealable => {
                    let thief = self.split_one(at, frame.start, frame.label, std::mem::take(&mut bags));
                    slot.right.store(thief, Relaxed);
                    splits += 1;
                }
                Phase::Right if frame.start < frame.end => {
                    bags.push(ParallelBag { start: frame.start, end: frame.end, fork: frame.label });
                }
                Phase::Right | Phase::Serial => {}
            }
        }
        (slots[index].right.load(Relaxed), splits)
    }

    fn split_one(&self, index: usize, start: u64, label: Label, bags: Vec<ParallelBag>) -> *mut Home {
        let older = self.newest();
        let pointer = |split: Option<&Split>| split.map_or(ptr::null(), ptr::from_ref);
        let jump = older.map(|older| match older.jump().and_then(|one| Some((one, one.jump()?))) {
            Some((one, two)) if older.depth - one.depth == one.depth - two.depth => two,
            _ => older,
        });
        let split = Box::into_raw(Box::new(Split {
            index,
            start,
            label,
            bags: bags.into(),
            traces: self.region().traces().0.split(self.innermost()),
            thief: ptr::null_mut(),
            older: pointer(older),
            summaries: Default::default(),
            jump: pointer(jump),
            depth: older.map_or(0, |older| older.depth + 1),
        }));
        let thief = Box::into_raw(Box::new(Home::new(self.region, Some((self, split)))));
        // SAFETY: the split is not yet shared.
        unsafe { (*split).thief = thief };
        self.newest.store(split, Release);
        thief
    }

    /// Folds the splits at frame `index` and above, and those of their thieves, into the strand `into`.
    ///
    /// # Safety
    /// The caller is the owner, and every task under those frames has finished.
    pub(super) unsafe fn fold(&self, index: usize, into: Option<Strand>) {
        let chain = |newest| std::iter::successors(newest, |split: &&Split| split.older());
        let raw = |split: &Split| ptr::from_ref(split).cast_mut();
        let mut folded: Vec<_> =
            chain(self.newest()).take_while(|split| split.index >= index).map(raw).collect();
        // SAFETY: these splits and their thieves are retired below, and not before.
        let at = |split: *mut Split| unsafe { (&*split, &*(*split).thief) };
        // There is no split to fold if the right sides never began.
        let Some(kept) = folded.last().map(|&oldest| at(oldest).0.older) else { return };

        let mut next = 0;
        while let Some(&split) = folded.get(next) {
            let thief = at(split).1;
            // With no strand left to merge into, the thieves' strands count as another region's.
            let into = into.unwrap_or(Strand(1));
            thief.lock.lock().iter().for_each(|&block| self.region().directory.merge(block, into));
            folded.extend(chain(thief.newest()).map(raw));
            next += 1;
        }

        let lock = self.lock.lock();
        self.newest.store(kept.cast_mut(), Release);
        drop(lock);
        for &split in &folded {
            let Subtraces { before, beside, left, right } = at(split).0.traces;
            [before, beside, left, right]
                .into_iter()
                .for_each(|trace| self.region().traces().0.delete(trace));
        }
        Guard::new().retire(Folded(folded));
    }
}

impl Split {
    pub(super) fn older(&self) -> Option<&Self> {
        // SAFETY: an older split is folded with this one, or later.
        unsafe { self.older.as_ref() }
    }

    fn jump(&self) -> Option<&Self> {
        // SAFETY: as in `older`.
        unsafe { self.jump.as_ref() }
    }

    /// Of this split and the older ones, the oldest whose fork came after `strand`.
    pub(super) fn oldest_after(&self, strand: Strand) -> Option<&Self> {
        let after = |split: &&Self| strand.0 < split.start;
        let mut oldest = Some(self).filter(after)?;
        while let Some(older) = oldest.jump().filter(after).or_else(|| oldest.older().filter(after)) {
            oldest = older;
        }
        Some(oldest)
    }
}
