//! Of the threads that wait, those that can never go on, whatever the others do.

use strandcheck_engine::{Context, ForkKind, Holding, Step};
use strandcheck_report::Act;

use crate::process::pipes;
use crate::process::waiters::{On, Sort, Wait};

/// A thread in a wait with no time-out.
#[derive(Clone)]
pub struct Waiter {
    pub id: i32,
    pub thread: libc::pthread_t,
    pub scope: usize,
    pub is_worker: bool,
    pub wait: Wait,
    pub holds: Vec<Holding>,
}

impl Waiter {
    /// The hold of one of `others` that keeps it waiting. A reader also waits behind a writer that does.
    fn blocker(&self, others: &[Self]) -> Option<Holding> {
        let On::Lock { address, is_exclusive, .. } = self.wait.on else { return None };
        let writes = |it: &Self| matches!(it.wait.on, On::Lock { address: own, is_exclusive: true, .. } if own == address);
        // One that has only failed once may be of a sort that goes ahead.
        let is_behind_a_writer = !self.wait.spins && others.iter().any(writes);
        let mut holds = others.iter().flat_map(|it| &it.holds).copied();
        holds.find(|it| it.address == address && (it.is_exclusive || is_exclusive || is_behind_a_writer))
    }

    pub fn sort(&self) -> Option<Sort> {
        if let On::Lock { sort, .. } = self.wait.on { Some(sort) } else { None }
    }

    /// Whether anything but a thread's doing keeps it waiting. One that spins must be spinning for a lock that is held.
    pub fn is_stuck_among(&self, all: &[Self]) -> bool {
        (self.wait.on != On::Events || pipes::are_all_inner())
            && (!self.wait.spins || self.blocker(all).is_some())
    }

    /// The lines that have led to its wait.
    pub fn steps(&self, all: &[Self]) -> Vec<Step> {
        let Some((act, site)) = self.wait.step else { return Vec::new() };
        let taken = self.blocker(all).map(|hold| hold.site);
        let fork = taken.and_then(|taken| {
            let (above, own) = (taken.info().context, site.info().context);
            let is_below =
                above == Context::default() || own.chain().iter().any(|link| link.context == above);
            own.forks_below(above)
                .next()
                .filter(|link| is_below && !matches!(link.kind, ForkKind::Thread | ForkKind::Async))
        });
        let fork = fork.map(|link| Step { act: Act::Forks, site: None, context: link.context });
        taken
            .map(|site| Step::at(Act::Takes, site))
            .into_iter()
            .chain(fork)
            .chain([Step::at(act, site)])
            .collect()
    }
}

/// Those that wait only for each other. The process has this many `workers`.
pub fn doomed(mut waiters: Vec<Waiter>, workers: usize) -> Vec<Waiter> {
    loop {
        let stuck_workers = || waiters.iter().filter(|it| it.is_worker);
        let pools_are_stuck =
            stuck_workers().count() == workers && stuck_workers().any(|it| it.wait.on != On::Pool);
        let is_doomed = |waiter: &&Waiter| match waiter.wait.on {
            On::Lock { .. } => waiter.blocker(&waiters).is_some(),
            On::Thread(thread) => waiters.iter().any(|it| it.thread == thread),
            On::Scope(count) => waiters.iter().any(|it| it.scope == count),
            On::Pool => pools_are_stuck,
            On::Anyone | On::Events => false,
        };
        let left: Vec<_> = waiters.iter().filter(is_doomed).cloned().collect();
        if left.len() == waiters.len() {
            return left;
        }
        waiters = left;
    }
}
