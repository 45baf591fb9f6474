//! The scheduler alone, on actors that are lists of instructions.

use std::collections::BTreeSet;

use strandcheck_schedule::{Actor, Aim, Guide, Random, Schedule, Scheduler, Step, Switch, Until, Wait};

const MILLISECOND: u64 = 1_000_000;
const SHARED: Step = Step { group: Some(0), was_idle: false };

#[derive(Clone, Copy, Debug)]
enum Op {
    /// A step, and then a mark in the trace.
    Mark,
    Sleep(u64),
    /// Spins until the trace has this many marks.
    SpinFor(usize),
}

#[derive(Debug, PartialEq)]
struct Run {
    trace: Vec<u32>,
    switches: Vec<Switch>,
    has_held_back: bool,
}

fn run(schedule: &Schedule, program: &[Vec<Op>]) -> Run {
    let mut scheduler = Scheduler::new(schedule);
    (1..program.len()).for_each(|_| _ = scheduler.add());
    let (mut trace, mut switches, mut running) = (Vec::new(), Vec::new(), Some(Actor::FIRST));
    // For each actor, its next instruction, and whether it has taken that one's step.
    let mut positions = vec![(0, false); program.len()];
    while let Some(actor) = running {
        let (next, has_stepped) = &mut positions[actor.0 as usize];
        running = match (program[actor.0 as usize].get(*next), std::mem::take(has_stepped)) {
            (None, _) => scheduler.end(actor),
            (Some(Op::Mark), false) => {
                *has_stepped = true;
                Some(scheduler.step(actor, SHARED))
            }
            (Some(&Op::SpinFor(marks)), _) if trace.len() < marks => {
                Some(scheduler.step(actor, Step { was_idle: true, ..SHARED }))
            }
            (Some(op), _) => {
                *next += 1;
                trace.extend(matches!(op, Op::Mark).then_some(actor.0));
                match op {
                    Op::Sleep(span) => scheduler.wait(actor, Wait::until_time(scheduler.now() + span)),
                    _ => Some(actor),
                }
            }
        };
        switches.extend(scheduler.take_switch());
        assert!(scheduler.steps() < 1_000_000, "{schedule} starves an actor");
    }
    Run { trace, switches, has_held_back: scheduler.has_held_back() }
}

fn marks(counts: &[usize]) -> Vec<Vec<Op>> {
    counts.iter().map(|&count| vec![Op::Mark; count]).collect()
}

fn random_program(seed: u64) -> Vec<Vec<Op>> {
    let mut random = Random::new(seed, 99);
    let op = |random: &mut Random| match random.below(5) {
        0 => Op::Sleep(random.below(300) * MILLISECOND),
        _ => Op::Mark,
    };
    (0..2 + random.below(3)).map(|_| (0..1 + random.below(8)).map(|_| op(&mut random)).collect()).collect()
}

#[test]
fn english_runs_each_actor_until_it_waits() {
    assert_eq!(run(&Schedule::English, &marks(&[2, 2, 1])).trace, [0, 0, 1, 1, 2]);
    let sleeps =
        [vec![Op::Sleep(9 * MILLISECOND), Op::Mark], vec![Op::Sleep(MILLISECOND), Op::Mark], vec![Op::Mark]];
    assert_eq!(run(&Schedule::English, &sleeps).trace, [2, 1, 0]);
}

#[test]
fn seeds_reach_every_interleaving_of_a_small_program() {
    let aimed = |seed| Schedule::Seed(seed, Guide::Aim(Aim { steps: 6, private: 0 }));
    let traces: BTreeSet<_> = (0..30_000).map(|seed| run(&aimed(seed), &marks(&[2, 2, 2])).trace).collect();
    // 6! / (2! 2! 2!)
    assert_eq!(traces.len(), 90);
}

#[test]
fn a_seed_repeats_and_so_does_the_script_of_its_switches() {
    for seed in 0..1000 {
        let program = random_program(seed);
        let first = run(&Schedule::seed(seed), &program);
        assert_eq!(run(&Schedule::seed(seed), &program), first);
        let script = Schedule::Seed(seed, Guide::Script(first.switches.clone()));
        assert_eq!(run(&script.to_string().parse().unwrap(), &program), first, "{script}");
    }
}

#[test]
fn only_some_seeds_outrun_a_sleep_and_none_a_long_one() {
    let outruns = |seed, sleep| {
        let run = run(&Schedule::seed(seed), &[vec![Op::Sleep(sleep), Op::Mark], vec![Op::Mark]]);
        assert!(run.trace[0] == 1 || run.has_held_back);
        run.trace[0] == 0
    };
    let seeds: Vec<_> = (0..200).filter(|&seed| outruns(seed, 900 * MILLISECOND)).collect();
    assert!(seeds.len() > 20 && seeds.iter().all(|&seed| Schedule::seed(seed).may_hold_back()));
    assert!(!(0..200).any(|seed| outruns(seed, 1100 * MILLISECOND)));
}

#[test]
fn a_spinner_starves_nobody() {
    let program = [
        vec![Op::SpinFor(2), Op::Mark],
        vec![Op::SpinFor(1), Op::Mark],
        vec![Op::Sleep(MILLISECOND * 5), Op::Mark],
    ];
    for schedule in (0..40).map(Schedule::seed).chain([Schedule::English, Schedule::Hebrew]) {
        assert_eq!(run(&schedule, &program).trace, [2, 1, 0]);
    }
}

#[test]
fn an_aim_keeps_switches_from_private_steps() {
    for seed in 0..100 {
        let trace =
            run(&Schedule::Seed(seed, Guide::Aim(Aim { steps: 8, private: 1 })), &marks(&[4, 4])).trace;
        assert_eq!(trace, [0, 0, 0, 0, 1, 1, 1, 1]);
    }
}

#[test]
fn a_held_actor_goes_on_only_when_no_other_can() {
    let held =
        |rank, outwaits_sleeps| Wait { until: Until::Alone { rank, outwaits_sleeps }, ..Wait::default() };
    let mut scheduler = Scheduler::new(&Schedule::English);
    let [first, second, third] = [Actor::FIRST, scheduler.add(), scheduler.add()];
    assert_eq!(scheduler.wait(first, held(1, true)), Some(second));
    assert_eq!(scheduler.wait(second, held(0, true)), Some(third));
    assert_eq!(scheduler.wait(third, Wait::until_time(50 * MILLISECOND)), Some(third));
    assert_eq!(scheduler.wait(third, Wait::for_key(1)), Some(second));
    assert_eq!(scheduler.end(second), Some(first));
    assert_eq!(scheduler.end(first), None);
    assert!(scheduler.is_blocked(third) && !scheduler.awaits_the_outside());
}

#[test]
fn time_is_not_skipped_while_an_actor_waits_for_the_outside() {
    let mut scheduler = Scheduler::new(&Schedule::English);
    let other = scheduler.add();
    assert_eq!(scheduler.wait(Actor::FIRST, Wait::until_time(MILLISECOND)), Some(other));
    assert_eq!((scheduler.leave(other), scheduler.now()), (None, 0));
    scheduler.come_back(other);
    assert_eq!(scheduler.pick(), Some(other));
    assert_eq!((scheduler.end(other), scheduler.now()), (Some(Actor::FIRST), MILLISECOND));
}

#[test]
fn a_name_prints_as_it_is_typed() {
    for text in [
        "english",
        "hebrew",
        "seed:0",
        "seed:18446744073709551615",
        "seed:3+40+ff",
        "seed:3/",
        "seed:3/1.20.2,2.1.0",
    ] {
        assert_eq!(text.parse::<Schedule>().unwrap().to_string(), text);
    }
    for text in ["", "seed", "seed:", "seed:-1", "seed:1+2", "seed:1/1.2", "seed:1/é", "English"] {
        assert!(text.parse::<Schedule>().is_err(), "{text}");
    }
}
