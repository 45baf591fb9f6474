//! The part of Strandcheck that runs inside a checked process.
//!
//! A hook finds its site in `sites`, and passes a typed event to the engine. Findings get their names in `findings`, and leave by
//! the `journal`.
//!
//! Each module uses only those before it. The one tie upwards is [`CHECK`], which any module may use, and which names the
//! `Reporter` in `findings` for the engine to call back.
//!
//! | modules | their one job |
//! |---|---|
//! | `abi`, `image`, `invocation`, `settings`, `journal`, `allocator` | How the process was built and started, and what the checker writes and holds |
//! | `keys`, `hot`, `stacks`, `threads`, `waiters` | The state of each thread: what the fast paths read, its calls, its kind and its wait |
//! | `origins`, `reach`, `bits`, `buffers`, `pipes` | What is known of heap blocks, atomic words, a call's buffers and files |
//! | `places`, `meetings`, `steering` | Names for lines and tests, which tests have tasks that meet, and where tasks are held |
//! | `tags`, `sites`, `states` | What is settled once for each site, and which memory is a loop's state |
//! | `awaits`, `async_tasks` | Where futures wait, and the async tasks that have not been freed |
//! | `baton`, `trace` | Whether a schedule is on, and what it has done |
//! | `lifecycle`, `crossings` | A thread's first and last meeting with the engine, and each way in from the program |
//! | `stops`, `faults`, `signals`, `children`, `exit` | Signals, `fork` and the end of the process |
//! | `groups`, `repeats`, `findings` | From the engine's conflicts to the report's findings |
//! | `hangs`, `scheduling` | Threads that can never go on, and the steps and waits of a scheduled run |
//! | `crews`, `stack_sizes`, `spawning`, `heap`, `cores`, `jumps` | What stands in for the C library's threads, allocator, count of cores and jumps |
//! | `rmw`, `accesses`, `atomics`, `calls` | The pass's hooks |
//! | `nesting`, `forks`, `loops`, `pools` | What the rayon-core replacement calls |
//! | `polls`, `told` | What the rewritten async crates call |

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
mod async_tasks;
mod atomics;
mod awaits;
mod baton;
mod bits;
mod buffers;
mod calls;
mod children;
mod cores;
mod crews;
mod crossings;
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
mod lifecycle;
mod loops;
mod meetings;
mod nesting;
mod origins;
mod pipes;
mod places;
mod polls;
mod pools;
mod reach;
mod repeats;
mod rmw;
mod scheduling;
mod settings;
mod signals;
mod sites;
mod spawning;
mod stack_sizes;
mod stacks;
mod states;
mod steering;
mod stops;
mod tags;
mod threads;
mod told;
mod trace;
mod waiters;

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
