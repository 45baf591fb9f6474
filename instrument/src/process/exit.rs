//! The end of the process, however it comes. Findings are in the journal already; what is left is to check the
//! accesses that still wait in the threads' [runs](strandcheck_engine::Runs).

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Once, OnceLock};
use std::time::{Duration, Instant};

use strandcheck_engine::events::{deadlocks, tasks};
use strandcheck_engine::{Context, Thread, forks_are_open, regions_running};
use strandcheck_report::GapKind;
use strandcheck_report::journal::{Event, Fact};
use strandcheck_schedule::{Schedule, Until, Wait};

use super::crossings::in_turn;
use super::faults::{self, FAULTS};
use super::hot::{hot, is_unchecked, quietly};
use super::settings::SETTINGS;
use super::threads::{self, THREADS};
use super::{CHECK, baton, journal, meetings, places, signals, stops, trace};

const ENDINGS: [c_int; 5] = [libc::SIGABRT, libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT];
/// How long the other threads get to check their runs.
const PATIENCE: Duration = Duration::from_millis(500);
/// How often the threads are asked to flush, or where they are. One that is inside a hook or the engine cannot answer.
const ASKINGS: usize = 40;

thread_local! {
    static HAS_SAID_WHERE: Cell<bool> = const { Cell::new(false) };
    /// The last of the `REQUESTS` for which the thread has flushed.
    static ANSWERED: Cell<usize> = const { Cell::new(0) };
}

/// How many loops have split, for the statistics at the end.
pub static LOOPS: AtomicU64 = AtomicU64::new(0);

static BEFORE: OnceLock<Vec<(c_int, libc::sigaction)>> = OnceLock::new();
/// How many threads have been asked to flush and have not yet.
static UNFLUSHED: AtomicUsize = AtomicUsize::new(0);
static REQUESTS: AtomicUsize = AtomicUsize::new(0);
/// Whether a thread has to be asked again, and whether it will not be.
static IS_PUT_OFF: AtomicBool = AtomicBool::new(false);
static IS_LAST_ASKING: AtomicBool = AtomicBool::new(false);
/// Whether the process has been told to stop, so that each thread is to say where it is.
static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn install() {
    extern "C" fn at_exit() {
        if !is_unchecked() {
            linger();
            before_exit_at_once();
        }
    }
    // SAFETY: the handler is a plain function.
    unsafe { libc::atexit(at_exit) };
}

/// The program is over. A seed that may hold a thread back lets those that are left go on for a while, as a slower exit would.
fn linger() {
    let may_linger = SETTINGS.schedule.as_ref().is_some_and(Schedule::may_hold_back);
    in_turn(|turn| {
        trace::AT_EXIT.store(turn.baton().now(), Ordering::Relaxed);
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

/// The program calls `exit`, which runs destructors while the other threads go on.
pub fn before_exit() {
    flush_all(true);
}

/// The process is about to end, or to become another program.
pub fn before_exit_at_once() {
    flush_all(true);
    quietly(|| {
        // A child made by `fork` that has done nothing in parallel has nothing to say.
        if !journal::is_begun() {
            return;
        }
        if forks_are_open() {
            const WHY: &str = "the process left while tasks were running; the rest of them was not checked";
            CHECK.gap(GapKind::ProcessDied, WHY, None, Context::default());
        }
        CHECK
            .unfinished()
            .into_iter()
            .filter(|&root| meetings::is_at_work(root))
            .for_each(|root| meetings::meets(&[], root));
        write_end();
    });
}

/// No thread can go on, and that has been reported.
pub fn end_hung_process() -> ! {
    const FOUND: c_int = 66;
    flush_all(true);
    write_end();
    // SAFETY: it ends the process at once.
    unsafe { libc::_exit(FOUND) }
}

/// Whether the program has a handler for a signal from outside, which may yet wake a thread.
pub fn awaits_a_signal() -> bool {
    let is_ours = |signal: &c_int| FAULTS.contains(signal) || *signal == libc::SIGRTMAX() - 1;
    let handlers = [libc::SIG_DFL, libc::SIG_IGN, last_words as *const () as usize];
    (1..=libc::SIGRTMAX())
        .filter(|signal| !is_ours(signal))
        .any(|signal| !handlers.contains(&action_of(signal).sa_sigaction))
}

fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: zeros are an action, which the call overwrites.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action
    }
}

fn write_end() {
    signals::give_gaps();
    trace::write_survey();
    CHECK.settle_counts();
    CHECK.settle_presumptions();
    let mut stats = CHECK.stats();
    stats.loops = LOOPS.load(Ordering::Relaxed);
    stats.work += 1;
    stats.span += 1;
    journal::write(&Event::End(stats));
}

fn flush_own(are_runs_whole: bool) {
    // If the engine was stopped in mid-step, its state cannot be trusted.
    if !hot().busy.get() {
        let settle = |thread: &mut Thread| {
            if are_runs_whole {
                tasks::settle(thread);
            }
            deadlocks::seek_cycles(thread, true);
            if IS_INTERRUPTED.load(Ordering::Relaxed) && !HAS_SAID_WHERE.replace(true) {
                places::note_position(thread.context());
            }
        };
        quietly(|| Thread::if_started(settle));
    }
}

fn handle(signal: c_int, handler: usize) {
    // SAFETY: zeros are an empty action, and the handlers here take the arguments that `SA_SIGINFO` gives.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_SIGINFO | libc::SA_RESTART);
        // Only a fault may be for want of stack, and the spare stack is small.
        action.sa_flags |= if signal == libc::SIGSEGV { libc::SA_ONSTACK } else { 0 };
        libc::sigaction(signal, &action, std::ptr::null_mut());
    }
}

/// This thread's own runs are left alone unless they are whole, which they are outside a hook.
fn flush_all(are_runs_whole: bool) {
    flush_own(are_runs_whole);
    // A thread checks its runs before it hands the baton over.
    if (baton::is_on() || !regions_running()) && !IS_INTERRUPTED.load(Ordering::Relaxed) {
        return;
    }
    REQUESTS.fetch_add(1, Ordering::Relaxed);
    let start = Instant::now();
    for asking in 1..=ASKINGS {
        // A thread that seems to be in a hook so often is in C code.
        IS_LAST_ASKING.store(asking == ASKINGS, Ordering::Relaxed);
        ask_others();
        while UNFLUSHED.load(Ordering::Acquire) != 0 && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
        if !IS_PUT_OFF.swap(false, Ordering::Relaxed) || start.elapsed() >= PATIENCE {
            return;
        }
        std::thread::sleep(Duration::from_micros(200));
    }
}

fn ask_others() {
    extern "C" fn answer(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
        let request = REQUESTS.load(Ordering::Relaxed);
        if ANSWERED.get() != request {
            if !IS_LAST_ASKING.load(Ordering::Relaxed) && stops::may_be_in_a_hook(context) {
                IS_PUT_OFF.store(true, Ordering::Relaxed);
            } else {
                flush_own(true);
                ANSWERED.set(request);
            }
        }
        UNFLUSHED.fetch_sub(1, Ordering::Release);
    }
    let Some(threads) = THREADS.try_lock_for(PATIENCE) else { return };
    let signal = libc::SIGRTMAX() - 1;
    handle(signal, answer as *const () as usize);
    // SAFETY: a thread leaves the list before it ends, and the list is locked.
    unsafe {
        for &thread in threads.keys().filter(|&&thread| thread != threads::this()) {
            UNFLUSHED.fetch_add(1, Ordering::Relaxed);
            libc::pthread_kill(thread, signal);
        }
    }
}

extern "C" fn last_words(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // Ctrl-C reaches the process twice: from the terminal, and by way of the command.
    if matches!(signal, libc::SIGINT | libc::SIGTERM) && IS_INTERRUPTED.swap(true, Ordering::Relaxed) {
        return;
    }
    let restore = || {
        for (_, action) in BEFORE.get().into_iter().flatten().filter(|(which, _)| *which == signal) {
            // SAFETY: the action is the one that the system gave us.
            unsafe { libc::sigaction(signal, action, std::ptr::null_mut()) };
        }
    };
    let are_runs_whole = FAULTS.contains(&signal) || !stops::may_be_in_a_hook(context);
    let may_be_ours = FAULTS.contains(&signal) || signal == libc::SIGABRT;
    // SAFETY: they are this handler's arguments.
    if may_be_ours && unsafe { faults::blame(signal, info, context) } {
        // The engine's state cannot be trusted, and this thread may be holding its locks.
    } else if IS_INTERRUPTED.load(Ordering::Relaxed) {
        let start = Instant::now();
        for _ in (0..ASKINGS).take_while(|_| start.elapsed() < PATIENCE) {
            flush_all(are_runs_whole);
            std::thread::sleep(Duration::from_millis(2));
        }
    } else {
        restore();
        flush_all(are_runs_whole);
    }
    restore();
    // SAFETY: `info` is the system's.
    unsafe {
        // A fault comes again by itself, when its instruction is run again.
        if !FAULTS.contains(&signal) || (*info).si_code <= 0 {
            libc::raise(signal);
        }
    }
}

/// Catches the signals that end a process. Called when the first thread starts, by when std has set its own handlers.
pub fn catch_signals() {
    static CAUGHT: Once = Once::new();
    CAUGHT.call_once(|| {
        let current = |signal: c_int| (signal, action_of(signal));
        // A program that handles a signal itself is not ended by it.
        let endings =
            ENDINGS.map(current).into_iter().filter(|(_, action)| action.sa_sigaction == libc::SIG_DFL);
        let before = BEFORE.get_or_init(|| FAULTS.map(current).into_iter().chain(endings).collect());
        before.iter().for_each(|&(signal, _)| handle(signal, last_words as *const () as usize));
    });
}
