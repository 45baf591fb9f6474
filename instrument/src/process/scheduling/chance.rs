//! Random bytes that follow the seed, so that hash tables and generators repeat with the schedule.

use std::cell::Cell;
use std::ffi::c_uint;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_schedule::Random;

use crate::process::crossings::in_turn;
use crate::process::settings::SETTINGS;

static KEEPS_REAL: AtomicBool = AtomicBool::new(false);

/// Two children of one parent must not draw the same names.
pub fn keep_real() {
    KEEPS_REAL.store(true, Relaxed);
}

replace! {
    "getrandom" => getrandom,
}

/// # Safety
/// As for the C library's function.
unsafe extern "C" fn getrandom(bytes: *mut u8, len: usize, flags: c_uint) -> isize {
    thread_local!(static DRAWS: Cell<u64> = const { Cell::new(0) });
    // SAFETY: the caller's promise.
    let filled = unsafe { libc::syscall(libc::SYS_getrandom, bytes, len, flags) } as isize;
    // std asks with flags for its hash tables.
    if filled > 0 && (flags != 0 || !KEEPS_REAL.load(Relaxed)) {
        in_turn(|turn| {
            // Each thread has numbers of its own, whatever the order in which they draw.
            let purpose = (u64::from(turn.actor().0) + 1) << 32 | DRAWS.replace(DRAWS.get() + 1);
            let mut random = Random::new(SETTINGS.chance, purpose);
            // SAFETY: the system has just filled them.
            for chunk in unsafe { std::slice::from_raw_parts_mut(bytes, filled as usize) }.chunks_mut(8) {
                chunk.copy_from_slice(&random.number().to_le_bytes()[..chunk.len()]);
            }
        });
    }
    filled
}
