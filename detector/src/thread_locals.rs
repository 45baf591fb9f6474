//! Recognising an address in this thread's own thread-local storage.

/// Whether `address` is inside one of this thread's `thread_local!` variables.
#[cfg(all(target_os = "linux", any(target_env = "gnu", target_env = "musl"), not(miri)))]
pub(crate) fn contain(address: usize) -> bool {
    use std::cell::Cell;
    use std::ffi::{c_int, c_void};

    thread_local! {
        /// The start and size of the block that holds this variable, and so all that are linked with it.
        static BLOCK: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    }

    unsafe extern "C" fn visit(module: *mut libc::dl_phdr_info, size: usize, _: *mut c_void) -> c_int {
        if size < size_of::<libc::dl_phdr_info>() {
            return 1;
        }
        // SAFETY: the loader passes a whole description, with that many program headers.
        let (module, headers) = unsafe {
            (&*module, std::slice::from_raw_parts((*module).dlpi_phdr, usize::from((*module).dlpi_phnum)))
        };
        let start = module.dlpi_tls_data.addr();
        let size = headers.iter().find(|it| it.p_type == libc::PT_TLS).map_or(0, |it| it.p_memsz as usize);
        let is_ours = BLOCK.with(|block| std::ptr::from_ref(block).addr()).wrapping_sub(start) < size;
        if is_ours {
            BLOCK.set(Some((start, size)));
        }
        is_ours.into()
    }

    if BLOCK.get().is_none() {
        BLOCK.set(Some((0, 0)));
        // SAFETY: `visit` has the signature that the loader calls, ignores the data, and does not unwind.
        unsafe { libc::dl_iterate_phdr(Some(visit), std::ptr::null_mut()) };
    }
    BLOCK.get().is_some_and(|(start, size)| address.wrapping_sub(start) < size)
}

/// Other platforms do not tell where the storage is.
#[cfg(not(all(target_os = "linux", any(target_env = "gnu", target_env = "musl"), not(miri))))]
pub(crate) fn contain(_address: usize) -> bool {
    false
}
