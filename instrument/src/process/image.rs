//! Where the executable lies in memory.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
pub struct Image {
    /// What was added to the addresses in the file.
    pub bias: usize,
    pub whole: Range<usize>,
}

pub static IMAGE: LazyLock<Image> = LazyLock::new(|| {
    let mut image = Image::default();
    with_headers(|info, headers| {
        let bias = info.dlpi_addr as usize;
        let span =
            |it: &libc::Elf64_Phdr| bias + it.p_vaddr as usize..bias + (it.p_vaddr + it.p_memsz) as usize;
        let loaded = || headers.iter().filter(|it| it.p_type == libc::PT_LOAD);
        let hull = |a: Range<usize>, b: Range<usize>| a.start.min(b.start)..a.end.max(b.end);
        let constant = loaded().take_while(|it| it.p_flags & libc::PF_W == 0).map(span).reduce(hull);
        let constant = constant.unwrap_or_default();
        CONSTANT[0].store(constant.start, Ordering::Relaxed);
        CONSTANT[1].store(constant.len(), Ordering::Relaxed);
        image = Image { bias, whole: loaded().map(span).reduce(hull).unwrap_or_default() };
    });
    image
});

/// The start and length of the read-only segments.
static CONSTANT: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// Whether nobody can write at `address`.
#[inline]
pub fn is_constant(address: usize) -> bool {
    address.wrapping_sub(CONSTANT[0].load(Ordering::Relaxed)) < CONSTANT[1].load(Ordering::Relaxed)
}

/// Whether a function is one of the C library's.
pub fn is_in_the_c_library(function: usize) -> bool {
    thread_local!(static LAST: std::cell::Cell<(usize, bool)> = const { std::cell::Cell::new((0, false)) });
    if LAST.get().0 != function {
        // SAFETY: zeros are a record, which the call fills in with a path that ends in NUL.
        let path = unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            let is_known =
                libc::dladdr(function as *const c_void, &mut info) != 0 && !info.dli_fname.is_null();
            if is_known { std::ffi::CStr::from_ptr(info.dli_fname).to_bytes() } else { &[] }
        };
        let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        LAST.set((
            function,
            ["libc.", "libm.", "libpthread."].iter().any(|it| name.starts_with(it.as_bytes())),
        ));
    }
    LAST.get().1
}

/// This thread's copy of the executable's thread-locals.
pub fn thread_locals() -> Range<usize> {
    let mut block = 0..0;
    with_headers(|info, headers| {
        let size = headers.iter().find(|it| it.p_type == libc::PT_TLS).map_or(0, |it| it.p_memsz as usize);
        block = info.dlpi_tls_data.addr()..info.dlpi_tls_data.addr() + size;
    });
    block
}

/// Calls `visit` for the executable, which the loader lists first.
fn with_headers<F: FnMut(&libc::dl_phdr_info, &[libc::Elf64_Phdr])>(mut visit: F) {
    unsafe extern "C" fn first<F: FnMut(&libc::dl_phdr_info, &[libc::Elf64_Phdr])>(
        info: *mut libc::dl_phdr_info,
        _size: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid record, and the pointer that it was given.
        unsafe {
            (*visit.cast::<F>())(
                &*info,
                std::slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into()),
            )
        };
        1
    }
    // SAFETY: `visit` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(first::<F>), (&raw mut visit).cast()) };
}
