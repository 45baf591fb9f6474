//! Locks, barriers and signals whose own atomic operations the engine does not see. Each is known by an address.

use super::{access, deadlocks, tasks, words};
use crate::operation::{Blocking, Mode};
use crate::order::{Held, Parcel, regions_running};
use crate::shadow::{BLOCK, Word};
use crate::site::Site;
use crate::task::Task;
use crate::thread::Thread;

/// Calls `with` on the word at `address`, unless nothing is being checked.
fn with_word<R>(
    thread: &mut Thread,
    address: usize,
    with: impl FnOnce(&mut Word, &mut Task) -> R,
) -> Option<R> {
    let watch = thread.task.watch.clone().filter(|_| regions_running())?;
    let (check, cells) = (watch.check.outermost(), &mut thread.tools.cells);
    let result =
        with(check.shadow.block(address, cells).lock().word_or_new(address % BLOCK, cells), &mut thread.task);
    access::pay(&mut thread.tools, check);
    Some(result)
}

/// The task has just taken the lock at `address`.
pub fn lock(thread: &mut Thread, address: usize, mode: Mode, site: Site) {
    access::flush(thread);
    if site.info().role.blocking != Blocking::Never {
        deadlocks::want(thread, address, mode, site);
    }
    thread.tools.wanted = None;
    let lock = with_word(thread, address, |word, task| {
        word.taken = Some(site);
        task.knowledge.observed = task.knowledge.observed.or(words::clock_of(word, mode == Mode::Shared));
        word.lock()
    });
    words::change_holds(&mut thread.task, |holds| {
        holds.take(address, lock.flatten(), Held::Lock(mode), site)
    });
}

/// The task is about to give back the lock at `address`, if it holds it.
pub fn unlock(thread: &mut Thread, address: usize) {
    let Some(hold) = thread.task.holds.at(address) else { return };
    words::before_release(thread);
    with_word(thread, address, |word, task| words::release_to(word, task, Some(hold), hold.site));
    words::change_holds(&mut thread.task, |holds| holds.give_back(address));
}

/// Passes all that happened before this point on to whoever acquires at `address`.
pub fn release(thread: &mut Thread, address: usize, site: Site) {
    words::before_release(thread);
    with_word(thread, address, |word, task| words::release_to(word, task, None, site));
}

/// Takes over what was released at `address`.
pub fn acquire(thread: &mut Thread, address: usize) {
    access::flush(thread);
    with_word(thread, address, |word, task| task.knowledge.observed = task.knowledge.observed.or(word.clock));
}

/// The task has just taken its turn to draw from the iterator whose lock is at `address`. Each draw has to wait for
/// those before it, but not for what their tasks go on to do.
pub fn begin_turn(thread: &mut Thread, address: usize, site: Site) {
    access::flush(thread);
    deadlocks::want(thread, address, Mode::Exclusive, site);
    with_word(thread, address, |word, task| task.knowledge.receive(&std::mem::take(&mut word.more().sealed)));
    let held = Held::Turn { job: thread.task.position.job.id() };
    words::change_holds(&mut thread.task, |holds| holds.take(address, None, held, site));
}

/// The task is about to give up that turn.
pub fn end_turn(thread: &mut Thread, address: usize) {
    // What earlier items of its chunk have done is no part of the draw.
    words::before_release(thread);
    let state = std::mem::take(&mut thread.task.position.state);
    let parcel = words::parcel(thread);
    thread.task.position.state = state;
    with_word(thread, address, |word, _| word.more().sealed = parcel);
    words::change_holds(&mut thread.task, |holds| holds.give_back(address));
}

/// A task's steps through a barrier. No two are taken at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BarrierStep {
    /// It has come to the barrier.
    Arrive,
    /// It is the last of its phase to come.
    Open,
    /// It goes on.
    Leave,
}

/// Orders each phase of the barrier at `address` before the next, and nothing within a phase.
pub fn barrier(thread: &mut Thread, address: usize, step: BarrierStep, site: Site) {
    words::before_release(thread);
    with_word(thread, address, |word, task| match step {
        BarrierStep::Arrive => {
            words::release_to(word, task, None, site);
            words::hand_over(task, &mut word.more().handed);
        }
        BarrierStep::Open => {
            word.more().sealed = Parcel { observed: word.clock, handed: word.more().handed.clone() }
        }
        BarrierStep::Leave => task.knowledge.receive(&word.more().sealed),
    });
    tasks::rest_if_alone(thread);
}
