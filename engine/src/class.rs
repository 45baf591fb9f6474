//! Classes of access. Those of one class can stand in for each other in the history.

use crate::operation::{AccessKind, Update};
use crate::site::Site;

/// Plain reads and writes; the program's atomic operations, by what they commute with; each of those with a lock held;
/// and a synchronisation primitive's own atomic operations, which conflict with no other atomic one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Class(u8);

/// A set of classes.
pub(crate) type Classes = u32;

/// How many classes there are with no lock held, a primitive's aside.
const UNLOCKED: u8 = 2 + Update::ALL.len() as u8;

impl Class {
    /// A plain write with no lock held. Only the last is kept.
    pub(crate) const WRITE: Self = Self(0);
    /// A plain read with no lock held.
    pub(crate) const READ: Self = Self(1);
    pub(crate) const COUNT: usize = 2 * UNLOCKED as usize + 2;

    pub(crate) const LOCKED: Classes = ((1 << UNLOCKED) - 1) << UNLOCKED;
    const PLAIN: Classes = 3 | 3 << UNLOCKED;
    const INNER: Classes = 3 << (2 * UNLOCKED);
    pub(crate) const ATOMIC: Classes = ((1 << (2 * UNLOCKED)) - 1) & !Self::PLAIN;
    const READING: Classes = {
        let unlocked = Self::READ.bit() | Self::atomic(Update::Load).bit();
        unlocked | unlocked << UNLOCKED | Self::inner(false).bit()
    };

    #[inline(always)]
    pub(crate) const fn atomic(update: Update) -> Self {
        Self(2 + update as u8)
    }

    #[inline(always)]
    pub(crate) const fn inner(writes: bool) -> Self {
        Self(2 * UNLOCKED + writes as u8)
    }

    /// That of an atomic operation at `site` that has done what the site says.
    #[inline]
    pub(crate) fn of(site: Site) -> Self {
        Self::atomic(if let AccessKind::Atomic(update) = site.info().kind {
            update
        } else {
            Update::Exchange
        })
    }

    #[inline(always)]
    pub(crate) const fn numbered(number: usize) -> Self {
        Self(number as u8)
    }

    #[inline(always)]
    pub(crate) const fn number(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(crate) const fn bit(self) -> Classes {
        1 << self.0
    }

    /// The same access, with some lock held.
    #[inline(always)]
    pub(crate) const fn locked(self) -> Self {
        if self.0 < UNLOCKED { Self(self.0 + UNLOCKED) } else { self }
    }

    #[inline(always)]
    pub(crate) const fn is_locked(self) -> bool {
        self.bit() & Self::LOCKED != 0
    }

    #[inline(always)]
    pub(crate) const fn is_plain(self) -> bool {
        self.bit() & Self::PLAIN != 0
    }

    /// Whether it is an atomic operation of the program's.
    #[inline(always)]
    pub(crate) const fn is_atomic(self) -> bool {
        self.bit() & Self::ATOMIC != 0
    }

    #[inline(always)]
    pub(crate) const fn is_inner(self) -> bool {
        self.bit() & Self::INNER != 0
    }

    #[inline(always)]
    pub(crate) const fn writes(self) -> bool {
        self.bit() & Self::READING == 0
    }

    const fn conflicts_with(self, other: Self) -> bool {
        if self.is_atomic() && other.is_atomic() {
            let (ours, theirs) = ((self.0 % UNLOCKED - 2) as usize, (other.0 % UNLOCKED - 2) as usize);
            return !Update::ALL[ours].commutes_with(Update::ALL[theirs]);
        }
        (self.bit() | other.bit()) & Self::PLAIN != 0 && (self.writes() || other.writes())
    }

    /// The classes whose accesses the judge may have something to say about, beside one of this class.
    #[inline(always)]
    pub(crate) const fn rivals(self) -> Classes {
        const RIVALS: [Classes; Classes::BITS as usize] = {
            let (mut rivals, mut pair) = ([0; Classes::BITS as usize], 0);
            while pair < Class::COUNT * Class::COUNT {
                let (a, b) = (Class::numbered(pair / Class::COUNT), Class::numbered(pair % Class::COUNT));
                rivals[a.number()] |= if a.conflicts_with(b) { b.bit() } else { 0 };
                pair += 1;
            }
            rivals
        };
        RIVALS[self.number() % RIVALS.len()]
    }
}
