//! Where a signal has stopped this thread, by the context that its handler is given.

use std::ffi::{c_int, c_void};

use super::hot::{hot, stack_pointer};
use super::image::IMAGE;
use crate::record::HOOKED;

unsafe extern "C" {
    fn _Unwind_FindEnclosingFunction(after: usize) -> *const [u8; HOOKED.len()];
}

/// The thread's registers, by their numbers. A foreign handler that calls one of ours may pass no context.
fn registers(context: *mut c_void) -> Option<impl Fn(c_int) -> usize> {
    /// The kernel puts the context just above the handler's frame, which may be on a spare stack.
    const NEAR: usize = 512;
    let (here, stack, at) = (stack_pointer(), hot().stack(), context.addr());
    let is_on_the_stack =
        stack.contains(&here) && (here..stack.end - size_of::<libc::ucontext_t>()).contains(&at);
    let is_there = context.cast::<u64>().is_aligned() && (at.wrapping_sub(here) <= NEAR || is_on_the_stack);
    // SAFETY: it is in the live part of the thread's stack; or within the kernel's frame, which is longer than `NEAR`
    // and the registers together.
    is_there.then_some(move |register: c_int| unsafe {
        (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[register as usize] as usize
    })
}

/// Whether it is in a system call, such as that of `raise`. No hook makes one while it changes its probe.
pub fn is_in_a_system_call(context: *mut c_void) -> bool {
    const SYSCALL_LEN: usize = 2;
    // The instruction leaves its return address and the flags in two registers. A call that is to restart has been wound back.
    registers(context).is_some_and(|value| {
        matches!(value(libc::REG_RCX).wrapping_sub(value(libc::REG_RIP)), 0 | SYSCALL_LEN)
            && value(libc::REG_R11) == value(libc::REG_EFL)
    })
}

/// Whether its probe may be half changed. C code in the executable cannot be told from a hook.
pub fn may_be_in_a_hook(context: *mut c_void) -> bool {
    let Some(next) = registers(context).map(|value| value(libc::REG_RIP)) else { return false };
    // SAFETY: the call only searches the unwind tables, and the bytes before a function are in the executable.
    let is_the_programs = || unsafe {
        let function = _Unwind_FindEnclosingFunction(next + 1);
        !function.is_null() && function.sub(1).read() == HOOKED
    };
    hot().looks_at_any() && IMAGE.whole.contains(&next) && (hot().busy.get() || !is_the_programs())
}
