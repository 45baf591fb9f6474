//! A run under `--schedule`: the program's threads pass one baton, and wait by handing it over.
//!
//! Each atomic operation is a step. `waits` stands in for the calls that block, `clock` and `chance` for time and random bytes, and
//! `trace` tells the command what has happened. In any other run, none of this costs more than a test.

mod chance;
pub mod clock;
mod trace;
pub mod waits;

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use strandcheck_engine::{AccessKind, Thread};
use strandcheck_report::journal::Fact;
use strandcheck_runtime::raw::{Baton, Turn, World};
use strandcheck_schedule::{Schedule, Scheduler, Step, Switch, Until, Wait};

pub use self::trace::write_survey;
use super::hot::{hot, quietly, watching};
use super::settings::SETTINGS;
use super::sites::{self, Tag};
use super::stacks::At;
use super::{CHECK, hangs, journal, meetings, steering, threads};

static BATON: OnceLock<Arc<Baton>> = OnceLock::new();
static IS_ON: AtomicBool = AtomicBool::new(false);
/// The virtual time when the program came to its exit.
static AT_EXIT: AtomicU64 = AtomicU64::new(0);
static HAS_MISSED_A_WAKE_UP: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Whether the thread's last atomic operation changed nothing.
    static WAS_IDLE: Cell<bool> = const { Cell::new(false) };
}

struct Process;

impl World for Process {
    fn passes(&self, switch: Option<Switch>, has_held_back: bool) {
        switch.inspect(trace::switch);
        if has_held_back {
            meetings::note(Fact::HasHeldBack);
        }
    }

    fn looks(&self, scheduler: &Scheduler) {
        hangs::look_in_turn(scheduler);
    }

    fn has_missed_a_wake_up(&self) -> bool {
        HAS_MISSED_A_WAKE_UP.swap(false, Relaxed)
    }

    fn start_keeper(&self, keeper: Box<dyn FnOnce() + Send>) {
        threads::start_own(keeper);
    }
}

/// Gives the main thread the baton, if the run has a schedule.
pub fn start() {
    let Some(schedule) = &SETTINGS.schedule else { return };
    // SAFETY: it takes no pointer. Each thread's heap would else grow a page at a time, which slows a short run by a tenth.
    unsafe { libc::mallopt(libc::M_TOP_PAD, 1 << 20) };
    Baton::start(schedule, Box::new(Process)).enter();
    Turn::with(|turn| turn.map(|turn| BATON.set(turn.baton().clone())));
    IS_ON.store(true, Relaxed);
    if journal::has_a_checked_ancestor() {
        chance::keep_real();
        meets_the_outside();
    }
}

/// In a child made by `fork`, where the other threads are gone.
pub fn abandon() {
    IS_ON.store(false, Relaxed);
    Turn::abandon();
}

#[inline(always)]
pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

fn baton() -> Option<&'static Arc<Baton>> {
    BATON.get().filter(|_| is_on())
}

/// Runs `work` in this thread's turn, if it has one and the hooks are on.
#[inline(always)]
pub fn in_turn<R>(work: impl FnOnce(&Turn) -> R) -> Option<R> {
    #[inline(never)]
    fn slowly<R>(work: impl FnOnce(&Turn) -> R) -> Option<R> {
        // SAFETY: `errno` is this thread's own.
        let errno = unsafe { libc::__errno_location() };
        // SAFETY: as above.
        let before = unsafe { errno.read() };
        let result = quietly(|| {
            hot().start();
            // The thread may never get another turn, so its runs are checked now.
            Thread::if_started(|_| ());
            Turn::with(|turn| turn.map(work))
        });
        // SAFETY: as above.
        unsafe { errno.write(before) };
        result
    }
    (is_on() && hot().is_watching()).then(|| slowly(work))?
}

/// The thread is about to make an operation of this kind at `address`.
#[inline(never)]
pub fn step(at: At<'_>, kind: AccessKind, address: usize) {
    let Some(site) = watching(|thread| sites::site(thread, at, kind)).flatten() else { return };
    in_turn(|turn| {
        let tag = Tag::of(site);
        if tag.is_a_steered_lock() {
            steering::arrive_at_a_lock(site);
        }
        turn.step(Step { group: tag.group(), was_idle: WAS_IDLE.take() });
        trace::step(turn.actor(), site, address);
    });
}

#[inline(always)]
pub fn note_outcome(has_changed: bool) {
    WAS_IDLE.set(!has_changed);
}

/// A task begins, so its thread is not going round a loop that waits.
#[inline(always)]
pub fn note_progress() {
    if is_on() {
        hangs::spins::note_work();
        Turn::with(|turn| turn.map(Turn::note_progress));
    }
}

/// A test begins, and is to get the same schedule whichever have run before it.
pub fn restart() {
    SETTINGS.draw_afresh();
    baton().inspect(|baton| baton.with(Scheduler::restart));
}

/// From now on the clock must keep pace with what is outside the process.
pub fn meets_the_outside() {
    if let Some(baton) = baton() {
        meetings::note(Fact::MeetsTheOutside);
        quietly(|| baton.with(Scheduler::keep_real_time));
    }
}

/// The program is over. A seed that may hold a thread back lets those that are left go on for a while, as a slower exit would.
pub fn linger() {
    let may_linger = SETTINGS.schedule.as_ref().is_some_and(Schedule::may_hold_back);
    in_turn(|turn| {
        AT_EXIT.store(turn.baton().now(), Relaxed);
        if !may_linger || CHECK.unfinished().is_empty() {
            return;
        }
        meetings::note(Fact::Lingers);
        // SAFETY: neither call takes any of the program's memory. What those threads print is no part of its output.
        unsafe {
            libc::fflush(std::ptr::null_mut());
            let nowhere = libc::open(c"/dev/null".as_ptr(), libc::O_WRONLY);
            libc::dup2(nowhere, libc::STDOUT_FILENO);
            libc::dup2(nowhere, libc::STDERR_FILENO);
        }
        let until = Until::Alone { rank: u8::MAX, outwaits_sleeps: true };
        turn.wait(|_| Some(Wait { until, ..Wait::default() }));
    });
}
