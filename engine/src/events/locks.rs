//! Locks, barriers, messages and signals whose own atomic operations the engine need not see. Each is known by an address.

use super::{deadlocks, sync, tasks};
use crate::check::Check;
use crate::operation::{Blocking, Mode};
use crate::order::{Held, Node, Parcel, StrandSet, regions_running};
use crate::shadow::SyncObject;
use crate::site::Site;
use crate::task::Task;
use crate::thread::Thread;

/// Calls `with` on the word at `address`, unless nothing is being checked.
#[inline(always)]
fn with_sync_object<R>(
    thread: &mut Thread,
    address: usize,
    with: impl FnOnce(&mut SyncObject, &mut Task) -> R,
) -> Option<R> {
    let check =
        thread.task.check().map(Check::outermost).filter(|check| regions_running() && !check.is_stopped())?;
    // SAFETY: the task holds the check, and nothing here changes the task's watch.
    let (check, cells) = (unsafe { &*std::ptr::from_ref(check) }, &mut thread.tools.cells);
    let result = with(
        check.shadow.sync_objects_or_new(address, cells).lock_for(address).get_or_new(address, cells),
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
        let lock = with_sync_object(thread, address, |object, _| object.lock()).flatten();
        if site.info().role.blocking != Blocking::Never {
            deadlocks::want(thread, (address, lock), mode, site);
        }
        presumption.count_holds(1);
        sync::take_hold(thread, address, lock, Held::Presumed(mode), site, thread.task.knowledge.observed);
    }
}

/// The task has just taken the lock at `address`.
#[inline(never)]
pub fn lock(thread: &mut Thread, address: usize, mode: Mode, site: Site) {
    let found = with_sync_object(thread, address, |object, _| {
        object.taken = Some(site);
        (object.lock(), sync::clock_of(object, mode == Mode::Shared))
    });
    let (lock, clock) = found.unwrap_or_default();
    if site.info().role.blocking != Blocking::Never {
        deadlocks::want(thread, (address, lock), mode, site);
    }
    let before = thread.task.knowledge.observed;
    thread.task.knowledge.observed = before.or(clock);
    sync::take_hold(thread, address, lock, Held::Lock(mode), site, before);
}

/// The task is about to give back the lock at `address`, if it holds it.
#[inline(never)]
pub fn unlock(thread: &mut Thread, address: usize) {
    let Some(&hold) = thread.task.holds.at(address) else { return };
    sync::before_release(thread);
    with_sync_object(thread, address, |object, task| {
        object.taken = None;
        sync::release_to(object, task, Some(&hold), hold.site);
    });
    sync::give_back(thread, address);
}

/// The task has found the lock at `address` taken, and waits for it.
pub fn wait(thread: &mut Thread, address: usize, mode: Mode, site: Site) {
    if site.info().role.blocking != Blocking::Never {
        deadlocks::want(thread, (address, None), mode, site);
    }
}

/// [`unlock`], for a lock whose guard may have come from another task.
pub fn unlock_for_any(thread: &mut Thread, address: usize, site: Site) {
    if thread.task.holds.at(address).is_some() {
        return unlock(thread, address);
    }
    release(thread, address, site);
    let taken = with_sync_object(thread, address, |object, _| object.taken.take()).flatten();
    taken.zip(thread.task.check()).inspect(|(taken, check)| check.outermost().guard_was_sent(*taken));
}

/// The task is about to let readers in beside it at the lock at `address`.
pub fn downgrade(thread: &mut Thread, address: usize, site: Site) {
    let taken = thread.task.holds.at(address).map_or(site, |hold| hold.site);
    unlock_for_any(thread, address, site);
    let lock = with_sync_object(thread, address, |object, _| object.lock()).flatten();
    sync::take_hold(thread, address, lock, Held::Lock(Mode::Shared), taken, thread.task.knowledge.observed);
}

/// The task is about to leave a message at `address`, in the place of any earlier one.
pub fn give(thread: &mut Thread, address: usize, site: Site) {
    sync::before_release(thread);
    with_sync_object(thread, address, |object, task| {
        object.clock = sync::release(task, Node::NONE, Some(site));
        let must_precede = &mut object.more().must_precede;
        *must_precede = StrandSet::default();
        sync::hand_over(task, must_precede);
        site.info().role.cleans_up.then(|| task.knowledge.pass_on(must_precede));
    });
    if let Some(task_state) = &thread.task.task_state {
        thread.tools.stepper.lessons.hand_over(&task_state.segment, false);
    }
}

/// The task has found the message at `address`.
pub fn take(thread: &mut Thread, address: usize) {
    with_sync_object(thread, address, |object, task| {
        task.knowledge.observed = task.knowledge.observed.or(object.clock);
        task.knowledge.must_precede.add(&object.more().must_precede);
    });
}

/// Passes all that happened before this point on to whoever acquires at `address`.
pub fn release(thread: &mut Thread, address: usize, site: Site) {
    sync::before_release(thread);
    with_sync_object(thread, address, |object, task| sync::release_to(object, task, None, site));
}

/// Takes over what was released at `address`.
pub fn acquire(thread: &mut Thread, address: usize) {
    with_sync_object(thread, address, |object, task| {
        task.knowledge.observed = task.knowledge.observed.or(object.clock)
    });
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
    sync::before_release(thread);
    with_sync_object(thread, address, |object, task| match step {
        BarrierStep::Arrive => {
            sync::release_to(object, task, None, site);
            sync::hand_over(task, &mut object.more().must_precede);
        }
        BarrierStep::Open => {
            object.more().sealed =
                Parcel { observed: object.clock, must_precede: object.more().must_precede.clone() }
        }
        BarrierStep::Leave => task.knowledge.receive(&object.more().sealed),
    });
    tasks::rest_if_alone(thread);
}
