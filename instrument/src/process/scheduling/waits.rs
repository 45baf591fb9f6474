//! The calls that block. A thread that has a turn waits by handing the baton over, and else makes the real call.

use std::cell::Cell;
use std::ffi::{c_int, c_long, c_short};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, timespec};
use strandcheck_engine::Mode;
use strandcheck_runtime::raw::Turn;
use strandcheck_schedule::{Nanoseconds, Scheduler, Step, Until, Wait};

use super::{HAS_MISSED_A_WAKE_UP, clock};
use crate::process::baton::{EVENTS, baton, is_on};
use crate::process::crossings::in_turn;
use crate::process::hangs::{self, spins};
use crate::process::hot::{hot, quietly};
use crate::process::stacks::At;
use crate::process::{pipes, signals, threads, waiters};

thread_local! {
    /// Whether the call that is under way has left its turn or is excused; and whether it has told the baton of a wake-up.
    static IS_OUT: Cell<bool> = const { Cell::new(false) };
    static HAS_WOKEN: Cell<bool> = const { Cell::new(false) };
}

/// The thread is about to block in a call that nothing stands in for. [`after_call`] comes next.
pub fn step_out() {
    IS_OUT.set(in_turn(|turn| turn.step_out()).is_some());
}

pub fn after_call() {
    if is_on() && IS_OUT.take() {
        in_turn(Turn::back);
    }
}

fn fail(errno: c_int) -> c_long {
    // SAFETY: `errno` is this thread's own.
    unsafe { libc::__errno_location().write(errno) };
    -1
}

/// Ends the waits of at most `most` threads at `address`, and returns how many.
pub fn wake(address: usize, most: usize) -> usize {
    let Some(baton) = baton() else { return 0 };
    // This may be a signal's handler on top of the scheduler.
    if hot().busy.get() {
        HAS_MISSED_A_WAKE_UP.store(true, Relaxed);
        return 0;
    }
    quietly(|| baton.with(|scheduler| scheduler.wake(address as u64, most)))
}

/// The program has made this futex call, which may have been in assembly.
pub fn after_futex(address: usize, operation: c_int, count: usize) {
    if !HAS_WOKEN.take() && operation & libc::FUTEX_CMD_MASK == libc::FUTEX_WAKE {
        wake(address, count as u32 as usize);
    }
}

/// The virtual time at which a time-out ends: `time` from now, or when `clock` shows it.
fn deadline(time: &timespec, clock: Option<clockid_t>, now: Nanoseconds) -> Nanoseconds {
    match clock.and_then(|clock| clock::origin(clock, now)) {
        Some(origin) => clock::span(time).saturating_sub(origin),
        None => now.saturating_add(clock::span(time)),
    }
}

/// # Safety
/// As for `syscall`, whose arguments these are.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: the caller's promise.
    let real = |c: usize, d: usize| unsafe { libc::syscall(number, a, b, c, d, e, f) };
    let Some(baton) = baton().filter(|_| number == libc::SYS_futex) else { return real(c, d) };
    let (operation, is_private) =
        (b as c_int & libc::FUTEX_CMD_MASK, b as c_int & libc::FUTEX_PRIVATE_FLAG != 0);
    if !matches!(operation, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET) {
        let is_plain = matches!(operation, libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET);
        let most = if is_plain { c as u32 as usize } else { usize::MAX };
        let woken = wake(a, most);
        HAS_WOKEN.set(true);
        return if woken == most {
            woken as c_long
        } else {
            real(if is_plain { most - woken } else { c }, d) + woken as c_long
        };
    }
    if !hot().is_watching() {
        return real(c, d);
    }
    let by_date = b as c_int & libc::FUTEX_CLOCK_REALTIME != 0;
    let clock = if by_date { libc::CLOCK_REALTIME } else { libc::CLOCK_MONOTONIC };
    // SAFETY: a wait's fourth argument is null or its time-out.
    let (time, clock) =
        (unsafe { (d as *const timespec).as_ref() }, (operation == libc::FUTEX_WAIT_BITSET).then_some(clock));
    let until = |scheduler: &Scheduler| {
        // SAFETY: its first is the word.
        let is_unchanged = unsafe { AtomicU32::from_ptr(a as *mut u32) }.load(Relaxed) == c as u32;
        let deadline = time.map(|time| deadline(time, clock, scheduler.now()));
        is_unchanged.then_some(Wait { deadline, ..Wait::for_key(a as u64) })
    };
    // Another process may wake a word that is not private.
    match is_private.then(|| in_turn(|turn| turn.wait(until))).flatten() {
        Some(Some(true)) => 0,
        Some(Some(false)) => fail(libc::ETIMEDOUT),
        Some(None) => fail(libc::EAGAIN),
        None => {
            let now = quietly(|| baton.now());
            let really = time.zip(clock).map(|(time, clock)| {
                let left = deadline(time, Some(clock), now).saturating_sub(now);
                clock::timespec_of(clock::real(clock).saturating_add(left))
            });
            outside(|| real(c, really.as_ref().map_or(d, |time| std::ptr::from_ref(time).addr())))
        }
    }
}

/// Makes a call that blocks in the kernel, while the other threads go on.
fn outside<R>(call: impl FnOnce() -> R) -> R {
    in_turn(|turn| turn.step_out());
    let result = call();
    in_turn(Turn::back);
    result
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_c_sched_yield() -> c_int {
    // libtest's own thread is to fall asleep before the test begins.
    let offer = |turn: &Turn| (!threads::is_harness()).then(|| turn.yield_now());
    // SAFETY: it has no preconditions.
    let result = in_turn(offer).map_or_else(|| unsafe { libc::sched_yield() }, |_| 0);
    spins::is_sampling().then(spins::wipe_dead_frames);
    result
}

fn sleep(time: Option<&timespec>, clock: Option<clockid_t>, real: impl FnOnce() -> c_int) -> c_int {
    // The program may count on a signal to end the call.
    let is_real = signals::has_handlers() && clock.is_none();
    let Some((time, now)) = time.zip(in_turn(|turn| turn.baton().now())) else { return real() };
    let (until, status) = (deadline(time, clock, now), if is_real { outside(real) } else { 0 });
    if status == 0 {
        in_turn(|turn| turn.wait(|_| Some(Wait::until_time(until))));
    }
    status
}

/// # Safety
/// As for `nanosleep`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { sleep(time.as_ref(), None, || libc::nanosleep(time, left)) }
}

/// # Safety
/// As for `clock_nanosleep`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_clock_nanosleep(
    clock: clockid_t,
    flags: c_int,
    time: *const timespec,
    left: *mut timespec,
) -> c_int {
    let absolute = (flags & libc::TIMER_ABSTIME != 0).then_some(clock);
    // SAFETY: the caller's promise.
    unsafe { sleep(time.as_ref(), absolute, || libc::clock_nanosleep(clock, flags, time, left)) }
}

/// Makes a call that waits for files for this many milliseconds, as a series of looks that do not wait. Time need not keep pace with
/// the outside if it `is_an_executors`, and that watches no file of the program's.
fn poll(milliseconds: c_int, is_an_executors: bool, call: impl Fn(c_int) -> c_int) -> c_int {
    let begin = |turn: &Turn| {
        turn.step(Step { group: None, was_idle: true });
        turn.baton().now()
    };
    let Some(now) = in_turn(begin).filter(|_| milliseconds != 0) else { return call(milliseconds) };
    let deadline = u64::try_from(milliseconds).ok().map(|it| now + it * 1_000_000);
    // The program may count on a signal to end the call.
    while !signals::has_handlers() {
        let wait = match is_an_executors && pipes::are_all_inner() {
            true => Wait { deadline, ..Wait::for_key(EVENTS as u64) },
            false => Wait { key: None, deadline, until: Until::Stirred },
        };
        match call(0) {
            0 if in_turn(|turn| turn.wait(|_| Some(wait))) == Some(Some(true)) => {}
            0 => return call(0),
            ready => return ready,
        }
    }
    outside(|| call(milliseconds))
}

/// # Safety
/// As for `poll`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_poll(
    files: *mut libc::pollfd,
    count: libc::nfds_t,
    milliseconds: c_int,
) -> c_int {
    // SAFETY: the caller's promise.
    poll(milliseconds, false, |milliseconds| unsafe { libc::poll(files, count, milliseconds) })
}

/// # Safety
/// As for `epoll_wait`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_epoll_wait(
    file: c_int,
    events: *mut libc::epoll_event,
    most: c_int,
    milliseconds: c_int,
) -> c_int {
    let is_an_executors = is_on() && hangs::is_an_executors(At::newest_call());
    // SAFETY: the caller's promise.
    poll(milliseconds, is_an_executors, |milliseconds| unsafe {
        libc::epoll_wait(file, events, most, milliseconds)
    })
}

/// The thread is about to read or write `file`, which would block until one of `events`. [`after_call`] comes next.
pub fn before_transfer(file: c_int, events: c_short, flags: c_int) {
    in_turn(|turn| {
        let mut asked = libc::pollfd { fd: file, events, revents: 0 };
        // SAFETY: there is one file to ask about.
        let mut is_ready = || unsafe { libc::poll(&mut asked, 1, 0) } != 0;
        if !pipes::may_block(file) {
            turn.excuse(true);
            return IS_OUT.set(true);
        }
        if is_ready() || flags & libc::MSG_DONTWAIT != 0 || !pipes::is_blocking(file) {
            return;
        }
        if signals::has_handlers() || pipes::has_a_time_out(file) {
            turn.step_out();
            return IS_OUT.set(true);
        }
        while !is_ready() {
            turn.wait(|_| Some(Wait { until: Until::Stirred, ..Wait::default() }));
        }
    });
}

/// Waits until a lock of the C library's is free, so that the call which takes it does not block.
pub fn before_lock(address: usize, mode: Mode) {
    in_turn(|turn| {
        while waiters::is_held_by_another(address, mode) {
            turn.wait(|_| Some(Wait::for_key(address as u64)));
        }
    });
}
