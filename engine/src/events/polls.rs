//! Async tasks. A thread's running task, the *host*, gives way to one for the length of each poll.
//!
//! A task that any thread may poll is a [root](super::roots), and learns nothing from its hosts. One that is bound to its thread is a *guest*: it
//! is in series with its host and with the other guests there, and has only its locks and its name to itself.
//!
//! On a runtime of one thread each poll follows the last, which the graph of releases records as a `TURN`. So the judge can tell a
//! conflict that more threads would make a race.

use std::mem::swap;
use std::sync::atomic::Ordering::Relaxed;

use super::roots::{self, Ending, Running};
use super::{deadlocks, sync, tasks, worker};
use crate::holdings::Holding;
use crate::order::{Hold, Holds, Node, Parcel, TURN};
use crate::site::{Context, ForkKind, Site};
use crate::thread::Thread;

/// An async task that has not ended. During a poll it keeps what the host has set aside.
pub struct AsyncTask(Sort);

#[expect(clippy::large_enum_variant, reason = "nearly all are roots")]
enum Sort {
    Root(Running),
    /// With all that it has done, in case it is to move to another thread after all.
    Guest {
        holds: Holds,
        context: Context,
        past: Parcel,
    },
}

/// What has happened before the wake-ups that a task has yet to act on.
#[derive(Default)]
pub struct WakeUps(Node);

/// The runtime that polls a task.
#[derive(Clone, Copy)]
pub struct Runtime {
    /// A number for it; 0 if the task has a thread to itself.
    pub id: usize,
    /// Whether it has no other thread than this one.
    pub has_one_thread: bool,
}

impl WakeUps {
    /// The running task wakes that one.
    pub fn add(&mut self, thread: &mut Thread) {
        if thread.task.has_rivals() {
            sync::before_release(thread);
            self.0 = sync::release(&mut thread.task, self.0, None);
        }
    }
}

fn observe(thread: &mut Thread, node: Node) {
    thread.task.knowledge.observed = thread.task.knowledge.observed.or(node);
}

/// The running task is about to give its thread to another.
fn end_turn(thread: &mut Thread, runtime: Runtime) -> Node {
    let Some(task_state) = thread.task.task_state.as_ref().filter(|_| runtime.has_one_thread) else {
        return Node::NONE;
    };
    task_state.group().takes_turns.store(true, Relaxed);
    sync::before_release(thread);
    sync::release(&mut thread.task, Node::NONE, Some(TURN))
}

/// The locks that the running task holds.
pub fn holdings(thread: &Thread) -> impl Iterator<Item = Holding> {
    thread.task.holds.all().iter().map(Hold::holding)
}

impl AsyncTask {
    /// The running task spawns one at the innermost fork of `context`. `None` if it is not being checked.
    pub fn root(thread: &mut Thread, context: Context) -> Option<Self> {
        let root = roots::start(thread, ForkKind::Async, context)?;
        Some(Self(Sort::Root(roots::prepare(thread, root))))
    }

    /// The same for one that is bound to its thread.
    pub fn guest(thread: &mut Thread, context: Context) -> Self {
        Self(Sort::Guest { holds: Holds::default(), context, past: sync::parcel(thread) })
    }

    /// # Safety
    /// As for [`AsyncTask::resume`].
    unsafe fn change_places(&mut self, thread: &mut Thread) {
        match &mut self.0 {
            // SAFETY: the caller's promise.
            Sort::Root(running) => unsafe { tasks::swap(thread, &mut running.1) },
            Sort::Guest { holds, context, .. } => {
                swap(holds, &mut thread.task.holds);
                swap(context, &mut thread.task.position.context);
                thread.probe().close();
            }
        }
    }

    /// A poll begins. If the host is a future too, it is suspended at `host_awaits`.
    ///
    /// # Safety
    /// [`AsyncTask::suspend`] or [`AsyncTask::end`] follows on this thread, before the host goes on.
    pub unsafe fn resume(
        &mut self,
        thread: &mut Thread,
        runtime: Runtime,
        woken: WakeUps,
        host_awaits: Option<Site>,
    ) {
        let mut turn = Node::NONE;
        match &mut self.0 {
            Sort::Root(Running(_, task)) => {
                task.runtime = runtime.id;
                // The task may come by whatever the host has put into its thread-locals.
                // What the host does afterwards follows the task by turns, or else as a user of the thread.
                if runtime.has_one_thread {
                    worker::lend(thread)
                } else {
                    worker::is_used(thread)
                }
                if let Some(site) = host_awaits.filter(|_| runtime.has_one_thread) {
                    let own = std::mem::replace(&mut thread.task.runtime, runtime.id);
                    deadlocks::suspend(thread, site);
                    thread.task.runtime = own;
                }
                turn = end_turn(thread, runtime);
            }
            Sort::Guest { past, .. } if thread.task.has_rivals() => thread.task.knowledge.receive(past),
            Sort::Guest { .. } => {}
        }
        // SAFETY: the caller's promise.
        unsafe { self.change_places(thread) };
        observe(thread, turn.or(woken.0));
        holdings(thread).for_each(|it| thread.tools.holdings.add(it));
    }

    /// The poll has ended, at the await at `site` if that is known.
    ///
    /// # Safety
    /// It is the poll that was last resumed on this thread, and has joined all that it forked.
    pub unsafe fn suspend(&mut self, thread: &mut Thread, runtime: Runtime, site: Option<Site>) {
        holdings(thread).for_each(|it| thread.tools.holdings.remove(it.address));
        let mut turn = Node::NONE;
        match &mut self.0 {
            Sort::Root(_) => {
                site.inspect(|&site| deadlocks::suspend(thread, site));
                worker::release(thread);
                thread.task.position.uses_worker = false;
                turn = end_turn(thread, runtime);
            }
            Sort::Guest { past, .. } => *past = sync::parcel(thread),
        }
        // SAFETY: the caller's promise.
        unsafe { self.change_places(thread) };
        observe(thread, turn);
    }

    /// The task's future has been dropped.
    ///
    /// # Safety
    /// As for [`AsyncTask::suspend`].
    pub unsafe fn end(mut self, thread: &mut Thread, runtime: Runtime) -> Ending {
        holdings(thread).for_each(|it| thread.tools.holdings.remove(it.address));
        let Sort::Root(running) = self.0 else {
            // SAFETY: the caller's promise.
            unsafe { self.change_places(thread) };
            return roots::ending(thread);
        };
        let turn = end_turn(thread, runtime);
        // SAFETY: the caller's promise.
        let ending = unsafe { roots::leave(thread, running) };
        observe(thread, turn);
        thread.tools.worker.ended = thread.tools.worker.ended.or(ending.0.observed);
        ending
    }
}

/// The running task has seen that one is over, and has not waited for that.
pub fn sees_ended(thread: &mut Thread, ending: &Ending) {
    observe(thread, ending.0.observed);
}

/// The running task is about to drop what one that is over has returned, since nobody wants that.
pub fn inherits(thread: &mut Thread, ending: &Ending) {
    observe(thread, ending.0.observed);
    thread.task.knowledge.inherited.add(&ending.0.must_precede);
    thread.task.knowledge.items.add(&ending.0.must_precede);
    thread.task.knowledge.has_counted_last = true;
}

/// A runtime on this thread has shut down, or the thread ends. What comes next follows the tasks that have ended here.
pub fn shut_down(thread: &mut Thread) {
    let ended = std::mem::take(&mut thread.tools.worker.ended);
    observe(thread, ended);
}
