//! Pools, as the rayon-core replacement asks for them. It starts their threads itself, with the program's std.

use std::sync::Arc;

use strandcheck_engine::events::locks::{self, BarrierStep};
use strandcheck_engine::events::{roots, worker};
use strandcheck_engine::{AccessKind, Thread};
use strandcheck_runtime::raw::{Config, Registry, Seat, Worker};

use super::abi::{Call, Plan};
use super::crossings::{api, synchronising};
use super::forks::{self, call_program};
use super::hot::{hot, quietly};
use super::settings::SETTINGS;
use super::stacks::At;
use super::{baton, crews, lifecycle, sites, threads};

/// The size of a pool that names none; 0 for rayon's own choice.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_default_workers() -> usize {
    quietly(|| SETTINGS.default_workers()).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_plan() -> Plan {
    Plan {
        split_items: SETTINGS.split_items,
        scheduled: SETTINGS.schedule.is_some(),
        reorders: SETTINGS.reorders() && SETTINGS.may_vary(),
        steered: !SETTINGS.suspects.is_empty(),
    }
}

/// The schedule's choice of a number below `bound`.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_draw(bound: usize) -> usize {
    SETTINGS.draw(bound)
}

/// Makes a pool, and writes the handles of its seats to `seats`.
///
/// # Safety
/// `seats` has room for `workers` pointers.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_pool_new(
    workers: usize,
    is_fixed: bool,
    seats: *mut *mut Seat,
) -> *const Registry {
    api(|| {
        let (registry, new) = Registry::new(Config { workers, force_steals: None, serial: baton::is_on() });
        if is_fixed {
            registry.fix_size();
        }
        for (index, seat) in new.into_iter().enumerate() {
            // SAFETY: the caller's promise.
            unsafe { seats.add(index).write(Box::into_raw(Box::new(seat))) };
        }
        Arc::into_raw(registry)
    })
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_pool_release(pool: &Registry) {
    synchronising(|thread| {
        hot().let_frames_escape();
        crews::release(thread, pool);
    });
    quietly(|| pool.release());
}

/// # Safety
/// This is the handle's last use.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_pool_drop(pool: *const Registry) {
    quietly(|| crews::forget(pool));
    // SAFETY: the caller's promise.
    quietly(|| drop(unsafe { Arc::from_raw(pool) }));
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_seat_work(
    seat: Box<Seat>,
    [start, exit]: &[Call; 2],
    is_sole: bool,
    may_be_joined: bool,
) {
    hot().is_worker.set(true);
    let crew = || Worker::with(|worker| worker.map(|it| crews::of(it.registry()))).unwrap_or_default();
    // Any other thread has a root of its own, which goes on.
    let was_started_for_it = threads::kind().is_worker;
    let start = || {
        Thread::with(|thread| worker::begin(thread, is_sole, may_be_joined, crew().detached.clone()));
        call_program(*start, 0, None);
        Thread::with(|thread| {
            let start = was_started_for_it.then(|| lifecycle::leave(thread)).flatten();
            start.into_iter().for_each(|start| roots::worker_has_started(thread, start));
        });
    };
    let exit = || {
        Thread::with(|thread| {
            let end = crew().end().filter(|_| was_started_for_it);
            end.into_iter().for_each(|root| lifecycle::enter(thread, root));
            worker::end(thread);
        });
        call_program(*exit, 0, None);
    };
    api(|| seat.work(start, exit));
}

/// A worker of the scoped pool that is known by `address` is about to end; or else all have, and this thread has waited for that.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_scoped_pool_ends(address: usize, is_worker: bool) {
    let steps: &[_] =
        if is_worker { &[BarrierStep::Arrive] } else { &[BarrierStep::Open, BarrierStep::Leave] };
    synchronising(|thread| {
        let site = sites::site(thread, At::newest_call(), AccessKind::Call);
        site.inspect(|&site| steps.iter().for_each(|&step| locks::barrier(thread, address, step, site)))
    });
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_seat_adopt(seat: Box<Seat>) {
    hot().is_worker.set(true);
    api(|| seat.adopt());
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_seat_drop(seat: Box<Seat>) {
    quietly(|| drop(seat));
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_has_own_jobs() -> bool {
    Worker::with(|worker| worker.is_some_and(Worker::has_own_jobs))
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_yield(steal: bool) -> bool {
    let mut has_run = false;
    let run = || has_run = Worker::with(|worker| worker.is_some_and(|worker| worker.run_one(steal)));
    api(|| forks::in_context(forks::here(), run));
    has_run
}
