//! Sites and contexts: the places in a program, interned so that shadow memory can name them in a few bits.
//!
//! A site holds only what lies inside its task. The forks above are its context, a chain in which a fork that
//! recurs stands once. So their number depends on the program's text, not on how many tasks it makes.

use std::panic::Location;
use std::sync::atomic::{AtomicPtr, AtomicU8, Ordering};

use once_cell::sync::Lazy;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::operation::{AccessKind, Role};

/// A place in the program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Origin {
    /// The call of the library, if it is one.
    pub source: Option<Source>,
    /// The calls that led there, innermost first and in the front's own terms, up to the start of the task.
    pub calls: Box<[usize]>,
}

/// A call of the library, and the tracked value that it was made on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source {
    /// The call.
    pub at: &'static Location<'static>,
    /// Where the value was created, and what it is.
    pub value: Option<(&'static Location<'static>, &'static str)>,
}

/// A product with this has all of a number in its high bits.
pub(crate) const SCATTER: u64 = 0x9E37_79B9_7F4A_7C15;

/// Spreads a number over all 64 bits.
#[inline]
pub fn mix(number: u64) -> u64 {
    let product = u128::from(number) * u128::from(SCATTER);
    (product as u64) ^ (product >> 64) as u64
}

/// An interned [`SiteInfo`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site(pub(crate) u32);

/// What a front says of a site.
#[derive(Clone, Debug)]
pub struct Description {
    /// What it does.
    pub kind: AccessKind,
    /// Whose it is, and what for.
    pub role: Role,
    /// Whatever else the front has settled about it.
    pub tag: u32,
    /// Where it is in its task.
    pub origin: Origin,
}

/// One kind of access at one place.
#[derive(Clone, Debug)]
pub struct SiteInfo {
    /// What it does.
    pub kind: AccessKind,
    /// Whose it is, and what for.
    pub role: Role,
    /// Whatever else the front has settled about it.
    pub tag: u32,
    /// Where it is in its task.
    pub origin: Origin,
    /// The forks above it.
    pub context: Context,
}

/// For each site, how often a task has ended without giving back what looked like a lock that it took there.
static WRONG_GUESSES: [AtomicU8; 1 << Site::BITS] = [const { AtomicU8::new(0) }; 1 << Site::BITS];
/// For each site, how many blocks it has allocated beside other tasks, up to 255.
static ALLOCATIONS: [AtomicU8; 1 << Site::BITS] = [const { AtomicU8::new(0) }; 1 << Site::BITS];
static INFOS: [AtomicPtr<SiteInfo>; 1 << Site::BITS] =
    [const { AtomicPtr::new(std::ptr::null_mut()) }; 1 << Site::BITS];
static SITES: Lazy<RwLock<Sites>> = Lazy::new(RwLock::default);
/// The most keys that stand for a site with another key.
const MOST_ALIASES: usize = 1 << 18;

#[derive(Default)]
struct Sites {
    by_key: FxHashMap<u64, Site>,
    count: usize,
}

impl Site {
    pub(crate) const BITS: u32 = 21;

    /// A number that no other site has.
    pub fn number(self) -> u32 {
        self.0
    }

    /// The site with this [`Site::number`].
    pub fn numbered(number: u32) -> Option<Self> {
        INFOS
            .get(number as usize)
            .is_some_and(|info| !info.load(Ordering::Acquire).is_null())
            .then_some(Self(number))
    }

    /// The site of `key`, which is a hash of all in its [`SiteInfo`]. A new one is made only while there are
    /// fewer than `most`.
    pub(crate) fn intern(key: u64, most: usize, info: impl FnOnce() -> SiteInfo) -> Option<Self> {
        match &*SITES.read() {
            sites if sites.by_key.contains_key(&key) => return Some(sites.by_key[&key]),
            sites if sites.count >= most => return None,
            _ => {}
        }
        // Describing a site is slow, so it is done with no lock held.
        let (info, mut sites) = (info(), SITES.write());
        if let Some(&site) = sites.by_key.get(&key) {
            return Some(site);
        }
        let number = sites.count + 1;
        let slot = INFOS.get(number).filter(|_| number <= most)?;
        slot.store(Box::into_raw(Box::new(info)), Ordering::Release);
        sites.count = number;
        Some(*sites.by_key.entry(key).or_insert(Self(number as u32)))
    }

    /// The site that `key` is the key or an alias of.
    pub fn of(key: u64) -> Option<Self> {
        SITES.read().by_key.get(&key).copied()
    }

    /// Lets `key` stand for this site too, if there is room.
    pub fn alias(self, key: u64) {
        let sites = &mut *SITES.write();
        if sites.by_key.len() - sites.count < MOST_ALIASES {
            sites.by_key.insert(key, self);
        }
    }

    /// Whether its exchanges are still worth taking for a lock's. One that claims things for good is not.
    #[inline]
    pub(crate) fn may_lock(self) -> bool {
        WRONG_GUESSES[self.0 as usize].load(Ordering::Relaxed) < 8
    }

    pub(crate) fn count_wrong_guess(self) {
        if self.may_lock() {
            WRONG_GUESSES[self.0 as usize].fetch_add(1, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    pub(crate) fn allocates_often(self) -> bool {
        ALLOCATIONS[self.0 as usize].load(Ordering::Relaxed) == u8::MAX
    }

    #[inline(always)]
    pub(crate) fn count_allocation(self) {
        let count = &ALLOCATIONS[self.0 as usize];
        if let Some(more) = count.load(Ordering::Relaxed).checked_add(1) {
            count.store(more, Ordering::Relaxed);
        }
    }

    /// What the site stands for.
    #[inline]
    pub fn info(self) -> &'static SiteInfo {
        // SAFETY: an info is leaked before its site is given out.
        unsafe { INFOS[self.0 as usize].load(Ordering::Acquire).as_ref() }.expect("the site was interned")
    }
}

/// An interned chain of forks. The default is the empty chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Context(pub(crate) u32);

/// How a fork relates its task to the one that made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ForkKind {
    /// A join, a loop, a scope or a spawn into one: series-parallel.
    Nested,
    /// A thread.
    Thread,
    /// A spawn with no scope to wait for it.
    Detached,
    /// A spawn into a scope from inside a join, an inner scope or another thread.
    Escaped,
    /// An async task.
    Async,
}

/// One fork of a chain.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// The chain that ends here.
    pub context: Context,
    /// What sort of fork it is.
    pub kind: ForkKind,
    /// Where it is in the task that made it.
    pub origin: &'static Origin,
}

/// Past either bound, a new fork shares the context of the one above it.
const MOST_CONTEXTS: usize = 1 << 16;
const DEEPEST_CONTEXT: usize = 32;

#[derive(Default)]
struct Contexts {
    /// Each link, with the context above it.
    links: Vec<(Context, Link)>,
    numbers: FxHashMap<(Context, ForkKind, &'static Origin), Context>,
}

static CONTEXTS: Lazy<RwLock<Contexts>> = Lazy::new(RwLock::default);

impl Context {
    /// A number that no other context has.
    #[inline]
    pub fn number(self) -> u32 {
        self.0
    }

    /// The context of the tasks that a fork at `origin` makes.
    pub fn below(self, kind: ForkKind, origin: Origin) -> Self {
        let chain = self.chain();
        if let Some(recurs) = chain.iter().find(|link| (link.kind, link.origin) == (kind, &origin)) {
            return recurs.context;
        }
        let mut contexts = CONTEXTS.write();
        let numbers: &FxHashMap<(Context, ForkKind, &Origin), Context> = &contexts.numbers;
        if let Some(&known) = numbers.get(&(self, kind, &origin)) {
            return known;
        }
        if contexts.links.len() >= MOST_CONTEXTS || chain.len() >= DEEPEST_CONTEXT {
            return self;
        }
        let (context, origin) = (Self(contexts.links.len() as u32 + 1), &*Box::leak(Box::new(origin)));
        contexts.links.push((self, Link { context, kind, origin }));
        contexts.numbers.insert((self, kind, origin), context);
        context
    }

    /// The same fork, now that it is known to be of another kind.
    pub fn as_kind(self, kind: ForkKind) -> Self {
        let last = self.0.checked_sub(1).map(|index| CONTEXTS.read().links[index as usize]);
        last.filter(|(_, link)| link.kind != kind)
            .map_or(self, |(above, link)| above.below(kind, link.origin.clone()))
    }

    /// Its forks, innermost first.
    pub fn chain(self) -> Vec<Link> {
        let contexts = CONTEXTS.read();
        let entry = |context: Self| Some(contexts.links[context.0.checked_sub(1)? as usize]);
        std::iter::successors(entry(self), |&(above, _)| entry(above)).map(|(_, link)| link).collect()
    }

    /// The forks of this chain that lie below `fork`, outermost first.
    pub fn forks_below(self, fork: Self) -> impl Iterator<Item = Link> {
        let above: Vec<Self> = fork.chain().into_iter().map(|link| link.context).collect();
        self.chain().into_iter().rev().filter(move |link| !above.contains(&link.context))
    }

    /// The start of the thread or spawn that its tasks belong to, unless that is the program's first.
    pub fn root(self) -> Option<Link> {
        self.chain().into_iter().find(|link| link.kind != ForkKind::Nested)
    }
}

/// One thread's memory of recent look-ups, by 64-bit key. It grows with its misses, up to `N` entries.
pub(crate) struct Recent<T, const N: usize> {
    entries: Box<[(u64, T)]>,
    misses: usize,
}

impl<T: Copy + Default, const N: usize> Default for Recent<T, N> {
    fn default() -> Self {
        Self { entries: vec![(0, T::default()); 32].into(), misses: 0 }
    }
}

impl<T: Copy + Default, const N: usize> Recent<T, N> {
    #[inline(always)]
    fn place(&self, key: u64) -> usize {
        mix(key) as usize & (self.entries.len() - 1)
    }

    #[inline(always)]
    pub(crate) fn known(&self, key: u64) -> Option<T> {
        self.entries.get(self.place(key)).filter(|entry| entry.0 == key && key != 0).map(|entry| entry.1)
    }

    #[inline(always)]
    pub(crate) fn get(&mut self, key: u64, find: impl FnOnce() -> Option<T>) -> Option<T> {
        self.known(key).or_else(|| self.add(key, find))
    }

    #[cold]
    #[inline(never)]
    fn add(&mut self, key: u64, find: impl FnOnce() -> Option<T>) -> Option<T> {
        let value = find()?;
        self.misses += 1;
        if self.misses > 2 * self.entries.len() && self.entries.len() < N {
            self.entries = vec![(0, T::default()); 4 * self.entries.len()].into();
        }
        self.entries[self.place(key)] = (key, value);
        Some(value)
    }
}
