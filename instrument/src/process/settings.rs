//! What the command has asked of this process, by environment variables.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use strandcheck_engine::mix;
use strandcheck_report::journal::{self, Suspect};
use strandcheck_runtime::raw::Worker;
use strandcheck_runtime::{Algorithm, MAX_WORKERS};
use strandcheck_schedule::Schedule;

use super::invocation::{self, variable};

/// What a scheduled run is to tell of itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trace {
    Survey,
    Steps,
}

pub struct Settings {
    /// The folder for journals, and the workspace's.
    pub journals: Option<PathBuf>,
    pub root: Option<PathBuf>,
    pub workers: Option<usize>,
    pub algorithm: Algorithm,
    /// What this run is to settle.
    pub suspects: Vec<Suspect>,
    pub wants_every_stack: bool,
    pub uses_the_reference: bool,
    pub split_items: bool,
    pub schedule: Option<Schedule>,
    /// What a schedule's random bytes follow, and whether its clock jumps.
    pub chance: u64,
    pub skews: bool,
    pub trace: Option<Trace>,
    pub patience: Option<Duration>,
    pub checks_tests_together: bool,
    /// In bytes.
    pub memory_limit: usize,
}

static DRAWN: AtomicU64 = AtomicU64::new(1);

pub static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let algorithm = read(journal::ALGORITHM, "hybrid, order or bags", |text| match text {
        "hybrid" => Some(Algorithm::SpHybrid),
        "order" => Some(Algorithm::SpOrder),
        "bags" => Some(Algorithm::SpBags),
        _ => None,
    });
    let schedule = read(journal::SCHEDULE, "english, hebrew or seed:N", |text| text.parse().ok());
    let seed = if let Some(Schedule::Seed(seed, _)) = schedule { seed } else { 0 };
    let split =
        read(journal::SPLIT, "items or rayon", |text| ["rayon", "items"].iter().position(|it| *it == text));
    let workers = read(journal::WORKERS, "a number from 1 to 65535", |text| {
        text.parse().ok().filter(|workers| (1..=MAX_WORKERS).contains(workers))
    });
    let mebibytes = read(journal::MEMORY_LIMIT, "a number of MiB", |text| text.parse::<usize>().ok());
    let suspects = read(journal::STEER, "suspects as `--steer` takes them, one a line", |text| {
        text.lines().map(|line| line.parse().ok()).collect::<Option<Vec<Suspect>>>()
    });
    // SP-bags is SP-hybrid with one worker at a time.
    let is_serial = suspects.is_some() || algorithm == Some(Algorithm::SpBags);
    Settings {
        journals: variable(journal::FOLDER).map(PathBuf::from),
        root: variable(journal::ROOT).map(PathBuf::from),
        workers,
        algorithm: algorithm.filter(|it| *it != Algorithm::SpBags).unwrap_or_default(),
        wants_every_stack: variable(journal::EVERY_STACK).is_some(),
        uses_the_reference: variable(journal::REFERENCE).is_some(),
        split_items: split != Some(0),
        checks_tests_together: schedule.is_some() && !runs_one_test_at_a_time(),
        schedule: schedule.or(is_serial.then_some(Schedule::English)),
        chance: read(journal::CHANCE, "a number", |text| text.parse().ok()).unwrap_or(seed),
        skews: variable(journal::SKEW).is_some(),
        trace: variable(journal::TRACE).map(|it| if it == "survey" { Trace::Survey } else { Trace::Steps }),
        patience: read(journal::PATIENCE, "a number of seconds", |text| text.parse().ok())
            .map(Duration::from_secs),
        suspects: suspects.unwrap_or_default(),
        memory_limit: mebibytes.map_or_else(|| available_memory() / 2, |it| it.saturating_mul(1 << 20)),
    }
});

fn runs_one_test_at_a_time() -> bool {
    let arguments = invocation::arguments().join("=".as_ref());
    match arguments.to_string_lossy().split_once("--test-threads=") {
        Some((_, rest)) => rest.split('=').next() == Some("1"),
        None => std::env::var_os("RUST_TEST_THREADS").is_some_and(|it| it == "1"),
    }
}

fn read<T>(name: &str, expected: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    let text = variable(name)?;
    parse(text.to_string_lossy().trim()).or_else(|| {
        eprintln!("error: {name} must be {expected}, not {text:?}");
        // SAFETY: the program has not begun, so there is nothing to clean up.
        unsafe { libc::_exit(2) }
    })
}

/// The machine's memory, or the container's if that is less.
fn available_memory() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let machine =
        unsafe { libc::sysconf(libc::_SC_PHYS_PAGES).saturating_mul(libc::sysconf(libc::_SC_PAGESIZE)) };
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limits = limits.iter().filter_map(|path| std::fs::read_to_string(path).ok()?.trim().parse().ok());
    limits.fold(usize::try_from(machine).unwrap_or(usize::MAX), usize::min)
}

impl Settings {
    /// Whether the schedule may run jobs out of the English order.
    pub fn reorders(&self) -> bool {
        self.schedule.as_ref().is_some_and(|it| *it != Schedule::English)
    }

    /// The size of a pool that names none; `None` for rayon's own choice. A task that gets ahead of its turn, or is
    /// held, may need another worker to run the one that it waits for.
    pub fn default_workers(&self) -> Option<usize> {
        let least = if self.reorders() || !self.suspects.is_empty() { 2 } else { 1 };
        self.workers.map(|workers| workers.max(least)).or_else(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            (self.schedule.is_some() && cores < 2).then_some(2)
        })
    }

    /// Whether the next fork's right side is to run before its left.
    #[inline]
    pub fn right_first(&self) -> bool {
        match self.schedule {
            None | Some(Schedule::English) => false,
            _ if !Worker::with(|worker| worker.is_some_and(Worker::may_reorder)) => false,
            Some(Schedule::Hebrew) => true,
            Some(Schedule::Seed(..)) => !self.nests() && self.draw(2) == 0,
        }
    }

    /// Whether a worker that has finished an inner loop may start another piece of the outer one before it goes on,
    /// as one does that waits for a thief. That needs those pieces on its deque, in the English order.
    pub fn nests(&self) -> bool {
        matches!(self.schedule, Some(Schedule::Seed(seed, _)) if seed % 2 == 0)
    }

    /// Whether rayon may vary anything in this thread's pool. It may not if the program gave that one thread.
    pub fn may_vary(&self) -> bool {
        Worker::with(|worker| worker.is_none_or(|worker| worker.registry().most_workers() > 1))
    }

    /// A test begins, and is to get the same schedule whichever have run before it.
    pub fn draw_afresh(&self) {
        DRAWN.store(1, Ordering::Relaxed);
    }

    /// The seed's next number below `bound`.
    pub fn draw(&self, bound: usize) -> usize {
        let (&Some(Schedule::Seed(seed, _)), true) = (&self.schedule, self.may_vary()) else {
            return bound / 2;
        };
        let random = mix(mix(mix(seed) ^ DRAWN.fetch_add(1, Ordering::Relaxed)));
        ((u128::from(random) * bound as u128) >> 64) as usize
    }
}
