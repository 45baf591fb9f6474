//! Whether the run has a schedule, and the baton that its threads then pass.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use strandcheck_report::journal::Fact;
use strandcheck_runtime::raw::{Baton, Turn};
use strandcheck_schedule::Scheduler;

use super::hot::quietly;
use super::meetings;
use super::settings::SETTINGS;

/// The key at which async runtimes wait for events that only the process can cause. No program has memory there.
pub const EVENTS: usize = 8;

static BATON: OnceLock<Arc<Baton>> = OnceLock::new();
static IS_ON: AtomicBool = AtomicBool::new(false);

/// The main thread has entered the baton, and the schedule holds from now on.
pub fn turn_on() {
    Turn::with(|turn| turn.map(|turn| BATON.set(turn.baton().clone())));
    IS_ON.store(true, Relaxed);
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

pub fn baton() -> Option<&'static Arc<Baton>> {
    BATON.get().filter(|_| is_on())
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
        quietly(|| {
            baton.with(|scheduler| {
                scheduler.keep_real_time();
                scheduler.wake(EVENTS as u64, usize::MAX);
            });
        });
    }
}
