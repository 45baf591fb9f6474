//! What a pool's threads run of the program's outside any job: wrappers and handlers, and the destructors of thread-locals.
//!
//! What a worker runs before its first job is a root that the pool's builder starts. What it runs after its last is one that the pool's last owner
//! starts. A root keeps its starter's accesses checked, so there are none unless the program may have such code.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use strandcheck_engine::events::roots::{self, Root};
use strandcheck_engine::events::worker::Detached;
use strandcheck_engine::{Context, Origin, Thread, regions_running};
use strandcheck_runtime::raw::Registry;

use super::crossings::{WORKERS_ARE_USED, private_api};
use super::stacks::At;

/// The workers of one pool.
#[derive(Default)]
pub struct Crew {
    /// Where the pool was built.
    context: Context,
    /// Whether the program has given it a wrapper or a handler.
    has_own_code: bool,
    pub detached: Arc<Detached>,
    ends: Mutex<Vec<Root>>,
}

/// By the addresses of their pools.
static CREWS: LazyLock<Mutex<HashMap<usize, Arc<Crew>>>> = LazyLock::new(Mutex::default);

thread_local! {
    /// That of the pool which this thread is building.
    static BUILDING: Cell<usize> = const { Cell::new(0) };
}

pub fn of(pool: &Registry) -> Arc<Crew> {
    CREWS.lock().get(&std::ptr::from_ref(pool).addr()).cloned().unwrap_or_default()
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_building_begins(pool: &Registry, has_own_code: bool) {
    let at = At::newest_call();
    let origin = || Origin { source: None, calls: at.calls().into() };
    BUILDING.set(std::ptr::from_ref(pool).addr());
    private_api(|| {
        let context = Thread::with(|thread| thread.context_below(at.key(), origin));
        CREWS.lock().insert(BUILDING.get(), Arc::new(Crew { context, has_own_code, ..Crew::default() }));
    });
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_building_ends() {
    BUILDING.set(0);
}

/// The first root of a worker that this thread is about to start.
pub fn start(thread: &mut Thread) -> Option<Root> {
    let context = CREWS.lock().get(&BUILDING.get()).filter(|crew| crew.has_own_code)?.context;
    roots::start_for_a_worker(thread, context)
}

/// The task is about to let the pool's workers go.
pub fn release(thread: &mut Thread, pool: &Registry) {
    let crew = of(pool);
    // A detached task may be the first to use a thread-local.
    if crew.has_own_code || WORKERS_ARE_USED.load(Relaxed) || regions_running() {
        let ends = (0..pool.workers()).filter_map(|_| roots::start_for_a_worker(thread, crew.context));
        *crew.ends.lock() = ends.collect();
    }
}

pub fn forget(pool: *const Registry) {
    let crew = CREWS.lock().remove(&pool.addr());
    drop(crew);
}

impl Crew {
    /// The last root of this thread, which has run its last job.
    pub fn end(&self) -> Option<Root> {
        self.ends.lock().pop()
    }
}
