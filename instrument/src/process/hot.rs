//! The thread-local state that the hooks' fast paths read.
//!
//! # A task's own frames
//!
//! Frames that a task has made itself are reached only by it and, between a fork and its join, by its
//! descendants. The task's own accesses to them are in series with all of those, so they are not checked.
//! Descendants' accesses are, and their history is wiped when the next task starts over the same frames.
//!
//! That ends when the frames *escape*: when the task starts a thread, or passes a pointer into them to a parallel task. To pass a pointer on,
//! the task must first *expose* that pointer, by storing it outside its own frames, and then release or spawn.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

use strandcheck_engine::events::{memory, worker};
use strandcheck_engine::{Context, Probe, Thread};
use strandcheck_report::GapKind;

use super::CHECK;
use super::keys::Keys;

/// All zeros is a thread on which nothing is checked. Fields are cells, since hooks change them under us.
#[repr(C)]
pub struct Hot {
    /// An access is looked at if its address, less `window`, is below `window_len`, wrapping round.
    window: Cell<usize>,
    window_len: Cell<usize>,
    /// The program's thread-local block.
    slots: Span,
    /// Whether the engine or the allocator is running, so that hooks must do nothing.
    pub busy: Flag,
    /// Whether what runs with the hooks off is the program's own doing: its allocator, a handler, an atomic operation.
    pub acts_for_the_program: Flag,
    /// Whether the program's allocator is running, and has done nothing so far that could order it.
    pub checks_allocator: Cell<bool>,
    /// While it runs, the address and the size of the block that it was given back, or else a byte at 0. At any other time the size is 0.
    pub allocators_block: Cell<(usize, usize)>,
    pub state: Cell<State>,
    /// Whether it is a pool's worker, and whether the threads that it starts are.
    pub is_worker: Cell<bool>,
    pub starting_workers: Cell<bool>,
    /// Whether it has polled an async task.
    pub is_a_host: Cell<bool>,
    /// The task's own frames are those below `base`, which is below `task_base` if some have escaped.
    base: Cell<usize>,
    task_base: Cell<usize>,
    /// The lowest and the highest address in its own frames that it has exposed and that has not yet escaped; or 0.
    exposed: Span,
    /// Frames at this address and above may have a history.
    dirty: Cell<usize>,
    stack: Span,
    /// The address of the C library's `errno`.
    pub errno: Cell<usize>,
    /// The last block that the C library's allocator has returned.
    pub last_block: Cell<usize>,
    pub probe: Probe,
    pub ignored: Keys,
    /// The atomic operations that are mere accesses unless their words have been released.
    pub mere: Keys,
}

/// A flag that only its own thread changes.
pub struct Flag(AtomicBool);

impl Flag {
    #[inline(always)]
    pub fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, value: bool) {
        self.0.store(value, Ordering::Relaxed);
    }

    #[inline(always)]
    pub fn replace(&self, value: bool) -> bool {
        let before = self.get();
        self.set(value);
        before
    }

    pub fn shared(&self) -> &AtomicBool {
        &self.0
    }
}

struct Span(Cell<usize>, Cell<usize>);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum State {
    New = 0,
    Running,
    Ended,
}

thread_local! {
    static HOT: Hot = const {
        Hot {
            window: Cell::new(0),
            window_len: Cell::new(0),
            slots: Span(Cell::new(0), Cell::new(0)),
            busy: Flag(AtomicBool::new(false)),
            acts_for_the_program: Flag(AtomicBool::new(false)),
            checks_allocator: Cell::new(false),
            allocators_block: Cell::new((0, 0)),
            state: Cell::new(State::New),
            is_worker: Cell::new(false),
            starting_workers: Cell::new(false),
            is_a_host: Cell::new(false),
            base: Cell::new(0),
            task_base: Cell::new(0),
            exposed: Span(Cell::new(0), Cell::new(0)),
            dirty: Cell::new(0),
            stack: Span(Cell::new(0), Cell::new(0)),
            errno: Cell::new(0),
            last_block: Cell::new(0),
            probe: Probe::new(),
            mere: Keys::new(),
            ignored: Keys::new(),
        }
    };
}

static STARTED: AtomicBool = AtomicBool::new(false);
/// Whether the process is a [child](super::children) that runs unchecked.
pub static IS_UNCHECKED: AtomicBool = AtomicBool::new(false);

/// Until this is called, the C library is still starting, and nothing is watched.
pub fn process_starts() {
    STARTED.store(true, Ordering::Relaxed);
}

#[inline(always)]
pub fn is_unchecked() -> bool {
    IS_UNCHECKED.load(Ordering::Relaxed)
}

/// This thread's state.
#[inline(always)]
pub fn hot() -> &'static Hot {
    // SAFETY: it has no destructor, so it lasts as long as the thread. It is not `Sync`, so the reference stays here.
    HOT.with(|hot| unsafe { &*std::ptr::from_ref(hot) })
}

#[inline(always)]
pub fn stack_pointer() -> usize {
    let pointer: usize;
    // SAFETY: it only reads a register.
    unsafe { std::arch::asm!("mov {}, rsp", out(reg) pointer, options(nomem, nostack, preserves_flags)) };
    pointer
}

/// Runs `work` with the hooks off.
#[inline(always)]
pub fn quietly<R>(work: impl FnOnce() -> R) -> R {
    let hot = hot();
    let was = hot.busy.replace(true);
    compiler_fence(Ordering::SeqCst);
    let result = work();
    compiler_fence(Ordering::SeqCst);
    hot.busy.set(was);
    result
}

/// Does something that the program has asked for, so that a crash in it is the program's.
#[inline(always)]
pub fn for_the_program<R>(work: impl FnOnce() -> R) -> R {
    let flag = &hot().acts_for_the_program;
    let was = flag.replace(true);
    compiler_fence(Ordering::SeqCst);
    let result = work();
    compiler_fence(Ordering::SeqCst);
    flag.set(was);
    result
}

impl Hot {
    #[inline(always)]
    pub fn is_watching(&self) -> bool {
        !self.busy.get()
            && match self.state.get() {
                State::Running => true,
                State::New => STARTED.load(Ordering::Relaxed),
                State::Ended => false,
            }
    }

    /// Whether the thread is in its last destructors, which no hook sees.
    pub fn has_ended(&self) -> bool {
        !self.busy.get() && self.state.get() == State::Ended
    }

    /// The thread has met the engine, with this stack and this block of thread-locals.
    pub fn set_bounds(&self, stack: Range<usize>, slots: Range<usize>) {
        [&self.base, &self.task_base, &self.dirty].iter().for_each(|cell| cell.set(stack.end));
        for (Span(start, end), range) in [(&self.stack, stack), (&self.slots, slots)] {
            start.set(range.start);
            end.set(range.end);
        }
        self.follow(false);
    }

    #[inline(always)]
    pub fn stack(&self) -> Range<usize> {
        self.stack.0.get()..self.stack.1.get()
    }

    /// The task's own frames are those below this.
    #[inline(always)]
    pub fn base(&self) -> usize {
        self.base.get()
    }

    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.slots.0.get()..self.slots.1.get()
    }

    #[inline(always)]
    pub fn looks_at(&self, address: usize) -> bool {
        address.wrapping_sub(self.window.get()) < self.window_len.get()
    }

    /// Whether no edge of the window or of the thread-local block lies within `bytes`.
    #[inline(always)]
    pub fn treats_alike(&self, bytes: Range<usize>) -> bool {
        let edges = [
            self.window.get(),
            self.window.get().wrapping_add(self.window_len.get()),
            self.slots().start,
            self.slots().end,
        ];
        edges.iter().all(|edge| edge.wrapping_sub(bytes.start + 1) >= bytes.len().wrapping_sub(1))
    }

    #[inline(always)]
    pub fn looks_at_any(&self) -> bool {
        self.window_len.get() != 0
    }

    /// Lets through all but the task's own frames; or else a worker's thread-locals alone; or nothing.
    #[inline]
    pub fn follow(&self, recording: bool) {
        let (stack, base) = (self.stack(), self.base.get());
        let (start, end) = match () {
            () if is_unchecked() => (0, 0),
            () if recording && (stack.start..=stack.end).contains(&base) => (base, stack.start),
            () if self.is_worker.get() => (self.slots().start, self.slots().end),
            () => (0, 0),
        };
        self.window.set(start);
        self.window_len.set(end.wrapping_sub(start));
    }

    /// Where the thread's frames end. Its thread-locals, ours among them, may lie above them.
    pub fn end_of_frames(&self) -> usize {
        if self.stack().contains(&self.slots().start) { self.slots().start } else { self.stack().end }
    }

    /// Lets all but the thread's frames through, until [`Hot::follow`] is next called.
    pub fn look_beyond_frames(&self) {
        self.probe.close();
        let start = self.base.get().min(self.end_of_frames());
        self.window.set(start);
        self.window_len.set(self.stack().start.wrapping_sub(start));
    }

    /// Lets nothing through, and returns what [`Hot::reopen`] needs.
    #[inline(always)]
    pub fn shut(&self) -> usize {
        self.window_len.replace(0)
    }

    #[inline(always)]
    pub fn reopen(&self, len: usize) {
        self.window_len.set(len);
    }

    /// Notes that any live frame may have a history.
    #[inline]
    pub fn mark_frames_dirty(&self) {
        self.dirty.set(self.dirty.get().min(stack_pointer()).max(self.stack().start));
    }

    /// Whether `address` is in the task's own frames, or in the unused stack below them.
    #[inline(always)]
    pub fn owns(&self, address: usize) -> bool {
        (self.stack.0.get()..self.base.get()).contains(&address)
    }

    /// The task has stored this address, which it owns, where another task could come by it.
    #[inline(always)]
    pub fn expose(&self, address: usize) {
        let Span(lowest, highest) = &self.exposed;
        lowest.set(if highest.get() == 0 { address } else { address.min(lowest.get()) });
        highest.set(address.max(highest.get()));
    }

    /// The same for each such address in these bytes of the task's live frames.
    #[inline]
    pub fn expose_behind(&self, bytes: Range<usize>) {
        const WORD: usize = size_of::<usize>();
        let (live, end) = (stack_pointer()..self.base.get(), bytes.end.min(self.stack().end));
        for address in (bytes.start.max(self.stack().start).next_multiple_of(WORD)
            ..end.saturating_sub(WORD - 1))
            .step_by(WORD)
        {
            // SAFETY: it is a part of this thread's stack that the program uses. The read is volatile since another thread may be writing.
            let value = unsafe { (address as *const usize).read_volatile() };
            if live.contains(&value) {
                self.expose(value);
            }
        }
    }

    /// The task is about to release or to spawn. Its frames are checked from the lowest exposed address up. [`Hot::follow`] must come next.
    #[inline(always)]
    pub fn let_frames_escape(&self) {
        if self.exposed.1.get() != 0 {
            self.let_exposed_escape();
        }
    }

    #[inline(never)]
    fn let_exposed_escape(&self) {
        /// To look for pointers in more bytes than this is not worth it.
        const SEARCHED: usize = 4096;
        let (Span(lowest, highest), before) = (&self.exposed, self.base.get());
        // Addresses from `before` up are those of a task that has forked this one.
        let (top, here) = (highest.get(), stack_pointer().max(self.stack().start));
        while highest.replace(0) >= here && lowest.get() < self.base.get() {
            let escaped = lowest.get().max(here)..self.base.get();
            self.base.set(if escaped.len() > SEARCHED { here } else { escaped.start });
            self.mark_frames_dirty();
            // What has escaped may point further down.
            self.expose_behind(if escaped.len() > SEARCHED { 0..0 } else { escaped });
        }
        if top >= before {
            [before, top].into_iter().for_each(|address| self.expose(address));
        }
    }

    /// The task starts something that may have borrowed any of its locals.
    pub fn let_all_frames_escape(&self) {
        self.expose(stack_pointer() + 256);
        self.let_frames_escape();
    }

    /// Runs a task whose own frames are those below `base`, or else below here. `task` is given its context.
    #[inline(always)]
    pub fn with_own_frames(&self, base: Option<usize>, task: impl FnOnce(Context)) {
        let saved = (self.base.get(), self.task_base.get(), self.window.get(), self.window_len.get());
        let here = stack_pointer();
        self.task_base.set(base.filter(|base| (here..self.stack().end).contains(base)).unwrap_or(here));
        let context = Thread::with(|thread| {
            self.take_back_frames(thread);
            // The task may access the frames above its own.
            self.dirty.set(self.dirty.get().min(self.base.get()).max(self.stack().start));
            if !self.stack().contains(&here) {
                const WHY: &str = "a task ran on a stack that its thread was not started with, such as a \
                                   coroutine's; its accesses were not checked";
                CHECK.gap(GapKind::Limit, WHY, None, thread.context());
            }
            if base.is_none() {
                worker::begin_job(thread);
            }
            self.follow(thread.is_recording());
            thread.context()
        });

        task(context);

        // This may have run while another task waited, which will now make frames of its own here.
        if base.is_none() {
            Thread::with(|thread| self.take_back_frames(thread));
        }
        // The task before may have let frames escape that are deeper than this one's were.
        self.dirty.set(self.dirty.get().min(saved.0).max(self.stack().start));
        self.base.set(saved.0);
        self.task_base.set(saved.1);
        self.window.set(saved.2);
        self.window_len.set(saved.3);
    }

    /// One task is over and the next begins: all the frames below its base are its own, and have no history.
    #[inline(always)]
    pub fn take_back_frames(&self, thread: &mut Thread) {
        if self.dirty.get() < self.task_base.get() || self.base.get() != self.task_base.get() {
            self.wipe_frames(thread);
        }
    }

    #[inline(never)]
    fn wipe_frames(&self, thread: &mut Thread) {
        let base = self.task_base.get();
        self.base.set(base);
        self.follow(thread.is_recording());
        if self.dirty.get() < base && self.stack().contains(&base) {
            quietly(|| memory::forget(thread, &CHECK, self.dirty.replace(base) & !7..base & !7));
        }
    }
}
