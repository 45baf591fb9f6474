//! Classes of access, by what they conflict with.

use crate::operation::{AccessKind, Update};
use crate::site::Site;

/// What an access is to the history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Class(u8);

const COUNT: usize = 16;
/// The number of the first of the program's atomic operations, which are in the order of [`Update::ALL`].
const ATOMIC: u8 = 7;

impl Class {
    pub(crate) const WRITE: Self = Self(0);
    pub(crate) const READ: Self = Self(1);
    pub(crate) const FREE: Self = Self(2);
    pub(crate) const ALLOCATION: Self = Self(3);
    /// A synchronisation primitive's atomic operations on its own word. They conflict with no other atomic one.
    const SYNC_READ: Self = Self(4);
    const SYNC_WRITE: Self = Self(5);
    /// One on a [hidden](crate::Role::is_hidden) word. It conflicts only with an earlier free, and is not recorded.
    pub(crate) const HIDDEN: Self = Self(6);

    /// That of an access which is not atomic.
    pub(crate) fn plain(kind: AccessKind) -> Self {
        match kind {
            AccessKind::Free => Self::FREE,
            AccessKind::Call => Self::ALLOCATION,
            _ if kind.writes() => Self::WRITE,
            _ => Self::READ,
        }
    }

    /// That of an atomic operation at `site`, which `is_sync` if its word is a primitive's.
    #[inline]
    pub(crate) fn atomic(site: Site, is_sync: bool, has_written: bool) -> Self {
        match (is_sync, site.info().kind) {
            (true, _) => Self(Self::SYNC_READ.0 + u8::from(has_written)),
            _ if !has_written => Self::of(Update::Load),
            (_, AccessKind::Atomic(update)) => Self::of(update),
            _ => Self::of(Update::Exchange),
        }
    }

    const fn of(update: Update) -> Self {
        Self(ATOMIC + update as u8)
    }

    pub(crate) const fn number(self) -> u8 {
        self.0
    }

    pub(crate) const fn numbered(number: u8) -> Self {
        Self(number % COUNT as u8)
    }

    pub(crate) const fn is_plain(self) -> bool {
        self.0 < Self::SYNC_READ.0
    }

    pub(crate) const fn is_the_programs_atomic(self) -> bool {
        self.0 >= ATOMIC
    }

    pub(crate) const fn is_sync(self) -> bool {
        !self.is_plain() && self.0 < ATOMIC
    }

    pub(crate) const fn writes(self) -> bool {
        self.0 != Self::READ.0 && self.0 != Self::SYNC_READ.0 && self.0 != Self::of(Update::Load).0
    }

    const fn conflicts(self, earlier: Self) -> bool {
        match self {
            Self::HIDDEN => earlier.0 == Self::FREE.0,
            Self::ALLOCATION => false,
            _ if self.0 >= ATOMIC && earlier.0 >= ATOMIC => !Update::ALL[(self.0 - ATOMIC) as usize]
                .commutes_with(Update::ALL[(earlier.0 - ATOMIC) as usize]),
            _ => (self.is_plain() || earlier.is_plain()) && (self.writes() || earlier.writes()),
        }
    }

    const fn outranks(self, other: Self) -> bool {
        match self {
            Self::FREE => true,
            Self::WRITE => other.0 != Self::FREE.0,
            Self::READ => !other.writes(),
            Self::SYNC_WRITE => other.is_sync(),
            _ => self.0 == other.0 || (self.0 == Self::of(Update::Exchange).0 && other.0 >= ATOMIC),
        }
    }

    /// Whether the judge may have something to say about an access of this class beside an `earlier` one.
    #[inline(always)]
    pub(crate) fn conflicts_with(self, earlier: Self) -> bool {
        TABLES[self.0 as usize % COUNT][0] >> earlier.0 & 1 != 0
    }

    /// Whether all that conflicts with `other` conflicts with this class too, and no less gravely.
    #[inline(always)]
    pub(crate) fn stands_for(self, other: Self) -> bool {
        TABLES[self.0 as usize % COUNT][1] >> other.0 & 1 != 0
    }
}

/// For each class, a bit for each that it conflicts with, and for each that it stands for.
const TABLES: [[u16; 2]; COUNT] = {
    let (mut tables, mut pair) = ([[0; 2]; COUNT], 0);
    while pair < COUNT * COUNT {
        let (one, other) = (Class((pair / COUNT) as u8), Class((pair % COUNT) as u8));
        tables[one.0 as usize][0] |= (one.conflicts(other) as u16) << other.0;
        tables[one.0 as usize][1] |= (one.outranks(other) as u16) << other.0;
        pair += 1;
    }
    tables
};
