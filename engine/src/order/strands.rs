//! An exact set of strands that is cheap to copy and to unite with a near copy of itself.
//!
//! It is a Patricia tree over (walk, strand), whose copies share what they have not changed (Okasaki and Gill,
//! "Fast Mergeable Integer Maps"). A leaf is 512 strands, or a whole aligned range. The newest stretch waits outside
//! the tree, since the next one mostly extends it.

use std::ops::Range;
use std::sync::Arc;

use strandcheck_runtime::sp::{Strand, Stretch, Summary};

type Key = u128;

/// A comparison of more nodes than this is slow.
const SLOW: usize = if cfg!(test) { 8 } else { 128 };

/// The level of a leaf, and how many words its bits take.
const LEAF: u32 = if cfg!(test) { 7 } else { 9 };
const WORDS: usize = (1 << LEAF) / 64;

fn key(walk: u64, strand: u64) -> Key {
    Key::from(walk) << Strand::BITS | Key::from(strand)
}

/// Some of the `1 << level` keys from `first` on.
#[derive(Clone)]
struct Tree {
    first: Key,
    level: u32,
    body: Body,
}

#[derive(Clone)]
enum Body {
    /// At the level of a leaf, and only there.
    Bits([u64; WORDS]),
    Full,
    /// One tree within each half.
    Halves([Arc<Tree>; 2]),
}

impl Tree {
    fn spans(&self, other: &Self) -> bool {
        self.level >= other.level && (self.first ^ other.first) >> self.level == 0
    }

    fn half_of(&self, key: Key) -> usize {
        (key >> (self.level - 1)) as usize % 2
    }

    fn has(mut self: &Self, key: Key) -> bool {
        while (self.first ^ key) >> self.level == 0 {
            match &self.body {
                Body::Bits(bits) => return bits[key as usize / 64 % WORDS] >> (key % 64) & 1 != 0,
                Body::Full => return true,
                Body::Halves(halves) => self = &halves[self.half_of(key)],
            }
        }
        false
    }

    fn has_any(&self, keys: &Range<Key>) -> bool {
        let (first, end) = (self.first.max(keys.start), keys.end.min(self.first + (1 << self.level)));
        match &self.body {
            Body::Halves(halves) => first < end && halves.iter().any(|half| half.has_any(keys)),
            Body::Bits(_) | Body::Full => (first..end).any(|key| self.has(key)),
        }
    }

    /// May say no for a full range that this has in parts, which only costs some sharing.
    fn includes(&self, other: &Self) -> bool {
        self.includes_counting(other, &mut 0)
    }

    fn includes_counting(&self, other: &Self, visits: &mut usize) -> bool {
        *visits += 1;
        std::ptr::eq(self, other)
            || (self.spans(other)
                && match (&self.body, &other.body) {
                    (Body::Full, _) => true,
                    (Body::Bits(ours), Body::Bits(theirs)) => {
                        ours.iter().zip(theirs).fold(0, |news, (ours, theirs)| news | theirs & !ours) == 0
                    }
                    (Body::Halves(ours), _) if self.level > other.level => {
                        ours[self.half_of(other.first)].includes_counting(other, visits)
                    }
                    (Body::Halves(ours), Body::Halves(theirs)) => {
                        ours[0].includes_counting(&theirs[0], visits)
                            && ours[1].includes_counting(&theirs[1], visits)
                    }
                    _ => false,
                })
    }

    /// The leaves that make up `start..end`.
    fn leaves(mut start: Key, end: Key) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let level = start.trailing_zeros().min(end.checked_sub(start)?.checked_ilog2()?);
            let first = start;
            if level > LEAF {
                start += 1 << level;
                return Some(Self { first, level, body: Body::Full });
            }
            let mut leaf = Self::leaf(first, 0);
            while let Body::Bits(bits) = &mut leaf.body
                && start < end
                && (start ^ first) >> LEAF == 0
            {
                let from = start;
                start = end.min((from | 63) + 1);
                bits[from as usize / 64 % WORDS] = u64::MAX >> (64 - (start - from)) << (from % 64);
            }
            Some(leaf)
        })
    }

    /// The leaf that has these of the 64 keys around `key`.
    fn leaf(key: Key, word: u64) -> Self {
        let mut bits = [0; WORDS];
        bits[key as usize / 64 % WORDS] = word;
        Self { first: key >> LEAF << LEAF, level: LEAF, body: Body::Bits(bits) }
    }
}

/// Adds `other`, which `into` does not include. `shared` gives it in a form that can be kept.
fn unite(into: &mut Arc<Tree>, other: &Tree, shared: &dyn Fn() -> Arc<Tree>) {
    if other.includes(into) {
        *into = shared();
    } else if into.spans(other) {
        let side = into.half_of(other.first);
        let is_below = into.level > other.level;
        match (&mut Arc::make_mut(into).body, &other.body) {
            (Body::Bits(ours), Body::Bits(theirs)) => {
                ours.iter_mut().zip(theirs).for_each(|(ours, theirs)| *ours |= theirs)
            }
            (Body::Halves(ours), _) if is_below => unite(&mut ours[side], other, shared),
            (Body::Halves(ours), Body::Halves(theirs)) => {
                ours.iter_mut().zip(theirs).for_each(|(ours, theirs)| unite_shared(ours, theirs));
            }
            _ => unreachable!("one of the two includes the other"),
        }
    } else if other.spans(into) {
        let smaller = std::mem::replace(into, shared());
        unite_shared(into, &smaller);
    } else {
        let level = (into.first ^ other.first).ilog2() + 1;
        let halves =
            if into.first < other.first { [into.clone(), shared()] } else { [shared(), into.clone()] };
        *into = Arc::new(Tree { first: other.first >> level << level, level, body: Body::Halves(halves) });
    }
}

fn unite_shared(into: &mut Arc<Tree>, other: &Arc<Tree>) {
    if !into.includes(other) {
        unite(into, other, &|| other.clone());
    }
}

/// Adds the parts of `other` that it does not share with `known`, which `into` includes.
fn unite_news(into: &mut Arc<Tree>, other: &Arc<Tree>, known: &Arc<Tree>) {
    match (&other.body, &known.body) {
        _ if Arc::ptr_eq(other, known) => {}
        (_, Body::Halves(old)) if known.level > other.level && known.spans(other) => {
            unite_news(into, other, &old[known.half_of(other.first)]);
        }
        (Body::Halves(new), _) if other.spans(known) => {
            new.iter().for_each(|half| unite_news(into, half, known))
        }
        _ => unite_shared(into, other),
    }
}

fn without(tree: &Arc<Tree>, walk: u64) -> Option<Arc<Tree>> {
    let key = key(walk, 0);
    match &tree.body {
        _ if (tree.first ^ key) >> tree.level.max(Strand::BITS) != 0 => Some(tree.clone()),
        Body::Halves(halves) if tree.level > Strand::BITS => {
            let (side, mut halves) = (tree.half_of(key), halves.clone());
            let Some(rest) = without(&halves[side], walk) else { return Some(halves[1 - side].clone()) };
            halves[side] = rest;
            Some(Arc::new(Tree { body: Body::Halves(halves), ..**tree }))
        }
        _ => None,
    }
}

#[derive(Clone, Default)]
pub(crate) struct StrandSet {
    tree: Option<Arc<Tree>>,
    newest: Option<Stretch>,
    /// The last tree that was added, once adding has proved slow. A set that has grown apart from another shares
    /// nothing with it, but each new copy of that other shares most with the last.
    added: Option<Arc<Tree>>,
}

impl StrandSet {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.newest.is_none() && self.tree.is_none()
    }

    #[inline]
    pub(crate) fn has(&self, walk: u64, Strand(strand): Strand) -> bool {
        self.newest.is_some_and(|it| it.walk == walk && (it.start..it.end).contains(&strand))
            || self.tree.as_ref().is_some_and(|tree| tree.has(key(walk, strand)))
    }

    /// Whether it has any later strand of the walk.
    pub(crate) fn has_after(&self, walk: u64, Strand(strand): Strand) -> bool {
        self.newest.is_some_and(|it| it.walk == walk && it.end > strand + 1)
            || self.tree.as_ref().is_some_and(|tree| tree.has_any(&(key(walk, strand + 1)..key(walk + 1, 0))))
    }

    /// Whether one is an unchanged copy of the other.
    #[inline]
    pub(crate) fn is_copy_of(&self, other: &Self) -> bool {
        self.newest == other.newest
            && self.tree.as_ref().map(Arc::as_ptr) == other.tree.as_ref().map(Arc::as_ptr)
    }

    /// A copy whose own copies do not touch the count of owners that other threads touch.
    pub(crate) fn private_copy(&self) -> Self {
        Self { tree: self.tree.as_deref().cloned().map(Arc::new), newest: self.newest, added: None }
    }

    #[inline]
    pub(crate) fn insert(&mut self, new: Stretch) {
        match &mut self.newest {
            Some(old) if old.walk == new.walk && new.start <= old.end && old.start <= new.end => {
                (old.start, old.end) = (old.start.min(new.start), old.end.max(new.end));
            }
            newest => newest.replace(new).into_iter().for_each(|old| self.plant(old)),
        }
    }

    pub(crate) fn remove_walk(&mut self, walk: u64) {
        self.added = None;
        self.newest.take_if(|newest| newest.walk == walk);
        self.tree = self.tree.as_ref().and_then(|tree| without(tree, walk));
    }

    fn plant(&mut self, Stretch { walk, start, end }: Stretch) {
        Tree::leaves(key(walk, start), key(walk, start) + Key::from(end - start))
            .for_each(|leaf| self.plant_leaf(leaf));
    }

    fn plant_leaf(&mut self, leaf: Tree) {
        match &mut self.tree {
            Some(tree) if tree.includes(&leaf) => {}
            Some(tree) => unite(tree, &leaf, &|| Arc::new(leaf.clone())),
            None => self.tree = Some(Arc::new(leaf)),
        }
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, other: &Self) {
        if !other.is_empty() {
            self.add_some(other);
        }
    }

    fn add_some(&mut self, other: &Self) {
        match (&mut self.tree, &other.tree) {
            (Some(ours), Some(theirs)) => match &mut self.added {
                Some(known) => unite_news(ours, theirs, &std::mem::replace(known, theirs.clone())),
                None => {
                    let mut visits = 0;
                    if !ours.includes_counting(theirs, &mut visits) {
                        unite(ours, theirs, &|| theirs.clone());
                    }
                    self.added = (visits > SLOW).then(|| theirs.clone());
                }
            },
            (None, Some(theirs)) => self.tree = Some(theirs.clone()),
            (_, None) => {}
        }
        if let Some(newest) = other.newest {
            self.insert(newest);
        }
    }
}

impl Summary for StrandSet {
    const PLACE: usize = 0;

    fn and(&self, stretch: Stretch) -> Self {
        // Each hand-over adds a newest stretch to a copy of this, and should find that place free.
        let mut set = self.clone();
        set.plant(stretch);
        set
    }
}

/// A set to which one walk adds many short stretches, in order. They go into the tree a word at a time.
#[derive(Default)]
pub(crate) struct GrowingSet {
    set: StrandSet,
    /// The walk and the first strand of the word that waits, and its bits.
    leaf: (u64, u64),
    bits: u64,
}

impl GrowingSet {
    #[inline]
    pub(crate) fn has(&self, walk: u64, strand: Strand) -> bool {
        ((walk, strand.0 & !63) == self.leaf && self.bits >> (strand.0 % 64) & 1 != 0)
            || self.set.has(walk, strand)
    }

    #[inline]
    pub(crate) fn insert(&mut self, new @ Stretch { walk, start, end }: Stretch) {
        if end - (start & !63) > 64 {
            return self.set.insert(new);
        }
        if self.leaf != (walk, start & !63) {
            self.whole();
            self.leaf = (walk, start & !63);
        }
        self.bits |= u64::MAX >> (64 - (end - start)) << (start % 64);
    }

    pub(crate) fn whole(&mut self) -> &mut StrandSet {
        let (first, bits) = (key(self.leaf.0, self.leaf.1), std::mem::take(&mut self.bits));
        if bits != 0 {
            self.set.plant_leaf(Tree::leaf(first, bits));
        }
        &mut self.set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_growing_set_has_just_what_was_put_in() {
        for seed in 0..50 {
            let (mut random, mut set, mut plain) =
                (fastrand::Rng::with_seed(seed), GrowingSet::default(), Vec::new());
            while plain.len() < 2000 {
                let (start, longest) = (plain.len() + random.usize(..5), [3, 100][random.usize(..8) / 7]);
                plain.resize(start, false);
                plain.resize(start + random.usize(1..longest), true);
                set.insert(Stretch { walk: 1, start: start as u64, end: plain.len() as u64 });
                let asked = plain.len() - 1 - random.usize(..plain.len().min(150));
                assert_eq!(set.has(1, Strand(asked as u64)), plain[asked], "seed {seed}");
                assert!(!set.has(2, Strand(asked as u64)));
            }
            assert!((0..2000).all(|at| set.whole().has(1, Strand(at as u64)) == plain[at]), "seed {seed}");
        }
    }

    #[test]
    fn copies_and_unions_agree_with_plain_arrays() {
        const WALKS: usize = 3;
        const STRANDS: usize = 1500;
        for seed in 0..150 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut sets = vec![(StrandSet::default(), vec![false; WALKS * STRANDS]); 5];
            for _ in 0..80 {
                let (other, at) = (sets[random.usize(..5)].clone(), random.usize(..5));
                let (set, plain) = &mut sets[at];
                match random.u8(..9) {
                    8 => {
                        let walk = random.usize(..WALKS);
                        set.remove_walk(walk as u64);
                        plain[walk * STRANDS..][..STRANDS].fill(false);
                    }
                    0 => (*set, *plain) = other,
                    1 | 2 => {
                        set.add(&other.0);
                        plain.iter_mut().zip(other.1).for_each(|(ours, theirs)| *ours |= theirs);
                    }
                    _ => {
                        let (walk, start) = (random.usize(..WALKS), random.usize(..STRANDS));
                        let longest = [3, 70, 700][random.usize(..3)];
                        let end = (start + random.usize(1..longest)).min(STRANDS);
                        set.insert(Stretch { walk: walk as u64, start: start as u64, end: end as u64 });
                        plain[walk * STRANDS..][start..end].fill(true);
                    }
                }
            }
            for (set, plain) in &sets {
                let has = |at: usize| set.has((at / STRANDS) as u64, Strand((at % STRANDS) as u64));
                assert!((0..plain.len()).all(|at| has(at) == plain[at]), "seed {seed}");
                let at = random.usize(..plain.len());
                let is_later = plain[at + 1..(at / STRANDS + 1) * STRANDS].contains(&true);
                assert_eq!(
                    set.has_after((at / STRANDS) as u64, Strand((at % STRANDS) as u64)),
                    is_later,
                    "seed {seed}"
                );
            }
        }
    }
}
