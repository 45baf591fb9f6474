//! One baton among real threads: only the thread that has it runs, and a [`Scheduler`] says who gets it next.
//!
//! A thread takes part through its [`Turn`]. It offers the baton at each step that others can see, and hands it over in
//! place of blocking. If it blocks in some other way, or spins out of sight, the `keeper` takes the baton from it, and it
//! asks for the baton again at its next step.
//!
//! # Memory ordering
//!
//! The baton is passed by unparking, so all that one holder did happens before all that the next does.

mod keeper;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crossbeam_utils::sync::{Parker, Unparker};
use strandcheck_schedule::{Actor, Nanoseconds, Schedule, Scheduler, Step, Switch, Wait};

/// How many steps may pass between two of the world's looks.
const BETWEEN_LOOKS: u64 = 1 << 12;

/// What a baton needs of the program around it.
pub trait World: Send + Sync {
    /// The running thread is about to hand the baton over, or to keep it by a `switch` of the policy's.
    fn passes(&self, _switch: Option<Switch>, _has_held_back: bool) {}

    /// A chance to see that some threads can never go on. It comes whenever all wait, and now and then otherwise.
    fn looks(&self, _scheduler: &Scheduler) {}

    /// Whether a wake-up has been made, since this was last asked, that the baton could not be told of.
    fn has_missed_a_wake_up(&self) -> bool {
        false
    }

    /// Starts a thread that is no part of the program.
    fn start_keeper(&self, keeper: Box<dyn FnOnce() + Send>) {
        // With no thread to spare, the baton still serves threads that only wait through it.
        let _ = std::thread::Builder::new().name("strandcheck".into()).spawn(keeper);
    }
}

/// The right to run, for the threads of one schedule.
pub struct Baton {
    state: Mutex<State>,
    world: Box<dyn World>,
    keeper: OnceLock<Unparker>,
}

struct State {
    scheduler: Scheduler,
    holder: Option<Actor>,
    /// By their actors' numbers; `None` once a thread has ended.
    threads: Vec<Option<Thread>>,
    looked_at: u64,
}

struct Thread {
    unparker: Unparker,
    /// Where the system says whether it is asleep.
    status: Option<PathBuf>,
    /// Whether it is in a call that may block for a while, but not for another of the program's threads.
    is_excused: bool,
}

/// One thread's part in a baton.
pub struct Turn {
    baton: Arc<Baton>,
    actor: Actor,
    parker: Parker,
}

thread_local! {
    static CURRENT: Cell<*const Turn> = const { Cell::new(ptr::null()) };
}

impl Baton {
    /// A new baton, and the turn of the thread that has it first.
    pub fn start(schedule: &Schedule, world: Box<dyn World>) -> Ticket {
        let state = State {
            scheduler: Scheduler::new(schedule),
            holder: Some(Actor::FIRST),
            threads: Vec::new(),
            looked_at: 0,
        };
        let baton = Arc::new(Self { state: Mutex::new(state), world, keeper: OnceLock::new() });
        let turn = baton.turn(&mut baton.lock(), Actor::FIRST);
        turn.parker.unparker().unpark();
        Ticket(Some(turn))
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn turn(self: &Arc<Self>, state: &mut State, actor: Actor) -> Turn {
        let parker = Parker::new();
        state.threads.push(Some(Thread {
            unparker: parker.unparker().clone(),
            status: None,
            is_excused: false,
        }));
        Turn { baton: self.clone(), actor, parker }
    }

    /// Changes the scheduler from any thread, and gives the baton to whoever can now run if nobody has it.
    pub fn with<R>(&self, change: impl FnOnce(&mut Scheduler) -> R) -> R {
        let mut state = self.lock();
        let result = change(&mut state.scheduler);
        state.offer();
        result
    }

    /// The virtual time.
    pub fn now(&self) -> Nanoseconds {
        self.lock().scheduler.now()
    }

    /// Starts the keeper, unless it is running. A thread that is alone needs it only once it uses the clock.
    pub fn keep(self: &Arc<Self>) -> &Unparker {
        self.keeper.get_or_init(|| keeper::start(self))
    }
}

impl State {
    fn thread(&mut self, actor: Actor) -> Option<&mut Thread> {
        self.threads[actor.0 as usize].as_mut()
    }

    /// If nobody has the baton, gives it to whoever can run.
    fn offer(&mut self) {
        if self.holder.is_none() {
            let next = self.scheduler.pick();
            self.give_to(next).inspect(|unparker| unparker.unpark());
        }
    }

    /// Returns what lets the new holder run.
    fn give_to(&mut self, next: Option<Actor>) -> Option<Unparker> {
        self.holder = next;
        Some(self.thread(next?)?.unparker.clone())
    }
}

impl Turn {
    /// Calls `with` on this thread's turn, if it has entered one.
    #[inline]
    pub fn with<R>(with: impl FnOnce(Option<&Self>) -> R) -> R {
        // SAFETY: the pointer is set only while the turn is boxed, and `leave` is not called from within `with`.
        with(unsafe { CURRENT.get().as_ref() })
    }

    /// Its baton.
    pub fn baton(&self) -> &Arc<Baton> {
        &self.baton
    }

    /// Its number.
    pub fn actor(&self) -> Actor {
        self.actor
    }

    /// The key that is woken when the thread of this actor ends.
    fn end_of(actor: Actor) -> u64 {
        u64::MAX - u64::from(actor.0)
    }

    fn another(&self) -> Self {
        let mut state = self.claim();
        let actor = state.scheduler.add();
        let turn = self.baton.turn(&mut state, actor);
        drop(state);
        self.baton.keep();
        turn
    }

    /// The thread is done, and hands the baton over for good.
    ///
    /// # Safety
    /// This is not called from within [`Turn::with`].
    pub unsafe fn exit() {
        let turn = CURRENT.replace(ptr::null());
        if !turn.is_null() {
            // SAFETY: it is the box from `Ticket::enter`, and the caller's promise leaves no reference to it.
            let turn = unsafe { Box::from_raw(turn.cast_mut()) };
            let mut state = turn.claim();
            state.threads[turn.actor.0 as usize] = None;
            state.scheduler.wake(Self::end_of(turn.actor), usize::MAX);
            let next = state.scheduler.end(turn.actor);
            turn.hand_over(state, next);
        }
    }

    /// The thread has no more part in its baton, which is in a state that cannot be trusted: as in a child made by `fork`.
    pub fn abandon() {
        CURRENT.set(ptr::null());
    }

    /// The state, once this thread has the baton. It has, unless it has been away.
    #[inline]
    fn claim(&self) -> MutexGuard<'_, State> {
        loop {
            let mut state = self.baton.lock();
            if state.holder == Some(self.actor) {
                return state;
            }
            state.scheduler.come_back(self.actor);
            state.offer();
            drop(state);
            self.parker.park();
        }
    }

    /// Gives the baton to `next`, which may be this thread. Returns whether it was not.
    #[inline]
    fn hand_over(&self, mut state: MutexGuard<'_, State>, next: Option<Actor>) -> bool {
        let (switch, owed) = (state.scheduler.take_switch(), state.scheduler.take_time_owed());
        let (leaves, steps) = (next != Some(self.actor), state.scheduler.steps());
        if next.is_none() || steps - state.looked_at >= BETWEEN_LOOKS {
            state.looked_at = steps;
            self.baton.world.looks(&state.scheduler);
        }
        if !leaves && switch.is_none() && owed == 0 {
            return false;
        }
        let has_held_back = state.scheduler.has_held_back();
        let unparker = state.give_to(next).filter(|_| leaves);
        // The next holder sleeps until the time that is owed has passed.
        next.and_then(|next| state.thread(next)).into_iter().for_each(|thread| thread.is_excused = owed != 0);
        drop(state);
        self.baton.world.passes(switch, has_held_back);
        if owed != 0 {
            std::thread::sleep(Duration::from_nanos(owed));
        }
        match unparker {
            Some(unparker) => unparker.unpark(),
            None if leaves => self.baton.keep().unpark(),
            None => {}
        }
        leaves
    }

    #[inline]
    fn decide(&self, ask: impl FnOnce(&mut Scheduler, Actor) -> Option<Actor>) {
        let mut state = self.claim();
        let next = ask(&mut state.scheduler, self.actor);
        if self.hand_over(state, next) {
            self.parker.park();
        }
    }

    /// The thread is about to do something that others can see.
    #[inline]
    pub fn step(&self, step: Step) {
        self.decide(|scheduler, actor| Some(scheduler.step(actor, step)));
    }

    /// The thread has started the one of this actor, which is no pool's worker.
    pub fn has_started(&self, child: Actor) {
        self.decide(|scheduler, actor| Some(scheduler.start(actor, child)));
    }

    /// The thread has nothing to do for now.
    pub fn yield_now(&self) {
        self.decide(|scheduler, actor| Some(scheduler.yield_now(actor)));
    }

    /// Waits, unless `wait` gives nothing. That is asked with the baton in hand and with wake-ups kept out. Returns whether it
    /// has waited and was then woken, rather than timed out.
    pub fn wait(&self, wait: impl FnOnce(&Scheduler) -> Option<Wait>) -> Option<bool> {
        let mut has_waited = false;
        self.decide(|scheduler, actor| {
            let Some(wait) = wait(scheduler) else { return Some(actor) };
            has_waited = true;
            scheduler.wait(actor, wait)
        });
        has_waited.then(|| !self.baton.lock().scheduler.has_timed_out(self.actor))
    }

    /// Waits for the thread of `other` to exit.
    pub fn join(&self, other: Actor) {
        while self.claim().thread(other).is_some() {
            self.wait(|_| Some(Wait::for_key(Self::end_of(other))));
        }
    }

    /// The thread is about to block in a way that the baton cannot stand in for. The others run until it is [back](Turn::back).
    pub fn step_out(&self) {
        let mut state = self.claim();
        let next = state.scheduler.leave(self.actor);
        self.hand_over(state, next);
    }

    /// Waits for the baton, if the thread has lost it.
    pub fn back(&self) {
        self.excuse(false);
    }

    /// Says whether the thread is in a call that may block for a while, but not for another of the program's threads. The keeper
    /// then waits longer, which keeps the schedule repeatable.
    pub fn excuse(&self, is_excused: bool) {
        self.claim().thread(self.actor).into_iter().for_each(|thread| thread.is_excused = is_excused);
    }

    /// The thread has begun a task or a fork.
    pub fn note_progress(&self) {
        self.claim().scheduler.note_progress(self.actor);
    }
}

/// The turn of a thread that is about to be started, if the thread that starts it has one.
#[derive(Default)]
pub struct Ticket(Option<Turn>);

impl Ticket {
    /// For a thread that this one starts.
    pub fn take() -> Self {
        Self(Turn::with(|turn| turn.map(Turn::another)))
    }

    /// The new thread's number.
    pub fn actor(&self) -> Option<Actor> {
        self.0.as_ref().map(Turn::actor)
    }

    /// Makes the turn this thread's, and waits for the baton. The thread must [exit](Turn::exit) before it ends.
    pub fn enter(mut self) {
        let Some(turn) = self.0.take() else { return };
        assert!(CURRENT.get().is_null(), "a thread takes part in one schedule at a time");
        turn.parker.park();
        let status =
            std::fs::read_link("/proc/thread-self").ok().map(|own| Path::new("/proc").join(own).join("stat"));
        turn.baton.lock().thread(turn.actor).into_iter().for_each(|thread| thread.status.clone_from(&status));
        CURRENT.set(Box::into_raw(Box::new(turn)));
    }

    /// Runs `body` in the turn.
    pub fn run<R>(self, body: impl FnOnce() -> R) -> R {
        struct Exit;
        impl Drop for Exit {
            fn drop(&mut self) {
                // SAFETY: `body` is over, and with it every call of `with` since the turn was entered.
                unsafe { Turn::exit() };
            }
        }
        let has_turn = self.0.is_some();
        self.enter();
        let _exit = has_turn.then(|| Exit);
        body()
    }
}

impl Drop for Ticket {
    /// Its thread could not be started.
    fn drop(&mut self) {
        if let Some(turn) = self.0.take() {
            let mut state = turn.baton.lock();
            state.threads[turn.actor.0 as usize] = None;
            state.scheduler.cancel(turn.actor);
        }
    }
}
