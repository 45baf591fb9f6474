//! The clocks that Rust code reads in a scheduled run. Foreign code keeps the real ones.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, timespec};
use strandcheck_engine::{AccessKind, mix};
use strandcheck_report::journal::Fact;
use strandcheck_schedule::{Nanoseconds, Step};

use crate::process::baton::baton;
use crate::process::crossings::{in_turn, watching};
use crate::process::hot::quietly;
use crate::process::settings::SETTINGS;
use crate::process::stacks::At;
use crate::process::{meetings, sites};

const SECOND: Nanoseconds = 1_000_000_000;

pub fn span(time: &timespec) -> Nanoseconds {
    (time.tv_sec.max(0) as u64).saturating_mul(SECOND).saturating_add(time.tv_nsec.max(0) as u64)
}

pub fn timespec_of(time: Nanoseconds) -> timespec {
    timespec { tv_sec: (time / SECOND) as i64, tv_nsec: (time % SECOND) as i64 }
}

pub fn real(clock: clockid_t) -> Nanoseconds {
    let mut time = timespec_of(0);
    // SAFETY: there is room for the time.
    unsafe { libc::clock_gettime(clock, &mut time) };
    span(&time)
}

/// What a clock shows when the virtual time is 0; `None` if it does not follow that.
pub fn origin(clock: clockid_t, now: Nanoseconds) -> Option<Nanoseconds> {
    static OF_THE_DATE: AtomicU64 = AtomicU64::new(0);
    match clock {
        // It never falls behind the dates of files.
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE => {
            let least = real(libc::CLOCK_REALTIME).saturating_sub(now);
            Some(OF_THE_DATE.fetch_max(least, Relaxed).max(least))
        }
        // Some generators take their seeds from it.
        libc::CLOCK_MONOTONIC
        | libc::CLOCK_MONOTONIC_RAW
        | libc::CLOCK_MONOTONIC_COARSE
        | libc::CLOCK_BOOTTIME => Some(SECOND + mix(SETTINGS.chance) % SECOND),
        _ => None,
    }
}

/// The program has read `clock` into `time`.
pub fn replace(at: At<'_>, clock: clockid_t, time: &mut timespec) {
    static SKEW: AtomicU64 = AtomicU64::new(0);
    let Some(baton) = baton() else { return };
    in_turn(|turn| turn.step(Step { group: None, was_idle: true }));
    let site = watching(|thread| sites::site(thread, at, AccessKind::Call)).flatten();
    let is_the_programs = site.is_some_and(|site| !site.info().role.is_inner);
    quietly(|| {
        if is_the_programs {
            meetings::note(Fact::ReadsTheClock);
            baton.keep();
        }
        let now = baton.now();
        let skew = match is_the_programs && SETTINGS.skews {
            true => SKEW.fetch_add(SECOND + mix(now ^ SETTINGS.chance) % SECOND, Relaxed),
            false => 0,
        };
        origin(clock, now)
            .inspect(|origin| *time = timespec_of(origin.saturating_add(now).saturating_add(skew)));
    });
}
