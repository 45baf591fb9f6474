//! The part of Strandcheck that runs inside a checked process.
//!
//! The pass's hooks are in `accesses`, `atomics` and `calls`; C's allocator is replaced in `heap`; the rayon-core
//! replacement calls `forks`, `loops` and `pools`. Each finds its site in `sites`, and passes a typed event to the engine.
//! Findings get their names in `findings`, and leave by the `journal`. `hot` holds what the hooks' fast paths need,
//! and says when the program's own code is running.

/// Defines functions of the C library. They are weak, so that a program which defines them too wins.
macro_rules! replace {
    ($($name:literal => $function:path,)*) => {$(
        std::arch::global_asm!(
            concat!(".weak ", $name),
            concat!(".type ", $name, ", @function"),
            concat!($name, ": jmp {}"),
            sym $function,
        );
    )*};
}

/// The C library's own function, where the executable replaces it.
macro_rules! real {
    ($name:literal as $type:ty) => {{
        use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
        static FOUND: AtomicPtr<std::ffi::c_void> = AtomicPtr::new(std::ptr::null_mut());
        if FOUND.load(Relaxed).is_null() {
            FOUND.store(
                $crate::process::hot::quietly(|| libc::dlsym(libc::RTLD_NEXT, $name.as_ptr())),
                Relaxed,
            );
        }
        std::mem::transmute::<*mut std::ffi::c_void, $type>(FOUND.load(Relaxed))
    }};
}

#[path = "../../linked/rayon_core/abi.rs"]
mod abi;
mod accesses;
mod allocator;
mod atomics;
mod bits;
mod buffers;
mod calls;
mod children;
mod cores;
mod crews;
mod exit;
mod faults;
mod findings;
mod forks;
mod groups;
mod hangs;
mod heap;
mod hot;
mod image;
mod invocation;
mod journal;
mod jumps;
mod keys;
mod loops;
mod meetings;
mod nesting;
mod origins;
mod pipes;
mod pools;
mod reach;
mod repeats;
mod rmw;
mod scheduling;
mod settings;
mod signals;
mod sites;
mod stack_sizes;
mod stacks;
mod states;
mod steering;
mod stops;
mod threads;

use std::sync::{Arc, LazyLock};

use strandcheck_engine::Check;

/// The one check of this process.
static CHECK: LazyLock<Arc<Check>> = LazyLock::new(|| {
    let settings = &*settings::SETTINGS;
    let check = Check::new(Arc::new(findings::Reporter), settings.algorithm, settings.memory_limit, None);
    Arc::new(if settings.uses_the_reference { check.by_the_reference() } else { check })
});

#[used]
#[unsafe(link_section = ".init_array.00099")]
static START: extern "C" fn() = {
    extern "C" fn start() {
        hot::quietly(|| {
            LazyLock::force(&image::IMAGE);
            LazyLock::force(&CHECK);
            journal::start();
            faults::install();
            stack_sizes::enlarge_main();
            exit::install();
            children::install();
            scheduling::start();
            hot::process_starts();
        });
    }
    start
};
