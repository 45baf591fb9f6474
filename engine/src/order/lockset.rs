//! The locks that a task holds, and locksets: those of a strand, in one number.
//!
//! After Cheng, Feng, Leiserson, Randall and Stark, "Detecting Data Races in Cilk Programs that Use Locks". Past
//! the limits here a lock is left out of a lockset, which can only make a warning a suspect.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

use once_cell::sync::Lazy;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use super::Node;
use crate::judge::CommonLock;
use crate::operation::Mode;
use crate::site::Site;

const MOST_LOCKS: u32 = 1 << 29;
const MOST_LISTS: usize = 1 << 20;
/// Set in a lockset that is an index into [`LISTS`].
const LISTED: u32 = 1 << 31;
/// How many words that may turn out to be locks a task keeps track of.
const MOST_GUESSES: usize = 4;

/// One lock, for as long as its memory is not used anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct LockId(NonZeroU32);

impl LockId {
    #[inline]
    pub(crate) fn number(self) -> usize {
        self.0.get() as usize
    }

    pub(crate) fn new() -> Option<Self> {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let next = |id| (id < MOST_LOCKS).then_some(id + 1);
        NonZeroU32::new(NEXT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next).ok()?).map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Member {
    lock: LockId,
    mode: Mode,
    is_home_made: bool,
    /// Not 0 once its holder has forked. The tasks inside one critical section do not exclude each other.
    section: u32,
}

impl Member {
    /// Whether the two differ at most in their modes.
    fn is_of(&self, other: &Self) -> bool {
        Self { mode: other.mode, ..*self } == *other
    }
}

/// Null, or a list that is never freed.
static LISTS: [AtomicPtr<&'static [Member]>; MOST_LISTS] =
    [const { AtomicPtr::new(std::ptr::null_mut()) }; MOST_LISTS];
static NUMBERS: Lazy<RwLock<FxHashMap<&'static [Member], u32>>> = Lazy::new(RwLock::default);

/// A set of held locks. One lock alone is spelled out in the number, so a million locks need no table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lockset(pub(super) u32);

impl Lockset {
    pub(crate) const EMPTY: Self = Self(0);

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(crate) fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    fn of_one(Member { lock, mode, is_home_made, section }: Member) -> Option<Self> {
        let number = lock.0.get() << 2 | u32::from(mode == Mode::Exclusive) << 1 | u32::from(is_home_made);
        (section == 0 && mode != Mode::Upgradable).then_some(Self(number))
    }

    fn of_many(members: &[Member]) -> Option<Self> {
        if let Some(&known) = NUMBERS.read().get(members) {
            return Some(Self(known));
        }
        let mut numbers = NUMBERS.write();
        if let Some(slot) = LISTS.get(numbers.len()).filter(|_| !numbers.contains_key(members)) {
            let (list, number) = (&*members.to_vec().leak(), LISTED | numbers.len() as u32);
            slot.store(Box::into_raw(Box::new(list)), Ordering::Release);
            numbers.insert(list, number);
        }
        numbers.get(members).copied().map(Self)
    }

    fn with<R>(self, with: impl FnOnce(&[Member]) -> R) -> R {
        match NonZeroU32::new(self.0 >> 2) {
            None => with(&[]),
            Some(_) if self.0 & LISTED != 0 => {
                // SAFETY: a list is leaked before it is published.
                with(
                    unsafe { LISTS[(self.0 ^ LISTED) as usize].load(Ordering::Acquire).as_ref() }
                        .map_or(&[], |list| list),
                )
            }
            Some(lock) => {
                let mode = if self.0 & 2 != 0 { Mode::Exclusive } else { Mode::Shared };
                with(&[Member { lock: LockId(lock), mode, is_home_made: self.0 & 1 != 0, section: 0 }])
            }
        }
    }

    /// Whether `other` has each of its locks, and no less exclusively.
    #[inline(always)]
    pub(crate) fn is_within(self, other: Self) -> bool {
        self.is_empty() || self == other || (!other.is_empty() && self.is_within_another(other))
    }

    fn is_within_another(self, other: Self) -> bool {
        let has =
            |theirs: &[Member], own: &Member| theirs.iter().any(|it| it.is_of(own) && it.mode >= own.mode);
        self.with(|ours| other.with(|theirs| ours.iter().all(|own| has(theirs, own))))
    }

    /// The locks that both have, each in the weaker of its two modes.
    pub(crate) fn intersection(self, other: Self) -> Self {
        if self.is_within(other) {
            return self;
        }
        let weaker = |theirs: &[Member], own: &Member| {
            theirs.iter().find(|it| it.is_of(own)).map(|it| Member { mode: it.mode.min(own.mode), ..*own })
        };
        let both: Vec<_> = self
            .with(|ours| other.with(|theirs| ours.iter().filter_map(|own| weaker(theirs, own)).collect()));
        match both[..] {
            [] => None,
            [only] => Self::of_one(only).or_else(|| Self::of_many(&both)),
            _ => Self::of_many(&both),
        }
        .unwrap_or_default()
    }

    #[inline]
    pub(crate) fn common(self, other: Self) -> CommonLock {
        match () {
            () if self.is_empty() || other.is_empty() => CommonLock::No,
            () if self == other && self.0 & (LISTED | 3) == 2 => CommonLock::Yes,
            () => self.common_by_members(other),
        }
    }

    fn common_by_members(self, other: Self) -> CommonLock {
        let between = |a: &Member, b: &Member| match () {
            () if a.lock != b.lock || !a.mode.excludes(b.mode) => CommonLock::No,
            () if a.section != 0 && a.section == b.section => CommonLock::No,
            () if a.is_home_made => CommonLock::HomeMade,
            () => CommonLock::Yes,
        };
        let best = self.with(|ours| {
            other.with(|theirs| ours.iter().flat_map(|a| theirs.iter().map(|b| between(a, b))).max())
        });
        best.unwrap_or(CommonLock::No)
    }
}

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
        self.holds.iter().rfind(|hold| hold.address == address)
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
        }
        let is_guess = |hold: &Hold| matches!(hold.held, Held::HomeMade { .. });
        let is_full = self.holds.iter().filter(|hold| is_guess(hold)).count() >= MOST_GUESSES;
        let oldest = self.holds.iter().position(is_guess).filter(|_| is_full).map(|at| self.holds.remove(at));
        self.holds.push(new);
        self.sum_up();
        oldest.inspect(|hold| hold.abandon()).map(|hold| hold.address)
    }

    #[inline]
    pub(crate) fn give_back(&mut self, address: usize) {
        if matches!(self.holds[..], [only] if only.address == address) {
            self.lockset = Lockset::EMPTY;
            return self.holds.clear();
        }
        self.holds.iter().rposition(|hold| hold.address == address).map(|newest| self.holds.remove(newest));
        self.sum_up();
    }

    /// Keeps only what was held at a fork, since one of its sides has ended.
    #[inline]
    pub(crate) fn truncate(&mut self, len: usize) {
        if self.holds.len() > len {
            self.holds.drain(len..).for_each(Hold::abandon);
            self.sum_up();
        }
    }

    /// Names the locks that were taken while nothing was being checked.
    pub(crate) fn identify(&mut self, mut lock_at: impl FnMut(usize) -> Option<LockId>) {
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
            let section = SECTIONS.fetch_add(1, Ordering::Relaxed) % u32::MAX + 1;
            self.holds.iter_mut().filter(|hold| hold.section == 0).for_each(|hold| hold.section = section);
            self.sum_up();
        }
    }

    fn sum_up(&mut self) {
        // A task that claims many things by exchange would otherwise have a new lockset after each.
        let newest_guess =
            self.holds.iter().rposition(|hold| matches!(hold.held, Held::HomeMade { proven: false, .. }));
        let mut members =
            self.holds.iter().enumerate().filter_map(|(at, hold)| hold.member(Some(at) == newest_guess));
        self.lockset = match (members.next(), members.next()) {
            (None, _) => None,
            (Some(only), None) => Lockset::of_one(only).or_else(|| Lockset::of_many(&[only])),
            (Some(first), Some(second)) => {
                let mut all: Vec<_> = [first, second].into_iter().chain(members).collect();
                all.sort_unstable();
                Lockset::of_many(&all).or_else(|| Lockset::of_one(first))
            }
        }
        .unwrap_or_default();
    }
}
