//! One function for each thing that the pass recognises in bitcode. It is compiled to prove a toolchain, and never run.
//! The pass's `features` module says which hooks each function must get.

#![allow(clippy::missing_safety_doc, missing_docs)]

use std::arch::asm;
use std::arch::x86_64::{__m256i, _mm256_mask_i32gather_epi32, _mm256_maskstore_epi32};
use std::sync::atomic::{self, AtomicU32, Ordering};

#[unsafe(no_mangle)]
pub fn loads_and_stores(from: &u32, to: &mut u64) {
    *to = u64::from(*from);
}

#[unsafe(no_mangle)]
pub fn sweeps(numbers: &mut [u64]) {
    numbers.iter_mut().step_by(3).for_each(|number| *number ^= 5);
}

#[unsafe(no_mangle)]
pub unsafe fn copies(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: it is never run.
    unsafe { to.copy_from(from, len) }
}

#[unsafe(no_mangle)]
pub fn constants(index: u8) -> u64 {
    static TABLE: [u64; 4] = [3, 1 << 40, 41, 5 << 50];
    TABLE[usize::from(index % 4)]
}

#[unsafe(no_mangle)]
pub fn atomic_loads(word: &AtomicU32) -> u32 {
    word.load(Ordering::Relaxed)
}

#[unsafe(no_mangle)]
pub fn atomic_updates(word: &AtomicU32) -> u32 {
    word.fetch_min(7, Ordering::AcqRel)
}

#[unsafe(no_mangle)]
pub fn atomic_exchanges(word: &AtomicU32) -> bool {
    word.compare_exchange(0, 1, Ordering::Acquire, Ordering::Relaxed).is_ok()
}

#[unsafe(no_mangle)]
pub fn fences() {
    atomic::fence(Ordering::Acquire);
}

#[unsafe(no_mangle)]
pub fn calls_through_pointers(function: extern "C" fn(*mut u8), at: *mut u8) {
    function(at);
}

#[unsafe(no_mangle)]
pub unsafe fn foreign_calls(at: *mut u8) {
    unsafe extern "C" {
        fn defined_nowhere(at: *mut u8);
    }
    // SAFETY: it is never run.
    unsafe { defined_nowhere(at) }
}

#[unsafe(no_mangle)]
pub unsafe fn inline_assembly(at: *mut u8) {
    // SAFETY: it is never run.
    unsafe { asm!("inc byte ptr [{}]", in(reg) at) }
}

#[unsafe(no_mangle)]
#[target_feature(enable = "avx2")]
#[allow(improper_ctypes_definitions)]
pub unsafe extern "C" fn gathers(base: *const i32, indices: __m256i, mask: __m256i) -> __m256i {
    // SAFETY: it is never run.
    unsafe { _mm256_mask_i32gather_epi32::<4>(indices, base, indices, mask) }
}

#[unsafe(no_mangle)]
#[target_feature(enable = "avx2")]
#[allow(improper_ctypes_definitions)]
pub unsafe extern "C" fn masked_stores(at: *mut i32, mask: __m256i, values: __m256i) {
    // SAFETY: it is never run.
    unsafe { _mm256_maskstore_epi32(at, mask, values) }
}
