//! The scheduler with checking off.
#![cfg(not(strandcheck_loom))]

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, panic_any, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use strandcheck_runtime::raw::{Config, Placement};
use strandcheck_runtime::{
    MAX_WORKERS, Pool, PoolError, Scope, current_worker_index, for_each, join, reduce, scope,
};

/// Only a broken scheduler makes a test wait this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs `test` in pools of many sizes: plain, and with forced steals.
fn in_every_pool(test: impl Fn() + Sync) {
    let plain = [1, 2, 3, 8, 33].map(|workers| Config { workers, ..Config::default() });
    let forced = [1, 4].map(|workers| Config { workers, force_steals: Some(7), serial: false });
    for config in plain.into_iter().chain(forced) {
        Pool::with_config(config).unwrap().install(&test);
    }
}

/// Panics without printing.
fn fail(code: u32) {
    resume_unwind(Box::new(code))
}

fn code_of<R>(work: impl FnOnce() -> R) -> Option<u32> {
    catch_unwind(AssertUnwindSafe(work)).err().map(|panic| *panic.downcast().unwrap())
}

/// Fails, rather than hangs, if `test` never ends.
fn promptly(test: impl FnOnce() + Send + 'static) {
    let (done, wait) = mpsc::channel();
    thread::spawn(move || done.send(catch_unwind(AssertUnwindSafe(test))));
    wait.recv_timeout(PATIENCE).expect("the pool is stuck").unwrap_or_else(|panic| resume_unwind(panic));
}

fn fibonacci(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = join(|| fibonacci(n - 1), || fibonacci(n - 2));
    a + b
}

#[test]
fn join_returns_both_results() {
    in_every_pool(|| assert_eq!(fibonacci(15), 610));
    assert_eq!(join(|| "left".to_owned(), || vec![1, 2]), ("left".to_owned(), vec![1, 2]));
}

#[test]
fn nested_spawns_borrow_from_the_stack() {
    fn number<'a>(s: &Scope<'a>, part: &'a mut [usize], first: usize) {
        if let [only] = part {
            return *only += first;
        }
        let (left, right) = part.split_at_mut(part.len() / 2);
        let middle = first + left.len();
        s.spawn(move |s| number(s, right, middle));
        number(s, left, first);
    }
    in_every_pool(|| {
        let mut numbers = [0; 500];
        scope(|s| number(s, &mut numbers, 0));
        assert!(numbers.into_iter().eq(0..500));
    });
}

#[test]
fn a_scope_waits_for_tasks_from_joins_inner_scopes_and_other_threads() {
    in_every_pool(|| {
        let ran = AtomicUsize::new(0);
        scope(|s| {
            let spawn = || s.spawn(|_| _ = ran.fetch_add(1, Relaxed));
            join(spawn, spawn);
            scope(|inner| inner.spawn(|_| spawn()));
            thread::scope(|threads| _ = threads.spawn(spawn));
        });
        assert_eq!(ran.into_inner(), 4);
    });
}

#[test]
fn loops_visit_each_index_once_and_reduce_in_order() {
    in_every_pool(|| {
        for range in [0..0, 5..6, 3..5, 0..3, 7..700] {
            let visits: Vec<_> = (0..700).map(|_| AtomicUsize::new(0)).collect();
            for_each(range.clone(), |i| _ = visits[i].fetch_add(1, Relaxed));
            assert!((0..700).all(|i| visits[i].load(Relaxed) == usize::from(range.contains(&i))));
            let listed = reduce(range.clone(), Vec::new, |i| vec![i], |a, b| [a, b].concat());
            assert!(listed.into_iter().eq(range));
        }
        assert_eq!(reduce(usize::MAX - 9..usize::MAX, || 0, |_| 1, |a, b| a + b), 9);
    });
}

#[test]
fn the_shape_of_a_reduction_depends_on_its_range_alone() {
    let shapes = Mutex::new(BTreeSet::new());
    in_every_pool(|| {
        let shape = reduce(0..777, String::new, |i| i.to_string(), |a, b| format!("({a} {b})"));
        shapes.lock().unwrap().insert(shape);
    });
    assert_eq!(shapes.into_inner().unwrap().len(), 1);
}

#[test]
fn a_pool_refuses_a_size_out_of_range() {
    for workers in [0, MAX_WORKERS + 1] {
        assert!(matches!(Pool::new(workers), Err(PoolError::Size(size)) if size == workers));
    }
}

#[test]
fn one_burst_of_tasks_wakes_every_sleeper() {
    promptly(|| {
        for workers in [2, 3, 16] {
            let pool = Pool::new(workers).unwrap();
            for pause in [0, 1, 2, 3, 40] {
                thread::sleep(Duration::from_millis(pause));
                let (all, seen) = (Barrier::new(workers), Mutex::new(BTreeSet::new()));
                let meet = |_: &Scope<'_>| {
                    all.wait();
                    seen.lock().unwrap().insert(current_worker_index().unwrap());
                };
                pool.install(|| scope(|s| (0..workers).for_each(|_| s.spawn(meet))));
                assert!(seen.into_inner().unwrap().into_iter().eq(0..workers));
            }
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn idle_workers_sleep() {
    let pool = Pool::new(4).unwrap();
    let threads = Mutex::new(Vec::new());
    let note =
        |_: &Scope<'_>| threads.lock().unwrap().push(std::fs::canonicalize("/proc/thread-self").unwrap());
    pool.install(|| {
        scope(|s| (0..4).for_each(|i| s.spawn_at(Location::caller(), Placement::Worker(i), note)))
    });
    let threads = threads.into_inner().unwrap();
    let states = || -> Vec<String> {
        let status = threads.iter().map(|thread| std::fs::read_to_string(thread.join("status")).unwrap());
        let telling = |line: &&str| line.starts_with("State:") || line.contains("ctxt_switches");
        status.map(|status| status.lines().filter(telling).collect()).collect()
    };
    let stay_asleep = || {
        let before = states();
        thread::sleep(Duration::from_millis(100));
        before.iter().all(|state| state.contains("sleeping")) && before == states()
    };
    assert!((0..300).any(|_| stay_asleep()), "{:?}", states());
    assert_eq!(pool.install(|| fibonacci(10)), 55);
}

#[test]
fn a_panic_reaches_its_joiner_after_the_other_tasks_have_run() {
    in_every_pool(|| {
        for _ in 0..10 {
            let ran = AtomicUsize::new(0);
            let run = || _ = ran.fetch_add(1, Relaxed);
            assert_eq!(code_of(|| join(|| fail(1), run)), Some(1));
            assert_eq!(code_of(|| join(run, || fail(2))), Some(2));
            assert_eq!(code_of(|| join(|| fail(3), || fail(4))), Some(3));
            let spawn_and_fail = |s: &Scope<'_>| {
                s.spawn(|_| fail(6));
                fail(5);
            };
            assert_eq!(code_of(|| scope(spawn_and_fail)), Some(5));
            let one_fails = |i| if i == 4 { fail(7) } else { run() };
            assert_eq!(code_of(|| scope(|s| (0..9).for_each(|i| s.spawn(move |_| one_fails(i))))), Some(7));
            assert_eq!(ran.load(Relaxed), 10);
            assert_eq!(code_of(|| for_each(0..100, one_fails)), Some(7));
            assert_eq!(fibonacci(8), 21);
        }
    });
    let pool = Pool::new(1).unwrap();
    assert_eq!(code_of(|| pool.install(|| fail(8))), Some(8));
    assert_eq!(pool.install(|| 9), 9);
}

#[test]
fn a_panic_leaks_neither_results_nor_captures() {
    in_every_pool(|| {
        let value = Arc::new(());
        let holding = || {
            let value = value.clone();
            move || value
        };
        for _ in 0..10 {
            assert_eq!(code_of(|| join(holding(), || fail(1))), Some(1));
            assert_eq!(code_of(|| join(|| fail(2), holding())), Some(2));
            assert_eq!(code_of(|| scope(|s| (s.spawn(|_| fail(3)), value.clone()))), Some(3));
        }
        assert_eq!(Arc::strong_count(&value), 1);
    });
}

/// A panic's payload that panics when it is dropped.
struct Spiteful;

impl Drop for Spiteful {
    fn drop(&mut self) {
        fail(0);
    }
}

#[test]
fn a_payload_that_panics_when_dropped_leaves_the_pool_usable() {
    promptly(|| {
        let pool = Pool::new(1).unwrap();
        pool.spawn(|| panic_any(Spiteful));
        let spite = || panic_any(Spiteful);
        let works: [&(dyn Fn() + Sync); 4] = [
            &|| scope(|s| (0..3).for_each(|_| s.spawn(|_| spite()))),
            &|| scope(|s| (s.spawn(|_| spite()), spite()).0),
            &|| _ = join(spite, spite),
            &|| _ = join(|| fail(1), spite),
        ];
        for work in works {
            std::mem::forget(catch_unwind(AssertUnwindSafe(|| pool.install(work))).unwrap_err());
        }
        assert_eq!(pool.install(|| fibonacci(8)), 21);
    });
}

#[test]
fn detached_tasks_outlive_their_pool_and_then_its_workers_leave() {
    thread_local!(static UNTIL_EXIT: std::cell::Cell<Option<mpsc::Sender<u64>>> = const { std::cell::Cell::new(None) });
    let (results, received) = mpsc::channel();
    let (gate, pool) = (Arc::new(Barrier::new(2)), Pool::new(1).unwrap());
    let inside = gate.clone();
    pool.spawn(move || _ = inside.wait());
    pool.spawn(|| fail(1));
    for n in 0..10 {
        let results = results.clone();
        pool.spawn(move || {
            results.send(fibonacci(n)).unwrap();
            UNTIL_EXIT.set(Some(results));
        });
    }
    drop((pool, results));
    gate.wait();
    assert_eq!((0..10).map(|_| received.recv_timeout(PATIENCE).unwrap()).sum::<u64>(), 88);
    assert_eq!(received.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn a_worker_that_waits_for_another_pool_still_serves_its_own() {
    promptly(|| {
        let (a, b) = (Pool::new(1).unwrap(), Pool::new(1).unwrap());
        let id = || thread::current().id();
        let (first, (second, third)) = a.install(|| (id(), b.install(|| (id(), a.install(id)))));
        assert_eq!(first, third);
        assert_ne!(first, second);
        assert_eq!(current_worker_index(), None);
        assert_eq!(a.install(|| reduce(0..50, || 0, |_| b.install(|| fibonacci(5)), |x, y| x + y)), 250);
    });
}

#[test]
fn many_threads_share_one_pool() {
    promptly(|| {
        let pool = Pool::new(3).unwrap();
        thread::scope(|threads| {
            for _ in 0..6 {
                threads.spawn(|| (0..100).for_each(|_| assert_eq!(pool.install(|| fibonacci(6)), 8)));
            }
        });
    });
}

#[test]
fn placement_sets_the_order_on_one_worker() {
    let pool = Pool::new(1).unwrap();
    let order = |placement| {
        let order = Mutex::new(Vec::new());
        let note = |i| order.lock().unwrap().push(i);
        pool.install(|| {
            scope(|s| {
                (1..=3).for_each(|i| s.spawn_at(Location::caller(), placement, move |_| note(i)));
                note(0);
            });
        });
        order.into_inner().unwrap()
    };
    assert_eq!(order(Placement::Lifo), [0, 3, 2, 1]);
    assert_eq!(order(Placement::Fifo), [0, 1, 2, 3]);
    assert_eq!(order(Placement::Worker(0)), [0, 1, 2, 3]);
    assert_eq!(order(Placement::Ahead), [0, 3, 2, 1]);
}

#[test]
fn a_pinned_task_runs_on_its_worker() {
    for serial in [false, true] {
        let pool = Pool::with_config(Config { workers: 5, force_steals: None, serial }).unwrap();
        let mut ran_on = [None; 100];
        pool.install(|| {
            scope(|s| {
                for (i, slot) in ran_on.iter_mut().enumerate() {
                    s.spawn_at(Location::caller(), Placement::Worker(i % 5), |_| {
                        *slot = current_worker_index()
                    });
                }
            });
        });
        assert!(ran_on.into_iter().eq((0..100).map(|i| Some(i % 5))));
        let beyond = |s: &Scope<'_>| s.spawn_at(Location::caller(), Placement::Worker(5), |_| ());
        assert!(catch_unwind(AssertUnwindSafe(|| pool.install(|| scope(beyond)))).is_err());
    }
}

#[test]
fn a_million_tasks_in_one_scope() {
    let sum = &AtomicUsize::new(0);
    let pool = Pool::new(2).unwrap();
    pool.install(|| {
        scope(|s| (0..1_000_000).for_each(|i| s.spawn(move |_| _ = sum.fetch_add(i % 3, Relaxed))))
    });
    assert_eq!(sum.load(Relaxed), 999_999);
}

#[test]
fn a_chain_of_200_000_nested_spawns() {
    fn link<'a>(s: &Scope<'a>, links: &'a AtomicUsize) {
        if links.fetch_add(1, Relaxed) < 200_000 {
            s.spawn(|s| link(s, links));
        }
    }
    for workers in [1, 2] {
        let links = AtomicUsize::new(0);
        Pool::new(workers).unwrap().install(|| scope(|s| link(s, &links)));
        assert_eq!(links.into_inner(), 200_001);
    }
}
