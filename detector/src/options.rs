//! How a scope is checked, and the defaults that the environment gives.

use std::sync::OnceLock;

use strandcheck_report::journal::{ALGORITHM, MEMORY_LIMIT};
use strandcheck_runtime::{Algorithm, Scope};

use crate::scope::{Checked, run};

/// Settings for a checked [`scope`](crate::scope).
///
/// ```
/// use detector::{Algorithm, Options};
///
/// let options = Options::new().workers(4).algorithm(Algorithm::SpOrder);
/// options.scope(|_| detector::for_each(0..100, |_| ())).report.assert_clean();
/// ```
///
/// What is not set here comes from the environment, which is read once.
#[derive(Clone, Copy, Debug, Default)]
#[must_use = "options do nothing until `scope` is called"]
pub struct Options {
    pub(crate) workers: Option<usize>,
    pub(crate) algorithm: Option<Algorithm>,
    pub(crate) force_steals: Option<u64>,
    pub(crate) schedule: Option<u64>,
    pub(crate) memory_limit: Option<usize>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of workers. The default is `STRANDCHECK_WORKERS`, or else one for each core. A scope that
    /// begins on a worker, as a nested one does, stays on that pool by default.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers: Some(workers), ..self }
    }

    /// The algorithm. The default is `STRANDCHECK_ALGORITHM` (`hybrid`, `order` or `bags`), or else SP-hybrid.
    ///
    /// [`Algorithm::SpBags`] is serial: it takes one worker and no steals, whatever else is set. A nested
    /// scope always has the algorithm of the scope around it.
    pub fn algorithm(self, algorithm: Algorithm) -> Self {
        Self { algorithm: Some(algorithm), ..self }
    }

    /// Forces steals at points that `seed` picks, on a pool made for this scope.
    pub fn force_steals(self, seed: u64) -> Self {
        Self { force_steals: Some(seed), ..self }
    }

    /// Runs the scope's tasks and [threads](crate::thread) one at a time, and switches between them at the tracked locks and
    /// atomics that `seed` picks. The same seed and number of workers give the same order each time.
    ///
    /// ```
    /// use detector::{Options, sync::Mutex};
    ///
    /// let order = |seed| {
    ///     let list = Mutex::new(Vec::new());
    ///     let _ = Options::new().workers(2).schedule(seed).scope(|_| detector::for_each(0..4, |i| list.lock().push(i)));
    ///     list.into_inner()
    /// };
    /// assert_eq!(order(7), order(7));
    /// assert!((0..50).any(|seed| order(seed) != order(7)));
    /// ```
    ///
    /// No steals are forced in it, and a nested scope keeps the outer one's schedule.
    pub fn schedule(self, seed: u64) -> Self {
        Self { schedule: Some(seed), ..self }
    }

    /// The most shadow memory that the scope may take. Past it the program runs on unchecked, and the report
    /// has the findings so far and a gap. The default is `STRANDCHECK_MEMORY_LIMIT` (in MiB), or else none.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// [`scope`](crate::scope), with these settings.
    ///
    /// # Panics
    ///
    /// As `scope`, and if the number of workers is 0 or above 65,535.
    pub fn scope<'scope, R: Send>(&self, body: impl FnOnce(&Scope<'scope>) -> R + Send) -> Checked<R> {
        let mut body = Some(body);
        let mut value = None;
        let report = run(self, &mut || value = body.take().map(strandcheck_runtime::scope));
        Checked { value: value.expect("the body has run"), report }
    }
}

fn variable<T>(name: &str, wanted: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    let text = std::env::var_os(name).filter(|text| !text.is_empty())?;
    let text = text.to_string_lossy();
    Some(parse(text.trim()).unwrap_or_else(|| panic!("{name} must be {wanted}, not {text:?}")))
}

pub(crate) fn default_workers() -> usize {
    static WORKERS: OnceLock<usize> = OnceLock::new();
    *WORKERS.get_or_init(strandcheck_runtime::default_workers)
}

pub(crate) fn default_algorithm() -> Algorithm {
    static DEFAULT: OnceLock<Algorithm> = OnceLock::new();
    let parse = |text: &str| match text {
        "hybrid" => Some(Algorithm::SpHybrid),
        "order" => Some(Algorithm::SpOrder),
        "bags" => Some(Algorithm::SpBags),
        _ => None,
    };
    *DEFAULT.get_or_init(|| variable(ALGORITHM, "`hybrid`, `order` or `bags`", parse).unwrap_or_default())
}

pub(crate) fn default_memory_limit() -> usize {
    static LIMIT: OnceLock<usize> = OnceLock::new();
    let parse = |text: &str| Some(text.parse::<usize>().ok().filter(|&mib| mib > 0)?.saturating_mul(1 << 20));
    *LIMIT
        .get_or_init(|| variable(MEMORY_LIMIT, "a whole number of MiB, from 1", parse).unwrap_or(usize::MAX))
}
