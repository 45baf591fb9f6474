//! The items of one chunk of a loop. They run one after the other, and each is parallel with all the others.
//!
//! A chunk is one serial fork, whose left side grows by each finished item.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::{BLOCK, Strand, Stretch};

use super::{strands, worker};
use crate::order::{Job, Knowledge, Node, State, TaskState};
use crate::task::{Position, Task};
use crate::thread::{Chunk, Thread};

/// Begins a chunk, and its first item.
///
/// # Safety
/// The task is a side of a fork, and [`end`] is called before that side ends.
pub unsafe fn begin(thread: &mut Thread, has_state: bool) {
    let Some(task_state) = &mut thread.task.task_state else { return };
    let (position, holds, knowledge) =
        (thread.task.position, thread.task.holds.len(), thread.task.knowledge.clone());
    let (fork, learned, span) = (task_state.walk.fork_serial(), Knowledge::default(), position.span);
    let start = task_state.walk.next_strand().0;
    thread.forks.chunks.push(Chunk {
        fork,
        start,
        position,
        holds,
        knowledge,
        learned,
        finished: 0,
        span,
        has_state,
    });
    task_state.item_began = Some(task_state.walk.turns());
    thread.task.position.uses_worker = worker::is_passed_on(&thread.task);
}

/// All that the chunk has done so far becomes parallel with what follows.
#[inline(always)]
fn bag_finished(chunk: &mut Chunk, task_state: &mut TaskState) {
    // SAFETY: the chunk's fork is the walk's newest, since its items join all that they fork.
    unsafe { task_state.walk.extend_serial_left(&chunk.fork, chunk.position.context.0) };
    chunk.finished += 1;
}

/// The finished items, of which the last had `observed` this much, have passed the state on to the running one.
#[inline(always)]
pub(super) fn pass_state_on(thread: &mut Thread, observed: Node) {
    // SAFETY: it is the running task's own.
    let (Some(state), Some(task_state)) =
        (unsafe { State::chain(thread.task.position.state) }.next(), &thread.task.task_state)
    else {
        return;
    };
    state.end.store(task_state.walk.next_strand().0, Relaxed);
    if state.runs_code && !observed.is_none() {
        thread.task.knowledge.observed = thread.task.knowledge.observed.or(observed);
    }
}

/// Ends the running strand, which is `count` items that have only accessed memory.
///
/// # Safety
/// As for [`next`].
pub(super) unsafe fn after_plain_ones(thread: &mut Thread, count: u64) {
    let (Some(chunk), Some(task_state)) =
        (thread.forks.chunks.last_mut(), thread.task.task_state.as_deref_mut())
    else {
        return;
    };
    bag_finished(chunk, task_state);
    chunk.finished += count - 1;
    task_state.segment.next_item(task_state.walk.next_strand().0);
    if chunk.has_state {
        pass_state_on(thread, Node::NONE);
    }
}

/// [`next`], if the running item has only made accesses that its thread remembered. Returns whether it has.
///
/// # Safety
/// As for [`next`].
#[inline(always)]
pub unsafe fn next_quickly() -> bool {
    let next = |thread: &mut Thread| {
        let (chunk, task_state) = (thread.forks.chunks.last_mut()?, thread.task.task_state.as_deref_mut()?);
        // The engine sees to a new block of numbers, which may be past the last.
        (!task_state.walk.next_strand().0.is_multiple_of(BLOCK)).then_some(())?;
        bag_finished(chunk, task_state);
        if chunk.has_state {
            pass_state_on(thread, Node::NONE);
        }
        let (probe, task, _) = thread.parts();
        let TaskState { walk, segment, .. } = task.task_state.as_deref_mut()?;
        let strand = walk.strand()?;
        segment.next_item(strand.0);
        segment.last = strand;
        probe.next_item(strand);
        probe.runs.after_a_plain_item();
        Some(())
    };
    Thread::if_plain(next).is_some()
}

/// Ends the running item, and begins the next.
///
/// # Safety
/// The task has begun a chunk, and the item has joined all that it forked.
pub unsafe fn next(thread: &mut Thread) {
    worker::release(thread);
    let (Some(chunk), task) = (thread.forks.chunks.last_mut(), &mut thread.task) else { return };
    let Some(task_state) = task.task_state.as_deref_mut() else { return };
    bag_finished(chunk, task_state);
    let turns = task_state.walk.turns();
    // The item has forked, or what it did before its first access did.
    let has_a_segment = task_state.segment.has_items
        && task_state.segment.setting[0] == turns
        && !task_state.segment.has_calmed_down();
    match has_a_segment {
        true => task_state.segment.next_item(task_state.walk.next_strand().0),
        false => std::mem::take(&mut task_state.segment).disturb(),
    }
    task_state.item_began = Some(turns);
    let (observed, has_state) = (task.knowledge.observed, chunk.has_state);
    if !task.knowledge.is_empty() {
        task.knowledge.go_back(&chunk.knowledge, &mut chunk.learned);
    }
    task.holds.truncate(chunk.holds);
    let position = Position { uses_worker: worker::is_passed_on(task), ..chunk.position };
    chunk.span = chunk.span.max(std::mem::replace(&mut task.position, position).span);
    // Any split may make a job of an item that is not its chunk's first.
    task.position.job = Job::default();
    if has_state {
        pass_state_on(thread, observed);
    }
    if has_a_segment && thread.is_recording() && strands::begin(thread).is_some() {
        thread.is_item_plain = thread.probe().is_open();
    }
}

/// Ends the running item, and joins the chunk.
///
/// # Safety
/// As for [`next`].
pub unsafe fn end(thread: &mut Thread) {
    worker::release(thread);
    let Some(task_state) = &mut thread.task.task_state else { return };
    let Some(Chunk { fork, position, holds, learned, finished, span, .. }) = thread.forks.chunks.pop() else {
        return;
    };
    if task_state.segment.setting[0] == task_state.walk.turns() {
        std::mem::take(&mut task_state.segment).finish();
    }
    // SAFETY: the caller's promise.
    unsafe { task_state.walk.join_serial(&fork) };
    thread.task.knowledge.learn(&learned);
    thread.task.holds.truncate(holds);
    // The items are counted as the leaves of a balanced tree of joins.
    let depth = u64::from((finished + 1).next_power_of_two().ilog2());
    let uses_worker = position.uses_worker || worker::is_passed_on(&thread.task);
    thread.task.position =
        Position { span: span.max(thread.task.position.span) + 2 * depth, uses_worker, ..position };
    thread.counts.joins += finished;
}

/// The running item begins to unwind. That drops its chunk's folder, with all that earlier items have put there, so it
/// is their last owner.
pub fn unwind(thread: &mut Thread) {
    let Task { task_state: Some(task_state), knowledge, position, .. } = &mut thread.task else { return };
    // SAFETY: it is the running task's own.
    let of_state = unsafe { State::chain(position.state) }.next().and_then(State::finished);
    let of_chunk = thread.forks.chunks.last().filter(|chunk| chunk.position.context == position.context);
    let of_chunk = of_chunk.and_then(|chunk| {
        let (walk, Strand(end)) =
            task_state.walk.strand().and_then(|strand| task_state.walk.stand_ins(strand).next())?;
        Some(Stretch { walk, start: chunk.start, end }).filter(|it| it.start < it.end)
    });
    for strands in of_state.into_iter().chain(of_chunk) {
        knowledge.items.insert(strands);
        knowledge.inherited.insert(strands);
        knowledge.observed = knowledge.observed.or(Node::of_nothing());
    }
}

/// From now on the task's items pass a state on. The front is asked about it by `token`.
///
/// # Safety
/// [`end_state`] is called before the task ends, when all that it forks meanwhile has been joined.
pub unsafe fn begin_state(thread: &mut Thread, token: usize, runs_code: bool) {
    let (walk, start) = thread.task.task_state.as_mut().map_or((0, 0), |task_state| {
        let walk = task_state.walk.strand().and_then(|strand| task_state.walk.stand_ins(strand).next());
        task_state.walk.end_strand();
        (walk.map_or(0, |(walk, _)| walk), task_state.walk.next_strand().0)
    });
    let state = State {
        token,
        runs_code,
        outer: thread.task.position.state,
        walk,
        start,
        end: AtomicU64::new(start),
    };
    thread.task.position.state = Box::into_raw(Box::new(state)).expose_provenance();
}

/// # Safety
/// The task has called [`begin_state`], and has joined all that it forked since.
pub unsafe fn end_state(thread: &mut Thread) {
    // SAFETY: the caller's promise, so no other task has the address.
    let state =
        unsafe { Box::from_raw(std::ptr::with_exposed_provenance_mut::<State>(thread.task.position.state)) };
    thread.task.position.state = state.outer;
}
