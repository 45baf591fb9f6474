//! Joining reports, and folding duplicates.

use std::collections::{BTreeMap, HashSet, btree_map::Entry};
use std::mem::take;
use std::path::Path;

use crate::{Cause, Finding, Kind, Op, Report, Stats};

impl Report {
    /// Adds another report to this one and [folds](Self::fold) the result.
    ///
    /// Counts add up. So do spans, as if the two had run one after the other.
    pub fn merge(&mut self, other: Report) {
        self.append(other);
        self.fold();
    }

    /// [`merge`](Self::merge) without the folding, which must wait until suppressions have seen every stack.
    pub fn append(&mut self, other: Report) {
        self.every_schedule = other.every_schedule && (self.every_schedule || *self == Self::default());
        self.schedules = self.schedules.saturating_add(other.schedules);
        self.findings.extend(other.findings);
        self.suppressed.extend(other.suppressed);
        self.tried_suspects.extend(other.tried_suspects);
        self.unchecked.extend(other.unchecked);
        self.notes.extend(other.notes);
        self.suppressions.extend(other.suppressions);
        self.witnesses.extend(other.witnesses);
        self.timing_witnesses.extend(other.timing_witnesses);
        self.deadlocks.extend(other.deadlocks);
        self.suppressed_deadlocks.extend(other.suppressed_deadlocks);
        self.suspected_deadlocks.extend(other.suspected_deadlocks);
        self.tried_deadlocks.extend(other.tried_deadlocks);
        self.stats += other.stats;
    }

    /// Makes one finding of all that have the same kind and the same two lines (for an order dependence, of the workspace), and drops repeated gaps and
    /// notes. Data races come first, then findings go by file and line.
    pub fn fold(&mut self) {
        self.findings = folded(take(&mut self.findings));
        self.suppressed = folded(take(&mut self.suppressed));
        self.tried_suspects = folded(take(&mut self.tried_suspects));
        let Self { deadlocks, suppressed_deadlocks, suspected_deadlocks, tried_deadlocks, .. } = self;
        for suspects in [&mut *suspected_deadlocks, tried_deadlocks] {
            suspects.retain(|suspect| !deadlocks.iter().any(|proved| proved.covers(suspect)));
        }
        for deadlocks in [deadlocks, suppressed_deadlocks, suspected_deadlocks, tried_deadlocks] {
            // Of two alike, one that is new stays.
            deadlocks.sort_by_cached_key(|deadlock| (deadlock.identity(), deadlock.known));
            deadlocks.dedup_by_key(|deadlock| deadlock.identity());
        }
        let mut gaps = HashSet::new();
        self.unchecked.retain(|gap| {
            let line = gap.place.as_ref().map(|place| (place.file.clone(), place.line));
            gaps.insert((gap.kind, gap.message.clone(), line))
        });
        let mut notes = HashSet::new();
        self.notes.retain(|note| notes.insert(note.clone()));
        let mut witnesses = HashSet::new();
        for list in [&mut self.witnesses, &mut self.timing_witnesses] {
            list.retain(|witness| witnesses.insert(witness.clone()));
        }
        // A suppression is unused only if no part of the suite used it.
        for more in take(&mut self.suppressions) {
            match self.suppressions.iter_mut().find(|kept| kept.text == more.text) {
                Some(kept) => kept.matched = kept.matched.saturating_add(more.matched),
                None => self.suppressions.push(more),
            }
        }
    }
}

impl Finding {
    /// The file and line of both accesses, the lesser first, whichever was checked first.
    pub fn lines(&self) -> [(&str, u32); 2] {
        let mut lines =
            self.accesses.each_ref().map(|access| (access.place.file.as_str(), access.place.line));
        lines.sort_unstable();
        lines
    }

    /// For an order dependence inside a dependency, the workspace's own lines that led to it. One call of a
    /// random number generator has dozens of them, and there is one thing to do about them all.
    fn callers(&self) -> Option<[(&str, u32); 2]> {
        let [first, second] = self.accesses.each_ref().map(|access| {
            let mut own = access.place.stack.iter().filter(|frame| !frame.internal);
            let caller = own.find(|frame| Path::new(&frame.file).is_relative())?;
            Some((caller.file.as_str(), caller.line))
        });
        let mut lines = [first?, second?];
        lines.sort_unstable();
        (self.kind == Kind::OrderDependence).then_some(lines)
    }
}

fn folded(findings: Vec<Finding>) -> Vec<Finding> {
    let writes = |finding: &Finding| finding.accesses.iter().filter(|access| access.op == Op::Write).count();
    let mut by_lines = BTreeMap::new();
    for finding in findings {
        let lines = finding.callers().unwrap_or_else(|| finding.lines());
        let key = (finding.kind, lines.map(|(file, line)| (file.to_owned(), line)));
        match by_lines.entry(key) {
            Entry::Vacant(slot) => drop(slot.insert(finding)),
            Entry::Occupied(slot) => {
                let kept = slot.into_mut();
                let (count, known) = (kept.count.saturating_add(finding.count), kept.known && finding.known);
                // `x += 1` conflicts with itself as a read and as a write. Show the same one on every run.
                // A suspect must not hide behind a locked access on the same lines.
                let rank =
                    |it: &Finding| (it.cause == Cause::Unprotected, it.cause == Cause::OneThread, writes(it));
                if rank(&finding) > rank(kept) {
                    *kept = finding;
                }
                (kept.count, kept.known) = (count, known);
            }
        }
    }
    by_lines.into_values().collect()
}

impl std::ops::AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        let Self { work, span, forks, steals, traces, queries, relabels, accesses, loops } = other;
        for (total, more) in [
            (&mut self.work, work),
            (&mut self.span, span),
            (&mut self.forks, forks),
            (&mut self.steals, steals),
            (&mut self.traces, traces),
            (&mut self.queries, queries),
            (&mut self.relabels, relabels),
            (&mut self.accesses, accesses),
            (&mut self.loops, loops),
        ] {
            *total = total.saturating_add(more);
        }
    }
}
