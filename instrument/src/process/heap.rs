//! Allocation. New memory starts with no history, and a free is a write.
//!
//! The pass hooks Rust's allocator calls, whatever the `#[global_allocator]` is, and C's `malloc` is replaced. While
//! an allocator runs the hooks are off, so its own locks and lists order nothing: else any two tasks that allocate would be in order.
//!
//! What a `#[global_allocator]` does to statics is checked all the same, up to the first thing in each call that could order it: an
//! atomic that is not relaxed, a thread-local, or a call that may lock. Nothing that goes unseen can have ordered those accesses. Any other
//! write of its gives a gap, unless it is to the block that the call is about.

use std::ffi::{c_int, c_void};
use std::sync::Once;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_engine::events::{access, memory};
use strandcheck_engine::{AccessKind, Cells, Context, Thread};
use strandcheck_report::GapKind;

use super::allocator::{__libc_calloc, __libc_free, __libc_malloc, __libc_memalign, __libc_realloc};
use super::hot::{hot, quietly, stack_pointer};
use super::image::IMAGE;
use super::stacks::At;
use super::tags::Tag;
use super::{CHECK, lifecycle, origins, sites, steering};
use crate::calls::Effect;
use crate::record::CALL_WORDS;
use crate::roles::Treatment;

/// A larger block is checked against its history only this far when it is freed.
const LARGEST_FREE: usize = 1 << 32;

/// Whether the program's allocator has its heap in a static. The headers of its blocks are then in order by its own locks.
static SERVES_FROM_STATICS: AtomicBool = AtomicBool::new(false);

/// Turns the hooks off for an allocator, which is given back `old`. Returns what [`leave`] needs, if they were on.
#[inline(always)]
fn enter(at: At<'_>, old: Option<(usize, usize)>) -> Option<usize> {
    let hot = hot();
    hot.is_watching().then(|| {
        hot.busy.set(true);
        if let Some((address, size)) = old {
            freeing(at, address, size);
        }
        hot.acts_for_the_program.set(true);
        hot.probe.suspend()
    })
}

/// The allocator has returned `size` bytes at `address`, or nothing.
#[inline(always)]
fn leave(at: At<'_>, suspended: usize, address: usize, size: usize) {
    hot().acts_for_the_program.set(false);
    hot().checks_allocator.set(false);
    // SAFETY: no hook that could end the strand has been let through since `enter`.
    unsafe { hot().probe.reopen(suspended) };
    if address != 0 && size != 0 {
        allocated(at, address, size);
    }
    hot().busy.set(false);
}

#[inline]
fn freeing(at: At<'_>, address: usize, size: usize) {
    let block = address..address + size.min(LARGEST_FREE);
    Thread::if_started(|thread| {
        let site = thread.is_recording().then(|| sites::site(thread, at, AccessKind::Free))??;
        if Tag::of(site).is_steered() {
            steering::arrive(thread, site, block.clone());
        }
        (Tag::of(site).treatment() != Treatment::Ignored)
            .then(|| access::at_site(thread, block.clone(), site, sites::key(at, AccessKind::Free)))
    });
    origins::remove(address, size);
}

#[inline]
fn allocated(at: At<'_>, address: usize, size: usize) {
    // No other block shares a word with one of the C library's, and the word before it has its size.
    let is_the_c_librarys = address == hot().last_block.get();
    let end = if is_the_c_librarys { (address + size).next_multiple_of(8) } else { address + size };
    let noted = Thread::if_started(|thread| {
        let site = sites::site(thread, at, AccessKind::Call)?;
        origins::insert(address, size, site);
        if Tag::of(site).is_an_executors() {
            memory::forget(thread, &CHECK, address..end);
            return Some(());
        }
        memory::allocate(
            thread,
            &CHECK,
            address..end,
            is_the_c_librarys,
            site,
            sites::key(at, AccessKind::Call),
        );
        Some(())
    });
    if noted.flatten().is_none() {
        forget(address, size);
    }
}

/// Whether an access that the program's allocator is about to make is to be checked.
pub fn is_checked_in_allocator(address: usize) -> bool {
    let hot = hot();
    // A handler for a fault in the allocator has a small stack of its own.
    if hot.slots().contains(&address) || !hot.stack().contains(&stack_pointer()) {
        hot.checks_allocator.set(false);
    }
    hot.checks_allocator.get() && IMAGE.whole.contains(&address) && !SERVES_FROM_STATICS.load(Relaxed)
}

/// A write is about to be made with the hooks off.
pub fn skips_a_write(address: usize) {
    /// How far into a block of the C library's a wrapper may keep a header.
    const HEADER: usize = 4096;
    const WHY: &str = "the global allocator has written memory that tasks share, under its own synchronisation; that was not checked";
    let (hot, (start, len)) = (hot(), hot().allocators_block.get());
    let is_private = address.wrapping_sub(start) < len
        || address.wrapping_sub(hot.last_block.get()) < HEADER
        || hot.slots().contains(&address)
        || hot.stack().contains(&address);
    // A handler for a fault in the allocator has a small stack of its own.
    if len != 0 && !is_private && hot.stack().contains(&stack_pointer()) {
        static TOLD: Once = Once::new();
        TOLD.call_once(|| CHECK.gap(GapKind::Uninstrumented, WHY, None, Context::default()));
    }
}

/// Wipes the history of memory that did not come from an allocator.
pub fn forget(address: usize, size: usize) {
    quietly(|| CHECK.forget(address..address.saturating_add(size), &mut Cells::default()));
}

/// Where a call of Rust's allocator keeps what [`enter`] gave. It has at most four arguments.
const WERE_ON: usize = CALL_WORDS - 2;
const SUSPENDED: usize = CALL_WORDS - 1;

#[inline(always)]
pub fn before_allocator(at: At<'_>, effect: Effect, words: &mut [usize; CALL_WORDS]) {
    // The thread's state is not made under `malloc`, since the C library calls that with its own locks held.
    if hot().is_watching() {
        quietly(|| lifecycle::start(hot()));
    }
    let old = matches!(effect, Effect::Reallocate | Effect::Deallocate).then(|| (words[0], words[1]));
    let suspended = enter(at, old);
    if suspended.is_some() {
        hot().allocators_block.set(old.unwrap_or((0, 1)));
    }
    (words[WERE_ON], words[SUSPENDED]) = (suspended.is_some().into(), suspended.unwrap_or(0));
    hot().checks_allocator.set(suspended.is_some());
}

#[inline(always)]
pub fn after_allocator(at: At<'_>, effect: Effect, words: &[usize; CALL_WORDS], block: usize) {
    let size = match effect {
        Effect::Allocate | Effect::AllocateZeroed => words[0],
        Effect::Reallocate => words[3],
        _ => 0,
    };
    if words[WERE_ON] != 0 {
        hot().allocators_block.set((0, 0));
        if IMAGE.whole.contains(&block) && size != 0 {
            SERVES_FROM_STATICS.store(true, Relaxed);
        }
        leave(at, words[SUSPENDED], block, size);
    }
}

/// Calls the C library's allocator. A free covers all of a block that is usable, so all that is wiped.
///
/// # Safety
/// `old` is null, or a live block.
#[inline(always)]
unsafe fn watch(old: *mut c_void, real: impl FnOnce() -> *mut c_void) -> *mut c_void {
    // SAFETY: the caller's promise, and the other block is new.
    let size = |block: *mut c_void| unsafe { libc::malloc_usable_size(block) };
    if !hot().is_watching() {
        // std frees a thread's handle this late. A later block at its address must not pass for it.
        if !old.is_null() && hot().has_ended() {
            quietly(|| origins::remove(old.addr(), size(old)));
        }
        let block = real();
        hot().last_block.set(block.addr());
        return block;
    }
    let at = At::newest_call();
    // A block that the C library made for the engine was never wiped.
    let suspended =
        enter(at, (!old.is_null() && origins::is_start(old.addr())).then(|| (old.addr(), size(old))));
    let block = real();
    suspended.inspect(|&suspended| leave(at, suspended, block.addr(), size(block)));
    block
}

replace! {
    "malloc" => malloc,
    "calloc" => calloc,
    "realloc" => realloc,
    "free" => free,
    "memalign" => memalign,
    "aligned_alloc" => memalign,
    "posix_memalign" => posix_memalign,
}

const NONE: *mut c_void = std::ptr::null_mut();

unsafe extern "C" fn malloc(size: usize) -> *mut c_void {
    // SAFETY: here and below, this is the call that the program made.
    unsafe { watch(NONE, || __libc_malloc(size)) }
}

unsafe extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    // SAFETY: as above.
    unsafe { watch(NONE, || __libc_calloc(count, size)) }
}

unsafe extern "C" fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: as above.
    unsafe { watch(block, || __libc_realloc(block, size)) }
}

unsafe extern "C" fn free(block: *mut c_void) {
    // SAFETY: as above.
    unsafe {
        watch(block, || {
            __libc_free(block);
            NONE
        });
    }
}

unsafe extern "C" fn memalign(align: usize, size: usize) -> *mut c_void {
    // SAFETY: as above.
    unsafe { watch(NONE, || __libc_memalign(align, size)) }
}

unsafe extern "C" fn posix_memalign(out: &mut *mut c_void, align: usize, size: usize) -> c_int {
    if !align.is_power_of_two() || align < size_of::<usize>() {
        return libc::EINVAL;
    }
    // SAFETY: as above.
    let block = unsafe { memalign(align, size) };
    if block.is_null() {
        return libc::ENOMEM;
    }
    *out = block;
    0
}
