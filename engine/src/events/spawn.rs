//! What happens at a scope and its spawns.
//!
//! A spawned task outlives its spawner. When a task ends with spawns of its own still on the deque, its task state
//! *rests* on the thread, and the next of them that the thread pops goes on in that task state, as the right side of
//! its fork. Any other way of running a spawned task is a steal.
//!
//! A spawn from inside a join or an inner scope outlives that join, so it is no P-node. It is a root, as a detached
//! one is, and the scope's end joins it.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use strandcheck_report::GapKind;
use strandcheck_runtime::raw::{Body, Token};
use strandcheck_runtime::sp::{Fork, Mark};

use super::fork::{self, Opening};
use super::roots::{self, Ending, Root};
use super::{deadlocks, tasks, worker};
use crate::order::{Job, Knowledge, Pausing, RootGroup, TaskState};
use crate::site::{Context, ForkKind};
use crate::task::{Position, Task, Watch};
use crate::thread::Thread;

const FROM_NOWHERE: &str = "this task was spawned into a scope by code that is not being checked, so it was not \
                            checked against the tasks around it";

struct OpenScope {
    opening: Opening,
    watch: Option<Watch>,
    group: Arc<RootGroup>,
    /// What its finished tasks knew, and the longest of their spans.
    knowledge: Mutex<Knowledge>,
    span: AtomicU64,
}

impl OpenScope {
    fn task_ends(&self, span: u64, knowledge: &Knowledge) {
        self.span.fetch_max(span, Ordering::Relaxed);
        if !knowledge.is_empty() {
            self.knowledge.lock().learn(knowledge);
        }
    }
}

/// A task that has been spawned and not yet run, and the scope that waits for it, if any.
struct Ticket(Spawned, *const OpenScope);

#[expect(
    clippy::large_enum_variant,
    reason = "the large one is the usual one, and a box would cost each spawn"
)]
enum Spawned {
    /// The right side of a fork, which was made in the walk and on the thread with these ids.
    Nested {
        task: Task,
        fork: Fork,
        walk: u64,
        spawner: u64,
    },
    Root(Root),
    Unchecked,
}

pub(super) fn open_scope() -> Token {
    Thread::with(|thread| {
        let (opening, watch) = (fork::open(thread), thread.task.watch.clone());
        let (group, knowledge, span) =
            (tasks::task_state(thread).group().clone(), Mutex::default(), 0.into());
        let scope = Box::into_raw(Box::new(OpenScope { opening, watch, group, knowledge, span }));
        thread.task.position.scope = scope.expose_provenance();
        Token(scope.cast())
    })
}

/// # Safety
/// As `Observer::close_scope`.
pub(super) unsafe fn close_scope(token: Token, wait: &mut dyn FnMut()) {
    let scope = token.0.cast::<OpenScope>();
    let (mut task, outer) = Thread::with(|thread| {
        // SAFETY: the token is from `open_scope`.
        if tasks::task_state(thread).walk.has_jobs_since(unsafe { (*scope).opening.mark }) {
            deadlocks::pause(thread, Pausing::AtJoin, thread.context());
        }
        // SAFETY: the task is put back below.
        let mut task = unsafe { tasks::switch(thread, Task::default()) };
        let rest = task.task_state.take().map(|task_state| (task_state, scope.addr()));
        (task, std::mem::replace(&mut thread.forks.owners_state, rest))
    });
    wait();
    // SAFETY: the token is from `open_scope`, and the tasks that used it have finished.
    let OpenScope { opening, knowledge, span, .. } = *unsafe { Box::from_raw(scope) };
    Thread::with(|thread| {
        task.task_state =
            std::mem::replace(&mut thread.forks.owners_state, outer).map(|(task_state, _)| task_state);
        task.knowledge.learn(&knowledge.into_inner());
        let spawned = span.into_inner();
        let span = if spawned == 0 { task.position.span } else { task.position.span.max(spawned) + 1 };
        // SAFETY: the thread has had no task meanwhile, and the scope's tasks have finished.
        unsafe {
            tasks::switch(thread, task);
            thread.counts.scopes += u64::from(spawned != 0);
            fork::close(thread, &opening, span);
        }
    });
}

/// # Safety
/// As `Observer::spawn`.
pub(super) unsafe fn spawn(thread: &mut Thread, context: Context, scope: Option<Token>) -> Token {
    let scope = scope.map_or(std::ptr::null(), |token| token.0.cast_const().cast::<OpenScope>());
    // SAFETY: the scope is open.
    let mut spawned = match unsafe { scope.as_ref() } {
        Some(open) if thread.task.position.scope == scope.addr() => {
            thread.counts.spawns += 1;
            thread.task.position.span += 1;
            let before = tasks::task_state(thread).walk.strand();
            thread.task.position.job = thread.task.position.job.forking_at(before);
            let spawner = Position { job: Job::forked_at(before), ..thread.task.position };
            let task = Task {
                watch: open.watch.clone(),
                task_state: None,
                knowledge: thread.task.knowledge.clone(),
                holds: open.opening.holds.clone(),
                position: Position { context, uses_worker: false, ..spawner },
                runtime: 0,
            };
            let (spawner, walk) = (thread.id(), &mut tasks::task_state(thread).walk);
            Some(Spawned::Nested { task, fork: walk.fork(context.0, true), walk: walk.id(), spawner })
        }
        Some(OpenScope { watch: Some(watch), .. }) => {
            let root = roots::start_under(thread, watch.clone(), ForkKind::Escaped, context);
            if root.is_none() {
                watch.check.gap(GapKind::EscapedSpawn, FROM_NOWHERE, None, context);
            }
            root.map(Spawned::Root)
        }
        _ => roots::start(thread, ForkKind::Detached, context).map(Spawned::Root),
    };
    let is_pinned = std::mem::take(&mut thread.forks.next_is_pinned);
    match &mut spawned {
        Some(Spawned::Nested { task, .. }) => task.position.job.is_pinned = is_pinned,
        Some(Spawned::Root(root)) => root.job.is_pinned = is_pinned,
        _ => {}
    }
    Token(Box::into_raw(Box::new(Ticket(spawned.unwrap_or(Spawned::Unchecked), scope))).cast())
}

/// A stolen task that is over at once costs more, in time and in traces, than its spawner would have paid. After a
/// run of those the thief lingers, and leaves them to their owner.
fn linger_after(started: Instant) {
    const TINY: Duration = Duration::from_micros(4);
    const PATIENCE: u32 = 256;
    thread_local!(static STREAK: Cell<u32> = const { Cell::new(0) });
    STREAK.set(if started.elapsed() < TINY { STREAK.get().saturating_add(1) } else { STREAK.get() / 2 });
    while STREAK.get() > PATIENCE && started.elapsed() < 16 * TINY {
        std::thread::yield_now();
    }
}

/// # Safety
/// As `Observer::run_spawned`.
pub(super) unsafe fn run(token: Token, stolen: bool, body: Body<'_>) {
    // SAFETY: the token is from `spawn`, this is its only use, and the scope stays open until this returns.
    let (spawned, scope) = unsafe {
        let Ticket(spawned, scope) = *Box::from_raw(token.0.cast::<Ticket>());
        (spawned, scope.as_ref())
    };
    match (spawned, scope) {
        (Spawned::Nested { task, fork, walk, spawner }, Some(scope)) => {
            // SAFETY: the caller holds the fork's job.
            unsafe { run_nested(task, (fork, walk), scope, (stolen, spawner), body) }
        }
        (Spawned::Root(root), _) => {
            let join = |Ending(parcel)| match scope {
                Some(scope) => scope.knowledge.lock().receive(&parcel),
                None => Thread::with(|thread| worker::after_detached(thread, &parcel)),
            };
            roots::run(root, join, body);
        }
        _ => body(),
    }
}

/// # Safety
/// The caller holds the job of `fork`, which `scope` joins after this returns.
unsafe fn run_nested(
    mut task: Task,
    (fork, walk): (Fork, u64),
    scope: &OpenScope,
    (stolen, spawner): (bool, u64),
    body: Body<'_>,
) {
    let (address, mut is_owners, mut stolen_at) = (std::ptr::from_ref(scope).addr(), false, None);
    task.task_state = Some(Thread::with(|thread| {
        let resume = |rest: &mut Option<(Box<TaskState>, usize)>| {
            let fits = |(it, of): &mut (Box<TaskState>, _)| {
                it.walk.id() == walk && *of == address && it.walk.may_enter(&fork)
            };
            let (mut task_state, _) = rest.take_if(|rest| !stolen && fits(rest))?;
            // SAFETY: the walk made the fork, and rests because all on the fork's left has finished.
            unsafe { task_state.walk.enter_right(&fork) };
            Some(task_state)
        };
        let owners = resume(&mut thread.forks.owners_state);
        is_owners = owners.is_some();
        owners.or_else(|| resume(&mut thread.forks.thiefs_state)).unwrap_or_else(|| {
            stolen_at = (!stolen && spawner != thread.id()).then(Instant::now);
            // SAFETY: the caller's promise.
            unsafe { TaskState::steal(fork, scope.group.clone(), thread.id()) }
        })
    }));

    let mut ended = tasks::run_as(task, body);
    ended.holds.truncate(0);
    match ended.task_state {
        Some(task_state) if is_owners => {
            Thread::with(|thread| thread.forks.owners_state = Some((task_state, address)))
        }
        Some(task_state) if task_state.walk.has_jobs_since(Mark::default()) => {
            Thread::with(|thread| thread.forks.thiefs_state = Some((task_state, address)));
        }
        _ => stolen_at.map_or((), linger_after),
    }
    scope.task_ends(ended.position.span, &ended.knowledge);
}
