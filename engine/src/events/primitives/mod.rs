//! What one atomic operation does to its word and its task: what it orders, hands over, takes and gives back.
//!
//! An operation on a word that anything is known of is carried out under the lock of its block's sync objects, so its value
//! and its clock go together. A load may instead use one of the thread's `copies`.
//!
//! Every operation acquires and releases by its memory ordering, here. What its [purpose](Purpose) adds is in the file of its primitive.

mod copies;
mod count;
mod home_made_lock;
mod message;
mod once;
mod presumed_lock;

use super::event::{self, Event};
use super::{access, deadlocks, stepper, strands, sync};
use crate::check::Check;
use crate::history::Class;
use crate::operation::{AtomicOp, Blocking, Mode, Outcome, Purpose, Role, Update, acquires, releases};
use crate::order::{Held, Hold, LockId, Node, StrandSet, era};
use crate::shadow::SyncObject;
use crate::site::Site;
use crate::task::Task;
use crate::thread::Thread;

/// An operation, with what is known before it is carried out.
#[derive(Clone, Copy)]
pub struct Operation {
    pub op: AtomicOp,
    pub site: Site,
    pub role: Role,
    /// What the task holds at its word.
    pub hold: Option<Hold>,
    /// What the task has observed so far.
    pub before: Node,
}

/// What an operation does to its task.
#[derive(Default)]
struct Effect {
    clock: Node,
    must_precede: StrandSet,
    inherited: StrandSet,
    takes: Option<(Option<LockId>, Held)>,
    gives_back: bool,
    /// Whether its word is a home-made lock's, and whether that has only now been proved.
    is_lock: bool,
    proves_lock: bool,
    /// Whether a pause has been noted at its word.
    has_pauses: bool,
    /// Where another task took the lock that it gives back.
    sent_from: Option<Site>,
}

impl Operation {
    fn acquires(&self, outcome: Outcome) -> bool {
        acquires(outcome.failed.unwrap_or(self.op.order))
    }

    /// What it takes and gives back of a lock that the front knows, or of a one-time initialisation.
    pub fn holds(&self, outcome: Outcome, since: u64) -> (Option<Held>, bool) {
        let changed = outcome.new.is_some() && outcome.new != outcome.old;
        match self.role.purpose {
            Purpose::Lock(mode) if self.role.presumption.is_some() => {
                (changed.then_some(Held::Presumed(mode)), false)
            }
            // A presumed lock's unlock may have any name. An exchange that fails here leads on to a hand-over.
            _ if matches!(self.hold, Some(Hold { held: Held::Presumed(_), .. })) => {
                (None, self.op.update != Update::Load)
            }
            Purpose::Lock(mode) => (changed.then_some(Held::Lock(mode)), false),
            Purpose::LockIfZero => ((outcome.old == Some(0)).then_some(Held::Lock(Mode::Exclusive)), false),
            Purpose::Unlock => (None, self.hold.is_some()),
            Purpose::Once { .. } if releases(self.op.order) => {
                (None, outcome.new.is_some() && self.hold.is_some())
            }
            Purpose::Once { .. } => {
                ((changed && self.acquires(outcome)).then_some(Held::Once { since }), false)
            }
            _ => (None, false),
        }
    }

    /// Whether it takes what was handed over at its word; and if so, whether only the sealed part.
    fn takes(&self, outcome: Outcome) -> Option<bool> {
        match self.role.purpose {
            Purpose::Take | Purpose::Exchange | Purpose::TakeIfDrained => Some(false),
            Purpose::TakeAt(value) => (outcome.old == Some(value)).then_some(false),
            // A waiter may load first, and acquire by a fence.
            Purpose::Once { lazily } => outcome.old.map(|_| lazily),
            _ => None,
        }
    }

    /// Whether, if it writes, there is something to keep at its word.
    fn leaves_a_trace(&self, task: &Task) -> bool {
        self.op.update != Update::Load
            && (releases(self.op.order)
                || !task.knowledge.fenced(self.role.is_inner).is_none()
                || home_made_lock::may_take(self)
                || matches!(self.role.purpose, Purpose::Lock(_) | Purpose::LockIfZero | Purpose::Once { .. }))
    }

    /// All that it does at its word.
    fn at_sync_object(&self, object: &mut SyncObject, task: &mut Task, outcome: Outcome) -> Effect {
        let since = task.task_state.as_ref().map_or(0, |task_state| task_state.walk.next_strand().0);
        let (takes, gives_back) = self.holds(outcome, since);
        let mut effect =
            Effect { takes: takes.map(|held| (object.lock(), held)), gives_back, ..Effect::default() };
        effect.has_pauses = object.has_pauses();
        if takes.is_some() {
            object.taken = Some(self.site);
        } else if gives_back {
            object.taken = None;
        } else if self.role.purpose == Purpose::Unlock && outcome.new.is_some() {
            effect.sent_from = object.taken.take();
        }
        presumed_lock::follow(self, object, takes, gives_back);
        if self.role.orders_nothing {
            return effect;
        }
        if outcome.old.is_some() && !self.role.acquires_nothing {
            effect.clock = sync::clock_of(object, self.role.purpose == Purpose::Lock(Mode::Shared));
        }
        if let (Some(sealed), Some(more)) = (self.takes(outcome), &mut object.more) {
            effect.must_precede =
                if sealed { more.sealed.must_precede.clone() } else { more.all_must_precede().clone() };
        }
        if let Some(new) = outcome.new {
            self.write(object, task, outcome);
            match (self.role.purpose, self.hold.map(|hold| hold.held)) {
                (Purpose::Give | Purpose::Exchange, _) if releases(self.op.order) => {
                    message::give(self, object, task, outcome)
                }
                (Purpose::CountDown { keeps }, _) => {
                    count::count_down(self, object, task, outcome, keeps, &mut effect)
                }
                (Purpose::Once { lazily }, Some(Held::Once { since })) if gives_back => {
                    once::finish(object, task, since, lazily)
                }
                _ => {}
            }
            home_made_lock::follow(self, object, outcome.old, new, &mut effect);
        }
        effect.is_lock = object.home_made.is_proven;
        effect
    }

    fn write(&self, object: &mut SyncObject, task: &mut Task, outcome: Outcome) {
        // A store ends the release sequences before it. Primitives may rely on more than the memory model says.
        if outcome.old.is_none() && (!self.role.is_inner || self.role.presumption.is_some()) {
            object.clock = Node::NONE;
        }
        object.era = era();
        if releases(self.op.order) {
            sync::release_to(object, task, self.hold.as_ref(), self.site);
        } else {
            object.clock = object.clock.or(task.knowledge.fenced(self.role.is_inner));
        }
    }

    /// The operation as an access.
    fn event(&self, thread: &Thread, outcome: Outcome, is_lock: bool) -> Event {
        let class = Class::atomic(self.site, self.role.is_inner || is_lock, outcome.new.is_some());
        event::of_an_atomic(thread, self.op, self.site, class)
    }

    /// Tells the task.
    fn apply(&self, thread: &mut Thread, outcome: Outcome, effect: &Effect) {
        let is_handed = !effect.must_precede.is_empty() || !effect.inherited.is_empty();
        if !self.acquires(outcome) && !is_handed {
            let unfenced = &mut thread.task.knowledge.fences[usize::from(self.role.is_inner)].unfenced;
            *unfenced = unfenced.or(effect.clock);
        } else if let observed = thread.task.knowledge.observed.or(effect.clock)
            && (observed != thread.task.knowledge.observed || is_handed)
        {
            let knowledge = &mut thread.task.knowledge;
            if self.role.purpose == Purpose::TakeIfDrained {
                thread.tools.before_drained = Some(knowledge.must_precede.clone());
            }
            knowledge.observed = if observed.is_none() { Node::of_nothing() } else { observed };
            knowledge.must_precede.add(&effect.must_precede);
            knowledge.inherited.add(&effect.inherited);
            knowledge.has_counted_last |= !effect.inherited.is_empty() && !self.role.is_inner;
            knowledge.co_owners.add(&effect.inherited);
        }
    }

    pub fn change_holds(&self, thread: &mut Thread, takes: Option<(Option<LockId>, Held)>, gives_back: bool) {
        if takes.is_some() || gives_back {
            let (held, site, change) = match (takes, self.hold) {
                (None, Some(hold)) => (Some(hold.held), hold.site, -1),
                _ => (takes.map(|(_, held)| held), self.site, 1),
            };
            if matches!(held, Some(Held::Presumed(_) | Held::Once { .. })) {
                site.info().role.presumption.inspect(|presumption| presumption.count_holds(change));
            }
            match takes {
                Some((lock, held)) => {
                    sync::take_hold(thread, self.op.address, lock, held, self.site, self.before)
                }
                None => sync::give_back(thread, self.op.address),
            }
        }
    }

    pub fn checked(&self, thread: &mut Thread, check: &Check, perform: &impl Fn() -> Outcome) -> Outcome {
        let AtomicOp { address, update, order, .. } = self.op;
        let passes_on = update != Update::Load
            && (releases(order) || !thread.task.knowledge.fenced(self.role.is_inner).is_none());
        if passes_on && !self.role.orders_nothing {
            sync::before_release(thread);
        }
        let known = check.shadow.sync_objects(address).filter(|objects| objects.may_have(address));
        let (is_access, mut recorded) = (thread.is_recording() && !self.role.is_hidden, None);
        if thread.is_recording() && self.role.is_hidden {
            access::check(thread, &event::of_an_atomic(thread, self.op, self.site, Class::HIDDEN));
        }
        let (outcome, effect) = if let Some(objects) = known.filter(|_| update == Update::Load) {
            copies::load(self, thread, check, objects, perform)
        } else if known.is_some() || self.leaves_a_trace(&thread.task) {
            // The operation is part of the strand that a release ends.
            if is_access && passes_on && !self.role.orders_nothing {
                recorded = strands::begin(thread);
            }
            let mut locked = known
                .unwrap_or_else(|| check.shadow.sync_objects_or_new(address, &mut thread.tools.cells))
                .lock_for(address);
            let outcome = perform();
            // An exchange that has failed releases nothing, and is checked as a load is.
            recorded = recorded.filter(|_| outcome.new.is_some());
            let object = match outcome.new.is_some() && self.leaves_a_trace(&thread.task) {
                true => Some(locked.get_or_new(address, &mut thread.tools.cells)),
                false => locked.get(address),
            };
            let effect = object
                .map(|object| self.at_sync_object(object, &mut thread.task, outcome))
                .unwrap_or_default();
            // Whoever has seen a release may be about to free its word, so it is recorded while that must wait.
            if recorded.is_some() {
                self.apply(thread, outcome, &effect);
                stepper::check(thread, &self.event(thread, outcome, effect.is_lock), true);
            }
            (outcome, effect)
        } else {
            let outcome = perform();
            let objects =
                check.shadow.sync_objects(address).filter(|objects| objects.may_have_released(address));
            let read = Outcome { new: None, ..outcome };
            let effect = objects.and_then(|it| {
                it.lock().get(address).map(|object| self.at_sync_object(object, &mut thread.task, read))
            });
            (outcome, effect.unwrap_or_default())
        };

        let lock = (address, effect.takes.and_then(|(lock, _)| lock));
        match self.role.purpose {
            _ if self.role.blocking == Blocking::Never => {}
            Purpose::Lock(mode) => deadlocks::want(thread, lock, mode, self.site),
            Purpose::LockIfZero => deadlocks::want(thread, lock, Mode::Exclusive, self.site),
            _ => {}
        }
        // Before the task learns of the initialiser.
        if effect.has_pauses && self.hold.is_none() && self.role.purpose == (Purpose::Once { lazily: true }) {
            deadlocks::want_once(thread, address, self.site);
        }
        if self.role.purpose == Purpose::TakeAt(0) {
            deadlocks::awaits_threads(thread, &effect.must_precede, self.site);
        }
        let is_a_drop = matches!(self.role.purpose, Purpose::CountDown { .. });
        if let Some(task_state) = &thread.task.task_state
            && (is_a_drop || matches!(self.role.purpose, Purpose::Give | Purpose::Exchange))
        {
            thread.tools.stepper.lessons.hand_over(&task_state.segment, is_a_drop);
        }
        if recorded.is_none() {
            self.apply(thread, outcome, &effect);
        }
        if is_access && recorded.is_none() {
            access::check(thread, &self.event(thread, outcome, effect.is_lock));
        }
        self.change_holds(thread, effect.takes, effect.gives_back || self.holds(outcome, 0).1);
        effect.sent_from.inspect(|&site| check.guard_was_sent(site));
        if effect.proves_lock {
            thread.task.checks().for_each(|check| check.retract(address));
        }
        outcome
    }
}
