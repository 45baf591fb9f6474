//! The hooks for plain accesses.
//!
//! Each returns at once for the task's own frames, and for an access that the thread's probe knows to be redundant. Most others take
//! a step that the thread remembers for their site, which is the instruction and its call stack. Only the rest enter the engine.

use strandcheck_engine::events::{access, runs, strands};
use strandcheck_engine::{AccessKind, Found, Look, Thread};

use super::crossings::uses_the_thread;
use super::hangs::spins;
use super::hot::{hot, quietly, stack_pointer};
use super::stacks::At;
use super::tags::Tag;
use super::{baton, heap, image, sites, steering};
use crate::record::{Frame, Instruction, Record};
use crate::roles::Treatment;

/// Keeps a steered site's steps from the hooks, so that each of its accesses comes to the engine.
const STEERED: u64 = 1 << 42 | 1 << 12;

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_access(record: &Record, caller: &Frame, address: usize, len: usize) {
    match record.instruction {
        _ if len == 0 => {}
        Instruction::Write => access::<true, 0>(record, caller, address, len),
        _ => access::<false, 0>(record, caller, address, len),
    }
}

/// The same for a read or a write of each usual length, which is quicker.
macro_rules! sized_hooks {
    ($($len:literal: $read:ident $write:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $read(record: &Record, caller: &Frame, address: usize) {
            access::<false, $len>(record, caller, address, $len);
        }

        #[unsafe(no_mangle)]
        extern "C" fn $write(record: &Record, caller: &Frame, address: usize) {
            access::<true, $len>(record, caller, address, $len);
        }
    )*};
}

sized_hooks! {
    1: __strandcheck_read1 __strandcheck_write1,
    2: __strandcheck_read2 __strandcheck_write2,
    4: __strandcheck_read4 __strandcheck_write4,
    8: __strandcheck_read8 __strandcheck_write8,
    16: __strandcheck_read16 __strandcheck_write16,
}

/// A write of one word, which may be the address of a local.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_store(record: &Record, caller: &Frame, address: usize, value: usize) {
    if hot().owns(value) && !hot().owns(address) {
        hot().expose(value);
    }
    access::<true, 8>(record, caller, address, 8);
}

/// A write of `len` bytes that are copied from `source`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_copy(record: &Record, caller: &Frame, address: usize, len: usize, source: usize) {
    #[inline(never)]
    extern "C" fn copy_out(record: &Record, caller: &Frame, address: usize, len: usize, source: usize) {
        hot().expose_behind(source..source + len);
        access::<true, 0>(record, caller, address, len);
    }
    match len {
        0 => {}
        8.. if hot().owns(source) && !hot().owns(address) => copy_out(record, caller, address, len, source),
        _ => access::<true, 0>(record, caller, address, len),
    }
}

/// `LEN` is `len`, or 0 if that varies. Each later stage is a function that this ends in a jump to, so that it need save no register.
#[inline(always)]
fn access<const WRITES: bool, const LEN: usize>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let hot = hot();
    if hot.looks_at(address) && !hot.probe.runs.extend(At { record, caller }.key(), address, len) {
        match hot.probe.look(address, len, WRITES) {
            Look::Redundant => {}
            Look::New(found) => step::<WRITES, LEN>(record, caller, address, len, found),
            Look::Wide => wide::<WRITES>(record, caller, address, len),
            Look::Closed => enter::<WRITES>(record, caller, address, len),
        }
    }
}

#[inline(never)]
extern "C" fn step<const WRITES: bool, const LEN: usize>(
    record: &Record,
    caller: &Frame,
    address: usize,
    len: usize,
    found: Found<'_>,
) {
    let (hot, len, key) = (hot(), if LEN == 0 { len } else { LEN }, At { record, caller }.key());
    if (!WRITES && image::is_constant(address)) || hot.ignored.has(key) {
        return;
    }
    if hot.slots().contains(&address) {
        return enter::<WRITES>(record, caller, address, len);
    }
    if hot.probe.wants_a_run(key, address, len) {
        return begin_run::<WRITES>(record, caller, address, len);
    }
    if !hot.probe.step_from(found, key, address, len) {
        steps::<WRITES>(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn wide<const WRITES: bool>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (hot, key) = (hot(), At { record, caller }.key());
    match () {
        () if (!WRITES && image::is_constant(address))
            || hot.probe.is_redundant(address..address.saturating_add(len), WRITES) => {}
        () if hot.slots().contains(&address) || hot.ignored.has(key) => {
            enter::<WRITES>(record, caller, address, len)
        }
        () if hot.probe.wants_a_run(key, address, len) => begin_run::<WRITES>(record, caller, address, len),
        () => steps::<WRITES>(record, caller, address, len),
    }
}

#[inline(never)]
extern "C" fn steps<const WRITES: bool>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (probe, key) = (&hot().probe, At { record, caller }.key());
    let attempt = || probe.steps(key, address..address.saturating_add(len), Some(WRITES));
    if !(attempt()
        || (probe.take_wants_eviction() && !hot().busy.get() && quietly(strands::note_evicted) && attempt()))
    {
        enter::<WRITES>(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn begin_run<const WRITES: bool>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (at, kind) = (At { record, caller }, if WRITES { AccessKind::Write } else { AccessKind::Read });
    let site = |thread: &mut Thread| {
        let is_usual = |tag: Tag| {
            tag.treatment() == Treatment::Usual && !tag.is_steered() && !tag.is_private_to_a_search(address)
        };
        thread.known_site(sites::key(at, kind)).filter(|&site| is_usual(Tag::of(site)))
    };
    if hot().busy.get() || !quietly(|| runs::begin(at.key(), address..address.saturating_add(len), site)) {
        enter::<WRITES>(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn enter<const WRITES: bool>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (hot, at) = (hot(), At { record, caller });
    let kind = if WRITES { AccessKind::Write } else { AccessKind::Read };
    if !hot.busy.get() {
        (!hot.ignored.has(at.key())).then(|| check(at, at.key(), kind, address, len));
    } else if heap::is_checked_in_allocator(address) {
        check(at, at.key(), kind, address, len);
        hot.probe.close();
    } else if WRITES {
        heap::skips_a_write(address);
    }
}

#[inline(never)]
extern "C" fn end_frames(record: &Record, caller: &Frame, start: usize, end: usize) {
    let (hot, start) = (hot(), start.max(hot().base()));
    let is_due = hot.stack().contains(&start) && start < end && !hot.busy.get();
    if is_due && !hot.probe.is_redundant(start..end, true) {
        let at = At { record, caller };
        if !(hot.probe.may_step() && hot.probe.steps(at.key(), start..end, Some(true))) {
            check(at, at.key(), AccessKind::Write, start, end - start);
        }
    }
}

/// A function that has given out addresses of its locals is about to return, or to unwind further. Its frame lies below `end`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_return(record: &Record, caller: &Frame, end: usize) {
    if hot().looks_at(end - 1) {
        end_frames(record, caller, stack_pointer(), end);
    }
}

/// A function has caught a panic. That has ended the frames below, even those that had nothing to drop.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_caught(record: &Record, caller: &Frame) {
    if hot().looks_at(stack_pointer()) {
        end_frames(record, caller, 0, stack_pointer());
    }
}

/// A loop has made `count` accesses of `len` bytes, each `stride` bytes after the one before. The next would be at `next`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_sweep(
    record: &Record,
    caller: &Frame,
    next: usize,
    len: usize,
    stride: isize,
    count: usize,
) {
    match count {
        1 => __strandcheck_access(record, caller, next.wrapping_sub(stride as usize), len),
        2.. if hot().looks_at_any() => sweep(record, caller, next, len, stride, count),
        _ => {}
    }
}

#[inline(never)]
extern "C" fn sweep(record: &Record, caller: &Frame, next: usize, len: usize, stride: isize, count: usize) {
    let (last, span) = (next.wrapping_sub(stride as usize), stride.unsigned_abs().wrapping_mul(count - 1));
    let start = if stride < 0 { last } else { last.wrapping_sub(span) };
    // Accesses that follow each other may be to different things: the task's own frames, or a thread-local.
    match stride.unsigned_abs() {
        stride if stride <= len && hot().treats_alike(start..start + span + len) => {
            __strandcheck_access(record, caller, start, span + len)
        }
        stride => (0..count).for_each(|at| __strandcheck_access(record, caller, start + at * stride, len)),
    }
}

/// An access that a call makes out of sight.
pub fn unhooked(at: At<'_>, address: usize, len: usize, writes: bool) {
    if !writes && hot().owns(address) {
        hot().expose_behind(address..address.saturating_add(len));
    }
    if hot().looks_at(address) && len != 0 && !hot().busy.get() {
        let kind = if writes { AccessKind::Write } else { AccessKind::Read };
        check(at, sites::key(at, kind), kind, address, len);
    }
}

#[inline(never)]
fn check(at: At<'_>, key: u64, kind: AccessKind, address: usize, len: usize) {
    let addresses = address..address.saturating_add(len);
    let check = |thread: &mut Thread| {
        let Some(site) = sites::site(thread, at, kind) else { return };
        let tag = Tag::of(site);
        let is_in_a_slot = hot().slots().contains(&address);
        if is_in_a_slot && tag.treatment() != Treatment::Ignored && !tag.keeps_own_slots() {
            uses_the_thread(thread);
        }
        match tag.treatment() {
            Treatment::Ignored => hot().ignored.add(key),
            // A site has a whole call stack, so all its accesses are to one sort of memory.
            _ if tag.is_private_to_a_search(address) => hot().ignored.add(key),
            // Another task can have a slot's address only if that has left the call of `with`.
            _ if is_in_a_slot && (tag.keeps_own_slots() || tag.is_within_a_slots_call()) => {}
            _ if !thread.is_recording() => _ = (!spins::is_sampling()).then(|| hot().follow(false)),
            // That is a thread-local too, but in the C library's block.
            _ if address == hot().errno.get() => {}
            _ => {
                let is_awaited = tag.is_steered() && steering::arrive(thread, site, addresses.clone());
                access::past_the_probe(thread, addresses, site, if is_awaited { key ^ STEERED } else { key });
            }
        }
    };
    quietly(|| Thread::if_started(check));
    if baton::is_on() {
        spins::after_access(kind.writes());
    }
}
