//! What a run has found, and how that may differ from the reference's.

use std::collections::{BTreeMap, BTreeSet};

use strandcheck_report::journal::Event;
use strandcheck_report::{Access, Cause, SeparatorKind};

/// The size of the block that a finding is about, which tells the fixture's buffers apart.
type Object = Option<u64>;
/// How grave a finding is.
const WARNING: u8 = 1;
const SUSPECT: u8 = 2;
const ERROR: u8 = 3;

#[derive(Default)]
pub struct Outcome {
    /// For each object, the two lines of each finding, and how grave that is.
    findings: BTreeMap<Object, BTreeSet<([u32; 2], u8)>>,
    gaps: BTreeSet<String>,
    /// The suspects that count as errors, since only a chunk's state has kept their accesses apart.
    by_chunks: BTreeSet<(Object, [u32; 2])>,
}

impl Outcome {
    /// If the two runs may have different orders, an error in one may be a suspect in the other.
    pub fn of(events: impl Iterator<Item = Event>, orders_differ: bool) -> Self {
        let (mut outcome, mut has_ended) = (Self::default(), false);
        for event in events {
            match event {
                Event::Found(found) => {
                    let mut lines = found.finding.accesses.each_ref().map(|it: &Access| it.place.line);
                    lines.sort_unstable();
                    // Whether a chunk's state seems to point to a buffer depends on the addresses.
                    let is_by_a_chunk = found
                        .finding
                        .kept_apart_by
                        .as_ref()
                        .is_some_and(|it| it.kind == SeparatorKind::Chunk);
                    let gravity = match found.finding.cause {
                        Cause::Unordered => ERROR,
                        Cause::Unprotected if orders_differ || is_by_a_chunk => ERROR,
                        Cause::Unprotected => SUSPECT,
                        _ => WARNING,
                    };
                    let object = found.finding.memory.and_then(|it| it.size);
                    outcome.by_chunks.extend((is_by_a_chunk && !orders_differ).then_some((object, lines)));
                    outcome.findings.entry(object).or_default().insert((lines, gravity));
                }
                Event::Gap(gap) => _ = outcome.gaps.insert(gap.message),
                Event::End(_) => has_ended = true,
                _ => {}
            }
        }
        assert!(has_ended);
        outcome
    }

    fn gravest(&self, object: Object) -> u8 {
        self.findings.get(&object).into_iter().flatten().map(|it| it.1).max().unwrap_or(0)
    }

    pub fn pairs(&self) -> usize {
        self.findings.values().map(BTreeSet::len).sum()
    }

    pub fn has_a_race(&self) -> bool {
        self.findings.keys().any(|&object| self.gravest(object) == ERROR)
    }
}

/// Each error must be one of the reference's, and each object must have a finding just as grave as there. A gap may stand for a race
/// with an evicted access, so it is needless unless the reference has an error or a suspect.
pub fn faults(real: &Outcome, reference: &Outcome) -> Vec<String> {
    let (mut faults, nothing) = (Vec::new(), BTreeSet::new());
    for &object in real.findings.keys().chain(reference.findings.keys()).collect::<BTreeSet<_>>() {
        let [ours, theirs] = [real, reference].map(|it| it.findings.get(&object).unwrap_or(&nothing));
        // A pair of sites has one suspect, which says what kept its first accesses apart. That may have been a lock in the reference.
        let is_that_suspect = |lines: [u32; 2]| {
            real.by_chunks.contains(&(object, lines))
                && theirs.contains(&(lines, SUSPECT))
                && !theirs.contains(&(lines, ERROR))
        };
        let ours: BTreeSet<_> = ours
            .iter()
            .map(|&(lines, gravity)| {
                (lines, if is_that_suspect(lines) { gravity.min(SUSPECT) } else { gravity })
            })
            .collect();
        let false_errors = ours.difference(theirs).filter(|it| it.1 == ERROR);
        faults.extend(false_errors.map(|(lines, _)| format!("a false error on {lines:?} in {object:?}")));
        let [gravest, right] = [&ours, theirs].map(|it| it.iter().map(|it| it.1).max().unwrap_or(0));
        if gravest > right || (gravest < right && (real.gaps.is_empty() || right == WARNING)) {
            faults.push(format!("{ours:?} in {object:?}, not {theirs:?}"));
        }
    }
    let is_in_doubt = reference.findings.keys().any(|&object| reference.gravest(object) >= SUSPECT);
    faults.extend(
        real.gaps
            .difference(&reference.gaps)
            .filter(|_| !is_in_doubt)
            .map(|gap| format!("a needless gap: {gap}")),
    );
    faults
}

#[test]
fn each_sort_of_difference_is_a_fault() {
    let outcome = |findings: &[([u32; 2], u8)], gaps: &[&str]| Outcome {
        findings: BTreeMap::from([(Some(8), findings.iter().copied().collect())]),
        gaps: gaps.iter().map(|it| it.to_string()).collect(),
        by_chunks: BTreeSet::new(),
    };
    let (race, other_race, suspect, warning) =
        (([1, 2], ERROR), ([1, 3], ERROR), ([1, 2], SUSPECT), ([4, 4], WARNING));
    for (real, reference, count) in [
        (outcome(&[race], &[]), outcome(&[race, other_race, warning], &[]), 0),
        (outcome(&[], &["evicted"]), outcome(&[race], &[]), 0),
        (outcome(&[other_race], &[]), outcome(&[race], &[]), 1),
        (outcome(&[suspect], &[]), outcome(&[race], &[]), 1),
        (outcome(&[suspect], &[]), outcome(&[warning], &[]), 1),
        (outcome(&[], &[]), outcome(&[warning], &[]), 1),
        (outcome(&[warning], &["evicted"]), outcome(&[warning], &[]), 1),
    ] {
        assert_eq!(
            faults(&real, &reference).len(),
            count,
            "{:?} beside {:?}",
            real.findings,
            reference.findings
        );
    }
}
