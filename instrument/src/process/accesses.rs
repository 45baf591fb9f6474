//! The hooks for plain accesses.
//!
//! Each returns at once for the task's own frames. Otherwise it finds the run of its site, keyed by the instruction
//! and its call stack, and extends it: a few instructions, with no lock and no shared write.

use strandcheck_engine::events::access;
use strandcheck_engine::{AccessKind, Extension, Filing, Place, Teeth, Thread};

use super::hangs::spins;
use super::hot::{hot, quietly, uses_the_thread};
use super::sites::{self, Tag};
use super::stacks::At;
use super::{image, steering};
use crate::record::{Frame, Instruction, Record};
use crate::roles::Treatment;

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_access(record: &Record, caller: &Frame, address: usize, len: usize) {
    match record.instruction {
        Instruction::Write => access::<true>(record, caller, address, len),
        _ => access::<false>(record, caller, address, len),
    }
}

#[inline(always)]
fn kind_of(record: &Record) -> AccessKind {
    if record.instruction == Instruction::Write { AccessKind::Write } else { AccessKind::Read }
}

/// The same for a read or a write of each usual length, which is quicker.
macro_rules! sized_hooks {
    ($($len:literal: $read:ident $write:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $read(record: &Record, caller: &Frame, address: usize) {
            access::<false>(record, caller, address, $len);
        }

        #[unsafe(no_mangle)]
        extern "C" fn $write(record: &Record, caller: &Frame, address: usize) {
            access::<true>(record, caller, address, $len);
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

#[inline(always)]
fn access<const WRITES: bool>(record: &Record, caller: &Frame, address: usize, len: usize) {
    let hot = hot();
    if !hot.looks_at(address) {
        return;
    }
    // SAFETY: only this thread touches its log. The engine does not while the program's code runs, and `signals`
    // keeps a handler out of a hook that is under way.
    let log = unsafe { &mut *hot.log.get() };
    if log.prefers_sheets() {
        return match log.sift(address, len, WRITES) {
            Filing::Done => {}
            Filing::New(place, new) => note::<WRITES>(record, caller, address, len, place, new),
            Filing::No => file(record, caller, address, len),
        };
    }
    match log.extend_quickly(At { record, caller }.key(), address, len) {
        Extension::Done => {}
        Extension::Perhaps => carry_on(record, caller, address, len),
        Extension::No => leave_run(record, caller, address, len),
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
    let (hot, teeth) = (hot(), Teeth { stride: stride.unsigned_abs(), count });
    if hot.treats_alike(start..start + span + len) {
        if teeth.stride <= len {
            return __strandcheck_access(record, caller, start, span + len);
        }
        // SAFETY: as above.
        let (log, key) = (|| unsafe { &mut *hot.log.get() }, At { record, caller }.key());
        let add_comb = || {
            // The first access may have to make the sheets ready.
            let file_comb = || log().file_comb(key, start, len, teeth);
            let file_again = || {
                __strandcheck_access(record, caller, start, len);
                log().prefers_sheets() && file_comb()
            };
            (log().prefers_sheets() && teeth.are_close() && (file_comb() || file_again()))
                || log().add_comb(key, start, len, teeth)
        };
        if !hot.looks_at(start)
            || (len != 0 && !hot.busy.get() && !hot.slots().contains(&start) && add_comb())
        {
            return;
        }
    }
    (0..count).for_each(|at| __strandcheck_access(record, caller, start + at * teeth.stride, len));
}

#[inline(never)]
extern "C" fn note<const WRITES: bool>(
    record: &Record,
    caller: &Frame,
    address: usize,
    len: usize,
    place: Place,
    new: u64,
) {
    let hot = hot();
    // SAFETY: as above, and the engine is not running.
    let note = || unsafe { (*hot.log.get()).note(At { record, caller }.key(), place, new, WRITES) };
    if hot.busy.get() || hot.slots().contains(&address) || !note() {
        file(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn file(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (hot, at) = (hot(), At { record, caller });
    let kind = kind_of(record);
    let is_done = len == 0 || hot.busy.get() || hot.ignored.has(at.key())
        || (!kind.writes() && image::is_constant(address))
        // SAFETY: as above, and the engine is not running.
        || (!hot.slots().contains(&address) && unsafe { (*hot.log.get()).file(at.key(), address, len) });
    if !is_done {
        first_of_its_site(at, at.key(), kind, address, len);
    }
}

/// Each step is a function that ends in a jump to the next, so that none has to save a register.
#[inline(never)]
extern "C" fn carry_on(record: &Record, caller: &Frame, address: usize, len: usize) {
    // SAFETY: as above.
    if !unsafe { (*hot().log.get()).extend(At { record, caller }.key(), address, len) } {
        leave_run(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn leave_run(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (hot, key) = (hot(), At { record, caller }.key());
    // SAFETY: as above, and the engine is not running.
    let log = || unsafe { &mut *hot.log.get() };
    let is_done = len == 0
        || hot.busy.get()
        || (!hot.slots().contains(&address) && log().restart(key, address, len))
        || hot.ignored.has(key);
    if !is_done {
        begin_run(record, caller, address, len);
    }
}

#[inline(never)]
extern "C" fn begin_run(record: &Record, caller: &Frame, address: usize, len: usize) {
    let (hot, at) = (hot(), At { record, caller });
    // SAFETY: as above, and the engine is not running.
    let restart = || unsafe { (*hot.log.get()).restart(at.key(), address, len) };
    let restart_with_room = || {
        // SAFETY: as above.
        let is_full = unsafe { (*hot.log.get()).is_full() };
        is_full && quietly(|| Thread::if_started(access::make_room)).is_some() && restart()
    };
    if record.instruction != Instruction::Write && image::is_constant(address) {
        return;
    }
    if hot.slots().contains(&address) || !restart_with_room() {
        first_of_its_site(at, at.key(), kind_of(record), address, len);
    }
}

/// An access that a call makes out of sight.
pub fn log(at: At<'_>, address: usize, len: usize, writes: bool) {
    if hot().looks_at(address) && len != 0 && !hot().busy.get() {
        let kind = if writes { AccessKind::Write } else { AccessKind::Read };
        first_of_its_site(at, sites::key(at, kind), kind, address, len);
    }
}

#[inline(never)]
fn first_of_its_site(at: At<'_>, key: u64, kind: AccessKind, address: usize, len: usize) {
    // SAFETY: it has no preconditions.
    let errno = unsafe { libc::__errno_location() };
    // That is a thread-local too, but in the C library's block.
    if (!kind.writes() && image::is_constant(address)) || address == errno.addr() {
        return;
    }
    if kind.writes() {
        spins::note_work();
    }
    let log = |thread: &mut Thread| {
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
            // It gets no run, so that each of its accesses comes here.
            _ if tag.is_steered() && steering::arrive(thread, site, address..address + len) => {
                access::check_now(thread, address, len, site);
            }
            _ => access::log(thread, address, len, key, |_| Some(site)),
        }
    };
    quietly(|| Thread::if_started(log));
}
