//! Signals that interrupt tasks: the program's, and those that the checker sends when the process is to end.

use crate::common::*;

static TICKS: AtomicU64 = AtomicU64::new(0);
static mut PLAIN: u64 = 0;

extern "C" fn tick(_: i32) {
    TICKS.fetch_add(1, SeqCst);
}

fn set_action(signal: i32, handler: usize, flags: i32) -> usize {
    unsafe {
        let (mut new, mut old): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
        (new.sa_sigaction, new.sa_flags) = (handler, flags);
        assert_eq!(libc::sigaction(signal, &new, &mut old), 0);
        old.sa_sigaction
    }
}

/// Runs `work` while a timer interrupts the workers, as a profiler's does.
fn while_ticking(work: &dyn Fn()) {
    join(|| (), || ());
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        libc::sigaddset(&mut set, libc::SIGPROF);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
        let (mut event, mut timer): (libc::sigevent, libc::timer_t) = std::mem::zeroed();
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_SIGNAL, libc::SIGPROF);
        assert_eq!(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer), 0);
        let period = libc::timespec { tv_sec: 0, tv_nsec: 200_000 };
        let times = libc::itimerspec { it_interval: period, it_value: period };
        assert_eq!(libc::timer_settime(timer, 0, &times, std::ptr::null_mut()), 0);
    }
    while TICKS.load(Relaxed) < 1000 {
        work();
    }
}

fn scatter_in_own_rows() {
    let table: Vec<usize> = (0..1usize << 14).map(|it| it.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20).collect();
    vec![vec![0; 1024]; 64].par_iter_mut().enumerate().for_each(|(mut at, row)| {
        for step in 0..1024 {
            at = table[(at + step) % table.len()];
            row[at % 1024] ^= at;
        }
    });
}

// expect: incomplete
pub fn a_timer_set_by_signal_makes_no_race() {
    unsafe { libc::signal(libc::SIGPROF, tick as *const () as usize) };
    while_ticking(&scatter_in_own_rows);
}

// expect: incomplete
pub fn a_timer_set_by_sigaction_makes_no_race() {
    extern "C" fn with_details(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
        assert_eq!(unsafe { (*info).si_signo }, signal);
        tick(signal);
    }
    set_action(libc::SIGPROF, with_details as *const () as usize, libc::SA_SIGINFO | libc::SA_RESTART);
    while_ticking(&scatter_in_own_rows);
}

// expect: data-race
pub fn a_timer_hides_no_race() {
    set_action(libc::SIGPROF, tick as *const () as usize, libc::SA_RESTART);
    let total = cell();
    while_ticking(&|| {
        let add = || unsafe { *total.at(0) += 1 }; // <-
        join(|| (scatter_in_own_rows(), add()), || (add(), scatter_in_own_rows()));
    });
}

// expect: data-race
pub fn a_raised_signal_is_part_of_its_task() {
    extern "C" fn add(_: i32) {
        unsafe { PLAIN += 1 }; // <-
    }
    set_action(libc::SIGUSR1, add as *const () as usize, 0);
    each(2, &|_| _ = unsafe { libc::raise(libc::SIGUSR1) });
}

// expect: clean
pub fn the_program_gets_its_own_handler_back() {
    let handler = black_box(tick as *const () as usize);
    assert_eq!(set_action(libc::SIGUSR1, handler, 0), libc::SIG_DFL);
    each(2, &|_| ());
    unsafe { libc::raise(libc::SIGUSR1) };
    assert_eq!(unsafe { libc::signal(libc::SIGUSR1, handler) }, handler);
    assert_eq!(set_action(libc::SIGUSR1, libc::SIG_IGN, 0), handler);
    assert_eq!(TICKS.load(Relaxed), 1);
}

// expect: no-data-race
pub fn an_exit_that_interrupts_tasks_makes_no_race() {
    // Each call that may end the process has the other threads check their runs, wherever they are.
    std::thread::spawn(|| {
        let arguments = [std::ptr::null()];
        while TICKS.fetch_add(1, Relaxed) < 200 {
            unsafe { libc::execv(c"".as_ptr(), arguments.as_ptr()) };
        }
    });
    while TICKS.load(Relaxed) <= 200 {
        scatter_in_own_rows();
    }
}

// expect: no-data-race
pub fn a_signal_hands_data_over() {
    let (data, mut set) = (cell(), unsafe { std::mem::zeroed::<libc::sigset_t>() });
    unsafe { (libc::sigaddset(&mut set, libc::SIGUSR1), libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut())) };
    let main = unsafe { libc::pthread_self() };
    std::thread::scope(|s| {
        s.spawn(|| unsafe { (*data.at(0) = 1, libc::pthread_kill(main, libc::SIGUSR1)) });
        assert_eq!(unsafe { (libc::sigwait(&set, &mut 0), *data.at(0)) }, (0, 1));
    });
}

// expect: no-data-race
pub fn a_handler_that_interrupts_a_spin_hands_data_over() {
    let (data, main) = (cell(), unsafe { libc::pthread_self() });
    set_action(libc::SIGUSR1, tick as *const () as usize, 0);
    std::thread::scope(|s| {
        s.spawn(|| unsafe { (*data.at(0) = 1, linger(), libc::pthread_kill(main, libc::SIGUSR1)) });
        while TICKS.load(SeqCst) == 0 {}
        assert_eq!(unsafe { *data.at(0) }, 1);
    });
}
