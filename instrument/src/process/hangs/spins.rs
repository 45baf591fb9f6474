//! Proves, in a scheduled run, that a thread goes round a loop which only another thread could end.
//!
//! A long search may also do nothing but load a flag. So in each of two windows of steps that lie far apart, the thread must write
//! nothing but its own frames, and call nothing unseen; its registers, its stack and the values that it reads must all come round again; and no
//! other thread may have done anything in between.

use std::cell::RefCell;
use std::hash::Hasher;

use parking_lot::Mutex;
use rustc_hash::FxHasher;
use strandcheck_engine::{AccessKind, Outcome, Site, Thread};
use strandcheck_runtime::raw::Turn;
use strandcheck_schedule::{Actor, Scheduler};

use super::{Look, tell};
use crate::process::crossings::in_turn;
use crate::process::hot::{hot, stack_pointer};
use crate::process::stacks::At;
use crate::process::{baton, exit, sites};

/// A window begins after each so many steps. A round of the loop has at most a quarter of a window's.
const BETWEEN_WINDOWS: u64 = 1 << 12;
const WINDOW: usize = 64;

#[derive(Default)]
struct Spin {
    steps: u64,
    /// How many of those have changed a word, and what the last has read.
    changes: u64,
    read: u64,
    /// A hash of the thread's state at each step of the window so far.
    window: Vec<u64>,
    /// Whether it has done more than spin since the window began.
    has_worked: bool,
    /// If the last window went round: one of its states, and how much the other threads had done.
    last: Option<(u64, u64)>,
}

thread_local! {
    static SPIN: RefCell<std::mem::ManuallyDrop<Spin>> = RefCell::default();
}

/// The threads that have been proved to spin, each with the scheduler's progress at that time.
static PROVED: Mutex<Vec<(Actor, u64, Site)>> = Mutex::new(Vec::new());

/// The thread is about to make an atomic operation. Below the program's frames are only those of the hook itself.
#[inline(always)]
pub fn before_step(at: At<'_>) {
    let mut registers = [0usize; 6];
    // SAFETY: it stores the registers that calls preserve, and the array has room for them.
    unsafe {
        std::arch::asm!(
            "mov [rax], rbx", "mov [rax + 8], rbp", "mov [rax + 16], r12",
            "mov [rax + 24], r13", "mov [rax + 32], r14", "mov [rax + 40], r15",
            in("rax") &mut registers,
            options(nostack, preserves_flags),
        );
    }
    std::hint::black_box(&registers);
    count(at, stack_pointer());
}

/// The engine's counts would else show in the unused parts of the frames that the program makes next.
#[inline(never)]
pub fn wipe_dead_frames() {
    std::hint::black_box(&mut [0u8; 4 << 10]);
}

/// The same operation has had this outcome.
#[inline(always)]
pub fn after_step(outcome: Outcome, has_changed: bool) {
    if hot().is_watching() {
        if is_sampling() {
            hot().look_beyond_frames();
            wipe_dead_frames();
        }
        SPIN.with_borrow_mut(|spin| {
            (spin.changes, spin.read) = (spin.changes + u64::from(has_changed), outcome.old.unwrap_or(0))
        });
    }
}

/// The thread does something that a spin does not, such as to begin a task or to read the clock.
pub fn note_work() {
    if baton::is_on() {
        SPIN.with(|spin| spin.try_borrow_mut().map(|mut spin| spin.has_worked = true).ok());
    }
}

/// An access has come to the engine. During a window, each has to.
pub fn after_access(writes: bool) {
    if writes {
        note_work();
    }
    if is_sampling() {
        hot().probe.close();
    }
}

/// Whether the hooks are to go on looking at accesses, even if nothing is parallel with them.
pub fn is_sampling() -> bool {
    baton::is_on() && SPIN.with(|spin| spin.try_borrow().is_ok_and(|spin| !spin.window.is_empty()))
}

#[inline(never)]
fn count(at: At<'_>, from: usize) {
    let is_in_a_window = |spin: &mut Spin| {
        spin.steps += 1;
        spin.steps >= BETWEEN_WINDOWS && spin.steps % BETWEEN_WINDOWS < WINDOW as u64
    };
    if hot().is_watching()
        && SPIN.with_borrow_mut(|spin| is_in_a_window(spin))
        && hot().stack().contains(&from)
    {
        in_turn(|turn| SPIN.with_borrow_mut(|spin| spin.sample(turn, at, from)));
    }
}

impl Spin {
    fn sample(&mut self, turn: &Turn, at: At<'_>, from: usize) {
        let (mut state, hot) = (FxHasher::with_seed(self.read as usize), hot());
        for address in (from..hot.end_of_frames()).step_by(size_of::<usize>()) {
            // SAFETY: it is a live word of the stack. The read is volatile since any bytes may be there.
            state.write_usize(unsafe { (address as *const usize).read_volatile() });
        }
        self.has_worked &= !self.window.is_empty();
        self.window.push(state.finish());
        if self.window.len() < WINDOW {
            return;
        }
        // The first steps come before the dead frames have been wiped.
        let window = std::mem::take(&mut self.window).split_off(WINDOW / 4);
        let goes_round = !self.has_worked
            && (1..=WINDOW / 4).any(|round| window[round..] == window[..window.len() - round]);
        let site = Thread::with(|thread| sites::site(thread, at, AccessKind::Call));
        turn.baton().with(|scheduler| {
            let by_others = scheduler.progress().wrapping_sub(self.changes);
            let last = std::mem::replace(&mut self.last, goes_round.then_some((window[0], by_others)));
            let is_the_same =
                last.is_some_and(|(state, then)| goes_round && then == by_others && window.contains(&state));
            site.filter(|_| is_the_same).inspect(|&site| proved(turn.actor(), site, scheduler));
        });
    }
}

/// Ends the process if every thread that can run spins, and nothing else is to come.
fn proved(actor: Actor, site: Site, scheduler: &Scheduler) {
    let proved = &mut *PROVED.lock();
    proved.retain(|&(other, progress, _)| other != actor && progress == scheduler.progress());
    proved.push((actor, scheduler.progress(), site));
    if scheduler.depends_only_on(|ready| proved.iter().any(|it| it.0 == ready)) && !exit::awaits_a_signal() {
        let look = Look::new(|seen, _, _| seen.actor.is_some_and(|actor| scheduler.is_blocked(actor)));
        if look.is_closed() {
            tell(&look.waiters, super::futures::all(), proved.iter().map(|it| it.2));
            exit::end_hung_process();
        }
    }
}
