//! Large tables whose pages take no memory until they are used.

use std::alloc::{Layout, alloc_zeroed, handle_alloc_error};

/// # Safety
/// `T` has a size, and all zeros is a `T`.
#[cold]
pub(crate) unsafe fn boxed<T>() -> Box<T> {
    // SAFETY: the caller's promise, and the layout is that of a box.
    unsafe {
        let memory = alloc_zeroed(Layout::new::<T>());
        if memory.is_null() {
            handle_alloc_error(Layout::new::<T>());
        }
        Box::from_raw(memory.cast())
    }
}
