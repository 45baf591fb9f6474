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

/// Whose accesses an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// Those of the strand in the cell. So the items of a chunk can all use one list.
    Newest,
    /// Those of its own strand.
    Exact,
    /// Those of some [evicted](crate::order::TaskState::note_evicted) strands: of its segment, and of what follows once that is in a P-bag.
    Blurred,
    /// Those of any evicted strands; or, unless it is [mixed](Entry::is_a_mixed_crowd), of those under its strand's outermost fork.
    Crowd,
}

/// What an allocation's entry stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Birth {
    /// The allocation alone.
    #[default]
    Rare,
    /// Also the accesses with which its strand first fills the block, since its site allocates often.
    Routine,
    /// The same, and the granule before the block keeps a copy of the entry for good. So it may be promoted.
    Recorded,
    /// It has been given the strand of a later access, which it happened before. So lists need not differ by who has allocated their blocks. Whoever
    /// follows that strand follows the allocation, and for any other task the judge is given the copy.
    Promoted,
}

/// An access to some of eight bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// Its small fields, and in the high half its lockset. A step is several times faster on one word than on a struct of bytes.
    pub(super) bits: u64,
    pub site: Site,
    /// The node of the store that it was loaded from; or 0.
    pub(super) node: u32,
    pub strand: Strand,
    /// The first strand of the [segment](crate::order::Segment) that made it.
    pub segment: Strand,
}

/// Where each field of [`Entry::bits`] begins. The lowest is a bit for each byte.
const CLASS: u32 = 8;
const FORM: u32 = 14;
const FLANKS: u32 = 16;
const WIDTH: u32 = 18;
const STANDING: u32 = 20;
const LOCKSET: u32 = 32;
const IS_INNER: u64 = 1 << 12;
const IS_INITIAL: u64 = 1 << 13;
const BYTES: u64 = 0xFF;

impl Entry {
    /// The bits that last for one step only. The store uses their place for a list's [`Summary`].
    pub(super) const PASSING: u64 = (1 << LOCKSET) - (1 << STANDING);

    /// The newest access, to no bytes as yet. It `is_inner` if it is a primitive's use of its own memory.
    #[inline(always)]
    pub(crate) fn new(site: Site, class: Class, is_inner: bool, lockset: Lockset, strand: Strand) -> Self {
        let marks =
            if is_inner { IS_INNER } else { 0 } | if class == Class::ALLOCATION { IS_INITIAL } else { 0 };
        let bits = u64::from(class.number()) << CLASS | marks | u64::from(lockset.bits()) << LOCKSET;
        Self { bits, site, node: 0, strand, segment: strand }
    }

    #[inline(always)]
    fn field(&self, at: u32, width: u32) -> u64 {
        self.bits >> at & ((1 << width) - 1)
    }

    #[inline(always)]
    fn with(self, at: u32, width: u32, value: u64) -> Self {
        Self { bits: self.bits & !(((1 << width) - 1) << at) | value << at, ..self }
    }

    #[inline(always)]
    pub(crate) fn in_segment(self, segment: Strand) -> Self {
        Self { segment, ..self }
    }

    /// A bit for each of its bytes.
    #[inline(always)]
    pub(crate) fn bytes(&self) -> u8 {
        self.bits as u8
    }

    #[inline(always)]
    pub(crate) fn with_bytes(self, bytes: u8) -> Self {
        self.with(0, CLASS, bytes.into())
    }

    #[inline(always)]
    pub(crate) fn class(&self) -> Class {
        Class::numbered(self.field(CLASS, 4) as u8)
    }

    /// For one of the program's atomic operations, the logarithm of its word's size, up to 3. A [filler](Entry::is_a_filler) has 1, and an
    /// allocation its [`Birth`].
    #[inline(always)]
    pub(crate) fn width(&self) -> u8 {
        self.field(WIDTH, 2) as u8
    }

    /// The same access, if it is one of those, to a word of `len` bytes.
    #[inline(always)]
    pub(crate) fn with_len(self, len: usize) -> Self {
        if self.class().is_the_programs_atomic() {
            self.with(WIDTH, 2, len.trailing_zeros().min(3).into())
        } else {
            self
        }
    }

    /// Whether it is the first write after the allocation. That mostly stores a placeholder, so a report had better name the second.
    #[inline(always)]
    pub(super) fn is_a_filler(&self) -> bool {
        self.class() == Class::WRITE && self.width() != 0
    }

    #[inline(always)]
    pub(crate) fn birth(&self) -> Option<Birth> {
        const ALL: [Birth; 4] = [Birth::Rare, Birth::Routine, Birth::Recorded, Birth::Promoted];
        (self.class() == Class::ALLOCATION).then(|| ALL[usize::from(self.width())])
    }

    #[inline(always)]
    pub(super) fn may_be_promoted(&self) -> bool {
        matches!(self.birth(), Some(Birth::Recorded | Birth::Promoted)) && self.form() == Form::Newest
    }

    /// Whether it is an allocation that is to stand for this access of its own strand. It is a write of the same bytes, so only the line
    /// that a report would name is lost.
    #[inline(always)]
    pub(super) fn covers_its_strand(&self, access: &Self) -> bool {
        matches!(self.birth(), Some(Birth::Routine | Birth::Recorded))
            && matches!(access.class(), Class::READ | Class::WRITE)
            && access.bytes() & !self.bytes() == 0
    }

    #[inline(always)]
    pub(crate) fn with_width(self, width: u8) -> Self {
        self.with(WIDTH, 2, width.into())
    }

    /// Whether both are atomic, but not to each other, since their words differ in size.
    #[inline(always)]
    pub(crate) fn is_of_another_size(&self, other: &Self) -> bool {
        (self.bits ^ other.bits) & 3 << WIDTH != 0
            && self.class().is_the_programs_atomic()
            && other.class().is_the_programs_atomic()
    }

    /// Whether the judge may have something to say about it beside an `earlier` one that it overlaps.
    #[inline(always)]
    pub(crate) fn conflicts_with(&self, earlier: &Self) -> bool {
        self.class().conflicts_with(earlier.class())
            || (self.is_of_another_size(earlier) && self.class().writes())
    }

    #[inline(always)]
    pub(crate) fn is_inner(&self) -> bool {
        self.bits & IS_INNER != 0
    }

    /// Whether it is an allocation, or was made by the very strand that allocated its block.
    #[inline(always)]
    pub(crate) fn is_initial(&self) -> bool {
        self.bits & IS_INITIAL != 0
    }

    #[inline(always)]
    pub(crate) fn with_initial(self, is_initial: bool) -> Self {
        self.with(IS_INITIAL.ilog2(), 1, is_initial.into())
    }

    #[inline(always)]
    pub(crate) fn form(&self) -> Form {
        Self::form_of(self.bits)
    }

    #[inline(always)]
    pub(super) fn form_of(bits: u64) -> Form {
        match bits >> FORM & 3 {
            0 => Form::Newest,
            1 => Form::Exact,
            2 => Form::Blurred,
            _ => Form::Crowd,
        }
    }

    #[inline(always)]
    pub(crate) fn with_form(self, form: Form) -> Self {
        self.with(FORM, 2, form as u64)
    }

    /// A bit each for whether a parallel entry that stands for it is known to lie on its left, and on its right.
    #[inline(always)]
    pub(super) fn flanks(&self) -> u8 {
        self.field(FLANKS, 2) as u8
    }

    #[inline(always)]
    pub(super) fn with_flanks(self, flanks: u8) -> Self {
        self.with(FLANKS, 2, flanks.into())
    }

    /// Whether it stands for evicted strands that are all under one outermost fork. Such an entry has no flanks, and uses their bits to say this.
    #[inline(always)]
    pub(super) fn is_under_one_fork(&self) -> bool {
        self.form() > Form::Exact && self.flanks() != 0
    }

    /// Whether it may stand for evicted strands of any region.
    #[inline(always)]
    pub(crate) fn is_a_mixed_crowd(&self) -> bool {
        self.form() == Form::Crowd && self.flanks() == 0
    }

    /// The number of its [standing](super::view::Standing), once the step has asked for that; else 0.
    #[inline(always)]
    pub(super) fn known_standing(&self) -> u8 {
        self.field(STANDING, 4) as u8
    }

    #[inline(always)]
    pub(super) fn know_standing(&mut self, number: u8) {
        self.bits |= u64::from(number) << STANDING;
    }

    #[inline(always)]
    pub(crate) fn lockset(&self) -> Lockset {
        Lockset::from_bits((self.bits >> LOCKSET) as u32)
    }

    #[inline(always)]
    pub(super) fn with_lockset(self, lockset: Lockset) -> Self {
        self.with(LOCKSET, u32::BITS, lockset.bits().into())
    }

    /// No lock makes it right to use memory after its free, so a free is recorded with none.
    #[inline(always)]
    pub(crate) fn as_recorded(self) -> Self {
        if self.class() == Class::FREE { self.with_lockset(Lockset::EMPTY) } else { self }
    }

    #[inline(always)]
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.bits & other.bits & BYTES != 0
    }

    /// Whether it gives a finding beside any access that `other` would, if one strand made both.
    #[inline(always)]
    pub(super) fn stands_for(&self, other: &Self) -> bool {
        self.class().stands_for(other.class())
            && self.bits & !other.bits & (IS_INNER | IS_INITIAL) == 0
            && !self.is_of_another_size(other)
            && self.lockset().is_within(other.lockset())
    }

    /// Whether nothing can keep it apart from another access but their order.
    #[inline(always)]
    pub(super) fn is_a_bare_write(&self) -> bool {
        matches!(self.class(), Class::WRITE | Class::FREE) && self.lockset().is_empty()
    }

    /// Takes over the bytes of `other`, if they differ in nothing else. Returns whether it has.
    #[inline(always)]
    pub(super) fn absorb(&mut self, other: &Self) -> bool {
        const LOOSE: u64 = BYTES | 3 << FLANKS | Entry::PASSING;
        let is_like = (self.bits ^ other.bits) & !LOOSE == 0
            && (self.site, self.strand, self.segment) == (other.site, other.strand, other.segment);
        if is_like {
            *self = self.with_bytes(self.bytes() | other.bytes()).with_flanks(self.flanks() & other.flanks());
        }
        is_like
    }
}

/// A list, taken out of the store.
#[derive(Default)]
pub(crate) struct History {
    /// The oldest come first, and the [newest](Form::Newest) last.
    pub entries: Vec<Entry>,
    pub summary: Summary,
    /// Reads that are to go to the archive when it is saved.
    pub(super) retired: Vec<Entry>,
    /// Scratch space for an eviction.
    pub(super) spare: Vec<Entry>,
}

impl History {
    /// Joins an entry to its like, or else adds it in its place. The newest are in the order of their sites, so that the same accesses
    /// in another order give the same list.
    #[inline(always)]
    pub(super) fn add(&mut self, new: Entry) {
        if !self.entries.iter_mut().any(|old| old.absorb(&new)) {
            let is_after = |old: &Entry| {
                old.form() == Form::Newest && (new.form() != Form::Newest || old.site > new.site)
            };
            let mut at = self.entries.len();
            self.entries.push(new);
            while at > 0 && is_after(&self.entries[at - 1]) {
                self.entries.swap(at - 1, at);
                at -= 1;
            }
        }
    }
}

/// A history's heat is counted up to this.
pub(super) const HOTTEST: u32 = 2047;

/// What holds for a list as a whole.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    /// The [id](crate::order::State::id) of the state that the bytes are part of; or 0.
    pub state: u32,
    /// The number of a second list, of older reads that held no lock; or 0. Only an access that conflicts with reads looks at those, so a
    /// thousand parallel readers cost each no more than two would.
    pub(super) archive: u32,
    /// How often a strand of its own has been added beside parallel ones. Past [`HOT`](super::evict::HOT), only the archive's count.
    pub(super) heat: u32,
    /// Whether an entry was evicted that lay between two others.
    pub has_lost_a_middle: bool,
}
