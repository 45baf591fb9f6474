//! `longjmp`, by which C libraries such as Lua and libpng leave a callback.
//!
//! The callback's frames are then gone, and no hooked function has returned to say so. C code may call the next callback,
//! or `malloc`, before one does.

use std::ffi::{c_int, c_void};

use super::stacks;

macro_rules! jumps {
    ($($name:literal $symbol:literal => $function:ident,)*) => {$(
        replace! { $name => $function, }

        unsafe extern "C" fn $function(target: *mut c_void, value: c_int) -> ! {
            stacks::forget_calls();
            // SAFETY: this is the call that the program made.
            unsafe { real!($symbol as unsafe extern "C" fn(*mut c_void, c_int) -> !)(target, value) }
        }
    )*};
}

jumps! {
    "longjmp" c"longjmp" => long_jump,
    "_longjmp" c"_longjmp" => plain_jump,
    "siglongjmp" c"siglongjmp" => jump_with_mask,
    "__longjmp_chk" c"__longjmp_chk" => fortified_jump,
}
