//! What the loops that split rayon's iterators ask for, below their real joins.

use std::cell::Cell;
use std::collections::HashSet;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use strandcheck_engine::events::draws::Draws;
use strandcheck_engine::events::{items, serial};
use strandcheck_engine::{AccessKind, Blocking, Context, Description, Origin, Role, Thread, crowding, mix};
use strandcheck_report::GapKind;

use super::abi::{self, Names};
use super::crossings::{private_api, synchronising, watching};
use super::hot::{hot, quietly};
use super::stacks::At;
use super::states::{self, State};
use super::{CHECK, baton, exit, places, sites};
use crate::shapes::Shape;

const _: () = assert!(
    abi::ITERATES == Shape::ITERATES
        && abi::IS_PLAIN == Shape::IS_PLAIN
        && abi::HAS_STATE == Shape::HAS_STATE
        && abi::IS_CLONED == Shape::IS_CLONED
        && abi::RUNS_CODE == Shape::RUNS_CODE
        && abi::SPLITS_EVENLY == Shape::SPLITS_EVENLY
        && abi::SPLITS_ALL == Shape::SPLITS_ALL
);

/// # Safety
/// Each name is a `&'static str`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_shape(names: &Names, has_one_folder: bool) -> Shape {
    const KEPT: usize = 32;
    thread_local!(static RECENT: [Cell<(u64, Shape)>; KEPT] = const { [const { Cell::new((0, Shape(0))) }; KEPT] });
    let key = names.0.iter().fold(0, |key, name| mix(key ^ name.0.addr() as u64) ^ name.1 as u64);
    // SAFETY: the caller's promise.
    let text =
        |name: abi::Name| unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(name.0, name.1)) };
    let shape = RECENT.with(|recent| {
        let entry = &recent[key as usize % KEPT];
        if entry.get().0 != key {
            entry.set((key, quietly(|| Shape::of(names.0.map(text)))));
        }
        entry.get().1
    });
    if has_one_folder { shape.with_one_folder() } else { shape }
}

/// The left side of a serial fork begins. The task keeps its own frames: only the loop's plumbing lives across
/// the two sides.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_left() {
    // SAFETY: the loop calls this below one of its joins, and joins this fork before it returns.
    quietly(|| Thread::if_started(|thread| unsafe { serial::left(thread) }));
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_right(has_state: bool) {
    let right = |thread: &mut Thread| {
        hot().take_back_frames(thread);
        // SAFETY: the loop calls this after its left side has returned.
        unsafe { if has_state { serial::right_with_state(thread) } else { serial::right(thread) } }
    };
    quietly(|| Thread::if_started(right));
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_joined() {
    // SAFETY: the loop calls this when its sides have returned, or one has unwound.
    quietly(|| Thread::if_started(|thread| unsafe { serial::join(thread) }));
}

/// A chunk of items begins, with the first of them.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_chunk_begins(has_state: bool) {
    // SAFETY: the loop calls this below one of its joins, and ends the chunk before it returns.
    quietly(|| Thread::if_started(|thread| unsafe { items::begin(thread, has_state) }));
}

/// One item is over, and the next begins. As at a serial fork, the task keeps its own frames.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_item() {
    #[inline(never)]
    fn next() {
        let next = |thread: &mut Thread| {
            hot().take_back_frames(thread);
            // SAFETY: the loop calls this between two items of its chunk.
            unsafe { items::next(thread) };
            crowding::note_item();
            step_back();
        };
        quietly(|| Thread::if_started(next));
    }
    #[inline(never)]
    fn next_slowly() {
        // SAFETY: the loop calls this between two items of its chunk.
        if !unsafe { items::next_quickly() } {
            next();
        }
    }
    if !hot().probe.runs.next_item() {
        next_slowly();
    }
}

/// A run that is steered or serial has a schedule of its own.
#[inline(always)]
fn step_back() {
    if !baton::is_on() {
        crowding::step_back();
    }
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_chunk_ends() {
    // SAFETY: the loop calls this when its last item has returned or unwound.
    quietly(|| Thread::if_started(|thread| unsafe { items::end(thread) }));
}

/// A loop with a state begins. Returns what its chunks are to say of it.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_loop_begins(shape: Shape) -> u64 {
    private_api(|| states::begin_loop(shape, Thread::with(|thread| thread.context())))
}

/// From now on the task's items share the folder that is kept in `len` bytes at `folder`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_state_begins(shape: Shape, began: u64, folder: usize, len: usize) -> *mut State {
    private_api(|| {
        Thread::with(|thread| {
            let (context, folder, reached) = (thread.context(), folder..folder + len, Default::default());
            let state = Box::into_raw(Box::new(State { shape, context, began, folder, reached }));
            // SAFETY: the loop ends the state before it returns, when it has joined all that it forked.
            unsafe { items::begin_state(thread, state.expose_provenance(), shape.runs_code()) };
            state
        })
    })
}

/// # Safety
/// It is the task's newest state.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_state_ends(state: *mut State) {
    // SAFETY: the caller's promise, and the engine is done with the token when the state has ended.
    private_api(|| unsafe {
        Thread::with(|thread| items::end_state(thread));
        drop(Box::from_raw(state));
    });
}

/// The task is about to share the iterator of a `par_bridge` out.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_draws_begin() -> *mut Draws {
    // SAFETY: the loop ends the draws before it returns.
    private_api(|| Box::into_raw(Box::new(Thread::with(|thread| unsafe { Draws::begin(thread) }))))
}

/// # Safety
/// The task has begun these draws, and has joined all that made them.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_draws_end(draws: *mut Draws) {
    // SAFETY: the caller's promise.
    private_api(|| unsafe { Thread::with(|thread| Box::from_raw(draws).end(thread)) });
}

/// The task wants to draw, and another has the iterator's lock at `address`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_draw_waits(address: usize) {
    crowding::note_wait(address);
    step_back();
}

/// # Safety
/// The task has taken the iterator's lock, which is at `address`, and ends its turn before it gives that back.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_draw_begins(draws: &mut Draws, address: usize) -> bool {
    let at = At::newest_call();
    let describe = || {
        let role = Role { is_inner: true, blocking: Blocking::OnOtherThreads, ..Role::default() };
        Description {
            kind: AccessKind::Call,
            role,
            tag: 0,
            origin: Origin { source: None, calls: at.calls().into() },
        }
    };
    synchronising(|thread| {
        // SAFETY: the caller's promise.
        thread
            .site(at.key(), usize::MAX, describe)
            .map(|site| unsafe { draws.begin_turn(thread, address, site) })
    }) == Some(Some(()))
}

/// # Safety
/// The task's turn has begun.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_draw_ends(draws: &mut Draws, address: usize, is_unwinding: bool) {
    private_api(|| {
        Thread::with(|thread| {
            hot().mark_frames_dirty();
            hot().let_frames_escape();
            // SAFETY: the caller's promise.
            unsafe { draws.end_turn(thread, address) };
            if is_unwinding {
                items::unwind(thread);
            }
        })
    });
}

/// A loop is about to split for the first time, or to run whole. It `is_begun` if the task is in its context already.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_loop_runs(has_split: bool, is_begun: bool) {
    static TOLD: LazyLock<Mutex<HashSet<(Context, bool)>>> = LazyLock::new(Mutex::default);
    thread_local!(static RECENT: [Cell<u64>; 16] = const { [const { Cell::new(0) }; 16] });
    if has_split {
        exit::LOOPS.fetch_add(1, Ordering::Relaxed);
    }
    let key = At::newest_call().key() ^ u64::from(has_split);
    if RECENT.with(|recent| recent[mix(key) as usize % 16].replace(key)) != key {
        watching(|thread| {
            let context = if is_begun { thread.context() } else { sites::context(thread, At::newest_call()) };
            TOLD.lock().insert((context, has_split)).then(|| places::note_loop(context, has_split))
        });
    }
}

/// A loop has stopped splitting an iterator that would have gone on.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_loop_limit() {
    const WHY: &str = "this iterator does not seem to stop splitting, so its last pieces were left whole, and the items \
                       within each were not checked against each other";
    private_api(|| CHECK.gap(GapKind::Limit, WHY, None, Thread::with(|thread| thread.context())));
}
