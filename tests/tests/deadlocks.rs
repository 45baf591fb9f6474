//! Deadlocks that one serial run predicts, against a search of every schedule.

use detector::sync::RwLock;
use detector::{DeadlockKind, Options, Report};
use fastrand::Rng;
use strandcheck_tests::stealing::{Step, can_hang};

/// With one worker for each job, any more make no new schedule.
const MOST_JOINS: usize = 4;

#[derive(Clone, Copy)]
struct Family {
    locks: u8,
    forks_under_locks: bool,
    nests_locks: bool,
}

/// No task wants a lock that it or its ancestor holds, since that hangs in every schedule.
fn generate(random: &mut Rng, family: Family, joins: &mut usize, held: u8) -> Vec<Step> {
    let step = |random: &mut Rng| {
        let lock = random.u8(..family.locks);
        if *joins > 0 && (held == 0 || family.forks_under_locks) && random.u8(..5) < 3 {
            *joins -= 1;
            let [left, right] = [(); 2].map(|()| generate(random, family, joins, held));
            return Some(if random.bool() { Step::Join(left, right) } else { Step::Join(right, left) });
        }
        let may_lock = held >> lock & 1 == 0 && (held == 0 || family.nests_locks);
        may_lock.then(|| Step::Locked {
            lock,
            writes: random.u8(..4) != 0,
            body: generate(random, family, joins, held | 1 << lock),
        })
    };
    let count = 1 + usize::from(random.u8(..5) == 0);
    std::iter::repeat_with(|| random.fork())
        .take(count)
        .collect::<Vec<_>>()
        .iter_mut()
        .filter_map(step)
        .collect()
}

fn run(steps: &[Step], locks: &[RwLock<()>]) {
    for step in steps {
        match step {
            Step::Locked { lock, writes, body } => {
                let lock = &locks[usize::from(*lock)];
                let _held = if *writes { Ok(lock.write()) } else { Err(lock.read()) };
                run(body, locks);
            }
            Step::Join(left, right) => _ = detector::join(|| run(left, locks), || run(right, locks)),
        }
    }
}

fn predict(program: &[Step]) -> Report {
    let locks: [RwLock<()>; 4] = Default::default();
    Options::new().workers(1).scope(|_| run(program, &locks)).report
}

/// How many programs can hang, and how many of those were missed. None may be predicted falsely.
fn trials(family: Family, count: u64) -> (usize, Vec<Vec<Step>>) {
    let (mut hanging, mut missed) = (0, Vec::new());
    let mut suspects = 0;
    for seed in 0..count {
        let program = generate(&mut Rng::with_seed(seed), family, &mut { MOST_JOINS }, 0);
        let (report, hangs) = (predict(&program), can_hang(&program, MOST_JOINS + 1));
        let is_predicted = !report.deadlocks.is_empty() || !report.suspected_deadlocks.is_empty();
        assert!(hangs || !is_predicted, "seed {seed} cannot hang: {program:?}\n{report}");
        hanging += usize::from(hangs);
        suspects += usize::from(is_predicted && report.deadlocks.is_empty());
        missed.extend((hangs && !is_predicted).then_some(program));
    }
    assert!(suspects * 4 <= hanging, "{suspects} of {hanging} are only suspects");
    assert!(hanging >= 20, "only {hanging} programs can hang");
    (hanging, missed)
}

#[test]
fn a_lock_held_over_a_join_is_predicted_exactly() {
    let (_, missed) = trials(Family { locks: 1, forks_under_locks: true, nests_locks: false }, 1500);
    assert!(missed.is_empty(), "{:?}", missed[0]);
}

#[test]
fn cycles_in_lock_order_are_predicted_exactly() {
    let (_, missed) = trials(Family { locks: 3, forks_under_locks: false, nests_locks: true }, 300);
    assert!(missed.is_empty(), "{:?}", missed[0]);
}

/// A cycle that runs through both a worker's stack and another lock is missed.
#[test]
fn with_both_none_is_false_and_few_are_missed() {
    let (hanging, missed) = trials(Family { locks: 3, forks_under_locks: true, nests_locks: true }, 300);
    assert!(missed.len() * 5 < hanging, "{} of {hanging}", missed.len());
}

#[test]
fn the_search_and_the_checker_agree_on_the_smallest_case() {
    let locked = |body| vec![Step::Locked { lock: 0, writes: true, body }];
    let holder = || locked(vec![Step::Join(vec![], vec![])]);
    let started = [Step::Join(holder(), locked(vec![]))];
    let pending = [Step::Join(holder(), vec![Step::Join(vec![], locked(vec![]))])];
    assert!(!can_hang(&started, 5) && !can_hang(&pending, 2) && can_hang(&pending, 3));
    assert!(predict(&started).is_clean());
    assert_eq!(predict(&pending).deadlocks[0].kind, DeadlockKind::HeldOverFork);
}
