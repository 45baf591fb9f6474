//! Random fork-join programs: the racy bytes are those that brute-force reachability gives.

use std::ops::Range;

use detector::{Algorithm, Cause, Kind, Options, TrackedVec};
use strandcheck_runtime::Pool;
use strandcheck_tests::execute::Executor;
use strandcheck_tests::program::{MEMORY, Program, Synchronisation};
use strandcheck_tests::rig::Rig;

const PROGRAMS: u64 = 2000;

fn program(seed: u64) -> Program {
    let size = if seed.is_multiple_of(100) { 2000 } else { [6, 15, 40, 120][seed as usize % 4] };
    Program::random(seed, size, Synchronisation::None)
}

/// Each number of workers gets programs of its own.
fn matches_the_oracle(algorithm: Algorithm, workers: usize) {
    let first = workers as u64 * PROGRAMS;
    let rig = Rig::new(algorithm, workers, first);
    let (mut racy, mut steals, mut traces, mut queries, mut relabels) = (0, 0, 0, 0, 0);
    for program in (first..first + PROGRAMS).map(program) {
        let run = rig.check(&program, false);
        run.assert_exact(&program);
        assert!(run.gaps.is_empty(), "seed {}: {:?}", program.seed, run.gaps);
        racy += u64::from(!run.found.is_empty());
        steals += run.stats.steals;
        traces += run.stats.traces;
        queries += run.stats.queries;
        relabels += run.stats.relabels;
    }
    assert!((PROGRAMS / 4..PROGRAMS * 3 / 4).contains(&racy), "{racy} programs were racy");
    if algorithm != Algorithm::SpBags {
        assert!(steals > PROGRAMS && traces >= 4 * steals, "{steals} steals made {traces} traces");
        assert!(queries > PROGRAMS && relabels > 0, "{queries} queries, {relabels} relabels");
    }
}

macro_rules! configurations {
    ($($name:ident: $algorithm:ident, $workers:literal;)*) => {$(
        #[test]
        fn $name() {
            matches_the_oracle(Algorithm::$algorithm, $workers);
        }
    )*};
}

configurations! {
    sp_bags: SpBags, 1;
    sp_hybrid_on_1_worker: SpHybrid, 1;
    sp_hybrid_on_2_workers: SpHybrid, 2;
    sp_hybrid_on_4_workers: SpHybrid, 4;
    sp_hybrid_on_8_workers: SpHybrid, 8;
    sp_order_on_1_worker: SpOrder, 1;
    sp_order_on_2_workers: SpOrder, 2;
    sp_order_on_4_workers: SpOrder, 4;
    sp_order_on_8_workers: SpOrder, 8;
}

#[test]
fn atomic_accesses_conflict_unless_they_commute() {
    let mut between_atomics = 0;
    for (algorithm, workers) in [(Algorithm::SpBags, 1), (Algorithm::SpHybrid, 4), (Algorithm::SpOrder, 2)] {
        let rig = Rig::new(algorithm, workers, 0);
        for seed in 0..PROGRAMS {
            let program = Program::random(seed, [10, 40, 120][seed as usize % 3], Synchronisation::Relaxed);
            let run = rig.check(&program, false);
            run.assert_exact(&program);
            assert!(run.gaps.is_empty(), "seed {seed}: {:?}", run.gaps);
            between_atomics += run.found.iter().filter(|found| found.cause == Cause::Atomic).count() as u64;
        }
    }
    assert!(between_atomics > PROGRAMS / 4, "{between_atomics}");
}

/// Through the public interface, where all reads share one line and all writes another.
#[test]
fn nested_scopes_over_a_tracked_vector_give_the_verdict_of_the_oracle() {
    let other_pool = &Pool::new(1).unwrap();
    for program in (0..600).map(program) {
        let algorithm =
            [Algorithm::SpHybrid, Algorithm::SpOrder, Algorithm::SpBags][program.seed as usize % 3];
        let workers = 1 << (program.seed / 4 % 4);
        let memory = TrackedVec::filled(MEMORY, 0u8);
        let perform = |events: Range<usize>| {
            for access in events.filter_map(|event| program.access(event)) {
                for piece in access.pieces.iter().map(|piece| memory.slice(piece.clone())) {
                    if access.writes { piece.fill(1) } else { drop(piece.to_vec()) }
                }
            }
        };
        let executor = Executor { perform: &perform, other_pool };
        let options = Options::new().algorithm(algorithm).workers(workers).force_steals(program.seed);
        let outer = options.scope(|_| detector::scope(|scope| executor.run(&program.body, scope)).report);

        let racy = program.racy_bytes();
        for report in [outer.report, outer.value] {
            assert_eq!(report.has(Kind::DataRace), !racy.is_empty(), "seed {}\n{report}", program.seed);
            assert_eq!(report.is_clean(), racy.is_empty(), "seed {}\n{report}", program.seed);
            for finding in &report.findings {
                let offset = finding.memory.as_ref().unwrap().offset.unwrap();
                let mut bytes = offset..offset + finding.bytes;
                assert!(bytes.all(|byte| racy.contains(&(byte as usize))), "seed {}", program.seed);
            }
        }
    }
}
