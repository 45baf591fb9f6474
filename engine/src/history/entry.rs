//! What is remembered of an access, and how a cell of shadow memory names it.

use strandcheck_runtime::sp::Strand;

use super::Class;
use crate::order::Lockset;
use crate::site::Site;

/// The value of a cell: the number of a list in the store, and the strand of that list's [`Form::Newest`] entries. The default is
/// no history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Cell(pub u64);

impl Cell {
    /// How many bits the strand takes. The list's number has the rest but the highest, which is 0.
    pub(crate) const STRAND_BITS: u32 = 38;
    pub(crate) const LIST_BITS: u32 = 63 - Self::STRAND_BITS;

    #[inline(always)]
    pub(crate) fn new(list: u32, newest: Strand) -> Self {
        Self(u64::from(list) << Self::STRAND_BITS | newest.0)
    }

    #[inline(always)]
    pub(crate) fn list(self) -> u32 {
        (self.0 >> Self::STRAND_BITS) as u32
    }

    #[inline(always)]
    pub(crate) fn newest(self) -> Strand {
        Strand(self.0 % (1 << Self::STRAND_BITS))
    }
}

/// An access to some of eight bytes, but for who made it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Access {
    pub site: Site,
    pub class: Class,
    /// Whether it is a primitive's use of its own memory, which the judge is lenient with.
    pub is_inner: bool,
    pub lockset: Lockset,
    /// A bit for each byte.
    pub bytes: u8,
}

impl Access {
    /// Whether it gives a finding beside any access that `other` would, if one strand made both.
    #[inline(always)]
    pub(super) fn stands_for(&self, other: &Self) -> bool {
        self.class.stands_for(other.class)
            && (other.is_inner || !self.is_inner)
            && self.lockset.is_within(other.lockset)
    }

    /// Whether nothing can keep it apart from another access but their order.
    #[inline(always)]
    pub(super) fn is_a_bare_write(&self) -> bool {
        matches!(self.class, Class::WRITE | Class::FREE) && self.lockset.is_empty()
    }
}

/// Whose accesses an entry is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// Those of the strand in the cell. So the items of a chunk can all use one list.
    #[default]
    Newest,
    /// Those of its own strand.
    Exact,
    /// Those of some [evicted](crate::order::Course::note_evicted) strands: of its segment, and of what follows once that is in a P-bag.
    Blurred,
    /// Those of any evicted strands.
    Crowd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub access: Access,
    pub form: Form,
    pub strand: Strand,
    /// The first strand of the [segment](crate::order::Segment) that made it.
    pub segment: Strand,
    /// A bit each for whether a parallel entry that stands for it is known to lie on its left, and on its right.
    pub flanks: u8,
}

/// A list, taken out of the store.
#[derive(Default)]
pub(crate) struct History {
    pub entries: Vec<Entry>,
    pub summary: Summary,
}

/// What holds for a list as a whole.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    /// The [id](crate::order::State::id) of the state that the bytes are part of; or 0.
    pub state: u32,
    /// How often a strand of its own has been added beside parallel ones, up to [`HOT`](super::evict::HOT).
    pub heat: u8,
    /// Whether an entry was evicted that lay between two others.
    pub has_lost_a_middle: bool,
}
