//! Scopes, pools and the rest of rayon-core: the structure of each, and that it behaves as rayon's does.

use crate::common::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

// expect: data-race
pub fn fifo_spawns() {
    let p = cell();
    rayon::scope_fifo(|s| (0..2).for_each(|_| s.spawn_fifo(|_| unsafe { *p.at(0) += 1 }))); // <-
}

// expect: data-race
pub fn in_place_fifo_spawn_against_body() {
    let p = cell();
    rayon::in_place_scope_fifo(|s| {
        s.spawn_fifo(|_| unsafe { *p.at(0) = 1 }); // <-
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: data-race
pub fn inner_scope_does_not_wait_for_an_outer_spawn() {
    let p = cell();
    rayon::scope(|outer| {
        outer.spawn(|_| unsafe { *p.at(0) = 1 }); // <-
        rayon::scope(|inner| inner.spawn(|_| ()));
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: data-race
pub fn spawn_against_a_later_loop() {
    let p = cells(0usize, 50);
    rayon::scope(|s| {
        s.spawn(|_| unsafe { *p.at(33) = 1 }); // <-
        each(50, &|i| unsafe { *p.at(i) = 2 }); // <-
    });
}

// expect: clean
pub fn body_writes_before_each_spawn() {
    let p = &cells(0usize, 200);
    rayon::scope(|s| {
        for i in 0..200 {
            unsafe { *p.at(i) = i };
            s.spawn(move |_| unsafe { *p.at(i) += 1 });
        }
    });
    assert_eq!(unsafe { *p.at(199) }, 200);
}

// expect: clean
pub fn long_chain_of_spawns() {
    fn step<'s>(s: &rayon::Scope<'s>, total: &'s mut u64, left: u32) {
        *total += 1;
        if left > 0 {
            s.spawn(move |s| step(s, total, left - 1));
        }
    }
    let mut total = 0;
    rayon::scope(|s| step(s, &mut total, 200_000));
    assert_eq!(total, 200_001);
}

// expect: clean
pub fn scopes_inside_a_loop() {
    each(30, &|_| {
        let mut parts = [0usize; 4];
        rayon::scope_fifo(|s| parts.iter_mut().for_each(|part| s.spawn_fifo(|_| *part += 1)));
        rayon::in_place_scope(|s| parts.iter_mut().for_each(|part| s.spawn(|_| *part += 1)));
        assert_eq!(parts, [2; 4]);
    });
}

// expect: no-data-race
pub fn order_of_spawns_on_one_worker() {
    let log = &Mutex::new(Vec::new());
    let push = move |i| log.lock().unwrap().push(i);
    pool(1).install(|| {
        rayon::scope(|s| (0..3).for_each(|i| s.spawn(move |_| push(i))));
        rayon::scope_fifo(|s| (3..6).for_each(|i| s.spawn_fifo(move |_| push(i))));
    });
    assert_eq!(*log.lock().unwrap(), [2, 1, 0, 3, 4, 5]);
}

// expect: data-race
pub fn spawn_into_an_outer_scope_from_a_join() {
    let p = cell();
    rayon::scope(|s| {
        join(|| s.spawn(|_| unsafe { *p.at(0) = 1 }), || ()); // <-
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: no-data-race
pub fn spawn_into_an_outer_scope_from_an_inner() {
    let mut rows = [[0u8; 3]; 10];
    rayon::scope(|outer| {
        rayon::scope(|inner| {
            for row in &mut rows {
                inner.spawn(move |_| (row[0] = 1, outer.spawn(move |_| row[1] = row[0])).1);
            }
        })
    });
    assert_eq!(rows, [[1, 1, 0]; 10]);
}

// expect: clean
pub fn detached_spawn() {
    let (sender, receiver) = mpsc::channel();
    let mut data = vec![1u8; 9];
    rayon::spawn(move || (data[0] = 2, sender.send(data).unwrap()).1);
    assert_eq!(receiver.recv().unwrap()[0], 2);
}

// expect: data-race
pub fn race_beside_a_detached_spawn() {
    let p = cell();
    each(4, &|_| {
        rayon::spawn_fifo(|| ());
        unsafe { *p.at(0) += 1 }; // <-
    });
}

// expect: data-race
pub fn broadcast_writes_one_cell() {
    let p = cell();
    together(3, &|_| unsafe { *p.at(0) += 1 }); // <-
}

// expect: clean
pub fn broadcasts_in_series() {
    let (pool, p) = (pool(3), cells(0usize, 3));
    for round in 0..3 {
        let seen = pool.broadcast(|context| unsafe {
            *p.at((context.index() + round) % 3) += 1;
            (context.index(), context.num_threads())
        });
        assert_eq!(seen, [(0, 3), (1, 3), (2, 3)]);
    }
}

// expect: data-race
pub fn spawned_broadcast_against_body() {
    let p = cell();
    rayon::scope(|s| {
        s.spawn_broadcast(|_, _| _ = black_box(unsafe { *p.at(0) })); // <-
        unsafe { *p.at(0) = 1 }; // <-
    });
}

// expect: data-race
pub fn yield_orders_nothing() {
    let p = cell();
    rayon::scope(|s| {
        s.spawn(|_| unsafe { *p.at(0) = 1 }); // <-
        rayon::yield_local();
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: clean
pub fn tasks_yield_to_each_other() {
    assert_eq!(rayon::yield_now(), None);
    each(100, &|i| {
        let mut frame = [i; 20];
        black_box(&mut frame);
        assert!(if i % 2 == 0 { rayon::yield_now() } else { rayon::yield_local() }.is_some());
        black_box(&mut frame).fill(0);
    });
}

// expect: data-race
pub fn race_across_two_pools() {
    let (p, pools) = (cell(), [pool(1), pool(2)]);
    each(2, &|i| pools[i].install(|| unsafe { *p.at(0) += 1 })); // <-
}

// expect: data-race
pub fn tasks_install_into_one_worker() {
    let (p, inner) = (cells(0u8, 2), pool(2));
    each(2, &|_| inner.install(|| each(2, &|i| unsafe { *p.at(i) += 1 }))); // <-
}

// expect: clean
pub fn install_is_in_series_with_its_caller() {
    let (outer, inner) = (pool(2), pool(3));
    outer.install(|| {
        each(20, &|_| {
            let mut local = [1u8; 5];
            inner.install(|| {
                assert_eq!((rayon::current_num_threads(), outer.current_thread_index()), (3, None));
                outer.install(|| local.par_iter_mut().for_each(|x| *x += 1));
            });
            assert_eq!(local, [2; 5]);
        })
    });
}

// expect: data-race
pub fn race_in_a_scoped_pool() {
    let p = cell();
    let race = |pool: &ThreadPool| pool.install(|| each(2, &|_| unsafe { *p.at(0) += 1 })); // <-
    ThreadPoolBuilder::new().num_threads(2).build_scoped(|thread| thread.run(), race).unwrap();
}

// expect: clean
pub fn scoped_pool() {
    let mut data = [0u8; 50];
    let fill = |pool: &ThreadPool| pool.install(|| data.par_iter_mut().for_each(|x| *x += 1));
    ThreadPoolBuilder::new().num_threads(2).build_scoped(|thread| thread.run(), fill).unwrap();
    assert_eq!(data, [1; 50]);
}

// expect: clean
pub fn pool_with_the_current_thread() {
    let pool = ThreadPoolBuilder::new().num_threads(2).use_current_thread().build().unwrap();
    let mut data = [0u8; 50];
    for _ in 0..3 {
        pool.install(|| data.par_iter_mut().for_each(|x| *x += 1));
        data.reverse();
    }
    assert_eq!(data, [3; 50]);
}

// expect: clean
pub fn global_pool_is_built_once() {
    let build = || ThreadPoolBuilder::new().num_threads(3).thread_name(|i| format!("w{i}")).build_global();
    assert!(build().is_ok() && build().is_err());
    let names = rayon::broadcast(|_| std::thread::current().name().unwrap().to_owned());
    assert_eq!(names, ["w0", "w1", "w2"]);
}

// expect: no-data-race
pub fn handlers_are_called() {
    let (sender, events) = mpsc::channel();
    let [start, exit, panic] = [(); 3].map(|()| sender.clone());
    let pool = ThreadPoolBuilder::new()
        .num_threads(2)
        .start_handler(move |_| start.send("start").unwrap())
        .exit_handler(move |_| exit.send("exit").unwrap())
        .panic_handler(move |_| panic.send("panic").unwrap())
        .spawn_handler(|thread| std::thread::Builder::new().spawn(|| thread.run()).map(drop))
        .build()
        .unwrap();
    pool.spawn(|| panic!("for the handler"));
    drop((pool, sender));
    let mut events: Vec<_> = events.iter().take(5).collect();
    events.sort();
    assert_eq!(events, ["exit", "exit", "panic", "start", "start"]);
}

// expect: clean
pub fn scope_waits_for_its_tasks_after_a_panic() {
    let mut data = [0u8; 20];
    let run = AssertUnwindSafe(|| {
        rayon::scope(|s| {
            for (i, x) in data.iter_mut().enumerate() {
                s.spawn(move |_| (*x = 1, assert!(i % 7 != 3)).1);
            }
            panic!("the body too");
        })
    });
    assert!(catch_unwind(run).is_err());
    assert_eq!(data, [1; 20]);
}

// expect: clean
pub fn collect_cleans_up_after_a_panic() {
    let make = |i: usize| if i == 60 { panic!("item {i}") } else { vec![i; 3] };
    assert!(catch_unwind(|| (0..100).into_par_iter().map(make).panic_fuse().collect::<Vec<_>>()).is_err());
}

// expect: data-race
pub fn race_in_a_task_that_panics() {
    let p = cell();
    let run = || {
        each(2, &|_| {
            unsafe { *p.at(0) += 1 }; // <-
            panic!("after the write");
        })
    };
    assert!(catch_unwind(run).is_err());
}

// expect: data-race
pub fn race_after_a_caught_panic() {
    assert!(catch_unwind(|| each(9, &|i| assert!(i != 4))).is_err());
    let p = cell();
    each(2, &|_| unsafe { *p.at(0) += 1 }); // <-
}
// expect: clean
pub fn joins_nested_deeply() {
    fn descend(rest: &mut [u8]) {
        if let Some((first, rest)) = rest.split_first_mut() {
            join(|| descend(rest), || *first = 1);
        }
    }
    let mut data = [0; 500];
    descend(&mut data);
    assert_eq!(data, [1; 500]);
}

// expect: clean
pub fn join_drops_a_result_after_a_panic() {
    assert!(catch_unwind(|| join(|| vec![1u8; 9], || panic!("right"))).is_err());
    assert!(catch_unwind(|| join(|| panic!("left"), || vec![1u8; 9])).is_err());
}

// expect: data-race
pub fn race_in_a_pool_with_the_current_thread() {
    ThreadPoolBuilder::new().num_threads(2).use_current_thread().build_global().unwrap();
    assert_eq!(rayon::current_thread_index(), Some(0));
    let p = cell();
    each(2, &|_| unsafe { *p.at(0) += 1 }); // <-
}

// expect: data-race
pub fn first_and_last_of_many_spawns() {
    let out = cells(0u32, 100_000);
    let out = &out;
    rayon::scope(|s| {
        for i in 0..100_000 {
            s.spawn(move |_| unsafe { *out.at(i % 99_999) = 1 }); // <-
        }
    });
}

// expect: data-race
pub fn two_late_spawns() {
    let p = &cells(0u64, 12);
    rayon::scope(|s| (0..12).for_each(|i| s.spawn(move |_| unsafe { *p.at(i - usize::from(i == 5)) += 1 }))); // <-
}

// expect: data-race
pub fn late_neighbours_on_a_bridge() {
    let p = cells(0u64, 300);
    (0..300).par_bridge().for_each(|i| unsafe { *p.at(i - usize::from(i == 201)) += 1 }); // <-
}
