//! A check: one shadow memory, and what was found in it.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, Ordering};

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use strandcheck_report::{Act, Cause, DeadlockKind, GapKind, Stats};
use strandcheck_runtime::Algorithm;
use strandcheck_runtime::sp::Strand;

use crate::operation::AccessKind;
use crate::presumption::Presumption;
use crate::shadow::{Cells, GRANULE, Reference, Shadow};
use crate::site::{Context, Site};

/// The most findings of one cause that a check tells apart, and about what each pair of sites takes.
const MOST_FINDINGS: usize = 20_000;
const FINDING_BYTES: isize = 64;

/// Whoever turns a check's conflicts into a report. Its methods run inside the engine, and must not call it.
pub trait Front: Send + Sync {
    /// Two sites conflict, for the first time. Returns false if it has kept that as one more of an earlier finding.
    fn found(&self, conflict: &Conflict) -> bool;

    /// A conflict has been seen `count` times: told as that doubles, and by [`Check::settle_counts`].
    fn counted(&self, id: u64, count: u64);

    /// A conflict was on the word of a lock, and is no finding.
    fn retract(&self, id: u64);

    /// Something went unchecked: at `site`, or else at the innermost fork of `context`. Each is told once.
    fn gap(&self, kind: GapKind, message: &str, site: Option<Site>, context: Context);

    /// The calls that have led to the fork at `at`, below `above`, which the front has not
    /// [named](crate::Thread::name_next_fork). A fork recurs only if these are the same.
    fn calls(&self, _above: Context, _at: &'static std::panic::Location<'static>) -> Box<[usize]> {
        Box::default()
    }

    /// A number that mostly differs when those calls do, and is cheap.
    fn path(&self) -> u64 {
        0
    }

    /// Whether it [holds](crate::events::pending) tasks at some accesses, and so wants to hear of those that are redundant too.
    fn holds_tasks(&self) -> bool {
        false
    }

    /// Some schedule has a wait that never ends. Each is told once.
    fn deadlock(&self, _deadlock: &Deadlock) {}

    /// One that was told has rested on a hold that another task has ended, and is none.
    fn retract_deadlock(&self, _deadlock: &Deadlock) {}

    /// Whether parallel atomic operations may have given one bit of the word at `address` both values.
    fn bits_disagree(&self, _address: usize) -> bool {
        true
    }

    /// What the memory at `address` is to the [state](crate::events::items::begin_state) with this token.
    fn keeping(&self, _state: usize, _address: usize) -> Keeping {
        Keeping::Not
    }

    /// Whether something may have ordered two tasks that the engine has not been told of.
    fn may_be_ordered_unseen(&self) -> bool {
        false
    }

    /// Where the live heap block that holds `address` starts.
    fn block_start(&self, _address: usize) -> Option<usize> {
        None
    }

    /// Whether the memory at `address` was made under any such state.
    fn was_made_for_a_state(&self, _address: usize) -> bool {
        false
    }

    /// Whether `address` is in a thread-local, of which the front has told the engine as of any other memory.
    fn is_thread_local(&self, _address: usize) -> bool {
        false
    }
}

/// What some memory is to the state that the items of one chunk pass on, such as a fold's accumulator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Keeping {
    /// No part of it.
    Not,
    /// The state leads to it, but it is older than the loop, and other things may lead there too.
    Perhaps,
    /// It is in this block, which the loop has made.
    Block(Range<usize>),
}

/// A wait that some schedule never ends.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Deadlock {
    /// What sort it is.
    pub kind: DeadlockKind,
    /// What leads to it, task by task.
    pub steps: Vec<Step>,
    /// Whether more than its own locks ordered its sides in this run. A flag or a semaphore may then rule it out.
    pub is_suspect: bool,
}

impl Deadlock {
    /// What its prediction takes for granted. A hang is no prediction.
    fn presumptions(&self) -> impl Iterator<Item = Presumption> {
        let steps = self.steps.iter().filter(|_| self.kind != DeadlockKind::Hang);
        steps.filter_map(|step| step.site?.info().role.presumption)
    }

    /// Whether it is a prediction that needs the lock taken at `site` to stay with its task.
    fn rests_on(&self, site: Site) -> bool {
        self.kind != DeadlockKind::Hang
            && self.steps.iter().any(|it| (it.act, it.site) == (Act::Takes, Some(site)))
    }
}

/// One thing that a task does on the way to a deadlock: at `site`, or else at the innermost fork of `context`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    /// What it does.
    pub act: Act,
    /// Where.
    pub site: Option<Site>,
    /// The forks above.
    pub context: Context,
}

impl Step {
    /// A step at a site.
    pub fn at(act: Act, site: Site) -> Self {
        Self { act, site: Some(site), context: site.info().context }
    }
}

/// Two logically parallel accesses that are a finding.
#[derive(Clone, Debug)]
pub struct Conflict {
    /// Unique in its check.
    pub id: u64,
    /// Why it is a finding.
    pub cause: Cause,
    /// The access that was checked first, then the other.
    pub sites: [Site; 2],
    /// What they did. An exchange that failed is a load, whatever its site says.
    pub kinds: [AccessKind; 2],
    /// The strand of the first, or an earlier one of its chunk that stands for it.
    pub(crate) earlier: Strand,
    /// The bytes that they share.
    pub addresses: Range<usize>,
    /// Where their strands parted: the innermost fork of this chain.
    pub fork: Context,
    /// For a suspect, whether a release kept them apart; and which, unless that takes too long to find.
    pub is_by_release: bool,
    pub kept_apart_by: Option<Site>,
    /// Whether one worker ran both, and that [orders](crate::events::worker) the later one.
    pub is_by_worker: bool,
    /// If they hold a common lock, the address of one that the later holds, and where it took that.
    pub lock: Option<(usize, Site)>,
    /// Whether two tasks might be brought to the accesses at once, which would make it a data race.
    pub is_unsettled: bool,
}

/// Two sites in order, and a cause.
pub(crate) type FindingKey = (Site, Site, Cause);

#[derive(Default)]
struct Findings {
    /// Each finding's id and count.
    seen: FxHashMap<FindingKey, (u64, u64)>,
    per_cause: FxHashMap<Cause, usize>,
    /// Those between two atomic operations, by the word at which each was first seen. It may yet prove a lock's.
    on_words: FxHashMap<usize, Vec<FindingKey>>,
    next_id: u64,
}

/// One `detector::scope`, or one instrumented process.
pub struct Check {
    /// No other check has had it.
    pub(crate) id: u64,
    pub(crate) shadow: Arc<Shadow>,
    /// If set, it has the histories in place of the shadow memory.
    pub(crate) reference: Option<Reference>,
    pub(crate) holds_tasks: bool,
    pub(crate) algorithm: Algorithm,
    pub(crate) front: Arc<dyn Front>,
    /// The check that this one is nested in. An access goes to each.
    pub(crate) outer: Option<Arc<Check>>,
    findings: Mutex<Findings>,
    deadlocks: Mutex<FxHashSet<Deadlock>>,
    /// Where locks were taken that another task has given back.
    sent_guards: Mutex<FxHashSet<Site>>,
    /// Each with a hash of its message.
    gaps: Mutex<FxHashSet<(u64, Option<Site>, Context)>>,
    /// How many threads and detached tasks are running, by where they were started.
    roots: Mutex<FxHashMap<Context, usize>>,
    /// Whether another check has been nested in it.
    pub(crate) has_inner: AtomicBool,
    /// How often a verdict that threads may have remembered has ceased to hold.
    pub(crate) retractions: AtomicU64,
    has_loose_pointers: AtomicBool,
    pub(crate) stats: Mutex<Stats>,
    used: AtomicIsize,
    limit: usize,
    stopped: AtomicBool,
}

impl Check {
    /// A check whose shadow memory may take `limit` bytes. Inside `outer`, that one's algorithm holds.
    pub fn new(front: Arc<dyn Front>, algorithm: Algorithm, limit: usize, outer: Option<Arc<Self>>) -> Self {
        static CHECKS: AtomicU64 = AtomicU64::new(1);
        let algorithm = outer.as_ref().map_or(algorithm, |outer| outer.algorithm);
        let (findings, gaps, roots, has_inner, stats, used, stopped) = Default::default();
        Self {
            id: CHECKS.fetch_add(1, Ordering::Relaxed),
            deadlocks: Mutex::default(),
            sent_guards: Mutex::default(),
            retractions: AtomicU64::new(0),
            has_loose_pointers: AtomicBool::new(false),
            reference: None,
            holds_tasks: front.holds_tasks(),
            shadow: Shadow::new(),
            algorithm,
            front,
            outer,
            findings,
            gaps,
            roots,
            has_inner,
            stats,
            used,
            limit,
            stopped,
        }
    }

    /// The same check on the reference engine, which keeps every access and takes no short cut.
    pub fn by_the_reference(self) -> Self {
        Self { reference: Some(Reference::default()), ..self }
    }

    /// Whether no other check is around it, or has been inside it. Only then may a thread keep its own account of its findings.
    pub(crate) fn is_unnested(&self) -> bool {
        self.outer.is_none() && !self.has_inner.load(Ordering::Relaxed)
    }

    /// Whether the program has put a pointer in an atomic of its own. Another task may then come by a block's address with nothing ordering
    /// the two, and with no race on the pointer to show for it.
    #[inline(always)]
    pub fn has_loose_pointers(&self) -> bool {
        self.has_loose_pointers.load(Ordering::Relaxed)
    }

    /// The program is about to do that.
    #[cold]
    pub fn note_loose_pointer(&self) {
        if !self.has_loose_pointers.swap(true, Ordering::SeqCst) {
            self.retractions.fetch_add(1, Ordering::SeqCst);
        }
    }

    /// Whether memory near `address` has ever been checked.
    #[inline(always)]
    pub fn has_seen(&self, address: usize) -> bool {
        self.shadow.has_block(address) || self.reference.is_some()
    }

    /// The check that this one is nested in.
    pub fn outer(&self) -> Option<&Self> {
        self.outer.as_deref()
    }

    /// This check, and those around it.
    #[inline]
    pub fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |check| check.outer())
    }

    #[inline]
    pub(crate) fn outermost(&self) -> &Self {
        self.chain().last().unwrap_or(self)
    }

    /// Where the threads and detached tasks that have not yet ended were started.
    pub fn unfinished(&self) -> Vec<Context> {
        self.roots.lock().iter().filter(|(_, running)| **running > 0).map(|(&context, _)| context).collect()
    }

    pub(crate) fn count_root(&self, context: Context, change: isize) {
        for mut roots in self.chain().map(|check| check.roots.lock()) {
            let running = roots.entry(context).or_default();
            *running = running.wrapping_add_signed(change);
        }
    }

    /// Counts of what has run, up to each thread's last [`settle`](crate::events::tasks::settle).
    pub fn stats(&self) -> Stats {
        *self.stats.lock()
    }

    /// Wipes the history of memory that is about to be used anew, and of all that shares a word with it. Any thread may call it.
    #[inline]
    pub fn forget(&self, addresses: Range<usize>, cells: &mut Cells) {
        if !addresses.is_empty() {
            let whole = addresses.start - addresses.start % GRANULE
                ..addresses.end.saturating_add(GRANULE - 1) & !(GRANULE - 1);
            self.reference.iter().for_each(|it| it.forget(whole.clone()));
            self.shadow.forget(whole, cells);
        }
    }

    /// Notes that something went unchecked, here and in the checks around this one.
    pub fn gap(&self, kind: GapKind, message: &str, site: Option<Site>, context: Context) {
        self.chain().for_each(|check| check.own_gap(kind, message, site, context));
    }

    pub(crate) fn own_gap(&self, kind: GapKind, message: &str, site: Option<Site>, context: Context) {
        if self.gaps.lock().insert((FxBuildHasher.hash_one(message), site, context)) {
            self.front.gap(kind, message, site, context);
        }
    }

    /// Reports a deadlock, here and in the checks around this one.
    pub fn deadlock(&self, deadlock: &Deadlock) {
        let sent = self.outermost().sent_guards.lock();
        if sent.iter().any(|&site| deadlock.rests_on(site)) {
            return;
        }
        for check in self.chain().filter(|check| check.deadlocks.lock().insert(deadlock.clone())) {
            if deadlock.presumptions().next().is_none() {
                check.front.deadlock(deadlock);
            }
        }
    }

    /// The guard of a lock taken at `site` has gone to another task, so what its taker waits for does not keep it held.
    pub(crate) fn guard_was_sent(&self, site: Site) {
        let mut sent = self.sent_guards.lock();
        if sent.insert(site) {
            self.deadlocks
                .lock()
                .extract_if(|it| it.rests_on(site))
                .for_each(|it| self.front.retract_deadlock(&it));
        }
    }

    /// Reports the predicted deadlocks that rest on presumptions, if the whole run has borne those out.
    pub fn settle_presumptions(&self) {
        let mut presumed: Vec<_> =
            self.deadlocks.lock().extract_if(|it| it.presumptions().next().is_some()).collect();
        presumed.retain(|it| it.presumptions().all(Presumption::is_borne_out));
        presumed.iter().for_each(|deadlock| self.front.deadlock(deadlock));
    }

    /// Checks no more accesses, since a limit was reached. What was found stays.
    pub fn stop(&self, why: &str) {
        if !self.stopped.swap(true, Ordering::Relaxed) {
            self.front.gap(
                GapKind::Limit,
                &format!("{why}; later accesses were not checked"),
                None,
                Context::default(),
            );
        }
    }

    /// Whether a limit has ended the checking.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::Relaxed)
    }

    /// Counts memory against the limit.
    pub fn charge(&self, bytes: isize) {
        self.holds(self.used.fetch_add(bytes, Ordering::Relaxed) + bytes);
    }

    /// Stops the check if `bytes` are over the limit. A front that can count all the checker's memory says so here.
    pub fn holds(&self, bytes: isize) {
        if !self.is_stopped() && usize::try_from(bytes).is_ok_and(|used| used > self.limit) {
            self.stop(&format!("the memory limit of {} MiB was reached", self.limit >> 20));
        }
    }

    /// Counts `more` of a finding, if it is known.
    pub(crate) fn count(&self, key: FindingKey, more: u64) -> bool {
        let mut findings = self.findings.lock();
        let Some((id, count)) = findings.seen.get_mut(&key) else { return false };
        let before = std::mem::replace(count, count.saturating_add(more));
        if count.ilog2() > before.ilog2() {
            self.front.counted(*id, *count);
        }
        true
    }

    /// Adds a finding, unless another thread just has. Returns whether it is new.
    pub(crate) fn add(&self, key: FindingKey, conflict: impl FnOnce(u64) -> Conflict) -> bool {
        let mut findings = self.findings.lock();
        if let Some((_, count)) = findings.seen.get_mut(&key) {
            *count += 1;
            return false;
        }
        if findings.per_cause.get(&key.2) == Some(&MOST_FINDINGS) {
            let message =
                format!("more than {MOST_FINDINGS} pairs of places conflict; the rest were left out");
            self.own_gap(GapKind::Limit, &message, None, Context::default());
            return false;
        }
        findings.next_id += 1;
        let id = findings.next_id;
        findings.seen.insert(key, (id, 1));
        let conflict = conflict(id);
        if key.2 == Cause::Atomic {
            findings.on_words.entry(conflict.addresses.start).or_default().push(key);
        }
        *findings.per_cause.entry(key.2).or_default() += usize::from(self.front.found(&conflict));
        self.charge(FINDING_BYTES);
        true
    }

    /// The word at `address` has proved a lock's, so what its operations do to each other is no finding.
    pub(crate) fn retract(&self, address: usize) {
        let mut findings = self.findings.lock();
        for key in findings.on_words.remove(&address).unwrap_or_default() {
            self.retractions.fetch_add(1, Ordering::Relaxed);
            findings.per_cause.entry(key.2).and_modify(|so_far| *so_far -= 1);
            findings.seen.remove(&key).inspect(|&(id, _)| self.front.retract(id));
        }
    }

    /// Tells the front each finding's exact count.
    pub fn settle_counts(&self) {
        let findings = self.findings.lock();
        let untold = findings.seen.values().filter(|(_, count)| *count > 1);
        untold.for_each(|&(id, count)| self.front.counted(id, count));
    }
}
