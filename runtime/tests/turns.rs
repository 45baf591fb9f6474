//! Serial pools: one thread runs at a time, and another takes a turn when that one cannot go on.
#![cfg(not(strandcheck_loom))]

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use strandcheck_runtime::raw::{Baton, Config, Placement, Turn, Worker, World, join_overtaking};
use strandcheck_runtime::{Pool, Scope, current_worker_index, join, reduce, scope};
use strandcheck_schedule::{Schedule, Step};

struct Empty;

impl World for Empty {}

/// Runs `test` in a serial pool, and fails rather than hangs.
fn under<R: Send + 'static>(
    schedule: Schedule,
    workers: usize,
    test: impl FnOnce() -> R + Send + 'static,
) -> R {
    let (done, wait) = mpsc::channel();
    let in_a_pool = move || {
        let pool = Pool::with_config(Config { workers, force_steals: None, serial: true }).unwrap();
        catch_unwind(AssertUnwindSafe(|| pool.install(test)))
    };
    thread::spawn(move || done.send(Baton::start(&schedule, Box::new(Empty)).run(in_a_pool)));
    let result = wait.recv_timeout(Duration::from_secs(60)).expect("the pool is stuck");
    result.unwrap_or_else(|panic| resume_unwind(panic))
}

fn serially<R: Send + 'static>(workers: usize, test: impl FnOnce() -> R + Send + 'static) -> R {
    under(Schedule::English, workers, test)
}

fn may_reorder() -> bool {
    Worker::with(|worker| worker.unwrap().may_reorder())
}

fn wait_for(flag: &AtomicBool) {
    while !flag.load(SeqCst) {
        Turn::with(|turn| turn.unwrap().yield_now());
    }
}

/// Things in the order that they happened.
#[derive(Default)]
struct Order(Mutex<Vec<u32>>);

impl Order {
    fn note(&self, step: u32) {
        self.0.lock().unwrap().push(step);
    }

    fn steps(self) -> Vec<u32> {
        self.0.into_inner().unwrap()
    }
}

fn ahead<'s>(s: &Scope<'s>, task: impl FnOnce(&Scope<'s>) + Send + 's) {
    s.spawn_at(Location::caller(), Placement::Ahead, task);
}

#[test]
fn english_leaves_all_to_worker_zero() {
    let highest = || reduce(0..200, || None, |_| current_worker_index(), Option::max);
    assert_eq!(serially(4, move || [highest(), highest()]), [Some(0); 2]);
}

#[test]
fn a_waiting_task_passes_the_turn_and_then_no_fork_is_reordered() {
    let other = serially(2, move || {
        let flag = AtomicBool::new(false);
        assert!(may_reorder());
        let unblock = || ((current_worker_index(), may_reorder()), flag.store(true, SeqCst)).0;
        join(|| wait_for(&flag), unblock).1
    });
    assert_eq!(other, (Some(1), false));
}

#[test]
fn a_seed_repeats_its_steals_and_switches_and_the_seeds_reach_every_order() {
    let steps = |seed| {
        under(Schedule::seed(seed), 3, || {
            let order = Order::default();
            let task = |number| {
                for _ in 0..2 {
                    Turn::with(|turn| turn.unwrap().step(Step { group: Some(0), was_idle: false }));
                    order.note(number);
                }
            };
            join(|| task(0), || task(1));
            order.steps()
        })
    };
    let orders: BTreeSet<_> = (0..150).map(|seed| [steps(seed), steps(seed)]).collect();
    assert!(orders.iter().all(|[first, again]| first == again));
    assert_eq!(orders.len(), 6);
}

#[test]
fn a_task_that_blocks_without_saying_so_loses_the_turn_in_the_end() {
    let (send, receive) = mpsc::channel();
    let received = serially(2, || join(move || receive.recv(), move || send.send(current_worker_index())).0);
    assert_eq!(received, Ok(Some(1)));
}

#[test]
fn as_many_tasks_can_block_as_there_are_other_workers() {
    let steps = serially(4, || {
        let (flags, order) = (<[AtomicBool; 4]>::default(), Order::default());
        let task = |i: usize| {
            flags.get(i + 1).inspect(|next| wait_for(next));
            order.note(i as u32);
            flags[i].store(true, SeqCst);
        };
        join(|| join(|| task(0), || task(1)), || join(|| task(2), || task(3)));
        order.steps()
    });
    assert_eq!(steps, [3, 2, 1, 0]);
}

#[test]
fn a_task_placed_ahead_runs_before_its_spawner_goes_on() {
    let steps = |workers| {
        serially(workers, || {
            let order = Order::default();
            scope(|s| {
                ahead(s, |s| _ = (ahead(s, |_| order.note(1)), order.note(2)));
                ahead(s, |_| order.note(3));
                order.note(4);
            });
            order.steps()
        })
    };
    for _ in 0..20 {
        assert_eq!(steps(3), [1, 2, 3, 4]);
    }
    assert_eq!(steps(1), [4, 3, 2, 1]);
}

#[test]
fn the_spawner_goes_on_when_the_task_ahead_waits_for_it() {
    let steps = serially(2, || {
        let (flag, order) = (AtomicBool::new(false), Order::default());
        scope(|s| {
            ahead(s, |_| _ = (order.note(1), wait_for(&flag), order.note(3)));
            order.note(2);
            flag.store(true, SeqCst);
        });
        order.steps()
    });
    assert_eq!(steps, [1, 2, 3]);
}

#[test]
fn an_overtaken_side_runs_second_on_the_same_worker() {
    let steps = serially(3, || {
        let order = Order::default();
        let overtaken = |step, stolen: bool| {
            assert_eq!((stolen, current_worker_index()), (false, Some(0)));
            order.note(step);
        };
        join_overtaking(|| join_overtaking(|| order.note(1), |it| overtaken(2, it)), |it| overtaken(3, it));
        order.steps()
    });
    assert_eq!(steps, [1, 2, 3]);
}

/// The program wrote the outer overtaken side first. The inner one waits for it too, so with two workers any other
/// choice would hang.
#[test]
fn the_oldest_overtaken_side_runs_when_the_one_ahead_blocks() {
    let steps = serially(2, || {
        let (flag, order) = (AtomicBool::new(false), Order::default());
        let wait = || _ = (wait_for(&flag), order.note(2));
        let first = |stolen: bool| _ = (assert!(stolen), order.note(1), flag.store(true, SeqCst));
        join_overtaking(|| join_overtaking(|| _ = join(wait, wait), |_| wait()), first);
        order.steps()
    });
    assert_eq!(steps, [1, 2, 2, 2]);
}

#[test]
fn a_panic_ahead_still_lets_the_overtaken_side_run() {
    let (panic, steps) = serially(2, || {
        let order = Order::default();
        let both = || join_overtaking(|| resume_unwind(Box::new(7u8)), |_| order.note(1));
        (catch_unwind(AssertUnwindSafe(both)).unwrap_err(), order.steps())
    });
    assert_eq!((panic.downcast_ref(), steps), (Some(&7u8), vec![1]));
}
