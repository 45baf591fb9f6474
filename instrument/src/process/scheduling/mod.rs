//! A run under `--schedule`: the program's threads pass one baton, and wait by handing it over.
//!
//! Each atomic operation is a step. `waits` stands in for the calls that block, and `clock` and `chance` for time and random bytes.
//! In any other run, none of this costs more than a test.

mod chance;
pub mod clock;
pub mod waits;

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_engine::AccessKind;
use strandcheck_report::journal::Fact;
use strandcheck_runtime::raw::{Baton, Turn, World};
use strandcheck_schedule::{Scheduler, Step, Switch};

use super::crossings::{in_turn, watching};
use super::settings::SETTINGS;
use super::stacks::At;
use super::tags::Tag;
use super::{baton, hangs, journal, meetings, sites, steering, threads, trace};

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
    baton::turn_on();
    if journal::has_a_checked_ancestor() {
        chance::keep_real();
        baton::meets_the_outside();
    }
}

/// The thread is about to make an operation of this kind at `address`.
#[inline(never)]
pub fn step(at: At<'_>, kind: AccessKind, address: usize) {
    let site = watching(|thread| sites::site(thread, at, kind)).flatten();
    let Some(site) = site.filter(|&site| !Tag::of(site).is_an_executors()) else { return };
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
    if baton::is_on() {
        hangs::spins::note_work();
        Turn::with(|turn| turn.map(Turn::note_progress));
    }
}
