//! Who has wanted one lock, and who has let a worker start other jobs while holding it.
//!
//! If that worker starts a job which wants the lock, the job waits for the holder, and the holder's frames are under
//! the job's. Whether it can follows from how a deque works. A worker waits at a join only when the other side has
//! been stolen, and thieves take the oldest job first. So every job that was forked before the holder's own fork has
//! been started by then, and only one from a fork that is parallel with the holder can be left. A worker that yields,
//! or calls into another pool, can also start those older jobs.

use strandcheck_runtime::raw::Worker;
use strandcheck_runtime::sp::Strand;

use super::Node;
use super::lockset::Lockset;
use super::strands::StrandSet;
use crate::judge::CommonLock;
use crate::operation::Mode;
use crate::site::{Context, Site};

/// The innermost job that a task is part of: the right side of a join, a spawn, or a call into a pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Job {
    /// The strand before its fork; 0 for an item of a loop, which any split may make a job.
    forked: u64,
    /// The strand before its own first fork that is still open; or 0.
    first: u64,
    /// Whether only one worker may run it, as in a broadcast.
    pub is_pinned: bool,
}

impl Job {
    #[inline]
    pub(crate) fn forked_at(strand: Option<Strand>) -> Self {
        Self { forked: strand.map_or(0, |strand| strand.0), ..Self::default() }
    }

    /// The same job, once it has forked after `strand`.
    #[inline]
    pub(crate) fn forking_at(self, strand: Option<Strand>) -> Self {
        Self { first: if self.first == 0 { Self::forked_at(strand).forked } else { self.first }, ..self }
    }

    #[inline]
    pub(crate) fn id(self) -> u64 {
        self.forked
    }

    /// A strand that precedes a pause exactly if this job, now at `running`, has been started by then.
    pub(crate) fn sign(self, running: Strand, pausing: Pausing) -> Strand {
        let forked = if pausing == Pausing::AtJoin { self.forked } else { 0 };
        [forked, self.first].into_iter().find(|&strand| strand != 0).map_or(running, Strand)
    }
}

/// The pool of a task's thread. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pool {
    pub id: usize,
    pub most_workers: usize,
}

impl Pool {
    #[inline]
    pub(crate) fn current() -> Self {
        let of = |worker: &Worker| Self {
            id: std::sync::Arc::as_ptr(worker.registry()).addr(),
            most_workers: worker.registry().most_workers(),
        };
        Worker::with(|worker| worker.map(of)).unwrap_or_default()
    }
}

/// How the holder of a lock comes to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pausing {
    /// For the other side of a join, or for a scope.
    AtJoin,
    /// It yields, or calls into another pool.
    ForAnyJob,
    /// It is an async task, and is suspended at this site.
    AtAwait(Site),
    /// It reads the lock a second time, at this site, and so waits for any writer that has come between.
    ToReadAgain(Site),
}

#[derive(Clone, Copy)]
pub(crate) struct Want {
    pub strand: Strand,
    pub job: Job,
    pub pool: Pool,
    /// Its task's [runtime](crate::task::Task::runtime).
    pub runtime: usize,
    pub mode: Mode,
    pub lockset: Lockset,
    pub site: Site,
    /// What its task had observed before it took the first of the locks that the want is about.
    pub before: Node,
}

/// What a task had been handed, and what precedes it. To unite the two would take memory for each pair of nested locks.
#[derive(Clone)]
pub(crate) struct Past(pub [StrandSet; 2]);

#[derive(Clone)]
pub(crate) struct Pause {
    /// The holder, as it would want the lock itself. Its strand and lockset are those at the pause.
    pub holder: Want,
    pub pausing: Pausing,
    pub fork: Context,
    pub past: Past,
}

impl Pause {
    /// Whether the two can block each other, if they are parallel and the job has not been started.
    pub(crate) fn may_block(&self, want: &Want, is_of_another_region: bool) -> bool {
        let Want { pool, mode, lockset, .. } = self.holder;
        let is_one_pool =
            pool.id != 0 && pool.id == want.pool.id && !(self.holder.job.is_pinned && want.job.is_pinned);
        let has_workers = match self.pausing {
            // One worker has the job on its deque, and another has stolen from the holder.
            Pausing::AtJoin => is_one_pool && pool.most_workers >= if is_of_another_region { 2 } else { 3 },
            Pausing::ForAnyJob => is_one_pool,
            Pausing::AtAwait(_) => self.holder.runtime != 0 && self.holder.runtime == want.runtime,
            Pausing::ToReadAgain(_) => !is_one_pool || pool.most_workers >= 2,
        };
        has_workers && mode.excludes(want.mode) && lockset.common(want.lockset) == CommonLock::No
    }
}

/// A few of each. One that is left out has a kept one beside it, which the same later tasks are parallel with.
#[derive(Default)]
pub(crate) struct Waiters {
    pub wants: Vec<Want>,
    pub pauses: Vec<Pause>,
}
