//! Makes `available_parallelism` say what `--workers` does. It takes the lesser of the thread's cores and its group's quota.

use std::ffi::{CStr, c_char, c_int, c_uint};

use super::crossings::watching;
use super::settings::SETTINGS;
use super::stacks::{self, At};
use crate::roles::Code;

/// The number that these calls are to come to, if they count the cores for the program.
fn wanted(at: At<'_>) -> Option<usize> {
    let workers = SETTINGS.workers?;
    let stack = watching(|_| stacks::named(&at.calls()))?;
    let counts =
        stack.iter().position(|it| it.is(&["available_parallelism"]) || it.source.package == "num_cpus")?;
    let client = stack[counts..].iter().find(|it| !matches!(it.code, Code::Helper | Code::Primitive));
    client.is_some_and(|it| it.code != Code::Harness).then_some(workers)
}

/// The program has been given the set of its cores in `set`.
pub fn replace(at: At<'_>, set: &mut [u8]) {
    if let Some(workers) = wanted(at) {
        set.iter_mut()
            .zip((0..).step_by(8))
            .for_each(|(byte, first)| *byte = ((1u16 << workers.saturating_sub(first).min(8)) - 1) as u8);
    }
}

/// # Safety
/// As for `open64`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_open64(path: *const c_char, flags: c_int, mode: c_uint) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let asks_for_its_group =
            SETTINGS.workers.is_some() && !path.is_null() && CStr::from_ptr(path) == c"/proc/self/cgroup";
        libc::open64(
            if asks_for_its_group && wanted(At::newest_call()).is_some() { c"".as_ptr() } else { path },
            flags,
            mode,
        )
    }
}
