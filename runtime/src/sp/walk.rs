//! A walk, as its owner drives it: fork, right side, join.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::bags::ParallelBag;
use super::directory::{BLOCK, Directory};
use super::frames::{Frame, Phase, Slot};
use super::orders::{Orders, Trace};
use super::sp_order::Position;
use super::split::{Home, Region};
use super::{Algorithm, Label, Strand};

/// One worker's left-to-right run through a subtree of the computation.
pub struct Walk {
    pub(super) home: *const Home,
    /// The running strand, or 0 while nobody has asked for it.
    pub(super) current: u64,
    /// The block that strands come from is `block..limit`, and `next` is the first free number in it.
    pub(super) block: u64,
    pub(super) next: u64,
    limit: u64,
    /// Every strand of the region is at least this.
    pub(super) region_start: u64,
    /// How many frames are in use.
    pub(super) depth: u32,
    /// The depth just inside the newest fork whose right side is still a job or was stolen.
    stealable: u32,
    pub(super) bags: Vec<ParallelBag>,
    /// Changes whenever cached answers may no longer hold.
    pub(super) stamp: u64,
    /// See [`Walk::turns`].
    pub(super) turns: u64,
    id: u64,
    thread: u64,
    pub(super) position: Option<Box<Position>>,
    pub(super) counts: Counts,
}

// SAFETY: any one thread at a time may own a walk; what others see of it is in `Home`.
unsafe impl Send for Walk {}

/// What a walk has cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Five-way splits.
    pub splits: u64,
    /// Places made in each order.
    pub traces: u64,
    /// Comparisons in the orders.
    pub queries: u64,
    /// Relabellings in the orders, counted by the root.
    pub relabels: u64,
}

/// The point to which a join returns: the start of a `join` or of a scope.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    depth: u32,
    stealable: u32,
    bags: u32,
}

/// A P-node whose right side has not begun.
#[derive(Clone, Copy)]
pub struct Fork {
    home: *const Home,
    at: Mark,
    right: Option<Trace>,
}

// SAFETY: a fork is only a name until it is given to one of the unsafe methods below.
unsafe impl Send for Fork {}

/// What lets a new region tell an older one's strands: see [`Walk::root_beside`].
#[derive(Clone)]
pub struct Kin(Arc<Directory>);

impl Default for Kin {
    /// That of no region so far.
    fn default() -> Self {
        Self(Arc::new(Directory::new()))
    }
}

fn new_stamp() -> u64 {
    static STAMPS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    STAMPS.fetch_add(1, Relaxed)
}

impl Walk {
    /// Begins a region on `thread`, which is any number that tells threads apart.
    pub fn root(algorithm: Algorithm, thread: u64) -> Self {
        Self::root_beside(Kin::default(), algorithm, thread)
    }

    /// Begins a region that runs beside those of `kin`. Their strands are [`Foreign`](super::Relation::Foreign)
    /// to it, and its strands to them.
    pub fn root_beside(kin: Kin, algorithm: Algorithm, thread: u64) -> Self {
        let strands = (algorithm == Algorithm::SpOrder).then(Orders::default);
        let here = strands.as_ref().map(Orders::first);
        let region = Box::into_raw(Box::new(Region::new(new_stamp(), kin.0, strands)));
        // SAFETY: the home was just made.
        let mut walk = unsafe { Self::at(Box::into_raw(Box::new(Home::new(region, None))), here, thread) };
        walk.counts.traces = 1;
        walk
    }

    /// # Safety
    /// `home` is alive, and has no other walk.
    unsafe fn at(home: *const Home, here: Option<Trace>, thread: u64) -> Self {
        let id = new_stamp();
        Self {
            home,
            id,
            current: 0,
            block: 0,
            next: 0,
            limit: 0,
            // SAFETY: the caller's promise.
            region_start: unsafe { (*home).region().directory.start },
            depth: 0,
            stealable: 0,
            bags: Vec::new(),
            stamp: id,
            turns: 0,
            thread,
            position: here.map(|here| Box::new(Position::new(here))),
            counts: Counts::default(),
        }
    }

    /// Begins the right side of `fork` as a walk of its own, and splits the victim's trace.
    ///
    /// # Safety
    /// The fork is stealable and not yet joined, its right side begins only once, and the new walk is not
    /// used after that join.
    pub unsafe fn steal(fork: Fork, thread: u64) -> Self {
        // SAFETY: the caller holds the fork's job, so the victim is alive and the thief's home is unused.
        unsafe {
            let (home, splits) = (*fork.home).split_down_to(fork.at.depth as usize);
            let mut walk = Self::at(home, fork.right, thread);
            walk.counts.splits = splits;
            walk.counts.traces = if fork.right.is_none() { 4 * splits } else { 0 };
            walk
        }
    }

    /// Ends the region.
    ///
    /// # Safety
    /// This is the root, and it has joined all its forks.
    pub unsafe fn end(mut self) -> Counts {
        self.counts.relabels = self.home().region().relabels();
        // SAFETY: no other walk is left, and both came from boxes in `root`.
        drop(unsafe { Box::from_raw(Box::from_raw(self.home.cast_mut()).region.cast_mut()) });
        self.counts
    }

    #[inline]
    pub(super) fn home<'a>(&self) -> &'a Home {
        // SAFETY: a home lasts until the join that ends its walk.
        unsafe { &*self.home }
    }

    #[inline]
    pub(super) fn slot<'a>(&self, index: u32) -> Option<&'a Slot> {
        // SAFETY: this is the owner, and no caller keeps a slot across `grow`.
        unsafe { self.home().frames.slots() }.get(index as usize)
    }

    /// Whether nothing in the region is parallel with the running strand.
    #[inline]
    pub fn is_alone(&self) -> bool {
        self.depth == 0 && self.home().parent.is_none()
    }

    /// Whether any of its own strands is parallel with the running one.
    #[inline]
    pub fn has_bags(&self) -> bool {
        !self.bags.is_empty()
    }

    /// While this lives, the region forgets none of its strands.
    pub fn kin(&self) -> Kin {
        Kin(self.home().region().directory.clone())
    }

    /// A number above all of this walk's strands so far, and no higher than any that it will make.
    #[inline]
    pub fn next_strand(&self) -> Strand {
        Strand(self.next)
    }

    /// The running strand, if anybody has asked for it.
    #[inline(always)]
    pub fn running(&self) -> Option<Strand> {
        (self.current != 0).then_some(Strand(self.current))
    }

    /// How often it has forked, joined or gone on in a right side; but for [`Walk::extend_serial_left`].
    #[inline(always)]
    pub fn turns(&self) -> u64 {
        self.turns
    }

    /// A number that no other walk has had.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Whether a fork since `mark` still has a right side that this walk has not run.
    pub fn has_jobs_since(&self, mark: Mark) -> bool {
        self.stealable > mark.depth
    }

    /// Takes the counts so far.
    pub fn take_counts(&mut self) -> Counts {
        std::mem::take(&mut self.counts)
    }

    /// Goes on with another thread as the owner.
    pub fn move_to(&mut self, thread: u64) {
        if std::mem::replace(&mut self.thread, thread) != thread {
            (self.current, self.limit) = (0, self.next);
        }
    }

    /// [`Walk::move_to`], for a walk that moves too often to take new numbers each time. No thread is then known to have run its last ones.
    pub fn wander_to(&mut self, thread: u64) {
        if std::mem::replace(&mut self.thread, thread) != thread {
            self.current = 0;
            self.home()
                .region()
                .directory
                .entry(Strand(self.block))
                .inspect(|it| it.thread.store(0, Relaxed));
        }
    }

    /// The running strand; `None` when the process has used up all 2^42 numbers.
    #[inline]
    pub fn strand(&mut self) -> Option<Strand> {
        if self.current == 0 {
            if self.next == self.limit {
                self.take_block()?;
            }
            self.current = self.next;
            self.next += 1;
            if let Some(position) = &self.position {
                self.home().region().place(Strand(self.current), position.here);
            }
        }
        Some(Strand(self.current))
    }

    #[cold]
    fn take_block(&mut self) -> Option<()> {
        let home = self.home();
        let first = Some(home.first.load(Relaxed)).filter(|&first| first != 0);
        let block = home.region().directory.take_block(home, first, self.thread)?;
        home.first.store(first.unwrap_or(block), Release);
        if home.parent.is_some() {
            home.lock.lock().push(block);
        }
        (self.block, self.next, self.limit) = (block, block, block + BLOCK);
        Some(())
    }

    /// Ends the running strand. The next one follows it in series.
    #[inline]
    pub fn end_strand(&mut self) {
        self.current = 0;
    }

    #[inline]
    fn here(&self) -> Mark {
        Mark { depth: self.depth, stealable: self.stealable, bags: self.bags.len() as u32 }
    }

    /// Opens a `join` or a scope.
    #[inline]
    pub fn mark(&mut self) -> Mark {
        if self.position.is_some() {
            self.in_orders(1, Position::mark);
        }
        self.here()
    }

    #[cold]
    pub(super) fn in_orders<R>(
        &mut self,
        places: u64,
        step: impl FnOnce(&mut Position, &Orders) -> R,
    ) -> Option<R> {
        self.counts.traces += places;
        let orders = self.home().region().strands.as_ref()?;
        Some(step(self.position.as_mut()?, orders))
    }

    /// Opens a P-node and goes on in its left side. Only a `stealable` one may be given to [`Walk::steal`].
    #[inline]
    pub fn fork(&mut self, label: Label, stealable: bool) -> Fork {
        let at = self.here();
        if self.is_alone() {
            self.home().region().outermost_fork.store(self.next, Relaxed);
        }
        let slot = self.slot(self.depth).unwrap_or_else(|| self.grow());
        let phase = if stealable { Phase::Stealable } else { Phase::Serial };
        // SAFETY: this is the owner, and the frame is above all open ones.
        unsafe { slot.set(Frame { start: self.next, end: 0, label, phase }) };
        (self.depth, self.turns) = (self.depth + 1, self.turns + 1);
        self.current = 0;
        if stealable {
            slot.right.store(ptr::null_mut(), Relaxed);
            self.stealable = self.depth;
        }
        let right = if self.position.is_some() { self.in_orders(2, Position::fork) } else { None };
        Fork { home: self.home, at, right }
    }

    #[cold]
    pub(super) fn grow<'a>(&self) -> &'a Slot {
        assert!(self.depth < u32::MAX / 2, "a walk has at most 2^31 open forks");
        let _lock = self.home().lock.lock();
        // SAFETY: this is the owner, with the lock.
        unsafe { self.home().frames.grow() };
        self.slot(self.depth).expect("the frames have grown")
    }

    /// Whether this walk may go on with the right side of one of its stealable forks. It may not if a thief
    /// of an inner fork has split this one too, or if a newer job is still out.
    #[inline]
    pub fn may_enter(&self, fork: &Fork) -> bool {
        self.stealable == fork.at.depth + 1
            && self.slot(fork.at.depth).is_some_and(|slot| slot.right.load(Relaxed).is_null())
    }

    /// Goes on with the right side of `fork`: all since the fork becomes a P-bag.
    ///
    /// # Safety
    /// The fork is this walk's and its left side has finished. If it is stealable, the caller holds its job
    /// and [`Walk::may_enter`] agrees.
    #[inline]
    pub unsafe fn enter_right(&mut self, fork: &Fork) {
        let slot = self.slot(fork.at.depth).expect("the fork is open");
        // SAFETY: this is the owner, and by the caller's promise no job at or above the frame is out.
        let Frame { start, label, .. } = unsafe { slot.get() };
        // SAFETY: as above.
        unsafe { slot.set(Frame { start, end: self.next, label, phase: Phase::Right }) };
        self.turns += 1;
        self.bags.truncate(fork.at.bags as usize);
        if start < self.next {
            self.bags.push(ParallelBag { start, end: self.next, fork: label });
        }
        (self.depth, self.stealable, self.current) = (fork.at.depth + 1, fork.at.stealable, 0);
        if let (Some(position), Some(right)) = (&mut self.position, fork.right) {
            position.here = right;
        }
    }

    /// Joins every fork since `mark`: their bags become part of the S-bag around them. Returns whether
    /// another walk had a part in it.
    ///
    /// # Safety
    /// The mark is this walk's newest, and every task under it has finished.
    #[inline]
    pub unsafe fn join(&mut self, mark: Mark) -> bool {
        let stolen = self.has_jobs_since(mark);
        (self.current, self.turns) = (0, self.turns + 1);
        if stolen {
            // SAFETY: the caller's promise.
            unsafe { self.fold(mark) };
        }
        self.bags.truncate(mark.bags as usize);
        (self.depth, self.stealable) = (mark.depth, mark.stealable);
        if let Some(position) = &mut self.position {
            position.join();
        } else if self.is_alone() && self.home().region().directory.is_long() {
            self.start_afresh();
        }
        stolen
    }

    /// Frees the directory. All its strands precede all that are to come, as another region's would.
    #[cold]
    fn start_afresh(&mut self) {
        if Arc::strong_count(&self.home().region().directory) > 1 {
            return;
        }
        let directory = Arc::new(Directory::new());
        (self.region_start, self.limit) = (directory.start, self.next);
        // SAFETY: the root is alone, so no other walk is left to read the region.
        unsafe { (*self.home().region.cast_mut()).directory = directory };
    }

    #[cold]
    unsafe fn fold(&mut self, mark: Mark) {
        let into = self.strand();
        // SAFETY: this is the owner, and `join`'s caller has waited for the tasks.
        unsafe { self.home().fold(mark.depth as usize, into) };
        (self.current, self.stamp) = (0, new_stamp());
    }
}
