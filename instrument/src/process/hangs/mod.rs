//! Sees that some threads can never go on, says what each waits for, and ends the process.
//!
//! The hooks say which threads are in a wait with no time-out. That is a hang if all are, or if some are in a [cycle](cycles). In a
//! scheduled run the baton knows who is really blocked, and in any other a [watcher] asks the kernel.
//!
//! An async runtime's idle threads wait too, unless it has a timer or watches a file. Its tasks can be in a cycle of their own ([futures]).
//!
//! A thread that ticks or polls, or a signal's handler, might end any wait, so one run cannot show a hang beside those. But the
//! command knows how long another schedule took, and says when to lose patience. A thread that [spins] can be proved to do so for ever.

mod cycles;
mod futures;
pub mod spins;
mod watcher;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use strandcheck_engine::{AccessKind, Blocking, Deadlock, Mode, Purpose, Site, Step, Thread};
use strandcheck_report::journal::Fact;
use strandcheck_report::{Act, DeadlockKind};
use strandcheck_schedule::Scheduler;

use self::cycles::Waiter;
use super::crossings::watching;
use super::hot::quietly;
use super::settings::SETTINGS;
use super::stacks::{self, At};
use super::tags::Tag;
use super::waiters::{OWN, On, Seen, Sort, THREADS, Wait};
use super::{CHECK, awaits, baton, exit, meetings, sites, threads};
use crate::roles::{self, Code};

/// After this many tries in a row at one word, a thread is spinning.
const SPINS: u32 = 2_000_000;
/// How long a cycle must last beside other threads, if one of those might have been given a guard.
const PATIENCE: Duration = Duration::from_secs(5);

/// Whatever the patience, a run whose threads keep waking goes on for this long, and until all have been idle this often.
const LEAST_POLLING: (Duration, u64) = (Duration::from_secs(60), 100_000);

/// A `block_on` of a crate that is not known parks within this many frames.
const POLLER: usize = 8;

thread_local! {
    static IS_WAITING: Cell<bool> = const { Cell::new(false) };
    /// The word of the lock or the scope that the thread has last dealt with.
    static WORD: Cell<usize> = const { Cell::new(0) };
    /// The word that it has failed to take, and how often in a row it has found that unchanged.
    static SPIN: Cell<(usize, u32)> = const { Cell::new((0, 0)) };
}

/// The word that counts the threads of the scope in which this thread is about to start one, or else 0.
pub fn take_scope() -> usize {
    WORD.take()
}

fn publish(wait: Option<Wait>) {
    IS_WAITING.set(wait.is_some());
    if let Some(own) = OWN.get() {
        let state = &mut *own.wait.lock();
        *state = (state.0 + 1, wait);
    }
    wait.inspect(|_| watcher::start());
}

fn begin_wait(at: At<'_>, wait: impl FnOnce(&[&roles::Call<'_>]) -> (On, Option<Act>)) {
    watching(|thread| {
        let site = sites::site(thread, at, AccessKind::Call)?;
        let stack = stacks::named(&site.info().origin.calls);
        let (on, act) = wait(&stack);
        // A thread that polls a future waits where that does, and one that only serves a runtime is no part of the report.
        let own = stack.iter().position(|it| it.code == Code::Program);
        let polls = stack[..own.map_or(stack.len(), |at| stack.len().min(at + POLLER))]
            .iter()
            .any(|it| it.name.starts_with("block_on"));
        let is_idle = matches!(on, On::Anyone | On::Events) && (Tag::of(site).is_an_executors() || polls);
        let step = match awaits::last().filter(|_| is_idle && polls) {
            Some(awaited) => Some((futures::act_at(awaited), awaited)),
            None if is_idle => own.map(|_| (Act::Waits, site)),
            None => act.map(|act| (act, site)),
        };
        publish(Some(Wait { on, step, spins: false }));
        Some(())
    });
}

/// The thread is about to wait at this futex, with no time-out.
pub fn before_futex(at: At<'_>, futex: usize) {
    begin_wait(at, |stack| {
        let act = roles::awaited(stack);
        let inside = || stack.iter().take_while(|it| it.code != Code::Program);
        let on = match (act, inside().find(|it| matches!(it.code, Code::Lock | Code::Once))) {
            // An upgrade holds its lock already, and waits for readers.
            (Some(Act::Wants), Some(lock)) if !inside().any(|it| it.name.starts_with("upgrade")) => {
                let is_exclusive = !inside().any(|it| it.name.contains("read") || it.name.contains("shared"));
                match lock.source.package {
                    // A writer sleeps at the word after its lock's.
                    "std" if lock.is(&["write_contended"]) => {
                        On::Lock { address: futex - 4, is_exclusive, sort: Sort::Bound }
                    }
                    "std" => On::Lock { address: futex, is_exclusive, sort: Sort::Bound },
                    _ => On::Lock { address: WORD.get(), is_exclusive, sort: Sort::Movable },
                }
            }
            (Some(Act::AwaitsThread), _) if WORD.get() != 0 => On::Scope(WORD.get()),
            _ => On::Anyone,
        };
        (on, act)
    });
}

/// Whether an async runtime makes this call for itself.
pub fn is_an_executors(at: At<'_>) -> bool {
    watching(|thread| sites::site(thread, at, AccessKind::Call))
        .flatten()
        .is_some_and(|it| Tag::of(it).is_an_executors())
}

/// Whether a wait with a time-out is that of a runtime's thread for blocking work, which only ends when that has passed.
pub fn is_an_idle_spare(at: At<'_>) -> bool {
    let is_in_the_pool = || {
        stacks::named(&at.calls())
            .iter()
            .find(|it| it.code == Code::Executor)
            .is_some_and(|it| it.is_in("blocking/pool.rs"))
    };
    !baton::is_on() && is_an_executors(at) && quietly(is_in_the_pool)
}

/// The thread is about to wait for the events of an `epoll`, with no time-out.
pub fn before_events(at: At<'_>) {
    if is_an_executors(at) {
        begin_wait(at, |_| (On::Events, None));
    }
}

pub fn before_join(at: At<'_>, thread: libc::pthread_t) {
    begin_wait(at, |stack| (On::Thread(thread), roles::awaited(stack).map(|_| Act::AwaitsThread)));
}

/// The thread is about to wait for a lock of the C library's.
pub fn before_lock(at: At<'_>, address: usize, mode: Mode) {
    begin_wait(at, |_| {
        (On::Lock { address, is_exclusive: mode != Mode::Shared, sort: Sort::Bound }, Some(Act::Wants))
    });
}

#[inline]
pub fn after_call() {
    if IS_WAITING.get() {
        quietly(|| publish(None));
    }
}

/// The thread has made an atomic operation at `address`.
#[inline(always)]
pub fn note_atomic(site: Site, address: usize, has_changed: bool) {
    if Tag::of(site).names_a_wait() {
        WORD.set(address);
    }
    let may_fail = matches!(site.info().role.purpose, Purpose::Lock(_) | Purpose::MaybeLock);
    if SPIN.get().0 != 0 || (may_fail && !has_changed) {
        count_spin(site, address, has_changed);
    }
}

#[inline(never)]
fn count_spin(site: Site, address: usize, has_changed: bool) {
    let ((word, spins), role) = (SPIN.get(), site.info().role);
    if has_changed || (word != 0 && word != address) {
        SPIN.set((0, 0));
        return after_call();
    }
    SPIN.set((address, spins.saturating_add(1)));
    let (is_exclusive, sort) = match role.purpose {
        // The call does not return without the lock.
        Purpose::Lock(mode)
            if spins == 0 && role.blocking != Blocking::Never && role.presumption.is_none() =>
        {
            (mode == Mode::Exclusive, Sort::Movable)
        }
        _ if spins == SPINS && !IS_WAITING.get() => (true, Sort::HomeMade),
        _ => return,
    };
    publish(Some(Wait {
        on: On::Lock { address, is_exclusive, sort },
        step: Some((Act::Wants, site)),
        spins: true,
    }));
}

/// The thread has read the clock, so a loop that it spins in may end by itself.
pub fn note_clock() {
    spins::note_work();
    if SPIN.take().0 != 0 {
        after_call();
    }
}

/// The threads at one moment.
struct Look {
    threads: Vec<Arc<Seen>>,
    waiters: Vec<Waiter>,
}

impl Look {
    /// `is_blocked` is asked of each that seems to wait, with its wait and the number of that.
    fn new(mut is_blocked: impl FnMut(&Seen, u64, Wait) -> bool) -> Self {
        let threads = THREADS.lock();
        let waiter = |seen: &Arc<Seen>| {
            let (number, wait) = *seen.wait.lock();
            let wait = wait.or_else(|| {
                seen.busy.load(Relaxed).then_some(Wait { on: On::Pool, step: None, spins: false })
            })?;
            let (scope, is_worker) = (seen.kind.scope, seen.kind.is_worker);
            let holds = is_blocked(seen, number, wait).then(|| seen.holdings.all().collect())?;
            Some(Waiter { id: seen.id, thread: seen.thread, scope, is_worker, wait, holds })
        };
        Self {
            waiters: threads.values().filter_map(waiter).collect(),
            threads: threads.values().cloned().collect(),
        }
    }

    fn all_wait(&self) -> bool {
        self.waiters.len() == self.threads.len()
            && self.waiters.iter().any(|it| it.wait.on != On::Pool)
            && self.waiters.iter().all(|it| it.is_stuck_among(&self.waiters))
    }

    fn doomed(&self, among: impl Fn(&Waiter) -> bool) -> Vec<Waiter> {
        if self.waiters.iter().all(|it| it.sort().is_none() && !matches!(it.wait.on, On::Thread(_))) {
            return Vec::new();
        }
        let workers = self.threads.iter().filter(|it| it.kind.is_worker).count();
        cycles::doomed(self.waiters.iter().filter(|it| among(it)).cloned().collect(), workers)
    }

    fn may_be_a_hang(&self) -> bool {
        self.all_wait() || !self.doomed(|_| true).is_empty() || !futures::doomed().0.is_empty()
    }

    /// Whether no thread of the process is unknown.
    fn is_closed(&self) -> bool {
        let tasks = std::fs::read_dir("/proc/self/task").map(Iterator::count);
        tasks.is_ok_and(|tasks| tasks == self.threads.len() + threads::own())
    }

    /// Reports a hang, if there is one at the time `now`, and then says whether the program as a whole is stuck.
    fn report(&self, now: Duration) -> Option<bool> {
        static DOUBTED: Mutex<(Vec<usize>, Duration)> = Mutex::new((Vec::new(), Duration::ZERO));
        let (doomed, (mut ids, cycle)) = (self.doomed(|_| true), futures::doomed());
        ids.extend(doomed.iter().map(|it| it.id as usize));
        let doubted = &mut *DOUBTED.lock();
        if doubted.0 != ids {
            *doubted = (ids, now);
        }
        let has_lasted = !doubted.0.is_empty() && now - doubted.1 >= PATIENCE;
        // A loop that does other work may try a home-made lock for ever, but not while it is in a cycle of locks.
        let guesses = self.waiters.iter().any(|it| it.sort() == Some(Sort::HomeMade));
        let is_sure = !guesses || has_lasted || !self.doomed(|it| it.sort().is_some()).is_empty();
        let all_wait = self.all_wait() && is_sure && self.is_closed() && !exit::awaits_a_signal();
        let hung = match () {
            () if all_wait => self.waiters.clone(),
            () if has_lasted => doomed,
            () => self.doomed(|it| it.sort().is_none_or(|sort| sort == Sort::Bound)),
        };
        let tasks =
            if all_wait { futures::all() } else { cycle.into_iter().filter(|_| has_lasted).collect() };
        (!hung.is_empty() || !tasks.is_empty()).then(|| tell(&hung, tasks, None))?;
        let is_hung = |seen: &Arc<Seen>| hung.iter().any(|it| it.id == seen.id);
        let mut tests = self.threads.iter().filter(|it| it.kind.is_test).peekable();
        let is_main = |it: &Waiter| it.id as u32 == std::process::id();
        Some(hung.iter().any(is_main) || (tests.peek().is_some() && tests.all(is_hung)))
    }
}

fn tell(hung: &[Waiter], tasks: Vec<Step>, pollers: impl IntoIterator<Item = Site>) {
    let mut waits: Vec<_> = hung.iter().map(|it| it.steps(hung)).collect();
    waits.sort_by_key(|steps| steps.last().map(|step| (step.act, step.site)));
    waits.dedup();
    waits.insert(0, tasks);
    waits.push(BTreeSet::from_iter(pollers).into_iter().map(|site| Step::at(Act::Waits, site)).collect());
    CHECK.deadlock(&Deadlock { kind: DeadlockKind::Hang, steps: waits.concat(), is_suspect: false });
}

/// The baton's look.
pub fn look_in_turn(scheduler: &Scheduler) {
    let look = Look::new(|seen, _, wait| {
        // One that takes its own lock of the C library's again is asleep in the kernel.
        let is_blocked = |actor| {
            scheduler.is_blocked(actor) || (matches!(wait.on, On::Lock { .. }) && scheduler.is_away(actor))
        };
        wait.spins || seen.actor.is_some_and(is_blocked)
    });
    let now = Duration::from_nanos(scheduler.now());
    if look.report(now).is_some() {
        exit::end_hung_process();
    }
    let polls = now >= LEAST_POLLING.0 && scheduler.lulls() >= LEAST_POLLING.1;
    if SETTINGS.patience.is_some_and(|most| now >= most) && (polls || look.all_wait()) && look.is_closed() {
        let here = || Thread::with(|thread| sites::site(thread, At::newest_call(), AccessKind::Call));
        meetings::note(Fact::LosesPatience);
        tell(&look.waiters, futures::all(), (OWN.get().is_some() && !IS_WAITING.get()).then(here).flatten());
        exit::end_hung_process();
    }
}
