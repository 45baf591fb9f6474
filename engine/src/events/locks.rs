//! Locks, barriers and signals whose own atomic operations the engine need not see. Each is known by an address.

use super::{deadlocks, tasks, words};
use crate::check::Check;
use crate::operation::{Blocking, Mode};
use crate::order::{Held, Parcel, regions_running};
use crate::shadow::Word;
use crate::site::Site;
use crate::task::Task;
use crate::thread::Thread;

/// Calls `with` on the word at `address`, unless nothing is being checked.
#[inline(always)]
fn with_word<R>(
    thread: &mut Thread,
    address: usize,
    with: impl FnOnce(&mut Word, &mut Task) -> R,
) -> Option<R> {
    let check =
        thread.task.check().map(Check::outermost).filter(|check| regions_running() && !check.is_stopped())?;
    // SAFETY: the task holds the check, and nothing here changes the task's watch.
    let (check, cells) = (unsafe { &*std::ptr::from_ref(check) }, &mut thread.tools.cells);
    let result = with(
        check.shadow.words_or_new(address, cells).lock_for(address).get_or_new(address, cells),
        &mut thread.task,
    );
    thread.tools.pay(check);
    Some(result)
}

/// [`lock`], for a lock that may have been handed to the task with no operation on its word. If that is only presumed, it orders
/// nothing.
pub fn handed(thread: &mut Thread, address: usize, mode: Mode, site: Site) {
    let Some(presumption) = site.info().role.presumption else { return lock(thread, address, mode, site) };
    if thread.task.holds.at(address).is_none() {
        let lock = with_word(thread, address, |word, _| word.lock()).flatten();
        if site.info().role.blocking != Blocking::Never {
            deadlocks::want(thread, (address, lock), mode, site);
        }
        presumption.count_holds(1);
        words::take_hold(thread, address, lock, Held::Presumed(mode), site, thread.task.knowledge.observed);
    }
}

/// The task has just taken the lock at `address`.
#[inline(never)]
pub fn lock(thread: &mut Thread, address: usize, mode: Mode, site: Site) {
    let found = with_word(thread, address, |word, _| {
        word.taken = Some(site);
        (word.lock(), words::clock_of(word, mode == Mode::Shared))
    });
    let (lock, clock) = found.unwrap_or_default();
    if site.info().role.blocking != Blocking::Never {
        deadlocks::want(thread, (address, lock), mode, site);
    }
    let before = thread.task.knowledge.observed;
    thread.task.knowledge.observed = before.or(clock);
    words::take_hold(thread, address, lock, Held::Lock(mode), site, before);
}

/// The task is about to give back the lock at `address`, if it holds it.
#[inline(never)]
pub fn unlock(thread: &mut Thread, address: usize) {
    let Some(&hold) = thread.task.holds.at(address) else { return };
    words::before_release(thread);
    with_word(thread, address, |word, task| {
        word.taken = None;
        words::release_to(word, task, Some(&hold), hold.site);
    });
    words::give_back(thread, address);
}

/// Passes all that happened before this point on to whoever acquires at `address`.
pub fn release(thread: &mut Thread, address: usize, site: Site) {
    words::before_release(thread);
    with_word(thread, address, |word, task| words::release_to(word, task, None, site));
}

/// Takes over what was released at `address`.
pub fn acquire(thread: &mut Thread, address: usize) {
    with_word(thread, address, |word, task| task.knowledge.observed = task.knowledge.observed.or(word.clock));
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
