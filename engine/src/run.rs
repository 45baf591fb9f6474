//! A run: accesses by one site that are checked as one.

use std::ops::Range;

use crate::class::Class;
use crate::site::Site;

/// Neighbouring bytes that one site has accessed. If several items of a loop have, each has the next equal share of
/// them; or, if the run *repeats*, the first and the last have all of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    /// The first byte.
    pub(crate) start: usize,
    /// How many bytes.
    pub(crate) len: usize,
    /// Who accessed them.
    pub(crate) by: Accessor,
    /// The first item and the last.
    pub(crate) first: u16,
    pub(crate) last: u16,
}

/// A site, with what the hooks and the check need of it at once.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Accessor(u32);

impl Accessor {
    const WRITES: u32 = 1;
    const INNER: u32 = 2;
    const REPEATS: u32 = 4;
    /// It conflicts with its like.
    const EXCLUSIVE: u32 = 8;
    const CLEANS_UP: u32 = 16;
    const CLASS: u32 = 5;
    const SITE: u32 = 10;
    /// The bits of a class that neither a plain write's nor a plain read's has.
    const NOT_PLAIN: u32 = (1 << Self::SITE) - (2 << Self::CLASS);

    /// A plain read at no site.
    pub(crate) const READ: Self = Self((Class::READ.number() as u32) << Self::CLASS);

    /// `class` is what it would be with no lock held.
    #[inline]
    pub(crate) fn new(site: Site, class: Class) -> Self {
        let flag = |flag: u32, is_set: bool| if is_set { flag } else { 0 };
        let flags = flag(Self::WRITES, class.writes())
            | flag(Self::INNER, site.info().role.is_inner)
            | flag(Self::CLEANS_UP, site.info().role.cleans_up)
            | flag(Self::EXCLUSIVE, class.rivals() & class.bit() != 0);
        Self(site.0 << Self::SITE | (class.number() as u32) << Self::CLASS | flags)
    }

    /// That of a plain access.
    #[inline]
    pub(crate) fn plain(site: Site) -> Self {
        Self::new(site, if site.info().kind.writes() { Class::WRITE } else { Class::READ })
    }

    #[inline]
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    #[inline]
    pub(crate) fn site(self) -> Site {
        Site(self.0 >> Self::SITE)
    }

    #[inline]
    pub(crate) fn class(self) -> Class {
        Class::numbered(self.class_number())
    }

    #[inline]
    fn class_number(self) -> usize {
        ((self.0 % (1 << Self::SITE)) >> Self::CLASS) as usize
    }

    #[inline]
    pub(crate) fn is_plain(self) -> bool {
        self.0 & Self::NOT_PLAIN == 0
    }

    #[inline]
    pub(crate) fn writes(self) -> bool {
        self.0 & Self::WRITES != 0
    }

    #[inline]
    pub(crate) fn is_inner(self) -> bool {
        self.0 & Self::INNER != 0
    }

    /// Whether it may stand for other accesses of its strand. The judge lets a primitive's off, and a clean-up's.
    #[inline]
    pub(crate) fn stands_for_any(self) -> bool {
        self.0 & (Self::INNER | Self::CLEANS_UP | Self::NOT_PLAIN) == 0
    }

    #[inline]
    pub(crate) fn repeats(self) -> bool {
        self.0 & Self::REPEATS != 0
    }

    #[inline]
    pub(crate) fn once(self) -> Self {
        Self(self.0 & !Self::REPEATS)
    }
}

impl Run {
    pub(crate) const NONE: Self = Self { start: 0, len: 0, by: Accessor(0), first: 0, last: 0 };

    /// One access.
    #[inline(always)]
    pub(crate) fn new(start: usize, len: usize, by: Accessor) -> Self {
        Self { start, len, by, first: 0, last: 0 }
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> Range<usize> {
        self.start..self.start + self.len
    }

    #[inline(always)]
    pub(crate) fn overlaps(&self, bytes: &Range<usize>) -> bool {
        self.start < bytes.end && bytes.start < self.start + self.len
    }

    /// Whether it may go on a [sheet](crate::sheets).
    #[inline(always)]
    pub(crate) fn fits_a_sheet(&self) -> bool {
        self.by.stands_for_any() && self.len <= crate::sheets::LONGEST
    }

    /// Takes the bytes in, if they touch the run.
    #[inline(always)]
    pub(crate) fn absorb(&mut self, address: usize, len: usize) -> bool {
        let ahead = address.wrapping_sub(self.start);
        if ahead <= self.len {
            self.len = self.len.max(ahead + len);
            return true;
        }
        let behind = self.start.wrapping_sub(address);
        if behind <= len {
            (self.start, self.len) = (address, len.max(behind + self.len));
        }
        behind <= len
    }

    /// Takes in an access by `item`, which is not the run's first, if it fits the run's pattern.
    #[inline(always)]
    pub(crate) fn carry_on(&mut self, address: usize, len: usize, item: u16) -> bool {
        let (ahead, before) = (address.wrapping_sub(self.start), usize::from(item - self.first));
        if ahead == len.wrapping_mul(before) && !self.by.repeats() {
            // It is the next share, or the last one again.
            let fits = self.len == len.wrapping_mul(usize::from(self.last - self.first) + 1)
                && item - self.last <= 1;
            if fits {
                (self.len, self.last) = (ahead + len, item);
            }
            return fits && len != 0;
        }
        let repeats = ahead == 0
            && len == self.len
            && self.by.0 & Accessor::EXCLUSIVE == 0
            && (self.by.repeats() || self.first == self.last);
        if repeats {
            (self.by.0, self.last) = (self.by.0 | Accessor::REPEATS, item);
        }
        repeats
    }

    /// The part of it that one of its items has accessed.
    #[inline]
    pub(crate) fn share(&self, item: u16) -> Self {
        let (start, len) = match self.len / (usize::from(self.last - self.first) + 1) {
            _ if self.by.repeats() => (self.start, self.len),
            len => (self.start + len * usize::from(item - self.first), len),
        };
        Self { start, len, by: self.by.once(), first: item, last: item }
    }

    /// The part of it that items before `item` have accessed, and the part that `item` has, as the first item.
    #[inline]
    pub(crate) fn split(self, item: u16) -> [Option<Self>; 2] {
        let own = |run: Self| Some(Self { first: 0, last: 0, ..run });
        match () {
            () if self.last != item => [Some(self), None],
            () if self.first == item => [None, own(self)],
            // Only the first is known to have had a part. Any write among the others meets that one or this.
            () if self.by.repeats() => [Some(self.share(self.first)), own(self.share(item))],
            () => {
                let share = self.share(item);
                [Some(Self { len: self.len - share.len, last: item - 1, ..self }), own(share)]
            }
        }
    }

    /// Moves the runs that are `wanted` to the front, over the others, and returns how many they are.
    #[inline(always)]
    pub(crate) fn keep(runs: &mut [Self], mut wanted: impl FnMut(&Self) -> bool) -> usize {
        let mut kept = 0;
        for at in 0..runs.len() {
            let run = runs[at];
            runs[kept] = run;
            kept += usize::from(wanted(&run));
        }
        kept
    }

    /// Moves the runs that are `chosen` to the end, and returns where they begin. The others keep their order.
    #[inline(always)]
    pub(crate) fn move_to_end(runs: &mut [Self], chosen: impl Fn(&Self) -> bool) -> usize {
        let mut others = 0;
        for at in 0..runs.len() {
            if !chosen(&runs[at]) {
                if others != at {
                    runs.swap(others, at);
                }
                others += 1;
            }
        }
        others
    }

    /// Drops those of one strand's few runs that its writes make needless, and returns how many are left.
    #[inline]
    pub(crate) fn drop_outdone(runs: &mut [Self]) -> usize {
        let reads = Self::move_to_end(runs, |run| !run.by.writes());
        let (writes, reads) = runs.split_at_mut(reads);
        writes.len() + Self::keep(reads, |read| !writes.iter().any(|write| write.outdoes(read)))
    }

    /// Whether checking this run makes it needless to check `other`, of the same strand.
    #[inline]
    fn outdoes(&self, other: &Self) -> bool {
        self.by.writes()
            && self.by.stands_for_any()
            && self.start <= other.start
            && other.start + other.len <= self.start + self.len
    }
}
