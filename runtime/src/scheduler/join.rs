//! `join`: the caller runs the left side, and the right side waits on its deque for a thief.

use std::panic::Location;

use super::job::{StackJob, caught, unwrap, unwrap_both};
use super::observer::{Observer, Site, observer, once, suspended};
use super::pool::global;
use super::worker::Worker;

/// Runs two closures, perhaps in parallel, and returns both results.
///
/// # Panics
///
/// If either panics, the other still runs, and then the panic continues here; the left's if both do.
#[inline]
#[track_caller]
pub fn join<A, B, RA, RB>(left: A, right: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    join_at(Location::caller(), left, right)
}

/// [`join`], for a fork that is to be reported at another place.
#[inline]
pub(super) fn join_at<RA: Send, RB: Send>(
    at: Site,
    left: impl FnOnce() -> RA + Send,
    right: impl FnOnce() -> RB + Send,
) -> (RA, RB) {
    match observer() {
        None => join_unobserved(left, |_| right()),
        Some(observer) => join_observed(observer, at, true, left, right),
    }
}

#[inline(never)]
pub(super) fn join_observed<RA: Send, RB: Send>(
    observer: &dyn Observer,
    at: Site,
    stealable: bool,
    left: impl FnOnce() -> RA + Send,
    right: impl FnOnce() -> RB + Send,
) -> (RA, RB) {
    let (mut a, mut b) = (None, None);
    // SAFETY: both sides hold back their panics.
    unsafe {
        observer.join(at, stealable, &mut once(|| caught(left), &mut a), &mut once(|| caught(right), &mut b))
    };
    let (a, b) = a.zip(b).expect("an observer runs both sides");
    unwrap_both(a, b)
}

/// The scheduler's part of a join. `right` is told whether it was stolen: then its thread has no task.
#[inline]
pub fn join_unobserved<RA: Send, RB: Send>(
    left: impl FnOnce() -> RA + Send,
    right: impl FnOnce(bool) -> RB + Send,
) -> (RA, RB) {
    Worker::with(|worker| match worker {
        Some(worker) => join_on(worker, left, right),
        None => join_from_outside(left, right),
    })
}

/// [`join_unobserved`], where the program wrote `overtaken` first. In a serial pool it waits apart from the deque,
/// so that it is the first to run if `ahead` blocks. The worker has no jobs of its own: a real thief would take those first.
pub fn join_overtaking(ahead: impl FnOnce() + Send, overtaken: impl FnOnce(bool) + Send) {
    Worker::with(|worker| {
        let Some((worker, turns)) = worker.and_then(|it| Some((it, it.registry().turns.as_ref()?))) else {
            join_unobserved(ahead, overtaken);
            return;
        };
        let job = StackJob::new(worker.latch(), overtaken);
        // SAFETY: every path below takes the job back or waits for it, and nothing before that unwinds.
        turns.overtake(unsafe { job.share() });
        worker.registry().sleep.announce();
        let a = caught(ahead);
        let b = if turns.take_back(|it| it.is(&job)) {
            // SAFETY: the job was just taken back.
            caught(|| unsafe { job.run_here() })
        } else {
            finish(worker, &mut || (), &|| job.done.is_set());
            // SAFETY: `finish` returns when the job is done.
            unsafe { job.result() }
        };
        unwrap_both(a, b);
    });
}

#[cold]
fn join_from_outside<RA: Send, RB: Send>(
    left: impl FnOnce() -> RA + Send,
    right: impl FnOnce(bool) -> RB + Send,
) -> (RA, RB) {
    global().install(|| Worker::with(|worker| join_on(worker.expect("installed on a worker"), left, right)))
}

#[inline]
fn join_on<RA, RB: Send>(
    worker: &Worker,
    left: impl FnOnce() -> RA,
    right: impl FnOnce(bool) -> RB + Send,
) -> (RA, RB) {
    let job = StackJob::new(worker.latch(), right);
    // SAFETY: every path below takes the job back or waits for it, and nothing before that unwinds.
    worker.push(unsafe { job.share() });
    let a = caught(left);

    let mut newest = worker.pop();
    if newest.as_ref().is_some_and(|newest| newest.is(&job)) && a.is_ok() && !worker.forces_steal() {
        // SAFETY: the job was just taken back.
        return (unwrap(a), unsafe { job.run_here() });
    }
    finish(worker, &mut || newest.take().map_or((), |job| job.run()), &|| job.done.is_set());
    // SAFETY: `finish` returns when the job is done.
    unwrap_both(a, unsafe { job.result() })
}

#[cold]
fn finish(worker: &Worker, first: &mut dyn FnMut(), done: &dyn Fn() -> bool) {
    suspended(|_| {
        first();
        worker.work_until(done);
    });
}
