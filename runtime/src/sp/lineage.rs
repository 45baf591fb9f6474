//! Questions about a strand's history that only synchronisation and reports ask.

use std::any::Any;
use std::collections::HashMap;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::bags;
use super::directory::Owner;
use super::split::{Home, Split};
use super::sync::Guard;
use super::{Label, Strand, Walk};

impl Home {
    /// The victims above this walk, nearest first, each with the split that leads here.
    fn ancestors(&self) -> impl Iterator<Item = (&Home, &Split)> {
        // SAFETY: a victim and its split are freed no earlier than the thief.
        let up = |home: &Home| home.parent.map(|(home, split)| unsafe { (&*home, &*split) });
        std::iter::successors(up(self), move |(home, _)| up(home))
    }
}

impl Walk {
    /// `strand`, of this region or its kin, and each strand that it was folded into; each with its walk. Nothing may
    /// be left of a strand from before the root was last alone.
    pub fn stand_ins(&self, strand: Strand) -> impl Iterator<Item = (u64, Strand)> + '_ {
        let directory = &self.home().region().directory;
        let merged = |strand: &Strand| match directory.owner(*strand) {
            Owner::MergedInto(merged) => Some(merged),
            Owner::Walk(_) | Owner::OtherRegion => None,
        };
        std::iter::successors(Some(strand), merged)
            .map_while(|strand| Some((directory.entry(strand)?.walk.load(Relaxed), strand)))
    }

    /// The first strand of this walk's P-bag that holds `strand`, if one does. An outer fork's bag has a lower one.
    pub fn bag_of(&self, strand: Strand) -> Option<Strand> {
        let (walk, Strand(stand_in)) = self.stand_ins(strand).last()?;
        let bag = super::bags::find(&self.bags, stand_in).ok();
        bag.filter(|_| walk == self.home().first.load(Relaxed)).map(|bag| Strand(bag.start))
    }

    /// Whether `strand`, of this region, lies under the same outermost fork as the running one.
    pub fn shares_outermost_fork(&self, strand: Strand) -> bool {
        let since = self.home().region().outermost_fork.load(Relaxed);
        !self.is_alone() && self.stand_ins(strand).last().is_some_and(|(_, it)| it.0 >= since)
    }

    /// The thread that ran `strand`, if [`Walk::stand_ins`] still knows it.
    pub fn thread_of(&self, strand: Strand) -> Option<u64> {
        Some(self.home().region().directory.entry(strand)?.thread.load(Relaxed))
    }

    /// A number for the region of `strand`, if that is this one or its kin.
    pub fn region_of(&self, strand: Strand) -> Option<u64> {
        self.home().region().directory.region_of(strand)
    }

    /// What the caller has noted about the block of numbers that holds `strand`.
    #[inline]
    pub fn notes<T: Any>(&self, strand: Strand) -> Option<&T> {
        self.home().region().directory.entry(strand)?.notes.get()?.downcast_ref()
    }

    /// [`Walk::notes`], which are made if there are none. They last as long as the strands are known.
    pub fn notes_or_new<T: Any + Default + Send + Sync>(&self, strand: Strand) -> Option<&T> {
        let notes = &self.home().region().directory.entry(strand)?.notes;
        notes.get_or_init(|| Box::new(T::default())).downcast_ref()
    }

    /// The fork at which `strand`, which is parallel with the running strand, parted from it.
    pub fn parted_at(&self, strand: Strand) -> Option<Label> {
        let _guard = Guard::new();
        let (home, strand) =
            self.home().region().directory.find(strand).filter(|&(_, it)| !self.is_foreign(it))?;
        // SAFETY: the guard keeps a walk that is being folded in memory.
        let home = unsafe { &*home };
        let mine: HashMap<*const Home, &Split> =
            self.home().ancestors().map(|(victim, split)| (ptr::from_ref(victim), split)).collect();

        if ptr::eq(home, self.home) {
            return bags::find(&self.bags, strand.0).ok().map(|bag| bag.fork);
        }
        if let Some(split) = mine.get(&ptr::from_ref(home)) {
            let Some(before) = split.oldest_after(strand) else { return Some(split.label) };
            return bags::find(&before.bags, strand.0).ok().map(|bag| bag.fork);
        }
        home.ancestors().find_map(|(victim, theirs)| match mine.get(&ptr::from_ref(victim)) {
            Some(own) if own.index < theirs.index => Some(own.label),
            Some(_) => Some(theirs.label),
            None => ptr::eq(victim, self.home).then_some(theirs.label),
        })
    }
}
