//! Carries out the atomic operations that the hooks stand in for.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use strandcheck_engine::Outcome;

use super::hot::for_the_program;
use super::sites;
use crate::record::{Record, Rmw};

/// What an operation of this width makes of `old`; `None` if it writes nothing.
#[inline(always)]
pub fn result(rmw: Rmw, bits: u32, old: u128, operand: u128, expected: u128) -> Option<u128> {
    let signed = |value: u128| (value << (128 - bits)) as i128;
    let new = match rmw {
        Rmw::Load => return None,
        Rmw::CompareExchange if old != expected => return None,
        Rmw::Store | Rmw::Swap | Rmw::CompareExchange => operand,
        Rmw::Add => old.wrapping_add(operand),
        Rmw::Sub => old.wrapping_sub(operand),
        Rmw::And => old & operand,
        Rmw::Nand => !(old & operand),
        Rmw::Or => old | operand,
        Rmw::Xor => old ^ operand,
        Rmw::Max => std::cmp::max_by_key(old, operand, |&it| signed(it)),
        Rmw::Min => std::cmp::min_by_key(old, operand, |&it| signed(it)),
        Rmw::UnsignedMax => old.max(operand),
        Rmw::UnsignedMin => old.min(operand),
    };
    Some(if bits > 64 { new } else { (new as u64 & u64::MAX >> (64 - bits)).into() })
}

/// Carries an operation out, and returns the value that it found.
///
/// # Safety
/// This is the operation that the program asked for.
#[inline(always)]
pub unsafe fn perform(rmw: Rmw, address: usize, len: usize, operand: u64, expected: u64) -> u64 {
    macro_rules! on {
        ($atomic:ty) => {{
            // SAFETY: the caller's promise.
            let word = unsafe { &*(address as *const $atomic) };
            let new = move |old| {
                result(rmw, 8 * len as u32, u128::from(old), operand.into(), 0).map(|new| new as _)
            };
            match rmw {
                Rmw::Load => word.load(SeqCst),
                Rmw::Store | Rmw::Swap => word.swap(operand as _, SeqCst),
                Rmw::Add => word.fetch_add(operand as _, SeqCst),
                Rmw::Sub => word.fetch_sub(operand as _, SeqCst),
                Rmw::CompareExchange => word
                    .compare_exchange(expected as _, operand as _, SeqCst, SeqCst)
                    .unwrap_or_else(|old| old),
                // One that changes nothing need not take the word from the other cores.
                _ => word
                    .fetch_update(SeqCst, SeqCst, |old| new(old).filter(|&new| new != old))
                    .unwrap_or_else(|old| old),
            }
            .into()
        }};
    }
    for_the_program(|| match len {
        1 => on!(AtomicU8),
        2 => on!(AtomicU16),
        4 => on!(AtomicU32),
        _ => on!(AtomicU64),
    })
}

#[inline(always)]
pub fn outcome(record: &Record, rmw: Rmw, old: u128, new: Option<u128>) -> Outcome {
    let failed = (new.is_none() && rmw == Rmw::CompareExchange).then(|| sites::orderings(record)[1]);
    Outcome { old: (rmw != Rmw::Store).then_some(old as u64), new: new.map(|new| new as u64), failed }
}

/// # Safety
/// The word is aligned and may be written, and the processor has `cmpxchg16b`.
pub unsafe fn compare_exchange_wide(word: *mut u128, old: u128, new: u128) -> u128 {
    let (mut low, mut high) = (old as u64, (old >> 64) as u64);
    // SAFETY: the caller's promise. LLVM keeps `rbx` for itself, so it is put back. The intrinsic would be a call
    // to libatomic unless the whole crate were built for the instruction.
    unsafe {
        std::arch::asm!(
            "xchg rsi, rbx",
            "lock cmpxchg16b xmmword ptr [rdi]",
            "mov rbx, rsi",
            in("rdi") word,
            inout("rsi") new as u64 => _,
            in("rcx") (new >> 64) as u64,
            inout("rax") low,
            inout("rdx") high,
            options(nostack),
        );
    }
    u128::from(high) << 64 | u128::from(low)
}
