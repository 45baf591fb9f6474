//! Atomic operations and fences as they arrive: each is logged as an access, or checked for its effects.

use std::sync::atomic::Ordering;

use super::effects::Operation;
use super::{access, batch, tasks, words};
use crate::check::Check;
use crate::operation::{AtomicOp, Outcome, Purpose, Update, acquires, releases};
use crate::order::{Held, Node, regions_running};
use crate::shadow::Words;
use crate::site::Site;
use crate::thread::Thread;

#[inline(always)]
fn may_meet_a_release(
    thread: &Thread,
    AtomicOp { address, order, .. }: AtomicOp,
    asks: fn(&Words, usize) -> bool,
) -> bool {
    let words = || thread.task.check()?.outermost().shadow.words(address);
    (order != Ordering::Relaxed
        || thread.task.course.as_ref().is_some_and(|course| course.release_count().is_some()))
        && words().is_some_and(|words| asks(words, address))
}

/// Whether an operation can neither release nor learn of a release, and so may wait in the log as a plain access does.
#[inline(always)]
pub fn only_accesses(thread: &Thread, op: AtomicOp, site: Site) -> bool {
    let is_mere = match (op.order, site.info().role.purpose) {
        (Ordering::Relaxed, Purpose::None | Purpose::MaybeLock) => true,
        (_, Purpose::None | Purpose::Once { .. }) => op.update == Update::Load,
        _ => false,
    };
    is_mere
        && thread.task.holds.at(op.address).is_none()
        && thread.is_recording()
        && thread.task.knowledge.fenced(site.info().role).is_none()
        && !may_meet_a_release(thread, op, Words::may_have)
}

/// Logs an operation that [`only_accesses`], and has been carried out. Returns false if it may have met a release
/// after all, and then it is for [`atomic`].
#[inline(always)]
pub fn log(thread: &mut Thread, op: AtomicOp, site: Site, only_read: bool) -> bool {
    if may_meet_a_release(thread, op, Words::may_have_released) {
        return false;
    }
    // A primitive that is overwritten while in use shows by its other operations.
    if !(only_read && op.order == Ordering::Relaxed && site.info().role.is_inner) {
        access::log_atomic(thread, op.address, op.len, site, only_read);
    }
    true
}

/// Carries out an atomic operation by calling `perform`, and checks it. A load may be made twice.
#[inline]
pub fn atomic(thread: &mut Thread, op: AtomicOp, site: Site, perform: impl Fn() -> Outcome) -> Outcome {
    let mut performed = None;
    if only_accesses(thread, op, site) {
        let outcome = perform();
        performed = Some(outcome).filter(|_| op.update != Update::Load);
        if log(thread, op, site, outcome.new.is_none()) {
            return outcome;
        }
    }
    let operation = Operation { op, site, role: site.info().role, hold: thread.task.holds.at(op.address) };
    if let Some(before) =
        thread.tools.before_drained.take().filter(|_| operation.role.purpose == Purpose::Claim)
    {
        thread.task.knowledge.handed = before;
    }
    let perform = || performed.unwrap_or_else(&perform);
    batch::interrupt(thread);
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
    let muted = std::mem::replace(&mut thread.task.position.marks.muted, true);
    let outcome = atomic(thread, op, site, perform);
    thread.task.position.marks.muted = muted;
    outcome
}

/// An atomic fence.
pub fn fence(thread: &mut Thread, order: Ordering, site: Site) {
    batch::interrupt(thread);
    let served = usize::from(site.info().role.is_inner)..2;
    for at in served.clone().filter(|_| acquires(order)) {
        if !thread.task.knowledge.fences[at].unfenced.is_none() {
            access::flush(thread);
            let knowledge = &mut thread.task.knowledge;
            knowledge.observed = knowledge.observed.or(std::mem::take(&mut knowledge.fences[at].unfenced));
        }
    }
    if releases(order) && regions_running() {
        words::before_release(thread);
        let fenced = words::release(&mut thread.task, Node::NONE, Some(site));
        thread.task.knowledge.fences[served].iter_mut().for_each(|it| it.fenced = fenced);
    }
}
