//! Signals, and the processes below us.
//!
//! The program stays in our process group, so that it keeps the terminal. That rules out signalling a group,
//! so we find our descendants in `/proc`.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Child, Command, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, mem, ptr};

use libc::{c_int, c_void, pid_t};

/// The last signal that asked us to end, or 0.
static INTERRUPT: AtomicI32 = AtomicI32::new(0);
/// The same, until it is passed on. The terminal signals the whole group, so its Ctrl-C is not put here.
static TO_PASS_ON: AtomicI32 = AtomicI32::new(0);

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    INTERRUPT.store(signal, Relaxed);
    // SAFETY: with `SA_SIGINFO`, the kernel passes a valid `siginfo_t`.
    if signal == libc::SIGHUP || unsafe { (*info).si_code } != libc::SI_KERNEL {
        TO_PASS_ON.store(signal, Relaxed);
    }
}

/// Catches the signals that end a job, and adopts orphans so that they can still be found.
pub fn outlive_children() {
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT] {
        // SAFETY: all zeroes are a valid `sigaction`, and the handler only stores to atomics.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            // Under `nohup` a signal is ignored, and the program must inherit that.
            if action.sa_sigaction != libc::SIG_IGN {
                action.sa_sigaction = on_signal as *const () as usize;
                action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
                libc::sigaction(signal, &action, ptr::null_mut());
            }
        }
    }
    // SAFETY: this `prctl` takes no pointer. If it fails, orphans are merely not waited for.
    unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1 as libc::c_ulong) };
}

pub fn interrupt() -> Option<u8> {
    u8::try_from(INTERRUPT.load(Relaxed)).ok().filter(|&signal| signal != 0)
}

pub fn pass_on_signal() {
    match TO_PASS_ON.swap(0, Relaxed) {
        0 => {}
        signal => signal_all(signal),
    }
}

pub fn stop_all() {
    signal_all(libc::SIGTERM);
}

pub fn kill_all() {
    signal_all(libc::SIGKILL);
}

/// Has the system lay the command's memory out the same each time, if it allows that.
pub fn fix_addresses(command: &mut Command) {
    // SAFETY: `personality` is a plain system call, and so may be made after a `fork`.
    unsafe {
        command.pre_exec(|| {
            libc::personality((libc::personality(0xFFFF_FFFF) | libc::ADDR_NO_RANDOMIZE) as libc::c_ulong);
            Ok(())
        })
    };
}

/// The child gets a group of its own, and dies with the thread that starts it.
pub fn set_apart(command: &mut Command) {
    // SAFETY: `prctl` is a plain system call, and so may be made after a `fork`.
    unsafe {
        command.process_group(0).pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
            Ok(())
        })
    };
}

/// Whether the child ends within `span`. It is not reaped.
pub fn await_end(child: &Child, span: Duration) -> bool {
    let began = Instant::now();
    while began.elapsed() < span {
        // SAFETY: zeros are a `siginfo_t`, which the call fills if the child has ended.
        unsafe {
            let mut info: libc::siginfo_t = mem::zeroed();
            let options = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
            if libc::waitid(libc::P_PID, child.id(), &mut info, options) != 0 || info.si_pid() != 0 {
                return true;
            }
        }
        std::thread::sleep(Duration::from_micros(250));
    }
    false
}

pub fn kill_group(child: &Child) {
    // SAFETY: `kill` takes no pointer, and the child leads a group of its own.
    unsafe { libc::kill(-(child.id() as pid_t), libc::SIGKILL) };
}

pub fn any_left() -> bool {
    !descendants().is_empty()
}

pub fn fatal_signal(status: ExitStatus) -> Option<u8> {
    status.signal().map(|signal| signal as u8)
}

/// Parents come first, so that cargo starts no next test when it sees one die.
fn signal_all(signal: c_int) {
    for pid in descendants() {
        // SAFETY: `kill` takes no pointer, and a pid from `/proc` is positive, so it names one process.
        unsafe { libc::kill(pid, signal) };
    }
}

struct Process {
    pid: pid_t,
    parent: pid_t,
    session: pid_t,
}

/// The live processes below us, but for daemons, such as a compiler cache, which have their own session.
fn descendants() -> Vec<pid_t> {
    let pids = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut all: Vec<_> = pids.filter_map(|entry| live(entry.file_name().to_str()?.parse().ok()?)).collect();
    let Some(us) = live(process::id() as pid_t) else { return Vec::new() };
    all.retain(|process| process.session == us.session);
    let (mut found, mut next) = (vec![us.pid], 0);
    while let Some(&parent) = found.get(next) {
        found.extend(all.extract_if(.., |process| process.parent == parent).map(|process| process.pid));
        next += 1;
    }
    found.split_off(1)
}

fn live(pid: pid_t) -> Option<Process> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The name before the last `)` may hold anything. Then come state, parent, group and session.
    let stat = String::from_utf8_lossy(&stat);
    match stat.rsplit_once(')')?.1.split_whitespace().collect::<Vec<_>>()[..] {
        [state, parent, _, session, ..] if state != "Z" => {
            Some(Process { pid, parent: parent.parse().ok()?, session: session.parse().ok()? })
        }
        _ => None,
    }
}
