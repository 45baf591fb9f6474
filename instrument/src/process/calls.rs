//! The hooks before and after a call into code that has none: the allocator, the C library, or anything foreign.

use std::cell::Cell;
use std::ffi::c_int;

use strandcheck_engine::events::{items, locks};
use strandcheck_engine::{AccessKind, Mode, Site, Thread, mix};
use strandcheck_report::GapKind;
use strandcheck_report::journal::Fact;

use super::buffers::{self, Values};
use super::crossings::{synchronising, uses_the_thread, watching};
use super::hot::{hot, quietly};
use super::scheduling::{self, clock, waits};
use super::stacks::{self, At};
use super::tags::Tag;
use super::{
    CHECK, accesses, baton, cores, exit, hangs, heap, image, meetings, pipes, signals, sites, spawning,
    threads,
};
use crate::calls::{self, Effect, KNOWN, Known, Patience};
use crate::record::{CALL_WORDS, Frame, HOOKED, Instruction, Record};
use crate::roles::{Code, Treatment};

type Words = [usize; CALL_WORDS];

#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_before(record: &Record, caller: &Frame, words: &mut Words) {
    let at = At { record, caller };
    match record.instruction {
        Instruction::Known if usize::from(record.detail) < calls::ALLOCATOR => {
            heap::before_allocator(at, KNOWN[usize::from(record.detail)].effect, words);
        }
        _ if !hot().is_watching() => hot().checks_allocator.set(false),
        // SAFETY: these are the call's own arguments.
        Instruction::Known => unsafe { before(at, &KNOWN[usize::from(record.detail)], words) },
        Instruction::Assembly => unseen(at, || "inline assembly that may touch memory".to_owned()),
        // A function of Rust's that only has a plain name; or one of the C library's that is given no memory.
        _ if words[1] != 0 || (record.detail == 0 && image::is_in_the_c_library(words[0])) => {}
        // SAFETY: the record is that of a foreign call.
        _ => unseen(at, || format!("the foreign function `{}`", unsafe { record.callee() })),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_after(record: &Record, caller: &Frame, words: &Words, result: isize) {
    let (at, known) = (At { record, caller }, &KNOWN[usize::from(record.detail)]);
    if usize::from(record.detail) < calls::ALLOCATOR {
        heap::after_allocator(at, known.effect, words, result as usize);
    } else if hot().is_watching() {
        // SAFETY: these are the call's own arguments and result, and `errno` is this thread's own.
        unsafe {
            let errno = *libc::__errno_location();
            after(at, known, words, result);
            *libc::__errno_location() = errno;
        }
    }
}

/// The program is about to call `function` through a pointer, with these two arguments first.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_indirect(
    record: &Record,
    caller: &Frame,
    function: *const [u8; HOOKED.len()],
    first: usize,
    second: usize,
) {
    const PAGE: usize = 4096;
    if !hot().looks_at_any() {
        return;
    }
    let is_mapped = function.addr() % PAGE >= HOOKED.len() || image::IMAGE.whole.contains(&function.addr());
    // SAFETY: the bytes before the code are on its page, or in the executable.
    let is_hooked = is_mapped && unsafe { function.sub(1).read() } == HOOKED;
    // The `getrandom` crate, which seeds most generators, looks this one up.
    if function.addr() == (libc::getrandom as *const ()).addr() {
        accesses::unhooked(At { record, caller }, first, second, true);
    } else if !is_hooked && (record.detail != 0 || !quietly(|| image::is_in_the_c_library(function.addr()))) {
        unseen(At { record, caller }, || "a foreign function through a pointer".to_owned());
    }
}

/// A parallel task runs something that no hook sees into.
fn unseen(at: At<'_>, what: impl FnOnce() -> String) {
    thread_local!(static TOLD: [Cell<u64>; 32] = const { [const { Cell::new(0) }; 32] });
    hangs::spins::note_work();
    watching(|thread| {
        if thread.is_recording()
            && TOLD.with(|told| told[mix(at.key()) as usize % 32].replace(at.key())) != at.key()
        {
            let message = format!("a parallel task ran {}, whose accesses cannot be seen", what());
            let site = sites::site(thread, at, AccessKind::Call).filter(|site| !site.info().role.is_inner);
            site.inspect(|&site| CHECK.gap(GapKind::Uninstrumented, &message, Some(site), thread.context()));
        }
    });
}

/// Calls `with` on the site of a call that synchronises, unless that is to be ignored.
fn at_site(at: At<'_>, with: impl FnOnce(&mut Thread, Site)) {
    synchronising(|thread| {
        let site = sites::site(thread, at, AccessKind::Call)
            .filter(|&site| Tag::of(site).treatment() != Treatment::Ignored);
        site.map(|site| with(thread, site))
    });
}

fn release(at: At<'_>, address: usize) {
    at_site(at, |thread, site| {
        hot().let_frames_escape();
        locks::release(thread, address, site);
    });
}

fn acquire(address: usize) {
    synchronising(|thread| locks::acquire(thread, address));
}

fn receive(file: i32) {
    pipes::word_of(file).inspect(|&word| acquire(word));
    // It may be a `signalfd`.
    signals::have_been_sent().then(|| acquire(pipes::SIGNALS));
}

fn unlock(address: usize) {
    synchronising(|thread| {
        hot().let_frames_escape();
        locks::unlock(thread, address);
    });
    waits::wake(address, usize::MAX);
}

fn lock(at: At<'_>, address: usize, mode: Mode) {
    at_site(at, |thread, site| locks::lock(thread, address, mode, site));
}

/// # Safety
/// As [`buffers::ranges`].
unsafe fn check_buffers(at: At<'_>, known: &Known, values: Values<'_>) {
    let is_due = |buffer: &&calls::Buffer| buffers::is_known_early(buffer) == values.result.is_none();
    // A failed call may have been given a bad pointer.
    for buffer in
        known.buffers.iter().filter(is_due).filter(|_| hot().looks_at_any() && values.result != Some(-1))
    {
        // SAFETY: the caller's promise.
        unsafe {
            buffers::ranges(buffer, values, |bytes| {
                accesses::unhooked(at, bytes.start, bytes.len(), buffer.writes)
            })
        };
    }
}

/// # Safety
/// The program is about to call the function with these arguments.
unsafe fn before(at: At<'_>, known: &Known, arguments: &[usize]) {
    // SAFETY: the caller's promise.
    unsafe { check_buffers(at, known, Values { arguments, result: None }) };
    if baton::is_on() && !known.names.contains(&"sched_yield") {
        hangs::spins::note_work();
    }
    let (file, flags) = (arguments[0] as i32, |at: Option<usize>| at.map_or(0, |at| arguments[at] as i32));
    // To the scheduler all files are one word.
    let is_on_a_file = match known.effect {
        Effect::Send(_) => file > libc::STDERR_FILENO,
        effect => matches!(effect, Effect::Open(_) | Effect::ChangeFiles | Effect::Outside),
    };
    if is_on_a_file && baton::is_on() {
        scheduling::step(at, AccessKind::Call, 0);
    }
    match known.effect {
        Effect::Send(_) | Effect::Close => {
            if let Effect::Send(at) = known.effect {
                waits::before_transfer(file, libc::POLLOUT, flags(at));
            }
            let word =
                if known.effect == Effect::Close { pipes::word_at_close(file) } else { pipes::word_of(file) };
            word.inspect(|&word| release(at, word));
        }
        Effect::Receive(at) => waits::before_transfer(file, libc::POLLIN, flags(at)),
        Effect::AwaitEvents if (arguments[3] as i32) < 0 => hangs::before_events(at),
        Effect::Accept => waits::before_transfer(file, libc::POLLIN, 0),
        Effect::Open(at) if flags(Some(at)) & libc::O_ACCMODE == libc::O_RDONLY => {}
        Effect::Open(_) | Effect::ChangeFiles | Effect::Outside => {
            if known.effect != Effect::Outside {
                // SAFETY: the caller's promise.
                unsafe { pipes::words_of_names(known, arguments, true) }.for_each(|word| release(at, word));
            }
            // Its site says that tasks may meet there.
            watching(|thread| sites::site(thread, at, AccessKind::Call));
            baton::meets_the_outside();
        }
        Effect::Lock(mode, patience) => {
            if baton::is_on() {
                scheduling::step(at, AccessKind::Call, arguments[0]);
            }
            match patience {
                Patience::None => {}
                Patience::Limited => waits::step_out(),
                Patience::Endless => {
                    hangs::before_lock(at, arguments[0], mode);
                    waits::before_lock(arguments[0], mode);
                }
            }
        }
        Effect::AskForThread => _ = watching(uses_the_thread),
        Effect::SendSignal => {
            signals::note_sending();
            release(at, pipes::SIGNALS);
        }
        Effect::Control if !pipes::is_a_lock(flags(Some(1))) => {}
        Effect::LockFile | Effect::Control => {
            pipes::word_of_a_lock(file).inspect(|&word| release(at, word));
            waits::step_out();
        }
        Effect::Block | Effect::Await | Effect::AwaitSignal => waits::step_out(),
        Effect::JoinThread => {
            hangs::before_join(at, arguments[0] as libc::pthread_t);
            spawning::await_end(arguments[0] as libc::pthread_t);
        }
        Effect::Unlock => unlock(arguments[0]),
        Effect::Wait => {
            unlock(arguments[1]);
            waits::step_out();
        }
        Effect::Post => release(at, arguments[0]),
        // SAFETY: the caller's promise.
        Effect::SystemCall => unsafe { before_system_call(at, arguments) },
        Effect::Opaque => unseen(at, || format!("`{}` or its like", known.names[0])),
        Effect::Unwind => {
            watching(items::unwind);
            meetings::note(Fact::Panics);
        }
        Effect::Exit => exit::before_exit(),
        Effect::ExitAtOnce => exit::before_exit_at_once(),
        _ => {}
    }
}

/// # Safety
/// As for [`before`].
unsafe fn before_system_call(at: At<'_>, arguments: &[usize]) {
    match (arguments[0] as i64, calls::of_system_call(arguments[0] as u64)) {
        // SAFETY: the caller's promise.
        (_, Some(known)) => unsafe { before(at, known, &arguments[1..]) },
        (libc::SYS_futex, _) if is_a_wait(arguments[2]) => {
            // Another process may wake a word that is not private.
            // libtest's time-out only prints that a test is slow.
            let is_endless = arguments[4] == 0 || threads::is_harness() || hangs::is_an_idle_spare(at);
            if arguments[2] as i32 & libc::FUTEX_PRIVATE_FLAG != 0 && is_endless {
                hangs::before_futex(at, arguments[1]);
            }
        }
        (libc::SYS_futex, _) if is_the_programs(at) => release(at, pipes::word_beside(arguments[1])),
        (
            libc::SYS_futex | libc::SYS_getpid | libc::SYS_lseek | libc::SYS_madvise | libc::SYS_mprotect,
            _,
        ) => {}
        _ if !is_the_programs(at) => {}
        (number, _) => unseen(at, || format!("the system call {number}")),
    }
}

fn is_a_wait(operation: usize) -> bool {
    matches!(operation & 127, it if it == libc::FUTEX_WAIT as usize || it == libc::FUTEX_WAIT_BITSET as usize)
}

/// Whether a call is made by neither std nor a known primitive. Those order all that matters by their atomics.
fn is_the_programs(at: At<'_>) -> bool {
    quietly(|| stacks::named(&[at.record.addr()]).first().is_none_or(|call| call.code == Code::Program))
}

/// # Safety
/// The program has called the function with these arguments.
unsafe fn after(at: At<'_>, known: &Known, arguments: &[usize], result: isize) {
    waits::after_call();
    if matches!(
        known.effect,
        Effect::SystemCall | Effect::JoinThread | Effect::Lock(..) | Effect::SlowPath | Effect::AwaitEvents
    ) {
        hangs::after_call();
    }
    let is_mapped = result > 0;
    match known.effect {
        Effect::Map if is_mapped => heap::forget(result as usize, arguments[1]),
        Effect::Remap if is_mapped => {
            let kept = if result as usize == arguments[0] { arguments[1] } else { 0 };
            heap::forget(result as usize + kept, arguments[2].saturating_sub(kept));
        }
        Effect::Receive(_) if result >= 0 => receive(arguments[0] as i32),
        Effect::Poll if result > 0 => {
            // SAFETY: the call has filled the list.
            let files =
                unsafe { std::slice::from_raw_parts(arguments[0] as *const libc::pollfd, arguments[1]) };
            files.iter().filter(|it| it.revents & !libc::POLLOUT != 0).for_each(|it| receive(it.fd));
        }
        Effect::Watch if arguments[1] as i32 == libc::EPOLL_CTL_DEL => pipes::unwatch(arguments[2] as i32),
        Effect::Watch if result == 0 => {
            let is_a_runtimes = quietly(|| {
                stacks::named(&at.calls())
                    .iter()
                    .any(|it| it.code == Code::Executor && it.is_in("runtime/builder.rs"))
            });
            // SAFETY: the call has read the event.
            pipes::watch(
                arguments[2] as i32,
                unsafe { *(arguments[3] as *const libc::epoll_event) }.u64,
                is_a_runtimes,
            );
            waits::wake(baton::EVENTS, usize::MAX);
        }
        Effect::Send(_) => _ = waits::wake(baton::EVENTS, usize::MAX),
        Effect::AwaitEvents if result > 0 => {
            // SAFETY: the call has filled that many.
            let events = unsafe {
                std::slice::from_raw_parts(arguments[1] as *const libc::epoll_event, result as usize)
            };
            let readable = events.iter().filter(|it| it.events != libc::EPOLLOUT as u32);
            readable.flat_map(|it| pipes::watched(it.u64)).for_each(receive);
        }
        // SAFETY: the call has filled the array.
        Effect::Pair if result == 0 => pipes::connect(unsafe { *(arguments[3] as *const [i32; 2]) }),
        Effect::ReadClock if result == 0 => {
            hangs::note_clock();
            // SAFETY: the call has filled the time.
            clock::replace(at, arguments[0] as i32, unsafe { &mut *(arguments[1] as *mut libc::timespec) });
        }
        Effect::CountCores if result == 0 => {
            // SAFETY: the call has filled the set.
            cores::replace(at, unsafe {
                std::slice::from_raw_parts_mut(arguments[2] as *mut u8, arguments[1])
            });
        }
        Effect::SystemCall if arguments[0] as i64 == libc::SYS_futex => {
            waits::after_futex(arguments[1], arguments[2] as i32, arguments[3]);
            if result == 0 && is_a_wait(arguments[2]) && is_the_programs(at) {
                acquire(pipes::word_beside(arguments[1]));
            }
        }
        Effect::Lock(mode, _) if result == 0 => lock(at, arguments[0], mode),
        Effect::SlowPath => {
            let taken =
                quietly(|| stacks::named(&[at.record.addr()]).last()?.slow_path()?.taken(result & 1 != 0));
            if let Some((argument, mode)) = taken {
                at_site(at, |thread, site| locks::handed(thread, arguments[argument], mode, site));
            }
        }
        Effect::Wait => lock(at, arguments[1], Mode::Exclusive),
        Effect::Await if result == 0 => acquire(arguments[0]),
        Effect::Open(_) | Effect::ChangeFiles | Effect::FindFiles => {
            // SAFETY: the caller's promise.
            unsafe { pipes::words_of_names(known, arguments, false) }.for_each(acquire);
        }
        Effect::AwaitSignal => acquire(pipes::SIGNALS),
        Effect::Control if !pipes::is_a_lock(arguments[1] as i32) => {}
        Effect::LockFile | Effect::Control if result == 0 => {
            _ = pipes::word_of_a_lock(arguments[0] as i32).map(acquire)
        }
        Effect::JoinThread if result == 0 => spawning::joined(at, arguments[0] as libc::pthread_t),
        Effect::SystemCall => {
            // SAFETY: the caller's promise.
            calls::of_system_call(arguments[0] as u64)
                .inspect(|known| unsafe { after(at, known, &arguments[1..], result.max(-1)) });
        }
        _ => {}
    }
    // SAFETY: the caller's promise.
    unsafe { check_buffers(at, known, Values { arguments, result: Some(result) }) };
}

/// The pass sends the program's calls of `signal` here.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_signal(signal: c_int, handler: usize) -> usize {
    // SAFETY: this is the program's call, with its handler inside ours.
    signals::handler_of(unsafe { libc::signal(signal, signals::relay_of(signal, handler)) })
}

/// And those of `sigaction`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_c_sigaction(
    signal: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    for (address, writes) in [(new.addr(), false), (old.addr(), true)].into_iter().filter(|it| it.0 != 0) {
        accesses::unhooked(At::newest_call(), address, size_of::<libc::sigaction>(), writes);
    }
    // SAFETY: as above. Each pointer is null or to an action, and the call has filled `old` if it succeeds.
    unsafe {
        let new = new
            .as_ref()
            .map(|new| libc::sigaction { sa_sigaction: signals::relay_of(signal, new.sa_sigaction), ..*new });
        let status = libc::sigaction(signal, new.as_ref().map_or(std::ptr::null(), std::ptr::from_ref), old);
        if status == 0 && !old.is_null() {
            (*old).sa_sigaction = signals::handler_of((*old).sa_sigaction);
        }
        status
    }
}
