//! The beginning of a [run](crate::shadow::Runs), and its check.

use std::ops::Range;

use super::{access, items};
use crate::shadow::{MOST_RUNS, Run};
use crate::site::Site;
use crate::thread::Thread;

/// Begins a run with an access that the probe has found due for one, if `site` gives its site. Returns whether it has.
#[inline]
pub fn begin(key: u64, addresses: Range<usize>, site: impl FnOnce(&mut Thread) -> Option<Site>) -> bool {
    let begin = |thread: &mut Thread| {
        let has_begun = thread.probe().is_open()
            && site(thread).is_some_and(|site| thread.probe().runs.begin(key, site, addresses));
        if !has_begun {
            thread.probe().runs.put_off(key);
        }
        has_begun
    };
    Thread::beside_its_runs(begin).unwrap_or(false)
}

/// Whether two different items may have made conflicting accesses in these runs.
fn may_conflict(a: &Run, b: &Run) -> bool {
    let origin =
        |run: &Run| (run.share, run.addresses.start.wrapping_sub(run.items.start as usize * run.share));
    a.addresses.start < b.addresses.end
        && b.addresses.start < a.addresses.end
        && [a, b].iter().any(|run| run.site.info().kind.writes())
        && origin(a) != origin(b)
}

fn check_part(thread: &mut Thread, run: &Run, addresses: Range<usize>) {
    if !addresses.is_empty() {
        access::at_site(thread, addresses, run.site, run.key);
    }
}

/// Checks the runs that are waiting.
///
/// No finished item of a batch has forked or synchronised, so every other task stands to them all alike. If no two of them
/// conflict, they are checked as one item.
#[inline(never)]
pub(crate) fn check(thread: &mut Thread) {
    let mut runs: [Run; MOST_RUNS] = Default::default();
    let (count, running) = thread.probe().runs.take(&mut runs);
    let runs = &runs[..count];
    if running == 0 {
        return runs.iter().for_each(|run| check_part(thread, run, run.addresses.clone()));
    }
    let are_apart =
        runs.iter().enumerate().all(|(at, run)| !runs[..at].iter().any(|other| may_conflict(run, other)));
    let at_once = if are_apart { running } else { 1 };
    for first in (1..running).step_by(at_once as usize) {
        let finished = first..running.min(first + at_once);
        runs.iter().for_each(|run| check_part(thread, run, run.of(finished.clone())));
        // SAFETY: a batch is of the task's newest chunk, and has forked nothing.
        unsafe { items::after_plain_ones(thread, finished.len() as u64) };
    }
    runs.iter().for_each(|run| check_part(thread, run, run.of(running..running + 1)));
}
