//! The program's signal handlers.
//!
//! A signal may come while a hook has its probe half changed, so each handler is reached through a relay. That lets it be
//! checked only where no hook can be under way. Anywhere else it runs with the hooks off, and gives a gap.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use strandcheck_engine::events::locks;
use strandcheck_engine::{Context, regions_running};
use strandcheck_report::GapKind;

use super::crossings::watching;
use super::faults::FAULTS;
use super::hot::{for_the_program, hot, quietly, stack_pointer};
use super::{CHECK, baton, pipes, stacks, stops};

/// A handler that takes only the signal can be called so too. The kernel passes all three to either sort.
type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

macro_rules! relays {
    ($($slot:literal)*) => { [$(relay::<$slot>),*] };
}

/// Each handler keeps a relay for good, so that one which foreign code has saved still leads to it.
const MOST: usize = 32;
static RELAYS: [Handler; MOST] =
    relays!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
static HANDLERS: [AtomicUsize; MOST] = [const { AtomicUsize::new(0) }; MOST];

/// A handler may take no lock, so the gaps wait for the end.
static HAS_SKIPPED: AtomicBool = AtomicBool::new(false);
static HAS_RUN_OUT: AtomicBool = AtomicBool::new(false);

static HAS_SENT: AtomicBool = AtomicBool::new(false);

/// The program is about to send a signal, perhaps to itself.
pub fn note_sending() {
    HAS_SENT.store(true, Relaxed);
}

pub fn have_been_sent() -> bool {
    HAS_SENT.load(Relaxed)
}

/// Whether a handler that was not checked may have passed on what the signal's sender had done.
pub fn may_order_unseen() -> bool {
    have_been_sent() && HAS_SKIPPED.load(Relaxed)
}

/// Whether the program has ever had a handler for a signal from outside.
pub fn has_handlers() -> bool {
    HANDLERS[0].load(Relaxed) != 0
}

pub fn give_gaps() {
    if HAS_SKIPPED.load(Relaxed) {
        const WHY: &str =
            "a signal's handler ran while tasks or threads did; its own accesses were not checked";
        CHECK.gap(GapKind::Uninstrumented, WHY, None, Context::default());
    }
    if HAS_RUN_OUT.load(Relaxed) {
        let why =
            format!("the program has over {MOST} signal handlers; the later ones may disturb the check");
        CHECK.gap(GapKind::Limit, &why, None, Context::default());
    }
}

unsafe extern "C" fn relay<const SLOT: usize>(
    signal: c_int,
    info: *mut libc::siginfo_t,
    context: *mut c_void,
) {
    // SAFETY: the slot was given the program's handler before anyone learned of this relay.
    unsafe { run(std::mem::transmute::<usize, Handler>(HANDLERS[SLOT].load(Acquire)), signal, info, context) }
}

/// # Safety
/// The program's handler may be called with these arguments.
#[inline(never)]
unsafe fn run(handler: Handler, signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the caller's promise.
    let (hot, call) = (hot(), || unsafe { handler(signal, info, context) });
    // An alternate stack has no room for the engine.
    let has_room = hot.stack().is_empty() || hot.stack().contains(&stack_pointer());
    if has_room && !hot.busy.get() && (!hot.looks_at_any() || stops::is_in_a_system_call(context)) {
        if have_been_sent() && hot.looks_at_any() {
            watching(|thread| locks::acquire(thread, pipes::SIGNALS));
        }
        return call();
    }
    if regions_running() {
        HAS_SKIPPED.store(true, Relaxed);
    }
    quietly(|| {
        let window = hot.shut();
        stacks::as_task(Context::default(), || for_the_program(call));
        hot.reopen(window);
    });
}

/// What the system is given in the place of `handler`. A fault comes at the program's own instruction, and needs no relay.
pub fn relay_of(signal: c_int, handler: usize) -> usize {
    if FAULTS.contains(&signal) || [libc::SIG_DFL, libc::SIG_IGN, libc::SIG_ERR].contains(&handler) {
        return handler;
    }
    baton::meets_the_outside();
    let takes_it = |slot: &AtomicUsize| {
        slot.compare_exchange(0, handler, AcqRel, Acquire).err().is_none_or(|it| it == handler)
    };
    let slot = HANDLERS.iter().position(takes_it);
    HAS_RUN_OUT.fetch_or(slot.is_none(), Relaxed);
    slot.map_or(handler, |slot| RELAYS[slot] as usize)
}

/// What the program is told in the place of `installed`.
pub fn handler_of(installed: usize) -> usize {
    let slot = RELAYS.iter().position(|&relay| relay as usize == installed);
    slot.map_or(installed, |slot| HANDLERS[slot].load(Acquire))
}
