//! All that precedes the running strand, summed up in the caller's own terms.
//!
//! The past is the S-bags of this walk and of its victims. There may be as many as there are open forks, so the
//! sum is kept at each P-bag and each split, and a question costs only what is new since the last one.

use std::any::Any;
use std::sync::atomic::Ordering::Acquire;

use super::Walk;
use super::split::{Home, Split};

/// The strands of one walk whose numbers are in `start..end`. A folded strand is in it if one of its
/// [stand-ins](Walk::stand_ins) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stretch {
    /// The walk, by its first strand.
    pub walk: u64,
    /// The lowest number.
    pub start: u64,
    /// One more than the highest.
    pub end: u64,
}

/// A set of strands that is cheap to copy. The default is empty.
pub trait Summary: Any + Clone + Default + Send + Sync {
    /// Which of a split's two places keeps summaries of this type.
    const PLACE: usize;

    /// This set, and `stretch`.
    fn and(&self, stretch: Stretch) -> Self;
}

/// One walk's summaries so far.
#[derive(Default)]
pub struct Prefixes<S> {
    /// What precedes the walk.
    inherited: Option<S>,
    /// The start of each P-bag, and what precedes it. That cannot change while a bag has this start.
    before_bags: Vec<(u64, S)>,
}

impl Home {
    #[inline]
    fn stretch(&self, start: u64, end: u64) -> Option<Stretch> {
        let walk = self.first.load(Acquire);
        let start = start.max(walk);
        (walk != 0 && start < end).then_some(Stretch { walk, start, end })
    }

    fn and<S: Summary>(&self, summary: S, start: u64, end: u64) -> S {
        self.stretch(start, end).map_or_else(|| summary.clone(), |stretch| summary.and(stretch))
    }

    fn victim(&self) -> Option<(&Self, &Split)> {
        // SAFETY: a victim and its split are freed no earlier than the thief.
        self.parent.map(|(home, split)| unsafe { (&*home, &*split) })
    }

    /// What precedes this walk.
    fn inherited<S: Summary>(&self) -> S {
        let (mut unsummed, mut summary, mut next) = (Vec::new(), S::default(), self.victim());
        while let Some((home, split)) = next {
            if let Some(kept) = split.summaries[S::PLACE].get().and_then(|it| it.downcast_ref::<S>()) {
                summary = kept.clone();
                break;
            }
            unsummed.push((home, split));
            next = split.older().map(|older| (home, older)).or_else(|| home.victim());
        }
        for (home, split) in unsummed.into_iter().rev() {
            let mut from = split.older().map_or(0, |older| older.start);
            for bag in &split.bags {
                summary = home.and(summary, from, bag.start);
                from = bag.end;
            }
            summary = home.and(summary, from, split.start);
            split.summaries[S::PLACE].get_or_init(|| Box::new(summary.clone()));
        }
        summary
    }
}

impl Walk {
    /// The running strand and all that precede it: the older ones as a summary, and the newest S-bag. `prefixes`
    /// belongs to this walk alone.
    #[inline(always)]
    pub fn past<'a, S: Summary>(&self, prefixes: &'a mut Prefixes<S>) -> (&'a S, Option<Stretch>) {
        match (self.bags.last(), prefixes.before_bags.get(self.bags.len().wrapping_sub(1))) {
            (Some(bag), Some((start, _))) if *start == bag.start => {
                (&prefixes.before_bags[self.bags.len() - 1].1, self.home().stretch(bag.end, self.next))
            }
            _ => self.sum_up(prefixes),
        }
    }

    fn sum_up<'a, S: Summary>(&self, prefixes: &'a mut Prefixes<S>) -> (&'a S, Option<Stretch>) {
        let (home, Prefixes { inherited, before_bags }) = (self.home(), prefixes);
        let inherited = &*inherited.get_or_insert_with(|| home.inherited());
        before_bags.truncate(self.bags.len());
        while before_bags.last().is_some_and(|(start, _)| *start != self.bags[before_bags.len() - 1].start) {
            before_bags.pop();
        }
        let end_of_bags = |count: usize| self.bags[..count].last().map_or(0, |bag| bag.end);
        for (index, bag) in self.bags.iter().enumerate().skip(before_bags.len()) {
            let before = before_bags.last().map_or(inherited, |(_, summary)| summary).clone();
            before_bags.push((bag.start, home.and(before, end_of_bags(index), bag.start)));
        }
        let older = before_bags.last().map_or(inherited, |(_, summary)| summary);
        (older, home.stretch(end_of_bags(self.bags.len()), self.next))
    }
}
