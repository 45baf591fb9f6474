//! One running scope: the front of its check, and the list of all that are running.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use strandcheck_engine::{Check, Conflict, Context, Deadlock, ForkKind, Front, Site, Thread};
use strandcheck_report::{Gap, GapKind, Report};
use strandcheck_runtime::Algorithm;

use crate::findings::{self, Found};
use crate::foreign::Territory;
use crate::frames::Names;
use crate::{At, sites};

static LIVE: RwLock<Vec<Arc<Session>>> = RwLock::new(Vec::new());
/// The length of [`LIVE`], for threads that need not look if it is empty.
static LIVE_COUNT: AtomicUsize = AtomicUsize::new(0);
/// The sessions that ended while a thread or detached task of theirs was running, for that task to find.
static OUTLIVED: Mutex<Vec<Arc<Session>>> = Mutex::new(Vec::new());
/// How many sessions have begun.
static EPOCH: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static LAST_USED: RefCell<Option<Arc<Session>>> = const { RefCell::new(None) };
}

pub(crate) struct Session {
    /// Even when dead, it keeps another check from getting the same address.
    pub(crate) check: Weak<Check>,
    pub(crate) outer: Option<Arc<Session>>,
    pub(crate) algorithm: Algorithm,
    pub(crate) territory: Territory,
    /// What [`epoch`] became when it began.
    pub(crate) began: u64,
    ended: AtomicBool,
    gathered: Mutex<Gathered>,
}

#[derive(Default)]
struct Gathered {
    findings: BTreeMap<u64, Found>,
    deadlocks: Vec<Deadlock>,
    gaps: Vec<Gap>,
    /// The vectors and thread-locals that its tasks have touched, by shadow address.
    values: BTreeMap<usize, Value>,
}

/// What a conflict's address alone does not tell of its value.
#[derive(Clone)]
pub(crate) struct Value {
    pub(crate) addresses: Range<usize>,
    pub(crate) has_elements: bool,
    pub(crate) is_thread_local: bool,
}

#[inline]
pub(crate) fn any_is_live() -> bool {
    LIVE_COUNT.load(Ordering::Relaxed) != 0
}

/// The innermost check of the thread's task, unless the task has outlived all its scopes.
#[inline(always)]
pub(crate) fn running_check(thread: &Thread) -> Option<&Check> {
    #[cold]
    fn is_over(check: &Check) -> bool {
        Session::with(check, |session| !session.chain().any(|it| it.is_live()))
    }
    thread.check().map(|check| &**check).filter(|check| !(check.is_stopped() && is_over(check)))
}

pub(crate) fn live() -> Vec<Arc<Session>> {
    LIVE.read().clone()
}

/// A clock that ticks when a session begins.
pub(crate) fn epoch() -> u64 {
    EPOCH.load(Ordering::Acquire)
}

impl Session {
    pub(crate) fn begin(
        territory: Territory,
        outer: Option<Arc<Self>>,
        algorithm: Algorithm,
        limit: usize,
    ) -> (Arc<Self>, Arc<Check>) {
        // A thread that sees the new epoch and then asks for the list finds the session in it.
        let mut live = LIVE.write();
        let began = EPOCH.fetch_add(1, Ordering::AcqRel) + 1;
        let outer_check = outer.as_ref().and_then(|outer| outer.check.upgrade());
        let check = Arc::new_cyclic(|check| {
            let (check, ended, gathered) = (check.clone(), false.into(), Mutex::default());
            let session = Arc::new(Self { check, outer, algorithm, territory, began, ended, gathered });
            live.push(session.clone());
            Check::new(session, algorithm, limit, outer_check)
        });
        LIVE_COUNT.store(live.len(), Ordering::Relaxed);
        (live.last().expect("it was just added").clone(), check)
    }

    /// The session of a running task's check.
    pub(crate) fn of(check: &Check) -> Arc<Self> {
        Self::with(check, Arc::clone)
    }

    /// [`Session::of`], without a write to shared memory.
    pub(crate) fn with<R>(check: &Check, with: impl Fn(&Arc<Self>) -> R) -> R {
        let is_it = |session: &Arc<Self>| std::ptr::eq(session.check.as_ptr(), check);
        let among = |sessions: &[Arc<Self>]| sessions.iter().find(|it| is_it(it)).cloned();
        let find = || {
            let live = among(&LIVE.read());
            live.or_else(|| among(&OUTLIVED.lock())).expect("a check with a task has a session")
        };
        let cached = LAST_USED.try_with(|last| {
            let mut last = last.borrow_mut();
            last.take_if(|last| !is_it(last));
            with(last.get_or_insert_with(find))
        });
        cached.unwrap_or_else(|_| with(&find()))
    }

    /// This session and those around it.
    pub(crate) fn chain(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        std::iter::successors(Some(self), |session| session.outer.as_ref())
    }

    pub(crate) fn is_live(&self) -> bool {
        !self.ended.load(Ordering::Acquire)
    }

    pub(crate) fn add_gap(&self, gap: Gap) {
        let gaps = &mut self.gathered.lock().gaps;
        if !gaps.contains(&gap) {
            gaps.push(gap);
        }
    }

    pub(crate) fn add_value(&self, value: Value) {
        self.gathered.lock().values.insert(value.addresses.start, value);
    }

    pub(crate) fn remove_value(&self, address: usize) {
        self.gathered.lock().values.remove(&address);
    }

    /// Returns the report, without its statistics. The scope's own task has left `check`.
    pub(crate) fn end(self: &Arc<Self>, check: &Check) -> Report {
        let unfinished = check.unfinished();
        unfinished.iter().for_each(|&root| self.add_gap(still_running(root)));
        if !unfinished.is_empty() {
            let mut outlived = OUTLIVED.lock();
            outlived.retain(|session| session.check.strong_count() != 0);
            outlived.push(self.clone());
        }
        check.settle_counts();
        self.ended.store(true, Ordering::Release);
        let mut live = LIVE.write();
        live.retain(|session| session.is_live());
        LIVE_COUNT.store(live.len(), Ordering::Relaxed);
        drop(live);

        let Gathered { findings, deadlocks, gaps, .. } = std::mem::take(&mut *self.gathered.lock());
        // From here on, what is still running counts against later scopes as any unknown thread does.
        if !unfinished.is_empty() {
            check.stop("the scope has ended");
        }
        let (mut report, mut names) = (Report::default(), Names::default());
        report.findings = findings.values().map(|found| found.describe(&mut names)).collect();
        for found in &deadlocks {
            let list = if found.is_suspect { &mut report.suspected_deadlocks } else { &mut report.deadlocks };
            list.push(findings::deadlock(found, &mut names));
        }
        report.unchecked = gaps;
        // Tasks meet only at tracked values, and to meet there in an order that can vary is a finding.
        report.every_schedule = report.is_clean();
        report.fold();
        report
    }
}

fn still_running(root: Context) -> Gap {
    let (kind, what) = match root.root().map(|link| link.kind) {
        Some(ForkKind::Thread) => (GapKind::UnknownThread, "thread"),
        Some(ForkKind::Escaped) => (GapKind::EscapedSpawn, "task"),
        _ => (GapKind::DetachedSpawn, "detached task"),
    };
    let message =
        format!("this {what} had not finished when the scope ended, so the rest of it was not checked");
    Gap::new(kind, message, findings::innermost_fork(root))
}

impl Gathered {
    fn value_at(&self, address: usize) -> Option<&Value> {
        let (_, value) = self.values.range(..=address).next_back()?;
        value.addresses.contains(&address).then_some(value)
    }
}

impl Front for Session {
    fn found(&self, conflict: &Conflict) -> bool {
        let mut gathered = self.gathered.lock();
        let vector = gathered.value_at(conflict.addresses.start).filter(|value| value.has_elements);
        let found =
            Found { conflict: conflict.clone(), count: 1, vector: vector.map(|it| it.addresses.clone()) };
        gathered.findings.insert(conflict.id, found);
        true
    }

    fn counted(&self, id: u64, count: u64) {
        self.gathered.lock().findings.entry(id).and_modify(|found| found.count = count);
    }

    fn retract(&self, id: u64) {
        self.gathered.lock().findings.remove(&id);
    }

    fn gap(&self, kind: GapKind, message: &str, site: Option<Site>, context: Context) {
        let place = site.and_then(|site| findings::line(&site.info().origin));
        self.add_gap(Gap::new(kind, message, place.or_else(|| findings::innermost_fork(context))));
    }

    fn deadlock(&self, deadlock: &Deadlock) {
        self.gathered.lock().deadlocks.push(deadlock.clone());
    }

    fn calls(&self, above: Context, at: At) -> Box<[usize]> {
        sites::calls_of_fork(above, at)
    }

    fn path(&self) -> u64 {
        sites::path()
    }

    fn is_thread_local(&self, address: usize) -> bool {
        self.gathered.lock().value_at(address).is_some_and(|value| value.is_thread_local)
    }
}
