//! Threads, async tasks, detached spawns and escaped spawns. Each is the root of a region of its own, which begins with a
//! hand-over from the task that starts it, and ends with one to whoever joins it.

use super::tasks::{self, Finally};
use super::{deadlocks, sync, worker};
use crate::order::{Job, Knowledge, Membership, Parcel, TaskState};
use crate::site::{Context, ForkKind, Site};
use crate::task::{Position, Task, Watch};
use crate::thread::Thread;

/// A task that has been started and has not yet begun to run.
pub struct Root {
    count: Count,
    membership: Membership,
    parcel: Parcel,
    pub(super) job: Job,
    is_muted: bool,
}

/// A root among its check's unfinished ones, where it counts as so many.
pub(super) struct Count(Watch, Context, isize);

impl Drop for Count {
    fn drop(&mut self) {
        self.0.check.count_root(self.1, -self.2);
    }
}

/// A root that is running, and the task that its thread had before.
pub struct Running(pub(super) Count, pub(super) Task);

/// All that a root did.
#[derive(Clone, Default)]
pub struct Ending(pub(super) Parcel);

/// The running task starts a root at the innermost fork of `context`. `None` if it is not being checked.
pub fn start(thread: &mut Thread, kind: ForkKind, context: Context) -> Option<Root> {
    let watch = thread.task.watch.clone()?;
    start_under(thread, watch, kind, context)
}

pub(super) fn start_under(
    thread: &mut Thread,
    watch: Watch,
    kind: ForkKind,
    context: Context,
) -> Option<Root> {
    thread.task.watch.as_ref()?;
    let job = Job::forked_at(tasks::task_state(thread).walk.strand());
    let membership = tasks::task_state(thread).admit();
    let context = context.as_kind(kind);
    watch.check.count_root(context, 1);
    thread.counts.spawns += 1;
    Some(Root {
        count: Count(watch, context, 1),
        membership,
        job,
        parcel: sync::parcel(thread),
        is_muted: thread.task.position.is_muted,
    })
}

/// [`start`], for what a worker runs before its first job or after its last. Nobody need wait for that. It follows all who have used the
/// pool, if the running task is the pool's last owner.
pub fn start_for_a_worker(thread: &mut Thread, context: Context) -> Option<Root> {
    let mut root = start(thread, ForkKind::Thread, context)?;
    let Count(watch, context, count) = &mut root.count;
    watch.check.count_root(*context, -std::mem::take(count));
    thread.counts.spawns -= 1;
    root.parcel.must_precede.add(&thread.task.knowledge.inherited);
    Some(root)
}

/// Runs `root` on this thread from now on.
///
/// # Safety
/// [`leave`] is called before any fork that is open on this thread is joined.
pub unsafe fn enter(thread: &mut Thread, root: Root) -> Running {
    let Running(count, task) = prepare(thread, root);
    // SAFETY: the caller's promise.
    Running(count, unsafe { tasks::switch(thread, task) })
}

/// The root with its own task, in the place of the one that its thread will have had before.
pub(super) fn prepare(thread: &Thread, root: Root) -> Running {
    let Root { count, membership, parcel, job, is_muted } = root;
    let mut knowledge = Knowledge::default();
    knowledge.receive(&parcel);
    let task = Task {
        task_state: Some(TaskState::root(membership, count.0.check.algorithm, thread.id())),
        watch: Some(count.0.clone()),
        knowledge,
        position: Position { job, context: count.1, is_muted, ..Position::default() },
        ..Task::default()
    };
    Running(count, task)
}

/// Ends the root that this thread is running.
///
/// # Safety
/// `running` is from the last [`enter`] on this thread, and the root has joined all that it forked.
pub unsafe fn leave(thread: &mut Thread, running: Running) -> Ending {
    let Running(_count, before) = running;
    worker::release(thread);
    let ending = ending(thread);
    // SAFETY: the caller's promise.
    unsafe {
        tasks::end_state(thread);
        tasks::switch(thread, before);
    }
    ending
}

/// All that the running task has done or waited for.
pub fn ending(thread: &mut Thread) -> Ending {
    Ending(sync::parcel(thread))
}

/// Runs `body` as `root`, and passes its ending to `ended`, also on a panic.
pub fn run<R>(root: Root, mut ended: impl FnMut(Ending), body: impl FnOnce() -> R) -> R {
    // SAFETY: the root is left when `body` is over, by when `body` has joined all that it forked.
    let mut running = Some(Thread::with(|thread| unsafe { enter(thread, root) }));
    // SAFETY: as above.
    let leave = |running| Thread::with(|thread| unsafe { leave(thread, running) });
    let _leave = Finally(|| running.take().map(leave).into_iter().for_each(&mut ended));
    body()
}

/// The running task has waited for a root's end, at `site` if that is known.
pub fn join(thread: &mut Thread, ending: &Ending, site: Option<Site>) {
    site.inspect(|&site| deadlocks::awaits_threads(thread, &ending.0.must_precede, site));
    thread.task.knowledge.receive(&ending.0);
    tasks::rest_if_alone(thread);
}

/// This worker's jobs follow its `start`.
pub fn worker_has_started(thread: &mut Thread, start: Ending) {
    thread.tools.worker.start = start.0;
}
