//! The thread that keeps a baton moving when its holder cannot.
//!
//! It acts only when the program does something that the baton was not told of, or waits for the outside. Only then does a
//! schedule depend on real time. It counts its own ticks and reads no clock, so a stop in a debugger changes nothing.

use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_utils::sync::{Parker, Unparker};
use strandcheck_schedule::Nanoseconds;

use super::{Baton, State};

const TICK: Duration = Duration::from_millis(5);
/// While nobody has the baton.
const IDLE_TICK: Duration = Duration::from_millis(1);
/// For how many ticks a holder may take no step: if it is asleep in the kernel, if the system does not say, if it is excused or
/// another is being held, and if it is running.
const ASLEEP: u32 = 4;
const UNKNOWN: u32 = 100;
const EXCUSED: u32 = 300;
const RUNNING: u32 = 1_000;
/// How far the virtual clock may fall behind half of the real time. A loop that works until a sleeper tells it to stop
/// would otherwise go on for as many rounds as that sleep has steps.
const MOST_LAG: Nanoseconds = 250_000_000;

pub(super) fn start(baton: &Arc<Baton>) -> Unparker {
    let (parker, weak) = (Parker::new(), Arc::downgrade(baton));
    let unparker = parker.unparker().clone();
    baton.world.start_keeper(Box::new(move || Keeper::default().run(&weak, &parker)));
    unparker
}

#[derive(Default)]
struct Keeper {
    /// The scheduler's steps and its time at the last tick.
    steps: u64,
    now: Nanoseconds,
    /// For how many ticks there has been no step, and for how many of the last the holder has been asleep.
    quiet: u32,
    asleep: u32,
    lag: Nanoseconds,
}

/// The letter for a thread's state. The name before it may hold anything.
fn state_of(status: &Path) -> Option<u8> {
    let status = std::fs::read(status).ok()?;
    status.get(status.iter().rposition(|&byte| byte == b')')? + 2).copied()
}

impl Keeper {
    fn run(mut self, baton: &Weak<Baton>, parker: &Parker) {
        let mut tick = Duration::ZERO;
        while let Some(baton) = baton.upgrade() {
            let mut state = baton.lock();
            if baton.world.has_missed_a_wake_up() {
                state.scheduler.wake_all();
            }
            match state.holder {
                Some(_) => self.watch_the_holder(&mut state),
                // Being woken early is no reason to let time pass.
                None if tick != IDLE_TICK => {}
                None => {
                    let span = IDLE_TICK.as_nanos() as Nanoseconds;
                    let span = state.scheduler.until_next_deadline().map_or(span, |left| left.min(span));
                    state.scheduler.pass(span);
                    state.scheduler.stir();
                    baton.world.looks(&state.scheduler);
                    self.lag = 0;
                }
            }
            tick = if state.holder.is_none() { IDLE_TICK } else { TICK };
            state.offer();
            (self.steps, self.now) = (state.scheduler.steps(), state.scheduler.now());
            drop(state);
            drop(baton);
            if tick == IDLE_TICK { std::thread::sleep(tick) } else { parker.park_timeout(tick) }
        }
    }

    fn watch_the_holder(&mut self, state: &mut State) {
        let (Some(holder), holds_any) = (state.holder, state.scheduler.holds_any()) else { return };
        let has_stepped = state.scheduler.steps() != self.steps;
        let Some(thread) = state.thread(holder) else { return };
        let letter = thread.status.as_deref().filter(|_| !has_stepped).and_then(state_of);
        if matches!(letter, Some(b't' | b'T')) {
            return;
        }
        self.quiet = if has_stepped { 0 } else { self.quiet + 1 };
        self.asleep = if letter == Some(b'S') { self.asleep + 1 } else { 0 };
        let patience = match letter {
            _ if thread.is_excused => EXCUSED,
            Some(b'S') if self.asleep >= ASLEEP => 0,
            None if thread.status.is_none() => UNKNOWN,
            _ if holds_any => EXCUSED,
            _ => RUNNING,
        };
        let real = TICK.as_nanos() as Nanoseconds / 2;
        self.lag = (self.lag + real).saturating_sub(state.scheduler.now() - self.now);
        if self.lag > MOST_LAG {
            state.scheduler.pass(self.lag - MOST_LAG);
            state.scheduler.stir();
            self.lag = MOST_LAG;
        }
        if self.quiet > patience {
            let next = state.scheduler.leave(holder);
            state.give_to(next).inspect(|unparker| unparker.unpark());
            (self.quiet, self.asleep) = (0, 0);
        }
    }
}
