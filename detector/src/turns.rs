//! A scope with a [schedule](crate::Options::schedule): its workers and threads pass one baton, at tracked locks and atomics.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use strandcheck_runtime::Pool;
use strandcheck_runtime::raw::{Baton, Config, Turn, World};
use strandcheck_schedule::{Actor, Schedule, Step, Wait};

struct Library;

impl World for Library {}

thread_local! {
    /// Whether the thread's last atomic operation changed nothing.
    static WAS_IDLE: Cell<bool> = const { Cell::new(false) };
}

/// Calls `with` on a pool whose workers take turns with this thread, in the order that `seed` picks.
pub(crate) fn in_a_pool<R>(seed: u64, workers: usize, with: impl FnOnce(&Pool) -> R) -> R {
    Baton::start(&Schedule::seed(seed), Box::new(Library)).run(|| {
        let config = Config { workers, force_steals: None, serial: true };
        with(&Pool::with_config(config).unwrap_or_else(|error| panic!("{error}")))
    })
}

pub(crate) fn has_one() -> bool {
    Turn::with(|turn| turn.is_some())
}

/// The thread is about to take a lock, or make an atomic operation.
#[inline]
pub(crate) fn step() {
    Turn::with(|turn| turn.map(|turn| turn.step(Step { group: Some(0), was_idle: WAS_IDLE.take() })));
}

#[inline]
pub(crate) fn note_outcome(has_changed: bool) {
    Turn::with(|turn| turn.map(|_| WAS_IDLE.set(!has_changed)));
}

/// Waits until the lock at `address` is given back, or `span` of virtual time has passed. Returns whether the thread has a turn.
pub(crate) fn await_lock(address: usize, span: Duration) -> bool {
    let wait = |turn: &Turn| {
        let deadline = Some(turn.baton().now() + span.as_nanos() as u64);
        turn.wait(|_| Some(Wait { deadline, ..Wait::for_key(address as u64) }))
    };
    Turn::with(|turn| turn.map(wait)).is_some()
}

#[inline]
pub(crate) fn unlocked(address: usize) {
    Turn::with(|turn| {
        turn.map(|turn| turn.baton().with(|scheduler| scheduler.wake(address as u64, usize::MAX)))
    });
}

pub(crate) fn has_started(thread: Option<Actor>) {
    Turn::with(|turn| turn.zip(thread).map(|(turn, thread)| turn.has_started(thread)));
}

/// Waits until a thread of the same schedule has had its last turn.
pub(crate) fn await_end(thread: Option<&(Arc<Baton>, Actor)>) {
    let join = |(turn, (baton, actor)): (&Turn, &(_, _))| {
        Arc::ptr_eq(turn.baton(), baton).then(|| turn.join(*actor))
    };
    Turn::with(|turn| turn.zip(thread).map(join));
}
