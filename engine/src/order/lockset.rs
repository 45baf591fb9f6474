//! Locksets: the locks of a strand, in one number.
//!
//! After Cheng, Feng, Leiserson, Randall and Stark, "Detecting Data Races in Cilk Programs that Use Locks". Past
//! the limits here a lock is left out of a lockset, which can only make a warning a suspect.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

use once_cell::sync::Lazy;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::judge::CommonLock;
use crate::operation::Mode;

const MOST_LOCKS: u32 = 1 << 29;
const MOST_LISTS: usize = 1 << 22;
/// Set in a lockset that is an index into [`LISTS`].
const LISTED: u32 = 1 << 31;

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
pub(super) struct Member {
    pub lock: LockId,
    pub mode: Mode,
    pub is_home_made: bool,
    /// Not 0 once its holder has forked. The tasks inside one critical section do not exclude each other.
    pub section: u32,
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

    pub(super) fn of_one(Member { lock, mode, is_home_made, section }: Member) -> Option<Self> {
        let number = lock.0.get() << 2 | u32::from(mode == Mode::Exclusive) << 1 | u32::from(is_home_made);
        (section == 0 && mode != Mode::Upgradable).then_some(Self(number))
    }

    pub(super) fn of_many(members: &[Member]) -> Option<Self> {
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

    pub(super) fn with<R>(self, with: impl FnOnce(&[Member]) -> R) -> R {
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
