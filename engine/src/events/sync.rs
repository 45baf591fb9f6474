//! What a release puts into a word, and what an acquire takes out. The caller holds the word's lock.

use crate::operation::Mode;
use crate::order::{Held, Hold, LockId, Node, Parcel, State, StrandSet};
use crate::shadow::SyncObject;
use crate::site::Site;
use crate::task::Task;
use crate::thread::Thread;

/// The running strand is about to be released.
#[inline]
pub(super) fn before_release(thread: &mut Thread) {
    thread.task.task_state.as_ref().inspect(|task_state| task_state.announce_release());
}

/// Ends the running strand, and returns a node for all that has happened before it, and for `also`.
#[inline]
pub(super) fn release(task: &mut Task, also: Node, site: Option<Site>) -> Node {
    match &mut task.task_state {
        Some(task_state) => {
            // SAFETY: it is the running task's own.
            let states = unsafe { State::chain(task.position.state) }.filter(|state| state.runs_code);
            let also = states.fold(also, |also, state| task_state.release_also(state.finished(), also));
            task_state.release([task.knowledge.observed, also], site)
        }
        None => task.knowledge.observed.or(also),
    }
}

/// Releases to the word. A lock's readers do not order each other.
#[inline]
pub(super) fn release_to(object: &mut SyncObject, task: &mut Task, hold: Option<&Hold>, site: Site) {
    let is_reader = hold.is_some_and(|hold| matches!(hold.held, Held::Lock(Mode::Shared | Mode::Upgradable)));
    let clock = if is_reader { &mut object.more().readers } else { &mut object.clock };
    // A lock is best known by where it was taken.
    *clock = release(task, *clock, Some(hold.map_or(site, |hold| hold.site)));
    // Its task has acquired all of that. To go on with its own node saves the join a look at another core's.
    if hold.is_some_and(|hold| hold.held == Held::Lock(Mode::Exclusive)) && task.position.state == 0 {
        task.knowledge.observed = *clock;
    }
}

/// What an acquire of the word takes over.
pub(super) fn clock_of(object: &SyncObject, is_reader: bool) -> Node {
    object.more.as_ref().filter(|_| !is_reader).map_or(object.clock, |more| object.clock.or(more.readers))
}

/// Adds to `set` all that the task had to wait for, up to its last release.
pub(super) fn hand_over(task: &mut Task, set: &mut StrandSet) {
    set.add(&task.knowledge.must_precede);
    if let Some(task_state) = &mut task.task_state {
        task_state.hand_over(set);
    }
}

/// A release and a hand-over, to one other task.
pub(super) fn parcel(thread: &mut Thread) -> Parcel {
    before_release(thread);
    let mut parcel = Parcel { observed: release(&mut thread.task, Node::NONE, None), ..Parcel::default() };
    hand_over(&mut thread.task, &mut parcel.must_precede);
    parcel
}

/// The task has taken something, having observed `before` until then.
#[inline]
pub(super) fn take_hold(
    thread: &mut Thread,
    address: usize,
    lock: Option<LockId>,
    held: Held,
    site: Site,
    before: Node,
) {
    let Thread { task, tools, .. } = thread;
    // To take what is held already changes its mode, unless a reader reads again.
    if task.holds.at(address).is_some_and(|old| old.held != held || held.mode() != Some(Mode::Shared)) {
        tools.holdings.remove(address);
    }
    let hold = Hold::new(address, lock, held, site, before, task.position.job.id());
    tools.holdings.add(hold.holding());
    task.holds.take(hold).inspect(|&abandoned| tools.holdings.remove(abandoned));
    // Nobody learns anything of the task by this, so its strand may go on. An initialiser's own strands are handed over apart.
    if !matches!(held, Held::Lock(_)) {
        return end_strand(task);
    }
    task.task_state.iter_mut().for_each(|task_state| task_state.segment.disturb());
    thread.probe().close();
}

/// The same for what it gives back.
#[inline]
pub(super) fn give_back(thread: &mut Thread, address: usize) {
    thread.tools.holdings.remove(address);
    thread.task.holds.give_back(address);
    end_strand(&mut thread.task);
}

#[inline]
fn end_strand(task: &mut Task) {
    if let Some(task_state) = &mut task.task_state {
        task_state.walk.end_strand();
    }
}
