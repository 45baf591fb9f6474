//! The library, as its users see it.

mod environment;
mod foreign;
mod memory;
mod reports;
mod scopes;
mod soundness;
mod stacks;
mod sync;
mod threads;
mod values;
mod workers;

use std::panic::{AssertUnwindSafe, catch_unwind};

use detector::{Algorithm, Cause, GapKind, Options, Report, Scope};

/// Runs `body` under several schedules and all the algorithms. Each time `make` gives it new data.
fn reports<T: Sync>(make: impl Fn() -> T, body: impl for<'s> Fn(&Scope<'s>, &'s T) + Sync) -> Vec<Report> {
    let serial = [Options::new().workers(1), Options::new().algorithm(Algorithm::SpBags)];
    let parallel = [Algorithm::SpHybrid, Algorithm::SpOrder].into_iter().flat_map(|algorithm| {
        let options = Options::new().algorithm(algorithm).workers(3);
        [options, options.force_steals(1), options.force_steals(2)]
    });
    let run = |options: Options| {
        let data = make();
        options.scope(|s| body(s, &data)).report
    };
    serial.into_iter().chain(parallel).map(run).collect()
}

/// Asserts that every run has findings of just these causes, and no gap.
#[track_caller]
fn expect<T: Sync>(wanted: &[Cause], make: impl Fn() -> T, body: impl Fn(&T) + Sync) {
    for report in reports(make, |_, data| body(data)) {
        assert!(causes(&report) == wanted && report.unchecked.is_empty(), "wanted {wanted:?}\n{report}");
    }
}

fn causes(report: &Report) -> Vec<Cause> {
    let mut causes: Vec<Cause> = report.findings.iter().map(|finding| finding.cause).collect();
    causes.dedup();
    causes
}

fn gaps(report: &Report) -> Vec<GapKind> {
    let mut kinds: Vec<GapKind> = report.unchecked.iter().map(|gap| gap.kind).collect();
    kinds.dedup();
    kinds
}

#[track_caller]
fn panic_message<R>(work: impl FnOnce() -> R) -> String {
    let panic = catch_unwind(AssertUnwindSafe(work)).err().expect("it should have panicked");
    panic.downcast_ref::<&str>().map(|text| text.to_string()).unwrap_or_else(|| *panic.downcast().unwrap())
}

/// Runs the test `name` again, in a process of its own with these variables, and returns its output.
/// In that process, it calls `body` and returns `None`.
fn in_own_process(name: &str, variables: &[(&str, &str)], body: impl FnOnce()) -> Option<(bool, String)> {
    const MARK: &str = "LIBRARY_TEST_CHILD";
    if std::env::var_os(MARK).is_some() {
        body();
        return None;
    }
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args([name, "--exact", "--nocapture"]).env(MARK, "1").envs(variables.iter().copied());
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(text.contains("running 1 test"), "there is no test {name}:\n{text}");
    Some((output.status.success(), text))
}
