//! Sees that no thread can ever go on, says what each waits for, and ends the process.
//!
//! The hooks say which threads are in a wait with no time-out. A watcher asks the kernel whether those and the idle
//! workers are really asleep, and have not been woken in between. Then nobody is left to wake them. The clock only
//! says when to look: a thread that sleeps, waits with a time-out or does I/O keeps the program alive.

use std::collections::HashMap;
use std::fs;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::Mutex;
use strandcheck_engine::events::deadlocks;
use strandcheck_engine::{AccessKind, Deadlock, Step};
use strandcheck_report::{Act, DeadlockKind};

use super::hot::{hot, quietly, watching};
use super::stacks::{self, At};
use super::{CHECK, exit, sites};
use crate::roles;

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const LOOKS: usize = 4;

/// One thread, as the watcher sees it.
struct Seen {
    /// Whether the engine or the scheduler is running. It lasts until the thread takes itself off the list.
    busy: &'static AtomicBool,
    /// While it is in a wait with no time-out, what has led to that.
    wait: Mutex<Option<Vec<Step>>>,
}

/// By the kernel's ids.
static THREADS: LazyLock<Mutex<HashMap<i32, Arc<Seen>>>> = LazyLock::new(Mutex::default);
static WAITING: AtomicUsize = AtomicUsize::new(0);
/// The process that has a watcher.
static WATCHED: AtomicU32 = AtomicU32::new(0);

thread_local! {
    static OWN: std::cell::Cell<Option<&'static Seen>> = const { std::cell::Cell::new(None) };
}

fn own_id() -> i32 {
    // SAFETY: it has no preconditions.
    unsafe { libc::gettid() }
}

pub fn thread_begins() {
    let seen = Arc::new(Seen { busy: hot().busy.shared(), wait: Mutex::new(None) });
    // SAFETY: the list holds it until `thread_ends`, which clears this.
    OWN.set(Some(unsafe { &*Arc::as_ptr(&seen) }));
    THREADS.lock().insert(own_id(), seen);
}

pub fn thread_ends() {
    OWN.set(None);
    THREADS.lock().remove(&own_id());
}

/// The thread is about to wait for another, with no time-out.
pub fn before_wait(at: At<'_>) {
    watching(|thread| {
        let site = sites::site(thread, at, AccessKind::Call)?;
        let act = roles::awaited(&stacks::named(&site.info().origin.calls));
        let mut steps =
            if act == Some(Act::Wants) { deadlocks::holder_of_wanted(thread) } else { Vec::new() };
        steps.extend(act.map(|act| Step::at(act, site)));
        if OWN.get()?.wait.lock().replace(steps).is_none() {
            WAITING.fetch_add(1, Relaxed);
        }
        if WATCHED.load(Relaxed) != std::process::id()
            && WATCHED.swap(std::process::id(), Relaxed) != std::process::id()
        {
            start_watcher();
        }
        Some(())
    });
}

pub fn after_call() {
    if WAITING.load(Relaxed) != 0 && quietly(|| OWN.get().and_then(|own| own.wait.lock().take()).is_some()) {
        WAITING.fetch_sub(1, Relaxed);
    }
}

/// It takes none of the program's signals.
fn start_watcher() {
    // SAFETY: zeros are a set of signals, and the thread's own mask is put back.
    unsafe {
        let (mut all, mut before) = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        // With no thread to spare, a hang stays a hang.
        let _ = std::thread::Builder::new().name("strandcheck".into()).spawn(watch);
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
    }
}

/// If every other thread of the process is asleep for good, how often each has been switched out.
fn sleepers() -> Option<Vec<(i32, String)>> {
    let threads = (WAITING.load(Relaxed) != 0).then(|| THREADS.lock())?;
    let waits = |seen: &Arc<Seen>| seen.busy.load(Relaxed) || seen.wait.lock().is_some();
    threads.values().all(waits).then_some(())?;
    let ids =
        fs::read_dir("/proc/self/task").ok()?.map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let look = |id: i32| {
        let status = fs::read_to_string(format!("/proc/self/task/{id}/status")).ok()?;
        let switches: String = status.lines().filter(|line| line.contains("ctxt_switches")).collect();
        (threads.contains_key(&id) && status.contains("State:\tS") && !switches.is_empty())
            .then_some((id, switches))
    };
    ids.filter(|&id| id != Some(own_id())).map(|id| look(id?)).collect()
}

fn watch() {
    hot().busy.set(true);
    let (mut last, mut alike) = (None, 0);
    while alike < LOOKS || exit::awaits_a_signal() {
        std::thread::sleep(BETWEEN_LOOKS);
        let now = sleepers();
        alike = if now.is_some() && now == last { alike + 1 } else { 0 };
        last = now;
    }
    let mut waits: Vec<_> = THREADS.lock().values().filter_map(|seen| seen.wait.lock().clone()).collect();
    waits.sort_by_key(|steps| steps.last().map(|step| (step.act, step.site)));
    waits.dedup();
    CHECK.deadlock(&Deadlock { kind: DeadlockKind::Hang, steps: waits.concat() });
    exit::end_hung_process();
}
