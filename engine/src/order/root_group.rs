//! A root group: the regions that are checked against each other.
//!
//! Its *first* region is that of a program's main thread, of a test or of a `detector::scope`. Each thread, detached
//! spawn and escaped spawn that descends from it is the *root* of another. Only hand-overs order two regions.
//!
//! While the first region has such *company*, even its accesses outside any fork are checked. That ends when every
//! other root has ended, and the first one has been handed all that they did.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use strandcheck_runtime::sp::{Kin, Strand};

use super::nesting::NestingGraph;

/// How many roots are running, in all root groups.
static ROOTS: AtomicU64 = AtomicU64::new(0);
static ERA: AtomicU16 = AtomicU16::new(0);
static OUTERMOST_FORKS: AtomicUsize = AtomicUsize::new(0);

/// An even number that changes whenever no root is left. History of another era precedes all that can run.
/// It wraps, which at worst keeps such history a little longer.
#[inline]
pub fn era() -> u16 {
    ERA.load(Relaxed)
}

/// Whether anything in the process may be parallel with anything else.
#[inline]
pub fn regions_running() -> bool {
    ROOTS.load(Relaxed) != 0
}

/// Whether any outermost fork has not yet been joined.
pub fn forks_are_open() -> bool {
    OUTERMOST_FORKS.load(Relaxed) != 0
}

pub(super) fn count_outermost_fork(opens: bool) {
    OUTERMOST_FORKS.fetch_add(if opens { 1 } else { usize::MAX }, Relaxed);
}

/// Keeps a new root from beginning while the era changes.
static TURN: Mutex<()> = Mutex::new(());

pub(super) fn root_begins() {
    let _turn = TURN.lock();
    ROOTS.fetch_add(1, Relaxed);
}

pub(super) fn root_ends() {
    let _turn = TURN.lock();
    if ROOTS.fetch_sub(1, Relaxed) == 1 {
        ERA.fetch_add(2, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct RootGroup {
    has_company: AtomicBool,
    /// Whether it has company, all of which has ended.
    may_be_alone: AtomicBool,
    /// Whether any of its strands has been released, or is about to be.
    pub(super) has_released: AtomicBool,
    /// Whether any of its async tasks run on a runtime of one thread.
    pub(crate) takes_turns: AtomicBool,
    company: Mutex<Company>,
    pub(crate) nestings: OnceLock<Mutex<NestingGraph>>,
    /// One strand of each block of numbers that has evicted ones: those of each region, and all under `None`.
    pub(super) evicted: Mutex<FxHashMap<Option<u64>, Vec<Strand>>>,
}

#[derive(Default)]
struct Company {
    /// Keeps the strands of ended roots known.
    kin: Option<Kin>,
    running: usize,
    /// The last strand of each ended root that made an access of the program's.
    ended: Vec<Strand>,
}

/// A root's place in its root group, from its start until it has ended.
pub(crate) struct Membership {
    pub(super) group: Arc<RootGroup>,
    pub(super) kin: Kin,
    pub(super) last_access: Option<Strand>,
}

impl RootGroup {
    #[inline]
    pub(super) fn has_company(&self) -> bool {
        self.has_company.load(Relaxed)
    }

    #[inline]
    pub(super) fn may_be_alone(&self) -> bool {
        self.may_be_alone.load(Relaxed)
    }

    pub(super) fn admit(self: &Arc<Self>, kin: Kin) -> Membership {
        let mut company = self.company.lock();
        company.running += 1;
        company.kin.get_or_insert_with(|| kin.clone());
        self.has_company.store(true, Relaxed);
        self.may_be_alone.store(false, Relaxed);
        root_begins();
        Membership { group: self.clone(), kin, last_access: None }
    }

    /// The first root asks, with no fork open, whether it `knows` all that its company did.
    pub(super) fn dismiss_company(&self, knows: impl Fn(Strand) -> bool) {
        let mut company = self.company.lock();
        while company.ended.pop_if(|strand| knows(*strand)).is_some() {}
        if company.running == 0 && company.ended.is_empty() {
            *company = Company::default();
            self.has_company.store(false, Relaxed);
            self.may_be_alone.store(false, Relaxed);
        }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut company = self.group.company.lock();
        company.ended.extend(self.last_access);
        company.running -= 1;
        self.group.may_be_alone.store(company.running == 0, Relaxed);
        root_ends();
    }
}
