//! Makes the running strand the one that accesses are checked for: finds its segment, and opens the thread's probe.

use std::sync::atomic::Ordering::Relaxed;

use strandcheck_runtime::sp::Strand;

use crate::check::Check;
use crate::history::Cell;
use crate::order::{Segment, TaskState};
use crate::shadow::{Memo, Salts};
use crate::site::mix;
use crate::task::Task;
use crate::thread::Thread;
use crate::tools::Tools;

/// Returns the strand; `None` if nothing can be checked. The thread is recording.
#[inline(always)]
pub(super) fn begin(thread: &mut Thread) -> Option<Strand> {
    match thread.probe().is_open() && thread.is_in_the_probes_strand() {
        true => Some(Strand(thread.probe().salts().strand)),
        false => begin_anew(thread),
    }
}

/// The task has synchronised. It will most likely go on to make an access, which the hooks can then check by themselves.
#[inline(always)]
pub fn go_on(thread: &mut Thread) {
    if thread.is_recording() {
        begin(thread);
    }
}

#[inline(never)]
fn begin_anew(thread: &mut Thread) -> Option<Strand> {
    let (probe, Task { watch, task_state, position, .. }, tools) = thread.parts();
    let (check, task_state) = (&*watch.as_ref()?.check, task_state.as_deref_mut()?);
    let Some(strand) = task_state.walk.strand().filter(|it| it.0 >> Cell::STRAND_BITS == 0) else {
        check.chain().for_each(|check| check.stop("the process has used all of its 2^38 strand numbers"));
        return None;
    };
    check.chain().any(|check| !check.is_stopped()).then_some(())?;
    let ([turns, state, id], segment) = (task_state.segment.setting, &mut task_state.segment);
    if turns == task_state.walk.turns() && state == position.state as u64 && id == check.id {
        if segment.last != strand && segment.last.0 >= segment.item {
            segment.disturb();
        }
        segment.last = strand;
    } else {
        begin_segment(task_state, strand, [task_state.walk.turns(), position.state as u64, check.id], tools);
    }
    let is_evicted = probe.is_evicted() && probe.salts().strand == strand.0;
    set_probe(thread, strand, is_evicted);
    Some(strand)
}

#[inline(always)]
fn begin_segment(task_state: &mut TaskState, first: Strand, setting: [u64; 3], tools: &mut Tools) {
    task_state.segment.disturb();
    task_state.segment = Segment::new(first, setting, task_state.item_began == Some(setting[0]));
    let Strand(group) = task_state.walk.region_start();
    if std::mem::replace(&mut tools.stepper.group, group) != group {
        tools.stepper.lessons.meet_a_group();
    }
}

/// Brings the probe's salts up to date with what the task holds and knows.
#[inline(always)]
pub(super) fn set_probe(thread: &mut Thread, strand: Strand, is_evicted: bool) {
    let (probe, task, tools) = thread.parts();
    let (Some(check), Some(TaskState { segment, .. })) = (task.check(), task.task_state.as_deref()) else {
        return;
    };
    let retractions = check.retractions.load(Relaxed);
    if tools.stepper.lessons.about != (check.id, retractions) {
        turn_to(check, retractions, tools);
    }
    let has_observed = !task.knowledge.observed.is_none();
    let flags = u64::from(segment.is_quiet())
        | u64::from(task.position.uses_worker) << 1
        | u64::from(has_observed) << 2;
    let steps = mix(segment.first.0 << 3 ^ flags ^ retractions << 44) ^ Salts::of_locks(task.holds.lockset());
    probe.set(Salts::new(strand, segment.item, steps, is_evicted), is_evicted);
    probe.has_fenced.set(!task.knowledge.fenced(true).is_none());
    tools.stepper.has_observed = has_observed;
    if let Some(tables) =
        tools.stepper.tables().filter(|_| check.outer().is_none() && check.reference.is_none())
    {
        // SAFETY: the task holds the check, and the probe is closed when its strand ends or its thread does.
        unsafe { probe.open(&check.shadow, tables) };
    }
}

/// What is settled holds for one check. And a finding that has been taken back, or let off, may yet be made at another address.
#[cold]
fn turn_to(check: &Check, retractions: u64, tools: &mut Tools) {
    tools.hand_in(check);
    tools.stepper.lessons.turn_to((check.id, retractions));
    tools.stepper.memo.get_or_insert_with(Memo::new);
}

/// Notes the probe's strand as evicted, if a remembered step has just failed for want of that. Returns whether it has.
#[inline]
pub fn note_evicted() -> bool {
    let note = |thread: &mut Thread| {
        thread.is_item_plain = false;
        let (probe, task, _) = thread.parts();
        task.task_state.as_mut()?.note_evicted(Strand(probe.salts().strand));
        probe.note_evicted();
        Some(())
    };
    Thread::beside_its_runs(note).flatten().is_some()
}
