//! The thread that looks for a hang in a run with no schedule.
//!
//! It asks the kernel whether the threads that seem to wait are really asleep, and have not been woken in between. The clock
//! only says when to look: a thread that sleeps, waits with a time-out or does I/O is in no hang.

use std::collections::HashMap;
use std::fs;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Look;
use crate::process::{baton, exit, threads};

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const LOOKS: usize = 4;
/// How long the rest of the program may go on, once some of its threads have hung.
const GRACE: Duration = Duration::from_secs(10);

pub fn start() {
    /// The process that has a watcher.
    static WATCHED: AtomicU32 = AtomicU32::new(0);
    thread_local!(static HAS_ASKED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    if !baton::is_on()
        && !HAS_ASKED.replace(true)
        && WATCHED.swap(std::process::id(), Relaxed) != std::process::id()
    {
        threads::start_own(Box::new(watch));
    }
}

/// If the thread is asleep, how often it has been switched out.
fn sleep_of(id: i32) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/self/task/{id}/status")).ok()?;
    let switches: String = status.lines().filter(|line| line.contains("ctxt_switches")).collect();
    (status.contains("State:\tS") && !switches.is_empty()).then_some(switches)
}

fn watch() {
    let (began, mut reported) = (Instant::now(), None::<Instant>);
    // For each thread, the number of its wait and its sleep, and for how many looks those have lasted.
    let mut last = HashMap::<i32, ((u64, String), usize)>::new();
    while reported.is_none_or(|since| since.elapsed() < GRACE) {
        std::thread::sleep(BETWEEN_LOOKS);
        let before = std::mem::take(&mut last);
        if !Look::new(|_, _, _| true).may_be_a_hang() {
            continue;
        }
        let look = Look::new(|seen, number, wait| {
            let Some(sleep) = (if wait.spins { Some(String::new()) } else { sleep_of(seen.id) }) else {
                return false;
            };
            let now = (number, sleep);
            let looks =
                before.get(&seen.id).filter(|(then, _)| *then == now).map_or(0, |(_, looks)| looks + 1);
            last.insert(seen.id, (now, looks));
            looks >= LOOKS
        });
        match look.report(began.elapsed()) {
            Some(true) => break,
            Some(false) => _ = reported.get_or_insert_with(Instant::now),
            None => {}
        }
    }
    exit::end_hung_process();
}
