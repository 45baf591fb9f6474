//! Serial pools: one task runs at a time, and another takes a turn when that one cannot go on.
#![cfg(not(strandcheck_loom))]

use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use strandcheck_runtime::raw::{Activity, Config, Placement, Worker, join_overtaking};
use strandcheck_runtime::{Pool, Scope, current_worker_index, join, scope};

/// Runs `test` in a serial pool, and fails rather than hangs.
fn serially<R: Send + 'static>(workers: usize, test: impl FnOnce() -> R + Send + 'static) -> R {
    let (done, wait) = mpsc::channel();
    let pool = Pool::with_config(Config { workers, force_steals: None, serial: true }).unwrap();
    thread::spawn(move || done.send(catch_unwind(AssertUnwindSafe(|| pool.install(test)))));
    let result = wait.recv_timeout(Duration::from_secs(60)).expect("the pool is stuck");
    result.unwrap_or_else(|panic| resume_unwind(panic))
}

fn set_activity(activity: Activity) {
    Worker::with(|worker| worker.unwrap().set_activity(activity));
}

fn may_reorder() -> bool {
    Worker::with(|worker| worker.unwrap().may_reorder())
}

/// Blocks until `flag` is set, and tells the pool so.
fn wait_for(flag: &AtomicBool, activity: Activity) {
    set_activity(activity);
    while !flag.load(SeqCst) {
        thread::yield_now();
    }
    set_activity(Activity::Running);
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
fn a_running_task_keeps_the_turn() {
    let (has_begun_early, worker) = serially(3, || {
        let begun = AtomicBool::new(false);
        let left = || (thread::sleep(Duration::from_millis(100)), begun.load(SeqCst)).1;
        join(left, || (begun.store(true, SeqCst), current_worker_index()).1)
    });
    assert_eq!((has_begun_early, worker), (false, Some(0)));
}

#[test]
fn a_blocked_task_passes_the_turn_at_once() {
    // Ten turns that each had to be taken for a long run would need 20 seconds.
    let start = Instant::now();
    for activity in [Activity::Waiting, Activity::Held].repeat(10) {
        let other = serially(2, move || {
            let flag = AtomicBool::new(false);
            assert!(may_reorder());
            let unblock = || ((current_worker_index(), may_reorder()), flag.store(true, SeqCst)).0;
            join(|| wait_for(&flag, activity), unblock).1
        });
        assert_eq!(other, (Some(1), false));
    }
    assert!(start.elapsed() < Duration::from_secs(15), "{:?}", start.elapsed());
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
            flags.get(i + 1).inspect(|next| wait_for(next, Activity::Waiting));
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
            ahead(s, |_| _ = (order.note(1), wait_for(&flag, Activity::Waiting), order.note(3)));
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
        let wait = || _ = (wait_for(&flag, Activity::Waiting), order.note(2));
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
