//! Tells a crash of the checker's from one of the program's, so that the user does not hunt for a bug that is ours.

use std::ffi::{c_int, c_void};

use strandcheck_report::journal::Event;

use super::hot::{hot, is_unchecked};
use super::image::IMAGE;
use super::journal;

pub const FAULTS: [c_int; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];
/// How far from the end of a stack an access that overflows it may be.
const GUARD: usize = 1 << 20;
const LONGEST_MESSAGE: usize = 150;

/// The checker has its own std, so this hook sees none of the program's panics. The process aborts when it returns.
pub fn install() {
    std::panic::set_hook(Box::new(|panic| {
        let place =
            panic.location().map(|it| (it.file().rsplit("/src/").next().unwrap_or_default(), it.line()));
        let (file, line) = place.unwrap_or_default();
        let message = panic.payload().downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.payload().downcast_ref::<&str>().copied()).unwrap_or_default();
        let message = format!("{file}:{line}: {message}").chars().take(LONGEST_MESSAGE).collect();
        journal::write_in_distress(&Event::Panic(message));
    }));
}

/// This thread has got a signal for a fault or an abort. Journals it, and returns true, if the checker was at fault.
///
/// # Safety
/// These are the arguments of a signal's handler.
pub unsafe fn blame(signal: c_int, info: *const libc::siginfo_t, context: *const c_void) -> bool {
    let hot = hot();
    // SAFETY: the caller's promise.
    let Some((info, context)) = (unsafe { info.as_ref().zip(context.cast::<libc::ucontext_t>().as_ref()) })
    else {
        return false;
    };
    // SAFETY: which of these two holds depends on `si_code`, and both are plain numbers.
    let (sender, address) = unsafe { (info.si_pid(), info.si_addr().addr()) };
    let is_from_outside = info.si_code <= 0 && sender as u32 != std::process::id();
    // A program that recurses without end is as likely to run out of stack inside a hook as anywhere.
    let overflows = signal == libc::SIGSEGV && address.abs_diff(hot.stack().start) < GUARD;
    let is_ours = hot.busy.get() && !hot.acts_for_the_program.get() && !is_unchecked();
    if !is_ours || is_from_outside || overflows {
        // The program's own handler runs next, and may abort.
        hot.acts_for_the_program.set(true);
        if overflows {
            // It has only a few KiB of stack, which the engine would use up.
            hot.busy.set(true);
            hot.checks_allocator.set(false);
        }
        return false;
    }
    let instruction = context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize;
    journal::write_in_distress(&Event::Crash {
        signal,
        address: instruction.wrapping_sub(IMAGE.bias) as u64,
    });
    true
}
