//! What the loops that split rayon's iterators ask of the engine.

use std::any::type_name;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering};

use super::abi::{
    HAS_STATE, IS_CLONED, IS_PLAIN, ITERATES, Name, Names, RUNS_CODE, SPLITS_ALL, SPLITS_EVENLY,
};
use super::engine::{self, Handle};
use super::registry::Registry;

/// How many stealable pieces a loop makes for each worker, and a thief of its own share. Each piece of a loop with a
/// state has one of its own, so those are about as few as rayon's.
const PIECES_PER_WORKER: usize = 4;
const STATES_PER_WORKER: usize = 2;
const FEWEST_STATES: usize = 4;
/// Some producers split for ever. None that stops has a first piece this deep, unless it splits single items off.
const DEEPEST_FIRST_PIECE: u32 = 48;
const DEEPEST_SPLIT: u32 = 160;

/// Whether iterators are to be split down to single items.
#[inline(never)]
pub fn splits_items() -> bool {
    engine::__strandcheck_plan().split_items
}

/// Says that a loop splits, or runs whole. It `is_begun` if this is inside [`Loop::run`].
#[inline(always)]
pub fn loop_runs(has_split: bool, is_begun: bool) {
    engine::__strandcheck_loop_runs(has_split, is_begun);
}

/// How one loop is split.
#[derive(Debug)]
pub struct Loop {
    shape: u8,
    began: u64,
    /// How many pieces it makes at first, and on each steal.
    pub pieces: usize,
    is_endless: AtomicBool,
}

impl Loop {
    /// For a loop with these types. One folder serves many items if it `has_one_folder`, or else if that is best.
    #[inline(always)]
    pub fn new<P, C, T, R>(has_one_folder: bool) -> Self {
        Self::named([type_name::<P>(), type_name::<C>(), type_name::<T>(), type_name::<R>()], has_one_folder)
    }

    #[inline(never)]
    fn named(names: [&'static str; 4], has_one_folder: bool) -> Self {
        let (plan, workers) = (engine::__strandcheck_plan(), Registry::current().workers());
        // SAFETY: each name is static.
        let shape = unsafe {
            engine::__strandcheck_shape(&Names(names.map(|it| Name(it.as_ptr(), it.len()))), has_one_folder)
        };
        let shape = if plan.steered && !has_one_folder { 0 } else { shape };
        let pieces = match shape & HAS_STATE {
            // A chosen schedule has its say at every fork.
            0 if plan.scheduled && !has_one_folder => usize::MAX,
            0 if !has_one_folder => workers * PIECES_PER_WORKER,
            _ if plan.reorders => {
                (workers * STATES_PER_WORKER).max(FEWEST_STATES) << engine::__strandcheck_draw(3)
            }
            _ => (workers * STATES_PER_WORKER).max(FEWEST_STATES),
        };
        Self { shape, began: 0, pieces, is_endless: AtomicBool::new(false) }
    }

    /// Runs the whole loop on a worker. Its forks are reported as one, at the caller.
    #[inline(always)]
    pub fn run<R: Send>(mut self, body: impl FnOnce(&Self) -> R + Send) -> R {
        Registry::current().install(move || {
            if self.has_state() {
                self.began = engine::__strandcheck_loop_begins(self.shape);
            }
            body(&self)
        })
    }

    /// Whether a chunk's items are to share one folder.
    #[inline(never)]
    pub fn has_state(&self) -> bool {
        self.shape & HAS_STATE != 0
    }

    /// Whether a chunk's items can come from its producer's own iterator.
    #[inline(never)]
    pub fn iterates(&self) -> bool {
        self.shape & ITERATES != 0 && self.shape & (HAS_STATE | IS_PLAIN) != 0
    }

    /// Whether a producer that has once split two items apart would do so with any two.
    #[inline(never)]
    pub fn splits_evenly(&self) -> bool {
        self.shape & SPLITS_EVENLY != 0 && self.shape & (HAS_STATE | IS_PLAIN) != 0
    }

    /// Whether such a producer is known to split any two items apart.
    #[inline(never)]
    pub fn splits_all(&self) -> bool {
        self.shape & SPLITS_ALL != 0
    }

    #[inline(never)]
    pub fn runs_code(&self) -> bool {
        self.shape & RUNS_CODE != 0
    }

    /// Whether the consumer has a state that is older than the loop, of which each split makes a copy.
    #[inline(never)]
    pub fn is_cloned(&self) -> bool {
        self.shape & IS_CLONED != 0
    }

    /// Whether a piece at this depth may be split. It is the first of a piece that is `firsts` levels up.
    #[inline(never)]
    pub fn may_split(&self, depth: u32, firsts: u32) -> bool {
        if depth >= DEEPEST_SPLIT || firsts >= DEEPEST_FIRST_PIECE {
            engine::__strandcheck_loop_limit();
            self.is_endless.store(true, Ordering::Relaxed);
        }
        !self.is_endless.load(Ordering::Relaxed)
    }

    #[inline(never)]
    fn pieces_of_side(&self, whole: usize, moved: usize) -> usize {
        if moved != 0 || whole == usize::MAX { self.pieces.max(whole / 2) } else { whole / 2 }
    }

    /// A join in a part of the loop that has `pieces`. Each side is told how many it is to make.
    #[inline(always)]
    pub fn join<RA: Send, RB: Send>(
        &self,
        pieces: usize,
        left: impl FnOnce(usize) -> RA + Send,
        right: impl FnOnce(usize) -> RB + Send,
    ) -> (RA, RB) {
        super::join::fork(
            true,
            move |moved| left(self.pieces_of_side(pieces, moved)),
            move |moved| right(self.pieces_of_side(pieces, moved)),
        )
    }

    #[inline(never)]
    fn begin_state(&self, folder: usize, len: usize) -> State {
        // SAFETY: dropping the guard ends it.
        State(
            self.has_state()
                .then(|| unsafe { engine::__strandcheck_state_begins(self.shape, self.began, folder, len) }),
        )
    }

    /// Calls `fill` with a place for a chunk's one folder, where the engine can see what that points to.
    #[inline(always)]
    pub fn with_folder<F>(&self, folder: F, fill: impl FnOnce(&mut Place<F>)) -> F {
        let mut place = Place { folder: MaybeUninit::new(folder), is_full: true };
        let state = self.begin_state(
            place.folder.as_mut_ptr() as usize,
            if self.runs_code() { size_of::<F>() } else { 0 },
        );
        fill(&mut place);
        drop(state);
        place.take()
    }
}

struct State(Option<Handle>);

impl Drop for State {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: it is the newest, since guards are dropped in order.
        self.0.inspect(|&state| unsafe { engine::__strandcheck_state_ends(state) });
    }
}

/// Where a folder is kept. Its bytes stay while it is lent out.
pub struct Place<F> {
    folder: MaybeUninit<F>,
    is_full: bool,
}

impl<F> std::fmt::Debug for Place<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Place").finish_non_exhaustive()
    }
}

impl<F> Place<F> {
    #[inline(always)]
    fn take(&mut self) -> F {
        assert!(self.is_full);
        self.is_full = false;
        // SAFETY: it was full, and no longer counts as full.
        unsafe { self.folder.assume_init_read() }
    }

    #[inline(always)]
    pub fn get(&self) -> &F {
        assert!(self.is_full);
        // SAFETY: it is full.
        unsafe { self.folder.assume_init_ref() }
    }

    #[inline(always)]
    pub fn update(&mut self, with: impl FnOnce(F) -> F) {
        let folder = with(self.take());
        self.folder.write(folder);
        self.is_full = true;
    }
}

impl<F> Drop for Place<F> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_full {
            drop(self.take());
        }
    }
}

/// Items that run one after the other, each as a task of its own. They are joined when this is dropped.
#[derive(Debug)]
pub struct Chunk(());

impl Chunk {
    #[inline(always)]
    pub fn begin(of: &Loop) -> Self {
        // SAFETY: the loops call this below one of their joins, and `drop` ends it.
        unsafe { engine::__strandcheck_chunk_begins(of.has_state()) };
        Self(())
    }

    /// Ends one item of the newest chunk, and begins the next.
    #[inline(always)]
    pub fn next_item() {
        // SAFETY: the loops call this between two items.
        unsafe { engine::__strandcheck_item() };
    }
}

impl Drop for Chunk {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this is the newest chunk.
        unsafe { engine::__strandcheck_chunk_ends() };
    }
}

/// Where to split `len` items, leaving `least` on each side: in the middle, unless a seed says otherwise.
#[inline(never)]
pub fn middle(len: usize, least: usize) -> usize {
    least + engine::__strandcheck_draw(len - 2 * least + 1)
}

/// A fork in a loop whose sides run one after the other. It is joined when this is dropped.
#[derive(Debug)]
pub struct SerialFork(());

impl SerialFork {
    #[inline(always)]
    pub fn left() -> Self {
        // SAFETY: `drop` joins it, before any fork that is older.
        unsafe { engine::__strandcheck_left() };
        Self(())
    }

    /// Begins the right side of the newest fork. If it `has_state`, it goes on with the left side's folder.
    #[inline(always)]
    pub fn right(has_state: bool) {
        // SAFETY: the loops call this once for each fork, when its left side has returned.
        unsafe { engine::__strandcheck_right(has_state) };
    }
}

impl Drop for SerialFork {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this is the newest fork.
        unsafe { engine::__strandcheck_joined() };
    }
}

/// Where `find_first` and `find_last` divide the positions that they give to the two sides of a split.
///
/// Rayon halves them, so below depth 64 all pieces tie, and a match stops none of the others. Here the side that
/// is preferred keeps three quarters, which is enough for a depth of 150 on that side. A split that is not ours,
/// being outside a pool or between rayon's own chunks, stays as it is.
#[inline(never)]
pub fn median(lower: usize, upper: usize, prefer_left: bool) -> usize {
    let quarter = (upper - lower).div_ceil(4);
    match prefer_left {
        _ if Registry::index_in(None).is_none() || !splits_items() => lower + (upper - lower) / 2,
        true => upper - quarter,
        false => lower + quarter,
    }
}
