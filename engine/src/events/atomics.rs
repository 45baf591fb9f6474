//! Atomic operations and fences as they arrive: each is a mere access, or checked for its effects.

use std::sync::atomic::Ordering;

use super::access;
use super::event::{self, Event, key};
use super::primitives::Operation;
use super::{flags, locks, sync, tasks};
use crate::check::Check;
use crate::history::Class;
use crate::operation::{AtomicOp, Outcome, Purpose, Update, acquires, releases};
use crate::order::{Held, Node, regions_running};
use crate::shadow::SyncObjects;
use crate::site::Site;
use crate::thread::Thread;

#[inline(always)]
fn may_meet_a_release(
    thread: &Thread,
    AtomicOp { address, order, .. }: AtomicOp,
    asks: fn(&SyncObjects, usize) -> bool,
) -> bool {
    let objects = || thread.task.check()?.outermost().shadow.sync_objects(address);
    (order != Ordering::Relaxed
        || thread.task.task_state.as_ref().is_some_and(|task_state| task_state.has_released()))
        && objects().is_some_and(|objects| asks(objects, address))
}

/// Whether an operation at this site does no more than access its word, if nothing was released there.
#[inline(always)]
pub fn is_mere(op: AtomicOp, site: Site) -> bool {
    match (op.order, site.info().role.purpose) {
        (Ordering::Relaxed, Purpose::None | Purpose::MaybeLock) => true,
        (_, Purpose::None | Purpose::Once { .. }) => op.update == Update::Load,
        _ => false,
    }
}

/// Whether an operation that [`is_mere`] can neither release nor learn of a release, and so may be carried
/// out before it is checked. It `is_inner` if it is a primitive's.
#[inline(always)]
pub fn may_wait(thread: &Thread, op: AtomicOp, is_inner: bool) -> bool {
    op.update == Update::Load
        || (thread.task.holds.at(op.address).is_none()
            && thread.task.knowledge.fenced(is_inner).is_none()
            && !may_meet_a_release(thread, op, SyncObjects::may_have))
}

/// Whether an operation that may wait, and has been carried out, may have met a release after all. Then it is for
/// [`atomic`].
#[inline(always)]
pub fn has_met_a_release(thread: &Thread, op: AtomicOp) -> bool {
    may_meet_a_release(thread, op, SyncObjects::may_have_released)
}

/// Checks an operation that has not, by the steps of `key`. It has `only_read` if it is a load or an exchange that failed.
#[inline(always)]
pub fn check(thread: &mut Thread, op: AtomicOp, site: Site, key: u64, only_read: bool) {
    // A primitive that is overwritten while in use shows by its other operations.
    if !(only_read && op.order == Ordering::Relaxed && site.info().role.is_inner) {
        let class = Class::atomic(site, site.info().role.is_inner, !only_read);
        access::check(thread, &Event { addresses: op.address..op.address + op.len, site, class, key });
    }
}

/// Carries out an atomic operation by calling `perform`, and checks it. A load may be made twice.
#[inline]
pub fn atomic(thread: &mut Thread, op: AtomicOp, site: Site, perform: impl Fn() -> Outcome) -> Outcome {
    if let Some(outcome) = of_a_lock(thread, op, site, &perform) {
        return outcome;
    }
    if site.info().role.is_inner {
        return in_general(thread, op, site, &perform);
    }
    flags::before(thread, op);
    let outcome = in_general(thread, op, site, &perform);
    flags::after(thread, op, site);
    outcome
}

/// Takes or gives back a lock that the front knows. The lock keeps its word's value and clock together.
#[inline(always)]
fn of_a_lock(
    thread: &mut Thread,
    op: AtomicOp,
    site: Site,
    perform: &impl Fn() -> Outcome,
) -> Option<Outcome> {
    let role = &site.info().role;
    let is_usual = |thread: &Thread| {
        !role.orders_nothing && thread.is_recording() && thread.task.knowledge.fenced(role.is_inner).is_none()
    };
    match (role.purpose, op.order) {
        (Purpose::Lock(mode), Ordering::Acquire) if role.presumption.is_none() && is_usual(thread) => {
            let outcome = perform();
            match outcome.new {
                Some(_) if outcome.new != outcome.old => locks::lock(thread, op.address, mode, site),
                _ => return Some(in_general(thread, op, site, &|| outcome)),
            }
            Some(outcome)
        }
        (Purpose::Unlock, Ordering::Release) if is_usual(thread) => {
            // One access stands for the taking and the giving back.
            let taken = thread.task.holds.at(op.address)?.site;
            access::check(thread, &event::of_an_atomic(thread, op, taken, Class::atomic(taken, true, true)));
            locks::unlock(thread, op.address);
            Some(perform())
        }
        _ => None,
    }
}

#[inline(never)]
fn in_general(thread: &mut Thread, op: AtomicOp, site: Site, perform: &dyn Fn() -> Outcome) -> Outcome {
    let mut performed = None;
    if is_mere(op, site) && thread.is_recording() && may_wait(thread, op, site.info().role.is_inner) {
        let outcome = perform();
        performed = Some(outcome).filter(|_| op.update != Update::Load);
        if !has_met_a_release(thread, op) {
            let only_read = outcome.new.is_none();
            check(thread, op, site, key(site, Class::atomic(site, false, !only_read)) ^ 1, only_read);
            return outcome;
        }
    }
    let operation = Operation {
        op,
        site,
        role: site.info().role,
        hold: thread.task.holds.at(op.address).copied(),
        before: thread.task.knowledge.observed,
    };
    if let Some(before) =
        thread.tools.before_drained.take().filter(|_| operation.role.purpose == Purpose::Claim)
    {
        thread.task.knowledge.must_precede = before;
    }
    let perform = || performed.unwrap_or_else(perform);
    let check =
        thread.task.check().map(Check::outermost).filter(|check| regions_running() && !check.is_stopped());
    let Some(check) = check.map(std::ptr::from_ref) else {
        // A lock that is held now may still be held over a fork.
        let outcome = perform();
        let (takes, gives_back) = operation.holds(outcome, 0);
        let is_guess = operation.hold.is_some_and(|hold| matches!(hold.held, Held::HomeMade { .. }));
        operation.change_holds(thread, takes.map(|held| (None, held)), gives_back || is_guess);
        return outcome;
    };
    // SAFETY: the task holds the check, and nothing here changes the task's watch.
    let outcome = operation.checked(thread, unsafe { &*check }, &perform);
    if operation.role.purpose != Purpose::TakeIfDrained {
        tasks::rest_if_alone(thread);
    }
    outcome
}

/// [`atomic`], for a word that is in order with every other access: it only synchronises.
pub fn unchecked_atomic(
    thread: &mut Thread,
    op: AtomicOp,
    site: Site,
    perform: impl Fn() -> Outcome,
) -> Outcome {
    let muted = std::mem::replace(&mut thread.task.position.is_muted, true);
    let outcome = atomic(thread, op, site, perform);
    thread.task.position.is_muted = muted;
    outcome
}

/// An atomic fence.
pub fn fence(thread: &mut Thread, order: Ordering, site: Site) {
    let served = usize::from(site.info().role.is_inner)..2;
    for at in served.clone().filter(|_| acquires(order)) {
        if !thread.task.knowledge.fences[at].unfenced.is_none() {
            let knowledge = &mut thread.task.knowledge;
            knowledge.observed = knowledge.observed.or(std::mem::take(&mut knowledge.fences[at].unfenced));
        }
    }
    if releases(order) && regions_running() {
        sync::before_release(thread);
        let fenced = sync::release(&mut thread.task, Node::NONE, Some(site));
        thread.task.knowledge.fences[served].iter_mut().for_each(|it| it.fenced = fenced);
    }
}
