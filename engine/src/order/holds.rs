//! The locks that a task holds.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};

use super::Node;
use super::lockset::{LockId, Lockset, Member};
use crate::holdings::Holding;
use crate::operation::Mode;
use crate::site::Site;

/// How many words that may turn out to be locks a task keeps track of.
const MOST_GUESSES: usize = 4;
/// Of more holds than this, only the oldest and the newest are in the task's lockset, and are nested with its next lock.
const MOST_IN_SIGHT: usize = 32;

/// What sort of thing a task holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Held {
    Lock(Mode),
    /// What is [presumed](crate::Presumption) to be a lock. As with a home-made lock, only its atomics order anything.
    Presumed(Mode),
    /// A word in which it has changed these `bits` from `free`, as one takes a lock. It is `proven` if some task
    /// has changed them back before.
    HomeMade {
        proven: bool,
        bits: u64,
        free: u64,
    },
    /// Its turn to draw from an iterator that tasks share.
    Turn {
        job: u64,
    },
    /// A one-time initialisation that it is running, since this strand.
    Once {
        since: u64,
    },
}

impl Held {
    /// Its mode, if it is a lock that tasks are known or presumed to wait for.
    #[inline]
    pub(crate) fn mode(self) -> Option<Mode> {
        if let Self::Lock(mode) | Self::Presumed(mode) = self { Some(mode) } else { None }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hold {
    pub address: usize,
    pub lock: Option<LockId>,
    pub held: Held,
    /// Where it was taken.
    pub site: Site,
    /// The last pool in which it was noted as held at a join, and over any other pause.
    pub paused_in: [usize; 2],
    /// What its task had observed before it took this, and the job that it was part of.
    pub before: Node,
    pub job: u64,
    section: u32,
}

impl Hold {
    #[inline]
    pub(crate) fn new(
        address: usize,
        lock: Option<LockId>,
        held: Held,
        site: Site,
        before: Node,
        job: u64,
    ) -> Self {
        Self { address, lock, held, site, paused_in: [0; 2], before, job, section: 0 }
    }

    /// The same, as other threads see it.
    #[inline]
    pub(crate) fn holding(&self) -> Holding {
        let is_exclusive = self.held.mode().is_none_or(|it| it == Mode::Exclusive);
        Holding { address: self.address, site: self.site, is_exclusive }
    }

    /// What it adds to a lockset.
    #[inline(always)]
    fn member(&self, is_newest_guess: bool) -> Option<Member> {
        let (mode, is_home_made) = match self.held {
            Held::Lock(mode) => (mode, false),
            Held::Presumed(mode) => (mode, true),
            Held::HomeMade { proven: true, .. } => (Mode::Exclusive, true),
            Held::HomeMade { .. } if is_newest_guess && self.section == 0 => (Mode::Exclusive, true),
            Held::HomeMade { .. } | Held::Once { .. } | Held::Turn { .. } => return None,
        };
        Some(Member { lock: self.lock?, mode, is_home_made, section: self.section })
    }

    fn abandon(self) {
        if matches!(self.held, Held::HomeMade { proven: false, .. }) {
            self.site.count_wrong_guess();
        }
    }
}

/// All that one task holds, oldest first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Holds {
    holds: Vec<Hold>,
    /// Those that have made way for newer ones, by their addresses, so that ten thousand cost no more each than thirty. All were taken
    /// since the task's last fork.
    buried: BTreeMap<usize, Hold>,
    lockset: Lockset,
}

impl Holds {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.holds.len()
    }

    #[inline]
    pub(crate) fn lockset(&self) -> Lockset {
        self.lockset
    }

    #[inline]
    pub(crate) fn at(&self, address: usize) -> Option<&Hold> {
        self.holds.iter().rfind(|hold| hold.address == address).or_else(|| self.buried.get(&address))
    }

    /// The oldest of its locks that `other` has too.
    pub(crate) fn shared_with(&self, other: Lockset) -> Option<&Hold> {
        other.with(|theirs| {
            self.holds.iter().find(|hold| theirs.iter().any(|member| Some(member.lock) == hold.lock))
        })
    }

    pub(crate) fn all(&self) -> &[Hold] {
        &self.holds
    }

    pub(crate) fn all_mut(&mut self) -> &mut [Hold] {
        &mut self.holds
    }

    /// Taking what is held already changes its mode, as an upgrade does. Returns the address of a guess that has made way.
    #[inline]
    pub(crate) fn take(&mut self, hold: Hold) -> Option<usize> {
        if !self.holds.is_empty() || hold.held.mode() == Some(Mode::Upgradable) {
            return self.take_another(hold);
        }
        self.lockset = hold.member(true).and_then(Lockset::of_one).unwrap_or_default();
        self.holds.push(hold);
        None
    }

    fn take_another(&mut self, new @ Hold { address, held, .. }: Hold) -> Option<usize> {
        // A reader may hold its lock several times over, as when a task and its child both read.
        if held.mode() != Some(Mode::Shared) || self.at(address).is_none_or(|old| old.held != held) {
            self.holds.retain(|hold| hold.address != address);
            self.buried.remove(&address);
        }
        let is_guess = |hold: &Hold| matches!(hold.held, Held::HomeMade { .. });
        let is_full = self.holds.iter().filter(|hold| is_guess(hold)).count() >= MOST_GUESSES;
        let oldest = self.holds.iter().position(is_guess).filter(|_| is_full).map(|at| self.holds.remove(at));
        self.holds.push(new);
        let middle = self.holds.len().saturating_sub(MOST_IN_SIGHT / 2 + 1);
        let may_bury = |hold: &Hold| {
            hold.section == 0 && hold.held.mode().is_some() && !self.buried.contains_key(&hold.address)
        };
        if self.holds.len() > MOST_IN_SIGHT && may_bury(&self.holds[middle]) {
            self.buried.insert(self.holds[middle].address, self.holds.remove(middle));
        }
        self.sum_up();
        oldest.inspect(|hold| hold.abandon()).map(|hold| hold.address)
    }

    #[inline]
    pub(crate) fn give_back(&mut self, address: usize) {
        if matches!(self.holds[..], [only] if only.address == address) && self.buried.is_empty() {
            self.lockset = Lockset::EMPTY;
            return self.holds.clear();
        }
        self.give_back_one_of_many(address);
    }

    fn give_back_one_of_many(&mut self, address: usize) {
        let Some(newest) = self.holds.iter().rposition(|hold| hold.address == address) else {
            self.buried.remove(&address);
            return;
        };
        self.holds.remove(newest);
        self.holds.extend(self.buried.pop_first().map(|(_, hold)| hold));
        self.sum_up();
    }

    /// Keeps only what was held at a fork, since one of its sides has ended.
    #[inline]
    pub(crate) fn truncate(&mut self, len: usize) {
        if self.holds.len() > len {
            self.buried.clear();
            self.holds.drain(len..).for_each(Hold::abandon);
            self.sum_up();
        }
    }

    /// Names the locks that were taken while nothing was being checked.
    pub(crate) fn identify(&mut self, mut lock_at: impl FnMut(usize) -> Option<LockId>) {
        self.holds.extend(std::mem::take(&mut self.buried).into_values());
        self.holds
            .iter_mut()
            .filter(|hold| hold.lock.is_none())
            .for_each(|hold| hold.lock = lock_at(hold.address));
        self.sum_up();
    }

    /// The holder is about to fork.
    #[inline]
    pub(crate) fn share(&mut self) {
        static SECTIONS: AtomicU32 = AtomicU32::new(0);
        if self.holds.iter().any(|hold| hold.section == 0) {
            self.holds.extend(std::mem::take(&mut self.buried).into_values());
            let section = SECTIONS.fetch_add(1, Ordering::Relaxed) % u32::MAX + 1;
            self.holds.iter_mut().filter(|hold| hold.section == 0).for_each(|hold| hold.section = section);
            self.sum_up();
        }
    }

    /// Each with its position.
    pub(crate) fn in_sight(&self) -> impl DoubleEndedIterator<Item = (usize, &Hold)> {
        let oldest = self.holds.len().min(MOST_IN_SIGHT / 2);
        let newest = self.holds.len().saturating_sub(MOST_IN_SIGHT / 2).max(oldest);
        (0..oldest).chain(newest..self.holds.len()).map(|at| (at, &self.holds[at]))
    }

    fn sum_up(&mut self) {
        // A task that claims many things by exchange would otherwise have a new lockset after each.
        let newest_guess = self
            .in_sight()
            .rfind(|(_, hold)| matches!(hold.held, Held::HomeMade { proven: false, .. }))
            .map(|(at, _)| at);
        let mut members = self.in_sight().filter_map(|(at, hold)| hold.member(Some(at) == newest_guess));
        let lockset = match (members.next(), members.next()) {
            (None, _) => None,
            (Some(only), None) => Lockset::of_one(only).or_else(|| Lockset::of_many(&[only])),
            (Some(first), Some(second)) => {
                let mut all: Vec<_> = [first, second].into_iter().chain(&mut members).collect();
                all.sort_unstable();
                Lockset::of_many(&all).or_else(|| Lockset::of_one(first))
            }
        };
        drop(members);
        self.lockset = lockset.unwrap_or_default();
    }
}
