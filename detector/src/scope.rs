//! A checked scope, from its first task to its report.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use strandcheck_engine::{Context, Thread, events};
use strandcheck_report::Report;
use strandcheck_runtime::raw::{Body, Worker, with_task_base};
use strandcheck_runtime::{Algorithm, Scope};

use crate::foreign::{Territory, current_pool, stack_position, this_thread};
use crate::marks::Finally;
use crate::options::{Options, default_algorithm, default_memory_limit, default_workers};
use crate::session::{Session, running_check};
use crate::{journal, pools, sites, turns};

/// What a checked [`scope`] returned, and what was found in it.
#[derive(Clone, Debug)]
#[must_use = "a race is only reported here: look at `report`"]
#[non_exhaustive]
pub struct Checked<T> {
    /// The result of the scope's body.
    pub value: T,
    /// The findings, and what went unchecked.
    pub report: Report,
}

/// Runs `body` and all that it forks, and checks their accesses to tracked values against each other.
///
/// Scopes nest: an inner one reports on its own tasks, and the outer one on all. Scopes on different threads
/// keep separate reports. [`Options`] has the settings.
///
/// # Panics
///
/// A panic in a task continues here once every task has ended, after any findings so far have been printed to
/// standard error. Also panics if a `STRANDCHECK_` variable has a bad value.
pub fn scope<'scope, R: Send>(body: impl FnOnce(&Scope<'scope>) -> R + Send) -> Checked<R> {
    Options::new().scope(body)
}

pub(crate) fn run(options: &Options, body: Body<'_>) -> Report {
    let outer = Thread::if_started(|thread| {
        running_check(thread).map(|check| (Session::of(check), thread.context()))
    })
    .flatten();
    let (outer, above) = outer.unzip();
    let nested = outer.is_some();
    let algorithm = match &outer {
        Some(outer) => outer.algorithm,
        None => options.algorithm.unwrap_or_else(default_algorithm),
    };
    let limit = options.memory_limit.unwrap_or_else(default_memory_limit);
    let owner = outer.as_ref().map_or_else(this_thread, |outer| outer.territory.owner);
    let caller_frame = stack_position();
    let context = sites::context_of_scope(above);

    let mut checked = |has_own_pool: bool| {
        let own_pool = current_pool().filter(|_| has_own_pool);
        let territory = Territory { owner, caller_frame, body_frame: stack_position(), own_pool };
        run_here(territory, outer.clone(), algorithm, limit, &mut || under(context, body))
    };
    let (report, outcome) = match (own_pool(options, algorithm, nested), options.schedule) {
        _ if turns::has_one() && current_pool().is_some() => checked(false),
        (own, Some(seed)) if !turns::has_one() => {
            let workers = own.map_or_else(default_workers, |(workers, _)| workers);
            turns::in_a_pool(seed, workers, |pool| pool.install(|| checked(true)))
        }
        (Some((workers, seed)), _) => pools::borrow(workers, seed, |pool| pool.install(|| checked(true))),
        (None, _) => checked(false),
    };

    if !nested {
        journal::append(&report);
    }
    if let Err(panic) = outcome {
        if !report.is_clean() {
            eprintln!("a task panicked in `detector::scope`; this is the report so far\n\n{report}");
        }
        resume_unwind(panic);
    }
    report
}

/// The size and seed of the scope's pool, unless it stays on this thread's.
fn own_pool(options: &Options, algorithm: Algorithm, nested: bool) -> Option<(usize, Option<u64>)> {
    if algorithm == Algorithm::SpBags {
        return (!nested).then_some((1, None));
    }
    let current = Worker::with(|worker| worker.map(|worker| worker.registry().workers()));
    if current.is_some() && options.workers.is_none() && options.force_steals.is_none() {
        return None;
    }
    Some((options.workers.or(current).unwrap_or_else(default_workers), options.force_steals))
}

/// Runs `body` below `context`, which has the calls that led here.
fn under(context: Context, body: Body<'_>) {
    let before = Thread::with(|thread| thread.replace_context(context));
    let _restore = Finally(|| _ = Thread::with(|thread| thread.replace_context(before)));
    with_task_base(body);
}

fn run_here(
    territory: Territory,
    outer: Option<Arc<Session>>,
    algorithm: Algorithm,
    limit: usize,
    body: Body<'_>,
) -> (Report, std::thread::Result<()>) {
    let (session, check) = Session::begin(territory, outer, algorithm, limit);
    let (outcome, span) = events::checked(check.clone(), || catch_unwind(AssertUnwindSafe(body)));
    let mut report = session.end(&check);
    report.stats = check.stats();
    report.stats.work += 1;
    report.stats.span = span + 1;
    (report, outcome)
}
