//! The spawning and the polling of async tasks, as the rewritten runtimes tell of them.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};
use rustc_hash::{FxBuildHasher, FxHashMap};
use strandcheck_engine::events::locks;
use strandcheck_engine::events::polls::{self, AsyncTask, Runtime};
use strandcheck_engine::{AccessKind, Context, ForkKind, Thread, mix};
use strandcheck_report::journal::Fact;
use strandcheck_schedule::Schedule;

use super::abi::Call;
use super::async_tasks::{self, NESTED, Nested, Record, Stage};
use super::awaits::{self, Awaits, Wanted};
use super::crossings::{private_api, synchronising, watching};
use super::hot::hot;
use super::settings::SETTINGS;
use super::stacks::{self, At};
use super::{baton, forks, meetings, scheduling, sites};
use crate::roles::executors::{self, Flavour};

/// A runtime of one thread polls the future of `block_on` after at most 61 tasks. This many deferrals let that come first.
const LONG_DEFERRAL: u8 = 70;

/// The thread that has polled an executor's tasks, unless several have; and how many of those are alive.
type Usage = (Option<u64>, usize);

/// The executors that the program gives threads itself.
static EXECUTORS: LazyLock<Mutex<FxHashMap<usize, Usage>>> = LazyLock::new(Mutex::default);
/// Whether a task has been deferred on a runtime of one thread, and whether any has yielded.
static HAS_DEFERRED: AtomicBool = AtomicBool::new(false);
static HAS_YIELDED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Whether the program has limited to one worker the runtime that this thread is building, and the one that it works for.
    pub static BUILDS_FOR_ONE: Cell<bool> = const { Cell::new(false) };
    static IS_THE_ONE_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// The flavour and the context of the tasks that are spawned here.
fn settle(thread: &mut Thread, at: At<'_>, scheduler: &str) -> (Flavour, Context) {
    static SETTLED: LazyLock<RwLock<FxHashMap<u64, (Flavour, Context)>>> = LazyLock::new(RwLock::default);
    let known = SETTLED.read().get(&at.key()).copied();
    known.unwrap_or_else(|| {
        let stack = stacks::named(&at.calls());
        let flavour = executors::flavour(scheduler, &stack);
        let context = match flavour {
            Flavour::Worker { .. } => thread.context(),
            _ => sites::context(thread, at).as_kind(ForkKind::Async),
        };
        // Timers, aborts and the first of several futures can all go another way.
        meetings::meets(&stack, context);
        *SETTLED.write().entry(at.key()).or_insert((flavour, context))
    })
}

/// A task has been made, and is about to be scheduled. Its first `len` bytes end with its future.
///
/// # Safety
/// `name` and `its_len` are those of a string: the name of its scheduler's type.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_spawned(task: usize, len: usize, name: *const u8, its_len: usize) {
    // SAFETY: the caller's promise.
    let (at, scheduler) =
        (At::newest_call(), unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(name, its_len)) });
    baton::is_on().then(|| scheduling::step(at, AccessKind::Call, task));
    synchronising(|thread| {
        let (flavour, context) = settle(thread, at, scheduler);
        hot().let_frames_escape();
        let (new, runtime) = match flavour {
            Flavour::Worker { is_first } => {
                let has_one_thread = if is_first { BUILDS_FOR_ONE.get() } else { IS_THE_ONE_WORKER.get() };
                (AsyncTask::guest(thread, context), Some(Runtime { id: 0, has_one_thread }))
            }
            Flavour::Local => (AsyncTask::guest(thread, context), None),
            _ => (AsyncTask::root(thread, context)?, None),
        };
        let (stage, woken) = (Stage::Waiting(Box::new(new)), Default::default());
        let (awaits, is_aborted, deferrals) = Default::default();
        async_tasks::insert(
            task,
            Record { stage, len, flavour, runtime, woken, awaits, is_aborted, deferrals },
        );
        Some(())
    });
}

/// A task that yields mostly counts on the others to run meanwhile, as one that sleeps does.
pub fn note_order(has_yielded: bool) {
    (if has_yielded { &HAS_YIELDED } else { &HAS_DEFERRED }).store(true, Relaxed);
    if HAS_YIELDED.load(Relaxed) && HAS_DEFERRED.load(Relaxed) {
        meetings::note(Fact::HasHeldBack);
    }
}

/// Whether a task that is about to be polled is to go to the back of its queue. That is how a seed picks the next of the ready tasks.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_defers(task: usize) -> bool {
    let Some(Schedule::Seed(seed, _)) = SETTINGS.schedule.as_ref().filter(|_| baton::is_on()) else {
        return false;
    };
    let draw = || match SETTINGS.draw([2, 4, 16, usize::MAX][mix(*seed) as usize % 4]) {
        0 => [1, 1, 2, LONG_DEFERRAL][SETTINGS.draw(4)],
        _ => 0,
    };
    let defers = |record: &mut Record| {
        let is_queued = !matches!(record.flavour, Flavour::Blocking | Flavour::Worker { .. });
        record.deferrals = record.deferrals.or_else(|| is_queued.then(draw))?.checked_sub(1);
        record.deferrals.map(|_| record.flavour != Flavour::Pool || IS_THE_ONE_WORKER.get())
    };
    let is_alone = watching(|_| async_tasks::with(task, defers)).flatten().flatten();
    is_alone.inspect(|&is_alone| _ = is_alone.then(|| note_order(false))).is_some()
}

/// The schedule's choice among so many, as of the branch that a `select!` tries first; or too large a number if there is no schedule.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_choose(choices: usize) -> usize {
    static CHOICES: AtomicU64 = AtomicU64::new(0);
    let at = At::newest_call();
    watching(|thread| {
        thread.known_site(sites::key(at, AccessKind::Call)).or_else(|| {
            meetings::meets(&stacks::named(&at.calls()), thread.context());
            sites::site(thread, at, AccessKind::Call)
        })
    });
    match SETTINGS.schedule {
        _ if !baton::is_on() || choices == 0 => usize::MAX,
        Some(Schedule::Seed(..)) => SETTINGS.draw(choices),
        // To try the same branch first each time could starve the others.
        _ => mix(CHOICES.fetch_add(1, Relaxed)) as usize % choices,
    }
}

/// The runtime of a task that this thread is about to poll, or else to drop.
fn runtime(thread: &Thread, record: &Record, scheduler: usize) -> Runtime {
    let id = record.runtime.map_or(scheduler, |it| it.id);
    let has_one_thread = match record.flavour {
        Flavour::Worker { .. } | Flavour::Blocking | Flavour::Local => {
            return record.runtime.unwrap_or(Runtime { id: 0, has_one_thread: false });
        }
        Flavour::Pool => IS_THE_ONE_WORKER.get(),
        Flavour::OneThread => true,
        Flavour::Unknown => {
            let mut executors = EXECUTORS.lock();
            let (poller, tasks) = executors.entry(id).or_insert((Some(thread.id()), 0));
            *tasks += usize::from(record.runtime.is_none());
            poller.take_if(|it| *it != thread.id());
            poller.is_some()
        }
    };
    Runtime { id, has_one_thread }
}

/// A poll that is under way.
struct Visit {
    task: Box<AsyncTask>,
    runtime: Runtime,
    hosts_awaits: Awaits,
    was_the_one_worker: bool,
}

fn begin(thread: &mut Thread, header: usize, scheduler: usize) -> Option<Visit> {
    let take = |record: &mut Record| {
        let Stage::Waiting(task) = std::mem::replace(&mut record.stage, Stage::Running) else { return None };
        let runtime = *record.runtime.insert(runtime(thread, record, scheduler));
        Some((task, runtime, record.flavour, std::mem::take(&mut record.woken), record.awaits))
    };
    let (mut task, runtime, flavour, woken, last) = async_tasks::with(header, take)??;
    let was_the_one_worker = IS_THE_ONE_WORKER.get();
    match flavour {
        Flavour::Worker { .. } => IS_THE_ONE_WORKER.set(runtime.has_one_thread),
        Flavour::Local => {}
        _ => hot().is_a_host.set(true),
    }
    let hosts_awaits = awaits::replace(Awaits { last, locks: Vec::new() });
    // SAFETY: `__strandcheck_visit` finishes what it begins.
    unsafe { task.resume(thread, runtime, woken, hosts_awaits.last) };
    if thread.holds_any_lock() {
        NESTED.lock().remove(&header);
    }
    Some(Visit { task, runtime, hosts_awaits, was_the_one_worker })
}

/// The running future is suspended until it has one of these locks. No other has this `key`.
fn wait_for(thread: &mut Thread, key: usize, wants: Vec<Wanted>) {
    wants.iter().for_each(|it| locks::wait(thread, it.address, it.mode, it.site));
    if !wants.is_empty() && thread.holds_any_lock() {
        NESTED.lock().insert(key, Nested { holds: polls::holdings(thread).collect(), wants });
    }
}

/// A poll of what `block_on` waits for begins, or has ended. That is no task, so its thread's id stands for it.
pub fn block_on(thread: &mut Thread, has_suspended: bool) {
    let (key, last) = (thread.id() as usize, awaits::last().filter(|_| has_suspended));
    let wants = awaits::replace(Awaits { last, locks: Vec::new() }).locks;
    if has_suspended {
        wait_for(thread, key, wants);
    } else if thread.holds_any_lock() {
        NESTED.lock().remove(&key);
    }
}

/// # Safety
/// It is the newest visit on this thread, and its call has returned.
unsafe fn finish(thread: &mut Thread, header: usize, visit: Visit, ends: bool) {
    let Visit { mut task, runtime, hosts_awaits, was_the_one_worker } = visit;
    let Awaits { last, locks: wants } = awaits::replace(hosts_awaits);
    IS_THE_ONE_WORKER.set(was_the_one_worker);
    if !ends {
        wait_for(thread, header, wants);
    }
    // SAFETY: the caller's promise.
    let stage = unsafe {
        if ends {
            Stage::Ended(task.end(thread, runtime))
        } else {
            task.suspend(thread, runtime, last);
            Stage::Waiting(task)
        }
    };
    async_tasks::with(header, |record| {
        (record.stage, record.awaits) = (stage, last);
        if ends && record.flavour == Flavour::Unknown {
            let mut executors = EXECUTORS.lock();
            executors.entry(runtime.id).and_modify(|(_, tasks)| *tasks -= 1);
            executors.retain(|_, (_, tasks)| *tasks != 0);
        }
    });
}

/// Makes `call` as the task, which is then over if `ends` says so.
///
/// # Safety
/// There are `len` bytes at `scheduler`, which tell the task's runtime from others, and `ends` may be read once the call has returned.
#[unsafe(no_mangle)]
unsafe extern "C" fn __strandcheck_visit(
    task: usize,
    scheduler: *const u8,
    len: usize,
    call: Call,
    ends: *const bool,
) {
    baton::is_on().then(|| scheduling::step(At::newest_call(), AccessKind::Call, task));
    // SAFETY: the caller's promise. The reads are volatile since some of the bytes may be padding.
    let bytes = (0..len).map(|at| unsafe { scheduler.add(at).read_volatile() });
    let scheduler = bytes.fold(1, |hash, byte| FxBuildHasher.hash_one((hash, byte))) as usize | 1;
    let Some(visit) = synchronising(|thread| begin(thread, task, scheduler)).flatten() else {
        // SAFETY: the caller's promise.
        return unsafe { (call.run)(call.data, task) };
    };
    private_api(|| {
        forks::call_program(call, task, None);
        // SAFETY: the call has returned.
        Thread::with(|thread| unsafe { finish(thread, task, visit, ends.read()) });
    });
}
