//! What the command has asked of this process, by environment variables.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use strandcheck_engine::mix;
use strandcheck_report::journal::{self, Suspect};
use strandcheck_runtime::raw::Worker;
use strandcheck_runtime::{Algorithm, MAX_WORKERS};

use super::invocation::variable;
use super::waiting;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Schedule {
    Parallel,
    English,
    Hebrew,
    Seed(u64),
}

pub struct Settings {
    /// The folder for journals, and the workspace's.
    pub journals: Option<PathBuf>,
    pub root: Option<PathBuf>,
    pub workers: Option<usize>,
    pub algorithm: Algorithm,
    /// Whether SP-bags was asked for. That is SP-hybrid in a serial pool.
    is_bags: bool,
    /// What this run is to settle.
    pub suspects: Vec<Suspect>,
    pub wants_every_stack: bool,
    pub split_items: bool,
    pub schedule: Schedule,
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
    let schedule = read(journal::SCHEDULE, "english, hebrew or seed:N", |text| match text {
        "english" => Some(Schedule::English),
        "hebrew" => Some(Schedule::Hebrew),
        _ => text.strip_prefix("seed:")?.parse().ok().map(Schedule::Seed),
    });
    let split =
        read(journal::SPLIT, "items or rayon", |text| ["rayon", "items"].iter().position(|it| *it == text));
    let workers = read(journal::WORKERS, "a number from 1 to 65535", |text| {
        text.parse().ok().filter(|workers| (1..=MAX_WORKERS).contains(workers))
    });
    let mebibytes = read(journal::MEMORY_LIMIT, "a number of MiB", |text| text.parse::<usize>().ok());
    let suspects = read(journal::STEER, "suspects as `--steer` takes them, one a line", |text| {
        text.lines().map(|line| line.parse().ok()).collect::<Option<Vec<Suspect>>>()
    });
    let settings = Settings {
        journals: variable(journal::FOLDER).map(PathBuf::from),
        root: variable(journal::ROOT).map(PathBuf::from),
        workers,
        algorithm: algorithm.filter(|it| *it != Algorithm::SpBags).unwrap_or_default(),
        is_bags: algorithm == Some(Algorithm::SpBags),
        wants_every_stack: variable(journal::EVERY_STACK).is_some(),
        split_items: split != Some(0),
        schedule: schedule.or(suspects.as_ref().map(|_| Schedule::English)).unwrap_or(Schedule::Parallel),
        suspects: suspects.unwrap_or_default(),
        memory_limit: mebibytes.map_or_else(|| available_memory() / 2, |it| it.saturating_mul(1 << 20)),
    };
    if settings.is_serial() {
        waiting::want();
    }
    settings
});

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
    /// Whether one worker does all the work.
    pub fn is_serial(&self) -> bool {
        self.schedule != Schedule::Parallel || self.is_bags
    }

    /// The size of a pool that names none; `None` for rayon's own choice. A task that gets ahead of its turn, or is
    /// held, may need another worker to run the one that it waits for.
    pub fn default_workers(&self) -> Option<usize> {
        let least = match self.schedule {
            _ if !self.suspects.is_empty() => 2,
            Schedule::Hebrew | Schedule::Seed(_) => 2,
            Schedule::Parallel | Schedule::English => 1,
        };
        self.workers.map(|workers| workers.max(least)).or_else(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            (self.is_serial() && cores < 2).then_some(2)
        })
    }

    /// Whether the next fork's right side is to run before its left.
    #[inline]
    pub fn right_first(&self) -> bool {
        match self.schedule {
            Schedule::Parallel | Schedule::English => false,
            _ if !Worker::with(|worker| worker.is_some_and(Worker::may_reorder)) => false,
            Schedule::Hebrew => true,
            Schedule::Seed(_) => !self.nests() && self.draw(2) == 0,
        }
    }

    /// Whether a worker that has finished an inner loop may start another piece of the outer one before it goes on,
    /// as one does that waits for a thief. That needs those pieces on its deque, in the English order.
    pub fn nests(&self) -> bool {
        matches!(self.schedule, Schedule::Seed(seed) if seed % 2 == 0)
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
        let (Schedule::Seed(seed), true) = (self.schedule, self.may_vary()) else { return bound / 2 };
        let random = mix(mix(mix(seed) ^ DRAWN.fetch_add(1, Ordering::Relaxed)));
        ((u128::from(random) * bound as u128) >> 64) as usize
    }
}
