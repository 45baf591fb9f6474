//! The items of one chunk of a loop. They run one after the other, and each is parallel with all the others.
//!
//! A chunk is one serial fork, whose left side grows by each finished item. An item that has only accessed memory
//! ends with no more than [`Log::next_item`](crate::Log::next_item). Any other event *interrupts* that: the finished
//! items are checked, and the running one ends by [`next`].

use std::sync::atomic::AtomicU64;

use strandcheck_runtime::sp::{Strand, Stretch};

use super::batch::{bag_finished, count_finished, pass_state_on};
use super::{access, filing, worker};
use crate::order::{Knowledge, Node, Outset, State};
use crate::task::{Position, Task};
use crate::thread::{Chunk, Thread};

/// A loop is about to begin.
pub fn outset(thread: &mut Thread) -> Outset {
    let next = thread.task.course.as_ref().map_or(Strand(0), |course| course.walk.next_strand());
    Outset::new(thread.tools.standings.new_id(thread.tools.thread), next)
}

/// Begins a chunk of the loop that has begun at `outset`, and its first item.
///
/// # Safety
/// The task is a side of a fork, and [`end`] is called before that side ends.
pub unsafe fn begin(thread: &mut Thread, outset: Outset, has_state: bool) {
    access::flush(thread);
    let Some(course) = &mut thread.task.course else { return };
    let (position, holds, knowledge) =
        (thread.task.position, thread.task.holds.len(), thread.task.knowledge.clone());
    let (fork, learned, span) = (course.walk.fork_serial(), Knowledge::default(), position.span);
    let start = course.walk.next_strand().0;
    thread.forks.chunks.push(Chunk {
        outset,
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
    thread.task.position.uses_worker = worker::is_passed_on(&thread.task);
    begin_item(thread);
}

#[inline]
fn begin_item(thread: &mut Thread) {
    let (Some(course), Some(&Chunk { outset, .. })) = (&mut thread.task.course, thread.forks.chunks.last())
    else {
        return;
    };
    if course.spell.is_none() {
        course.spell = Some(thread.tools.standings.begin_spell(
            thread.tools.thread,
            course.walk.next_strand().0,
            outset,
        ));
    }
    thread.log().allow_items(true);
    thread.tools.frees = 0;
    filing::begin_item(thread, outset);
}

/// Ends the running item, and begins the next.
///
/// # Safety
/// The task has begun a chunk, and the item has joined all that it forked.
pub unsafe fn next(thread: &mut Thread) {
    access::flush_at_end(thread);
    bag_finished(thread);
    let (Some(chunk), task) = (thread.forks.chunks.last_mut(), &mut thread.task) else { return };
    let (observed, has_state) = (task.knowledge.observed, chunk.has_state);
    if !task.knowledge.is_empty() {
        task.knowledge.go_back(&chunk.knowledge, &mut chunk.learned);
    }
    task.holds.truncate(chunk.holds);
    let position = Position { uses_worker: worker::is_passed_on(task), ..chunk.position };
    chunk.span = chunk.span.max(std::mem::replace(&mut task.position, position).span);
    count_finished(thread, 1);
    if has_state {
        pass_state_on(thread, observed);
    }
    begin_item(thread);
}

/// Ends the running item, and joins the chunk.
///
/// # Safety
/// As for [`next`].
pub unsafe fn end(thread: &mut Thread) {
    access::flush_at_end(thread);
    let Some(course) = &mut thread.task.course else { return };
    let Some(Chunk { fork, position, holds, learned, finished, span, .. }) = thread.forks.chunks.pop() else {
        return;
    };
    // SAFETY: the caller's promise.
    unsafe { course.walk.join_serial(&fork) };
    course.spell = None;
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
    access::flush(thread);
    let Task { course: Some(course), knowledge, position, .. } = &mut thread.task else { return };
    // SAFETY: it is the running task's own.
    let of_state = unsafe { State::chain(position.state) }.next().and_then(State::finished);
    let of_chunk = thread.forks.chunks.last().filter(|chunk| chunk.position.context == position.context);
    let of_chunk = of_chunk.and_then(|chunk| {
        let (walk, Strand(end)) =
            course.walk.strand().and_then(|strand| course.walk.stand_ins(strand).next())?;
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
    access::flush(thread);
    let (walk, start) = thread.task.course.as_mut().map_or((0, 0), |course| {
        let walk = course.walk.strand().and_then(|strand| course.walk.stand_ins(strand).next());
        course.walk.end_strand();
        (walk.map_or(0, |(walk, _)| walk), course.walk.next_strand().0)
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
    access::flush(thread);
    // SAFETY: the caller's promise, so no other task has the address.
    let state =
        unsafe { Box::from_raw(std::ptr::with_exposed_provenance_mut::<State>(thread.task.position.state)) };
    thread.task.position.state = state.outer;
    thread.tools.kept.clear();
}
