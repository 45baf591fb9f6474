//! Gives every thread more stack than it asks for, so that what fits unchecked fits checked.
//!
//! A hooked function's frame is larger, up to ten times for the smallest. The hooks run on top of the deepest frame, and
//! the C library takes the checker's thread-locals out of the stack too. Untouched stack costs no memory.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;

use strandcheck_engine::Context;
use strandcheck_report::GapKind;

use super::CHECK;
use super::crossings::watching;

const FACTOR: usize = 16;
const FOR_THE_HOOKS: usize = 1 << 20;
/// No stack grows by more than this.
const MOST_ADDED: usize = 4 << 30;

fn enlarged(size: usize) -> usize {
    size.saturating_add(size.saturating_mul(FACTOR - 1).min(MOST_ADDED) + FOR_THE_HOOKS)
}

/// The kernel grows the main stack up to the limit that holds at the time, and leaves at least 128 MiB free below it.
pub fn enlarge_main() {
    /// A child inherits the limit. This keeps a line of checked processes from multiplying it.
    const HIGHEST: usize = 128 << 20;
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each call is given a limit to read or to fill.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_STACK, &mut limit) == 0 {
            let wanted = enlarged(limit.rlim_cur as usize).min(HIGHEST) as u64;
            limit.rlim_cur = limit.rlim_cur.max(wanted.min(limit.rlim_max));
            libc::setrlimit(libc::RLIMIT_STACK, &limit);
        }
    }
}

pub type Routine = extern "C" fn(*mut c_void) -> *mut c_void;
type Create =
    unsafe extern "C" fn(*mut libc::pthread_t, *const libc::pthread_attr_t, Routine, *mut c_void) -> c_int;

replace! {
    "pthread_create" => create_foreign_thread,
}

/// Checked code's own calls do not come this way.
unsafe extern "C" fn create_foreign_thread(
    id: *mut libc::pthread_t,
    attributes: *const libc::pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    const WHY: &str = "foreign code started a thread, which was not checked against the other threads";
    watching(|_| CHECK.gap(GapKind::UnknownThread, WHY, None, Context::default()));
    // SAFETY: this is the foreign code's call.
    unsafe { create_thread(id, attributes, routine, argument) }
}

/// `pthread_create`, with more stack.
///
/// # Safety
/// As for that function.
pub unsafe extern "C" fn create_thread(
    id: *mut libc::pthread_t,
    attributes: *const libc::pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    // SAFETY: the caller's promise. The copy shares what the attributes point to, and is not destroyed.
    unsafe {
        let create = real!(c"pthread_create" as Create);
        let mut larger = attributes.as_ref().copied().unwrap_or_else(|| {
            let mut usual = MaybeUninit::uninit();
            libc::pthread_attr_init(usual.as_mut_ptr());
            usual.assume_init()
        });
        let (mut low, mut own_size, mut asked) = (std::ptr::null_mut(), 0, 0);
        libc::pthread_attr_getstack(&larger, &mut low, &mut own_size);
        libc::pthread_attr_getstacksize(&larger, &mut asked);
        let brings_its_stack = !low.is_null() && low.addr().wrapping_add(own_size) != 0;
        // Address space may be limited, and the thread can still do with less.
        let mut size = enlarged(asked);
        while !brings_its_stack && size > asked {
            libc::pthread_attr_setstacksize(&mut larger, size);
            match create(id, &larger, routine, argument) {
                libc::EAGAIN | libc::ENOMEM => size /= 4,
                status => return status,
            }
        }
        create(id, attributes, routine, argument)
    }
}
