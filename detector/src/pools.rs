//! Pools for scopes to run on. A scope has its pool to itself, so one test never waits for another's workers.

use parking_lot::Mutex;
use strandcheck_runtime::Pool;
use strandcheck_runtime::raw::Config;

/// How many idle pools are kept for later scopes.
const KEPT: usize = 32;

static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

/// Calls `with` on a pool that nobody else is using.
pub(crate) fn borrow<R>(workers: usize, force_steals: Option<u64>, with: impl FnOnce(&Pool) -> R) -> R {
    let start = || {
        let config = Config { workers, force_steals, ..Config::default() };
        Pool::with_config(config).unwrap_or_else(|error| panic!("{error}"))
    };
    if force_steals.is_some() {
        return with(&start());
    }
    let pool = take_idle(workers).unwrap_or_else(start);
    let result = with(&pool);
    let mut idle = IDLE.lock();
    if idle.len() == KEPT {
        idle.remove(0);
    }
    idle.push(pool);
    result
}

fn take_idle(workers: usize) -> Option<Pool> {
    let mut idle = IDLE.lock();
    let newest = idle.iter().rposition(|pool| pool.workers() == workers)?;
    Some(idle.remove(newest))
}
