//! What a pool's threads run of the program's outside any job: wrappers and handlers, and the destructors of thread-locals.
//!
//! What they run before their first job is checked as one [`Crew`], and what they run after their last as another.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::{Arc, OnceLock};

use strandcheck_engine::events::roots::Crew;
use strandcheck_engine::events::worker;
use strandcheck_engine::{Context, Origin, Thread};

use super::hot::{private_api, quietly};
use super::stacks::At;
use super::threads;

#[derive(Clone)]
pub struct Crews {
    /// Where the pool was built.
    context: Context,
    /// Whether the program has given it a wrapper or a handler.
    has_own_code: bool,
    start: Option<Arc<Crew>>,
    end: Arc<OnceLock<Crew>>,
}

/// It has no destructor, since it is needed until the thread's last moment.
type Slot = Cell<ManuallyDrop<Option<Crews>>>;

thread_local! {
    /// Those of the pool that this thread is building, and of the one that it works for.
    static BUILDING: Slot = const { Cell::new(ManuallyDrop::new(None)) };
    static OWN: Slot = const { Cell::new(ManuallyDrop::new(None)) };
}

fn with<R>(slot: &'static std::thread::LocalKey<Slot>, change: impl FnOnce(&mut Option<Crews>) -> R) -> R {
    quietly(|| {
        let mut crews = slot.replace(ManuallyDrop::new(None));
        let result = change(&mut crews);
        slot.set(crews);
        result
    })
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_building_begins(has_own_code: bool) {
    private_api(|| {
        let at = At::newest_call();
        let (context, start) = (
            Thread::with(|thread| {
                thread.context_below(at.key(), || Origin { source: None, calls: at.calls().into() })
            }),
            has_own_code.then(Arc::default),
        );
        with(&BUILDING, |it| *it = Some(Crews { context, has_own_code, start, end: Arc::default() }));
    });
}

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_building_ends() {
    with(&BUILDING, |it| *it = None);
}

/// Those of a thread that this one is about to start.
pub fn of_a_new_thread() -> Option<Crews> {
    with(&BUILDING, |it| it.clone())
}

pub fn thread_begins(thread: &mut Thread, crews: Crews) {
    if let Some(root) = crews.start.as_ref().and_then(|crew| crew.root(thread, crews.context)) {
        threads::enter(thread, root);
    }
    with(&OWN, |it| *it = Some(crews));
}

pub fn jobs_begin(thread: &mut Thread) {
    if with(&OWN, |it| it.as_mut()?.start.take()).is_some() {
        threads::leave(thread);
    }
}

pub fn jobs_end(thread: &mut Thread) {
    with(&OWN, |crews| {
        let crews = crews.as_ref().filter(|it| it.has_own_code || worker::has_been_used(thread))?;
        let root = crews.end.get_or_init(Crew::default).root(thread, crews.context)?;
        threads::enter(thread, root);
        Some(())
    });
}

pub fn thread_ends() {
    with(&OWN, |it| *it = None);
}
