//! The hooks that stand in the place of atomic operations, and beside fences.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed};

use strandcheck_engine::events::locks::{self, BarrierStep};
use strandcheck_engine::events::queues::{self, QueueStep};
use strandcheck_engine::events::{atomics, deadlocks, flags, strands};
use strandcheck_engine::{AccessKind, AtomicOp, Outcome, Purpose, Site, Thread, Update, crowding};
use strandcheck_report::GapKind;

use super::crossings::{synchronising, synchronising_from_above, uses_the_thread, watching};
use super::hot::{hot, stack_pointer};
use super::rmw::{compare_exchange_wide, outcome, perform, result};
use super::stacks::At;
use super::tags::Tag;
use super::{CHECK, awaits, baton, bits, hangs, meetings, scheduling, sites, steering};
use crate::record::{Frame, Record, Rmw};
use crate::roles::Treatment;

/// Gives the exchanges of a site that fail steps of their own.
const FAILED: u64 = 1 << 43 | 1 << 11;
/// A re-entrant lock's mutex is within this many bytes of the word that names its owner.
const REENTRANT: usize = 32;

#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_atomic(
    record: &Record,
    caller: &Frame,
    address: usize,
    len: usize,
    operand: u64,
    expected: u64,
) -> u64 {
    // SAFETY: this is the operation that the program asked for.
    unsafe {
        match sites::rmw(record) {
            _ if hot().ignored.has(At { record, caller }.key()) => {
                unchecked(record, caller, address, len, operand, expected)
            }
            Rmw::Load => load(record, caller, address, len),
            _ if record.orderings == 0 => update(record, caller, address, len, operand, expected),
            _ => in_full(record, caller, address..address + len, [operand, expected], None),
        }
    }
}

/// # Safety
/// As for [`access`].
#[inline(never)]
unsafe extern "C" fn unchecked(
    record: &Record,
    _: &Frame,
    address: usize,
    len: usize,
    operand: u64,
    expected: u64,
) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { perform(sites::rmw(record), address, len, operand, expected) }
}

/// # Safety
/// As for [`access`].
#[inline(never)]
unsafe extern "C" fn load(record: &Record, caller: &Frame, address: usize, len: usize) -> u64 {
    let order = sites::orderings(record)[0];
    // SAFETY: the caller's promise.
    unsafe {
        access::<true>(
            At { record, caller },
            Rmw::Load,
            AtomicOp { address, len, update: Update::Load, order },
            [0; 2],
        )
    }
}

/// # Safety
/// As for [`access`].
#[inline(never)]
unsafe extern "C" fn update(
    record: &Record,
    caller: &Frame,
    address: usize,
    len: usize,
    operand: u64,
    expected: u64,
) -> u64 {
    let rmw = sites::rmw(record);
    let op = AtomicOp { address, len, update: sites::update(rmw), order: Relaxed };
    // SAFETY: the caller's promise.
    unsafe { access::<false>(At { record, caller }, rmw, op, [operand, expected]) }
}

/// Most loads and relaxed operations are mere accesses, which the probe can check.
///
/// # Safety
/// This is the operation that the program asked for.
#[inline(always)]
unsafe fn access<const IS_LOAD: bool>(
    at: At<'_>,
    rmw: Rmw,
    op: AtomicOp,
    values @ [operand, expected]: [u64; 2],
) -> u64 {
    let (AtomicOp { address, len, update, .. }, hot, mut performed) = (op, hot(), None);
    let key = |has_failed: bool| at.key() ^ if has_failed { FAILED } else { 0 };
    // SAFETY: the caller's promise.
    let carry_out = || unsafe { perform(rmw, address, len, operand, expected) };
    // A scheduled run needs to see each.
    let may_be_mere = hot.looks_at(address)
        && !hot.slots().contains(&address)
        && !baton::is_on()
        && (IS_LOAD || !(is_a_first_pointer(len, operand) || hot.owns(operand as usize)));
    if may_be_mere
        && hot.mere.has(at.key())
        && !hot.busy.get()
        && hot.probe.may_step()
        && (IS_LOAD || hot.probe.may_update(address))
        && !flags::are_in_use()
    {
        let old = carry_out();
        if hot.probe.has_met_no_release(address)
            && !flags::are_in_use()
            && hot.probe.step(key(rmw == Rmw::CompareExchange && old != expected), address, len)
        {
            return old;
        }
        // A load that has to be checked in full is made again.
        performed = Some(old).filter(|_| !IS_LOAD);
    }
    let check = |thread: &mut Thread| {
        let site = mere_site(thread, at, op)?;
        let is_inner = site.info().role.is_inner;
        atomics::may_wait(thread, op, is_inner).then_some(())?;
        note_update(thread, site, update, address..address + len, operand);
        if !(update.assigns_bits() || (is_inner && op.order == Relaxed)) {
            hot.mere.add(at.key());
        }
        (!is_inner).then(|| flags::before(thread, op));
        let old = performed.unwrap_or_else(carry_out);
        (!is_inner).then(|| flags::after(thread, op, site));
        performed = Some(old).filter(|_| !IS_LOAD);
        (!atomics::has_met_a_release(thread, op)).then_some(())?;
        let has_failed = rmw == Rmw::CompareExchange && old != expected;
        atomics::check(thread, op, site, key(has_failed), has_failed || IS_LOAD);
        Some(old)
    };
    // SAFETY: the caller's promise, and a hook's record is in a table that the pass wrote.
    may_be_mere.then(|| watching(check)).flatten().flatten().unwrap_or_else(|| unsafe {
        in_full(&*at.record, at.caller, address..address + len, values, performed)
    })
}

/// Whether an operand may be an address, perhaps with a tag in its high bits, and the check has yet to hear of one.
#[inline(always)]
fn is_a_first_pointer(len: usize, operand: u64) -> bool {
    const LOWEST: u64 = 1 << 16;
    len >= size_of::<usize>()
        && operand >= LOWEST
        && !CHECK.has_loose_pointers()
        && CHECK.has_seen(operand as usize)
}

/// The site of an operation that is no more than an access.
fn mere_site(thread: &mut Thread, at: At<'_>, op: AtomicOp) -> Option<Site> {
    let site = thread.known_site(sites::key(at, AccessKind::Atomic(op.update)))?;
    (Tag::of(site).is_plain()
        && !Tag::of(site).is_steered()
        && atomics::is_mere(op, site)
        && thread.is_recording())
    .then_some(site)
}

/// # Safety
/// As for [`access`]. It is not carried out if it has been `performed`.
#[inline(always)]
unsafe fn in_full(
    record: &Record,
    caller: &Frame,
    word: Range<usize>,
    [operand, expected]: [u64; 2],
    performed: Option<u64>,
) -> u64 {
    let (rmw, address, len) = (sites::rmw(record), word.start, word.len().min(8));
    let perform = move || {
        // SAFETY: the caller's promise.
        let old = performed.unwrap_or_else(|| unsafe { perform(rmw, address, len, operand, expected) });
        outcome(
            record,
            rmw,
            old.into(),
            result(rmw, 8 * len as u32, old.into(), operand.into(), expected.into()),
        )
    };
    carry_out(At { record, caller }, record, word, operand as usize, &perform).old.unwrap_or(0)
}

#[inline(always)]
fn note_update(thread: &Thread, site: Site, update: Update, word: Range<usize>, operand: u64) {
    if update.assigns_bits() && thread.is_recording() && !site.info().role.is_inner {
        bits::note(word.start, word.len(), update, operand);
    }
}

/// [`__strandcheck_atomic`] for 16 bytes. `values` has the operand and the expected value, and is given the old one.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_wide_atomic(
    record: &Record,
    caller: &Frame,
    word: *mut u128,
    values: &[Cell<u128>; 2],
) {
    let (rmw, operand, expected) = (sites::rmw(record), values[0].get(), values[1].get());
    let perform = || {
        let mut old = 0;
        loop {
            let new = result(rmw, 128, old, operand, expected);
            // SAFETY: the program has asked for an operation on this word, which takes this instruction.
            let found = unsafe { compare_exchange_wide(word, old, new.unwrap_or(old)) };
            if std::mem::replace(&mut old, found) == found {
                values[0].set(old);
                return outcome(record, rmw, old, new);
            }
        }
    };
    carry_out(At { record, caller }, record, word.addr()..word.addr() + 16, operand as usize, &perform);
}

#[inline(always)]
fn carry_out(
    at: At<'_>,
    record: &Record,
    word: Range<usize>,
    operand: usize,
    perform: &impl Fn() -> Outcome,
) -> Outcome {
    // From here, and not from below the large frame that comes next.
    hot().mark_frames_dirty();
    if baton::is_on() {
        hangs::spins::before_step(at);
        scheduling::step(at, AccessKind::Atomic(sites::update(sites::rmw(record))), word.start);
    }
    checked(at, record, word, operand, perform)
}

#[inline(never)]
fn checked(
    at: At<'_>,
    record: &Record,
    word: Range<usize>,
    operand: usize,
    perform: &impl Fn() -> Outcome,
) -> Outcome {
    let (update, order) = (sites::update(sites::rmw(record)), sites::orderings(record)[0]);
    let op = AtomicOp { address: word.start, len: word.len(), update, order };
    let checked = synchronising_from_above(|thread| {
        let site = sites::site(thread, at, AccessKind::Atomic(update))?;
        let tag = Tag::of(site);
        if let Some(meeting) = tag.traffic().filter(|_| thread.is_recording()) {
            meetings::note_traffic(meeting, site);
        }
        if tag.reenters() {
            deadlocks::reenters(thread, word.start.saturating_sub(REENTRANT)..word.start + REENTRANT, site);
        }
        match tag.treatment() {
            // A scheduled run needs to see each.
            Treatment::Ignored if baton::is_on() && !tag.is_an_executors() => return None,
            Treatment::Ignored => {
                hot().ignored.add(at.key());
                return None;
            }
            Treatment::Barrier(step) => return Some(in_barrier(thread, step, site, word.start, perform)),
            Treatment::Queue(step) => queues::before(thread, word.start, step),
            Treatment::Usual => {}
        }
        note_update(thread, site, update, word.clone(), operand as u64);
        if update != Update::Load
            && !site.info().role.is_inner
            && is_a_first_pointer(word.len(), operand as u64)
        {
            CHECK.note_loose_pointer();
        }
        if hot().slots().contains(&word.start) {
            if !tag.keeps_own_slots() {
                uses_the_thread(thread);
            }
            // A thread-local's own slot gives no finding, but other threads may synchronise through it.
            return Some(atomics::unchecked_atomic(thread, op, site, perform));
        }
        if tag.is_steered() {
            steering::arrive(thread, site, word.clone());
        }
        if update != Update::Load && thread.is_recording() {
            let_frames_escape(thread, site, order, operand);
        }
        let outcome = atomics::atomic(thread, op, site, perform);
        if let (Treatment::Queue(QueueStep::Claim), Some(count)) = (tag.treatment(), outcome.new) {
            queues::claimed(thread, word.start, count);
        }
        if outcome.failed.is_some() && matches!(site.info().role.purpose, Purpose::Lock(_)) {
            crowding::note_wait(word.start);
        }
        if tag.names_a_wait() && site.info().role.purpose == Purpose::TakeAt(0) && outcome.old == Some(0) {
            meetings::closes(word.start);
        }
        if tag.awaits() {
            awaits::note(site);
        }
        if site.info().role.is_awaited {
            awaits::note_lock(site, word.start, has_changed(outcome));
        } else {
            hangs::note_atomic(site, word.start, has_changed(outcome));
        }
        strands::go_on(thread);
        Some(outcome)
    });
    if checked.is_none() && order != Relaxed {
        hot().checks_allocator.set(false);
    }
    let outcome = checked.flatten().unwrap_or_else(perform);
    if baton::is_on() {
        scheduling::note_outcome(has_changed(outcome));
        hangs::spins::after_step(outcome, has_changed(outcome));
    }
    outcome
}

#[inline(always)]
fn has_changed(outcome: Outcome) -> bool {
    outcome.new.is_some() && outcome.new != outcome.old
}

/// An operation that writes `operand` may pass on a pointer to one of the task's locals: that, or one which it has stored before.
#[inline(always)]
fn let_frames_escape(thread: &Thread, site: Site, order: Ordering, operand: usize) {
    const WHY: &str =
        "a relaxed operation has passed on the address of a local, whose earlier accesses were not checked";
    let is_a_local = hot().owns(operand);
    if is_a_local {
        hot().expose(operand);
    }
    let is_live = (stack_pointer()..hot().end_of_frames()).contains(&operand);
    if is_a_local && is_live && order == Relaxed && !site.info().role.is_inner {
        CHECK.gap(GapKind::Uninstrumented, WHY, Some(site), thread.context());
    }
    if is_a_local || order != Relaxed {
        hot().let_frames_escape();
    }
}

/// A barrier's own lock would order the tasks of one phase. So the engine hears only of the steps, which that lock
/// keeps apart.
#[cold]
fn in_barrier(
    thread: &mut Thread,
    step: BarrierStep,
    site: Site,
    address: usize,
    perform: &dyn Fn() -> Outcome,
) -> Outcome {
    thread_local!(static BARRIER: Cell<usize> = const { Cell::new(0) });
    if step != BarrierStep::Arrive {
        locks::barrier(thread, BARRIER.get(), step, site);
        return perform();
    }
    let outcome = perform();
    let has_lock = if site.info().role.purpose == Purpose::LockIfZero {
        outcome.old == Some(0)
    } else {
        outcome.new.is_some()
    };
    if has_lock {
        BARRIER.set(address);
        hot().let_frames_escape();
        locks::barrier(thread, address, step, site);
    }
    outcome
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_fence(record: &Record, caller: &Frame) {
    let order: Ordering = sites::orderings(record)[0];
    hot().checks_allocator.set(false);
    synchronising(|thread| {
        let site = sites::site(thread, At { record, caller }, AccessKind::Call)?;
        hot().let_frames_escape();
        // The last owner's fence is needed wherever the count is kept.
        (order == Acquire || Tag::of(site).treatment() != Treatment::Ignored)
            .then(|| atomics::fence(thread, order, site))
    });
}
