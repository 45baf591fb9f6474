//! Classes of access. Those of one class can stand in for each other in the history.

use crate::operation::{AccessKind, Update};
use crate::site::Site;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// A plain write with no lock held. Only the last is kept.
    Write,
    /// A plain read with no lock held.
    Read,
    LockedWrite,
    LockedRead,
    /// An atomic operation of a synchronisation primitive's own, which conflicts with no other atomic one.
    Inner {
        writes: bool,
    },
    Atomic(Update),
    LockedAtomic(Update),
}

/// A set of classes.
pub(crate) type Classes = u32;

impl Class {
    pub(crate) const COUNT: usize = 6 + 2 * Update::ALL.len();

    pub(crate) const fn numbered(number: usize) -> Self {
        match number {
            0 => Self::Write,
            1 => Self::Read,
            2 => Self::LockedWrite,
            3 => Self::LockedRead,
            4 | 5 => Self::Inner { writes: number == 4 },
            _ if number < 6 + Update::ALL.len() => Self::Atomic(Update::ALL[number - 6]),
            _ => Self::LockedAtomic(Update::ALL[(number - 6) % Update::ALL.len()]),
        }
    }

    #[inline(always)]
    pub(crate) const fn number(self) -> usize {
        match self {
            Self::Write => 0,
            Self::Read => 1,
            Self::LockedWrite => 2,
            Self::LockedRead => 3,
            Self::Inner { writes } => 5 - writes as usize,
            Self::Atomic(update) => 6 + update as usize,
            Self::LockedAtomic(update) => 6 + Update::ALL.len() + update as usize,
        }
    }

    #[inline(always)]
    pub(crate) const fn bit(self) -> Classes {
        1 << self.number()
    }

    /// The same access, with some lock held.
    #[inline(always)]
    pub(crate) const fn locked(self) -> Self {
        match self {
            Self::Write => Self::LockedWrite,
            Self::Read => Self::LockedRead,
            Self::Atomic(update) => Self::LockedAtomic(update),
            _ => self,
        }
    }

    /// What it does, if it is an atomic operation of the program's.
    #[inline(always)]
    pub(crate) const fn update(self) -> Option<Update> {
        if let Self::Atomic(update) | Self::LockedAtomic(update) = self { Some(update) } else { None }
    }

    #[inline(always)]
    pub(crate) const fn is_atomic(self) -> bool {
        self.update().is_some()
    }

    #[inline(always)]
    const fn is_plain(self) -> bool {
        self.number() <= Self::LockedRead.number()
    }

    #[inline(always)]
    pub(crate) const fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::LockedRead | Self::Inner { writes: false })
            && !matches!(self.update(), Some(Update::Load))
    }

    /// That of an atomic operation at `site` that has done what the site says.
    #[inline]
    pub(crate) fn of(site: Site) -> Self {
        if let AccessKind::Atomic(update) = site.info().kind {
            Self::Atomic(update)
        } else {
            Self::Atomic(Update::Exchange)
        }
    }

    pub(crate) const fn is_locked(self) -> bool {
        matches!(self, Self::LockedRead | Self::LockedWrite | Self::LockedAtomic(_))
    }

    /// The classes whose accesses the judge may have something to say about, beside one of this class.
    #[inline(always)]
    pub(crate) const fn rivals(self) -> Classes {
        const RIVALS: [Classes; Class::COUNT] = {
            let (mut rivals, mut pair) = ([0; Class::COUNT], 0);
            while pair < Class::COUNT * Class::COUNT {
                let (a, b) = (Class::numbered(pair / Class::COUNT), Class::numbered(pair % Class::COUNT));
                let conflict = match (a.update(), b.update()) {
                    (Some(a), Some(b)) => !a.commutes_with(b),
                    _ => (a.is_plain() || b.is_plain()) && (a.writes() || b.writes()),
                };
                rivals[a.number()] |= if conflict { b.bit() } else { 0 };
                pair += 1;
            }
            rivals
        };
        RIVALS[self.number()]
    }
}
