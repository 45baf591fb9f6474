//! One thread's part of the engine: its task, its probe, and what it keeps from one event to the next.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use strandcheck_runtime::raw;
use strandcheck_runtime::sp::{SerialFork, Strand};

use crate::check::Check;
use crate::holdings::Holdings;
use crate::order::{Knowledge, TaskState};
use crate::shadow::{Cells, Probe};
use crate::site::{Context, Description, ForkKind, Origin, Recent, Site, SiteInfo, mix};
use crate::task::{Position, Task};
use crate::tools::Tools;

/// The engine's state on one thread.
pub struct Thread {
    pub(crate) task: Task,
    pub(crate) tools: Tools,
    pub(crate) forks: Forks,
    pub(crate) counts: Tally,
    probe: NonNull<Probe>,
    /// The probe, unless the front keeps it. Then the front also says when the thread ends.
    own_probe: Option<Box<Probe>>,
    /// Whether the running item has done nothing but what its probe could check.
    pub(crate) is_item_plain: bool,
    sites: Recent<Site, 8192>,
    contexts: Recent<Context, 512>,
}

/// The forks that are open on a thread, beyond those in the frames of its stack.
#[derive(Default)]
pub(crate) struct Forks {
    /// If set, the context of the next fork, in place of the one that its `Location` gives.
    pub next_context: Option<Context>,
    pub next_is_pinned: bool,
    /// The serial forks: each with the span at which its right side begins, and then that at which its left ended.
    pub serial: Vec<(SerialFork, u64)>,
    pub serial_extras: Vec<SerialExtra>,
    pub chunks: Vec<Chunk>,
    /// The state of the task that waits for its scope, with that scope's address.
    pub owners_state: Option<(Box<TaskState>, usize)>,
    /// That of the last stolen task. It may have been joined since, so only its walk's id may be trusted.
    pub thiefs_state: Option<(Box<TaskState>, usize)>,
}

/// Items of a loop that run one after the other, each as a task of its own.
pub(crate) struct Chunk {
    /// The finished items are its left side.
    pub fork: SerialFork,
    /// A number above every strand before its first item.
    pub start: u64,
    /// What each item begins with.
    pub position: Position,
    pub holds: usize,
    pub knowledge: Knowledge,
    /// What the finished items knew, how many there are, and the longest of their spans.
    pub learned: Knowledge,
    pub finished: u64,
    pub span: u64,
    /// Whether the items pass the task's innermost state on.
    pub has_state: bool,
}

/// What only some serial forks need.
#[derive(Default)]
pub(crate) struct SerialExtra {
    /// How many serial forks were open, with this one.
    pub depth: usize,
    pub is_muted: bool,
    pub uses_worker: bool,
    pub holds: usize,
    /// While the left side runs, what the right will begin with; then what the left ended with.
    pub knowledge: Knowledge,
}

/// Counts that are not yet in the checks' statistics.
#[derive(Default)]
pub(crate) struct Tally {
    pub joins: u64,
    pub spawns: u64,
    pub scopes: u64,
}

/// In place of a thread's state while that is lent out.
const LENT: *mut Thread = ptr::without_provenance_mut(1);

struct Owner;

thread_local! {
    static CURRENT: Cell<*mut Thread> = const { Cell::new(ptr::null_mut()) };
    static OWNER: Owner = const { Owner };
}

impl Drop for Owner {
    fn drop(&mut self) {
        if Thread::beside_its_runs(|thread| thread.own_probe.is_some()) == Some(true) {
            // SAFETY: the thread is ending, so no frame of its own will go on.
            unsafe { Thread::end() };
        }
    }
}

/// Puts a thread's state back, also on a panic.
struct Loan(*mut Thread);

impl Drop for Loan {
    #[inline(always)]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

impl Thread {
    /// Calls `with` on this thread's state, which is made if need be.
    #[inline(always)]
    pub(crate) fn lend<R>(with: impl FnOnce(&mut Self) -> R) -> R {
        let thread = CURRENT.replace(LENT);
        let loan = Loan(if thread.addr() <= LENT.addr() { Self::start(thread) } else { thread });
        // SAFETY: the state is this thread's own, and nobody else can get at it until the loan ends.
        with(unsafe { &mut *loan.0 })
    }

    /// Whether this thread has any state, and that is not in use.
    #[inline(always)]
    pub(crate) fn is_at_hand() -> bool {
        CURRENT.get().addr() > LENT.addr()
    }

    /// [`Thread::if_started`], for what changes nothing of its task, and so may leave its runs waiting.
    #[inline(always)]
    pub(crate) fn beside_its_runs<R>(with: impl FnOnce(&mut Self) -> R) -> Option<R> {
        Self::is_at_hand().then(|| Self::lend(with))
    }

    /// Calls `with` on this thread's state if the running item [is plain](Thread::is_item_plain). It does not call the engine's front.
    #[inline(always)]
    pub(crate) fn if_plain(with: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let thread = Some(CURRENT.get()).filter(|it| it.addr() > LENT.addr())?;
        // SAFETY: the state is this thread's own and not lent out, and `with` runs nothing that could ask for it.
        Some(unsafe { &mut *thread })
            .filter(|it| it.is_item_plain && !it.probe().runs.are_waiting())
            .and_then(with)
    }

    #[cold]
    fn start(current: *mut Self) -> *mut Self {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        assert!(current.is_null(), "`Thread::with` was called from inside itself");
        let mut own_probe = Some(Box::<Probe>::default());
        let thread = Box::new(Self {
            task: Task::default(),
            tools: Tools { thread: THREADS.fetch_add(1, Ordering::Relaxed), ..Tools::default() },
            forks: Forks::default(),
            counts: Tally::default(),
            probe: own_probe.as_deref_mut().map_or(NonNull::dangling(), NonNull::from),
            own_probe,
            is_item_plain: false,
            sites: Recent::default(),
            contexts: Recent::default(),
        });
        // State that is made while the thread's destructors run is left behind.
        let _ = OWNER.try_with(|_| ());
        Box::into_raw(thread)
    }

    /// The locks that this thread has taken, for another to read.
    pub fn holdings(&self) -> &Arc<Holdings> {
        &self.tools.holdings
    }

    /// Uses `probe` from now on. The state then lasts until [`Thread::end`].
    ///
    /// # Safety
    /// `probe` is closed, is this thread's alone, and lasts as long as the thread.
    pub unsafe fn use_probe(&mut self, probe: NonNull<Probe>) {
        (self.probe, self.own_probe) = (probe, None);
    }

    /// Frees this thread's state.
    ///
    /// # Safety
    /// No fork that is open on this thread will be joined.
    pub unsafe fn end() {
        if Self::is_at_hand() {
            // SAFETY: it came from a box in `start` and is not lent out, and the thread has no task after this.
            unsafe {
                raw::observe(None);
                Box::from_raw(CURRENT.replace(ptr::null_mut())).probe().close();
            }
        }
    }

    /// The probe, beside the rest that the check of an access needs.
    #[inline(always)]
    pub(crate) fn parts(&mut self) -> (&Probe, &mut Task, &mut Tools) {
        // SAFETY: the probe lasts as long as the thread.
        (unsafe { self.probe.as_ref() }, &mut self.task, &mut self.tools)
    }

    #[inline(always)]
    pub(crate) fn probe(&self) -> &Probe {
        // SAFETY: as above.
        unsafe { self.probe.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn is_in_the_probes_strand(&self) -> bool {
        self.task.task_state.as_ref().and_then(|it| it.walk.running())
            == Some(Strand(self.probe().salts().strand))
    }

    /// The chunk that its task is an item of, unless that has forked.
    #[inline]
    pub(crate) fn chunk(&self) -> Option<&Chunk> {
        let task_state = self.task.task_state.as_ref()?;
        self.forks.chunks.last().filter(|_| task_state.item_began == Some(task_state.walk.turns()))
    }

    /// A number that no other thread has had.
    pub fn id(&self) -> u64 {
        self.tools.thread
    }

    /// Its spare shadow cells.
    pub fn cells(&mut self) -> &mut Cells {
        &mut self.tools.cells
    }

    /// The innermost check of its task.
    #[inline]
    pub fn check(&self) -> Option<&Arc<Check>> {
        self.task.watch.as_ref().map(|watch| &watch.check)
    }

    /// Whether accesses are being checked. They need not be while nothing is parallel with them.
    #[inline]
    pub fn is_recording(&self) -> bool {
        !self.is_muted() && self.task.has_rivals()
    }

    /// Whether the task is within a join or a scope.
    pub fn has_a_fork_open(&self) -> bool {
        self.task.task_state.as_ref().is_some_and(|task_state| task_state.has_a_fork_open())
    }

    /// Whether the task's races are intended.
    #[inline(always)]
    pub fn is_muted(&self) -> bool {
        self.task.position.is_muted
    }

    /// Whether its task holds a lock, or is running a one-time initialisation.
    pub fn holds_any_lock(&self) -> bool {
        self.task.holds.len() != 0
    }

    /// Whether the task has [used its worker](crate::events::worker).
    #[inline(always)]
    pub fn uses_worker(&self) -> bool {
        self.task.position.uses_worker
    }

    /// The forks above its task.
    #[inline]
    pub fn context(&self) -> Context {
        self.task.position.context
    }

    /// Puts the task under other forks, and returns those before.
    pub fn replace_context(&mut self, context: Context) -> Context {
        std::mem::replace(&mut self.task.position.context, context)
    }

    /// Gives the next fork this context, in place of the one that its `Location` would.
    pub fn name_next_fork(&mut self, context: Context) {
        self.forks.next_context = Some(context);
    }

    /// Says that only one worker may run the task that is spawned next.
    pub fn pin_next_spawn(&mut self) {
        self.forks.next_is_pinned = true;
    }

    /// The site of `key`, a hash of its description and of the task's context. A new one is made only while
    /// there are fewer than `most`.
    #[inline]
    pub fn site(&mut self, key: u64, most: usize, describe: impl FnOnce() -> Description) -> Option<Site> {
        let context = self.context();
        let info = || {
            let Description { kind, role, tag, origin } = describe();
            SiteInfo { kind, role, tag, origin, context }
        };
        self.sites.get(key, || Site::intern(key, most, info))
    }

    /// [`Thread::site`], if this thread has used it lately.
    #[inline(always)]
    pub fn known_site(&mut self, key: u64) -> Option<Site> {
        self.sites.known(key)
    }

    /// Lets `site` stand for `key` too, on this thread and for a while.
    pub fn remember_site(&mut self, key: u64, site: Site) {
        self.sites.get(key, || Some(site));
    }

    /// The context below a fork at `origin`, whose hash is `key`.
    #[inline]
    pub fn context_below(&mut self, key: u64, origin: impl FnOnce() -> Origin) -> Context {
        let above = self.context();
        let below = || Some(above.below(ForkKind::Nested, origin()));
        self.contexts.get(mix(key) ^ u64::from(above.0), below).unwrap_or(above)
    }
}
