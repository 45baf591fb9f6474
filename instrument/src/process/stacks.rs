//! The thread's chain of [`Frame`]s, and the names of the calls in it.

use std::ptr;
use std::sync::LazyLock;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use strandcheck_engine::{Context, mix};

use super::hot::hot;
use crate::record::{Frame, Record, Source};
use crate::roles::Call;

/// The most calls of one task that a stack keeps, and the most that are looked at to find them.
const DEEPEST: usize = 192;
const LONGEST_WALK: usize = 4096;

/// The caller of a thread's outermost function.
static OUTERMOST: [usize; size_of::<Frame>() / 8] = [0; _];

// Stable Rust cannot give a thread-local a symbol, so assembly declares it.
std::arch::global_asm!(
    ".pushsection .tdata.__strandcheck_top,\"awT\",@progbits",
    ".globl __strandcheck_top",
    ".balign 8",
    "__strandcheck_top: .quad {}",
    ".popsection",
    sym OUTERMOST,
    options(att_syntax),
);

/// The frame of the instrumented function that has made the newest call.
#[inline(always)]
pub fn top<'call>() -> &'call Frame {
    let top: *const Frame;
    // SAFETY: this is the usual sequence for an executable's thread-local. It points to a frame that is waiting for
    // this call, or to the outermost.
    unsafe {
        std::arch::asm!("mov %fs:__strandcheck_top@tpoff, {}", out(reg) top, options(att_syntax, readonly, nostack, preserves_flags));
        &*top
    }
}

#[inline(always)]
fn set_top(frame: &Frame) {
    // SAFETY: as above, and the callers keep the frame alive for as long as it is the newest.
    unsafe {
        std::arch::asm!("mov {}, %fs:__strandcheck_top@tpoff", in(reg) frame, options(att_syntax, nostack, preserves_flags))
    };
}

/// Runs `work` with a chain of its own. The calls so far belong to `context`.
#[inline(always)]
pub fn as_task(context: Context, work: impl FnOnce()) {
    let (before, first) = (top(), first_frame(context));
    set_top(&first);
    work();
    set_top(before);
}

fn first_frame(context: Context) -> Frame {
    Frame { parent: ptr::null(), call: ptr::null(), path: mix(u64::from(context.number()) + 1) }
}

/// Makes the rest of this thread's calls belong to `context`.
pub fn begin_thread(context: Context) {
    thread_local!(static FIRST: std::cell::Cell<Frame> = const { std::cell::Cell::new(Frame { parent: ptr::null(), call: ptr::null(), path: 0 }) });
    FIRST.set(first_frame(context));
    // SAFETY: the cell lasts as long as the thread, and is not set again.
    FIRST.with(|first| set_top(unsafe { &*first.as_ptr() }));
}

/// Makes the first frame of the task the newest. The next hooked function that calls anything puts its own back.
pub fn forget_calls() {
    // SAFETY: a frame's parent is null, or is waiting for it.
    let frames = std::iter::successors(Some(top()), |frame| unsafe { frame.parent.as_ref() });
    frames.last().inspect(|first| set_top(first));
}

/// Where an instruction is: its record, and the frame of its function's caller.
#[derive(Clone, Copy)]
pub struct At<'call> {
    pub record: *const Record,
    pub caller: &'call Frame,
}

impl At<'_> {
    /// The call that has led to this hook, through code that has none.
    #[inline]
    pub fn newest_call() -> Self {
        let top = top();
        // SAFETY: a frame's parent is null, or is waiting for it.
        Self { record: top.call, caller: unsafe { top.parent.as_ref() }.unwrap_or(top) }
    }

    /// A hash of the instruction, of the calls that led to it, and of its task's context.
    #[inline(always)]
    pub fn key(self) -> u64 {
        self.caller.path.wrapping_add(self.record.addr() as u64)
    }

    pub fn record(self) -> Option<&'static Record> {
        // SAFETY: it is null, or in a table that the pass wrote.
        unsafe { self.record.as_ref() }
    }

    /// The addresses of its record and of those of the calls within its task, innermost first. One that recurs
    /// stands once.
    pub fn calls(self) -> Vec<usize> {
        let (stack, mut calls) = (hot().stack(), Vec::with_capacity(32));
        // A frame that is not further up this thread's stack is a coroutine's, which may be gone.
        let parent = |frame: &&Frame| {
            let is_live = stack.contains(&frame.parent.addr()) && frame.parent > ptr::from_ref(*frame);
            // SAFETY: it is in a part of this thread's stack that is in use.
            is_live.then(|| unsafe { &*frame.parent })
        };
        let frames = std::iter::successors(Some(self.caller), parent).take(LONGEST_WALK);
        for record in
            [self.record].into_iter().chain(frames.map(|frame| frame.call)).take_while(|it| !it.is_null())
        {
            if calls.len() < DEEPEST && !calls.contains(&record.expose_provenance()) {
                calls.push(record.addr());
            }
        }
        calls
    }
}

/// The record at an address that [`At::calls`] gave.
pub fn record(address: usize) -> &'static Record {
    // SAFETY: it is in a table that the pass wrote.
    unsafe { &*ptr::with_exposed_provenance(address) }
}

/// Where those calls are, with the inlined ones.
pub fn sources(calls: &[usize]) -> impl Iterator<Item = Source<'static>> {
    // SAFETY: as in `record`.
    calls.iter().flat_map(|&address| unsafe { record(address).sources() })
}

/// The frames of those calls, with the inlined ones.
pub fn named(calls: &[usize]) -> Vec<&'static Call<'static>> {
    static NAMED: LazyLock<RwLock<FxHashMap<usize, &'static [Call<'static>]>>> =
        LazyLock::new(RwLock::default);
    let frames = |&address: &usize| {
        let known = NAMED.read().get(&address).copied();
        let look_up = || &*sources(&[address]).map(Call::new).collect::<Vec<_>>().leak();
        known.unwrap_or_else(|| *NAMED.write().entry(address).or_insert_with(look_up))
    };
    let mut stack = Vec::with_capacity(4 * calls.len());
    calls.iter().for_each(|call| stack.extend(frames(call)));
    stack
}
