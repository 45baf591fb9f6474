//! The engine's sites and contexts for the library's calls, with the stacks that led to them.
//!
//! To unwind a stack takes microseconds, so it is done once for each site and each fork, and only up to the start of
//! the task. The forks above have the rest. A line that is reached through other callers is mostly at another depth
//! in its task's stack, so that depth is part of its key.
//!
//! Each scope begins with a context that has the stack of its caller. All keys include their context, so two tests
//! share no site.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use parking_lot::Mutex;
use strandcheck_engine::events::access;
use strandcheck_engine::{
    AccessKind, Blocking, Context, Description, ForkKind, Origin, Purpose, Role, Site, Source, Thread, mix,
};
use strandcheck_runtime::raw::task_base;

use crate::At;

/// Recursion reaches one line at any number of depths. Past this many, the rest share a site that has no calls.
const MOST_PATHS: usize = 8;
/// How many frames of one task are kept, from the innermost.
const MOST_CALLS: usize = 128;

/// Addresses in the calling instructions, innermost first.
type Calls = Box<[usize]>;

/// A number that mostly differs when the calls from the start of the task to here do.
#[inline(always)]
pub(crate) fn path() -> u64 {
    let marker = MaybeUninit::<u8>::uninit();
    (task_base().wrapping_sub(marker.as_ptr().addr()) as u64).wrapping_mul(0x9FB2_1C65_1E98_DF25)
}

/// The first `most` frames of this thread's stack, up to the one that holds `base`.
#[inline(never)]
fn unwind(base: usize, most: usize) -> Calls {
    let mut calls = Vec::new();
    backtrace::trace(|frame| {
        let is_inside = frame.sp().addr() <= base;
        calls.extend(is_inside.then(|| frame.ip().addr()));
        is_inside && calls.len() < most
    });
    calls.into()
}

fn calls_in_task() -> Calls {
    unwind(task_base(), MOST_CALLS)
}

/// The paths by which each place has been reached, and the calls of each.
struct Paths<Place>(Mutex<HashMap<Place, Vec<(u64, Calls)>>>);

impl<Place: Copy + Eq + Hash> Paths<Place> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    /// The calls of `path`, which the running task has just taken to `place`. `None` if that has too many.
    fn calls(&self, place: Place, path: u64) -> Option<Calls> {
        let mut places = self.0.lock();
        let paths = places.entry(place).or_default();
        if paths.len() < MOST_PATHS && paths.iter().all(|(known, _)| *known != path) {
            paths.push((path, calls_in_task()));
        }
        paths.iter().find(|(known, _)| *known == path).map(|(_, calls)| calls.clone())
    }
}

/// Hashes of all that tells one site from another.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    place: u64,
    path: u64,
}

impl Key {
    #[inline(always)]
    pub(crate) fn new(thread: &Thread, at: At, created: Option<At>, kind: AccessKind) -> Self {
        let number = |place: At| std::ptr::from_ref(place).addr() as u64;
        let value = created.map_or(0, number).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        let context = u64::from(thread.context().number()) << 47;
        // A remembered step gets its place by the bits above the lowest three.
        Self { place: mix(number(at) ^ value ^ context) ^ (kind.number() << 3), path: path() }
    }

    #[inline(always)]
    pub(crate) fn whole(self) -> u64 {
        self.place ^ self.path
    }

    /// Its site. `None` if the process can have no more.
    #[inline(never)]
    pub(crate) fn site(
        self,
        thread: &mut Thread,
        kind: AccessKind,
        role: Role,
        source: Source,
    ) -> Option<Site> {
        static PATHS: LazyLock<Paths<u64>> = LazyLock::new(Paths::new);
        let describe =
            |calls| Description { kind, role, tag: 0, origin: Origin { source: Some(source), calls } };
        // With no room for a new one, this only looks.
        thread.site(self.whole(), 0, || describe(Calls::default())).or_else(|| {
            let calls = PATHS.calls(self.place, self.path);
            let key = if calls.is_some() { self.whole() } else { self.place };
            let site = thread.site(key, usize::MAX, || describe(calls.unwrap_or_default()))?;
            thread.remember_site(self.whole(), site);
            Some(site)
        })
    }
}

/// The site of a call that synchronises. If there can be no more, the check stops.
#[inline]
pub(crate) fn site(thread: &mut Thread, kind: AccessKind, role: Role, source: Source) -> Option<Site> {
    let mut key = Key::new(thread, source.at, source.value.map(|(created, _)| created), kind);
    // Through a `#[track_caller]` function, one line can stand for calls with different purposes.
    key.place ^= match role.purpose {
        Purpose::None => 0,
        Purpose::MaybeLock => 1,
        Purpose::Lock(mode) => 2 + mode as u64,
        _ => 4,
    } | u64::from(role.blocking != Blocking::Never) << 3;
    let site = key.site(thread, kind, role, source);
    if site.is_none() {
        access::no_more_sites(thread);
    }
    site
}

/// The calls that have led to the fork at `at`, below `above`.
#[inline(never)]
pub(crate) fn calls_of_fork(above: Context, at: At) -> Calls {
    static PATHS: LazyLock<Paths<(Context, At)>> = LazyLock::new(Paths::new);
    // A fork that recurs, as a loop's does, keeps its first calls. That is how the engine knows it again.
    let mut origins = above.chain().into_iter().map(|link| link.origin);
    match origins.find(|origin| origin.source.is_some_and(|source| source.at == at)) {
        Some(origin) => origin.calls.clone(),
        None => PATHS.calls((above, at), path()).unwrap_or_default(),
    }
}

/// The context of a thread that the running task starts at `at`.
pub(crate) fn context_of_thread(thread: &mut Thread, at: At) -> Context {
    let (above, key) = (thread.context(), std::ptr::from_ref(at).addr() as u64 ^ path());
    thread.context_below(key, || Origin {
        source: Some(Source { at, value: None }),
        calls: calls_of_fork(above, at),
    })
}

/// The context of a scope that is being called; from a task below `above`, if it is nested. It has calls but no
/// source, since it is no fork.
pub(crate) fn context_of_scope(above: Option<Context>) -> Context {
    let is_scope = |link: &strandcheck_engine::Link| link.origin.source.is_none();
    let calls = match above {
        None => unwind(usize::MAX, usize::MAX),
        // A chain holds only so many links, and the forks need them more.
        Some(above) if above.chain().into_iter().filter(is_scope).count() > 2 => return above,
        Some(_) => calls_in_task(),
    };
    above.unwrap_or_default().below(ForkKind::Nested, Origin { source: None, calls })
}
