//! Who waits for what.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::{Actor, Nanoseconds};

/// What an actor waits for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wait {
    /// A wake-up for this key ends the wait.
    pub key: Option<u64>,
    /// So does this time.
    pub deadline: Option<Nanoseconds>,
    /// And so may something else.
    pub until: Until,
}

/// What else ends a wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Until {
    /// Nothing.
    #[default]
    Woken,
    /// Anything that might have changed what the actor polls, such as a socket. That may also change by itself.
    Stirred,
    /// That no other actor can go on. The actor could run, and is only being held.
    Alone {
        /// Of several, the one of the lowest rank goes first, and of those the newest.
        rank: u8,
        /// Whether it also waits for the others' sleeps, as long as the run may still hold an actor back.
        outwaits_sleeps: bool,
    },
}

impl Wait {
    /// A wait that only a wake-up for this key ends.
    pub fn for_key(key: u64) -> Self {
        Self { key: Some(key), ..Self::default() }
    }

    /// A sleep.
    pub fn until_time(deadline: Nanoseconds) -> Self {
        Self { deadline: Some(deadline), ..Self::default() }
    }
}

/// All the waits, by each thing that can end one. Every order in here is repeatable.
#[derive(Default)]
pub(crate) struct Waits {
    of_actor: HashMap<Actor, Wait>,
    /// Oldest first.
    by_key: HashMap<u64, Vec<Actor>>,
    by_deadline: BTreeSet<(Nanoseconds, Actor)>,
    pub polling: BTreeSet<Actor>,
    /// Each held actor, with the number of the step at which it was held.
    pub held: BTreeMap<Actor, u64>,
}

impl Waits {
    pub(crate) fn add(&mut self, actor: Actor, wait: Wait, step: u64) {
        self.of_actor.insert(actor, wait);
        wait.key.inspect(|&key| self.by_key.entry(key).or_default().push(actor));
        self.by_deadline.extend(wait.deadline.map(|deadline| (deadline, actor)));
        match wait.until {
            Until::Woken => {}
            Until::Stirred => _ = self.polling.insert(actor),
            Until::Alone { .. } => _ = self.held.insert(actor, step),
        }
    }

    pub(crate) fn remove(&mut self, actor: Actor) {
        let Some(wait) = self.of_actor.remove(&actor) else { return };
        if let Some((key, waiters)) = wait.key.and_then(|key| Some((key, self.by_key.get_mut(&key)?))) {
            waiters.retain(|&waiter| waiter != actor);
            if waiters.is_empty() {
                self.by_key.remove(&key);
            }
        }
        wait.deadline.map(|deadline| self.by_deadline.remove(&(deadline, actor)));
        self.polling.remove(&actor);
        self.held.remove(&actor);
    }

    pub(crate) fn of(&self, actor: Actor) -> Option<Wait> {
        self.of_actor.get(&actor).copied()
    }

    pub(crate) fn at_key(&self, key: u64) -> &[Actor] {
        self.by_key.get(&key).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn with_keys(&self) -> BTreeSet<Actor> {
        self.by_key.values().flatten().copied().collect()
    }

    /// The earliest first.
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = (Nanoseconds, Actor)> {
        self.by_deadline.iter().copied()
    }

    /// The held actor that is to be let go first, and whether it outwaits sleeps.
    pub(crate) fn first_to_let_go(&self) -> Option<(Actor, bool)> {
        let details = |(&actor, &step): (&Actor, &u64)| match self.of(actor)?.until {
            Until::Alone { rank, outwaits_sleeps } => Some((rank, u64::MAX - step, actor, outwaits_sleeps)),
            _ => None,
        };
        self.held
            .iter()
            .filter_map(details)
            .min()
            .map(|(.., actor, outwaits_sleeps)| (actor, outwaits_sleeps))
    }
}
