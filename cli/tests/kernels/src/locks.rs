//! Locks order accesses, so what they guard is a warning; what they fail to guard is a race.

use crate::common::*;
use std::time::Duration;

// expect: order-dependence
pub fn std_mutex_contended() {
    let total = Mutex::new(0);
    together(3, &|me| {
        let mut held = total.lock().unwrap();
        linger();
        *held = *held * 3 + me; // <-
    });
}

// expect: order-dependence
pub fn std_rwlock_contended() {
    let value = RwLock::new(0);
    together(4, &|me| {
        for _ in 0..3 {
            let read = value.read().unwrap();
            linger();
            black_box(*read); // <-
            drop(read);
            let mut written = value.write().unwrap();
            linger();
            *written = me; // <-
        }
    });
}

// expect: order-dependence
pub fn parking_lot_mutex_handed_over_fairly() {
    let total = parking_lot::Mutex::new(0);
    together(3, &|me| {
        let mut held = total.lock();
        linger();
        *held = *held * 3 + me; // <-
        parking_lot::MutexGuard::unlock_fair(held);
    });
}

// expect: order-dependence
pub fn parking_lot_rwlock_upgraded() {
    let value = parking_lot::RwLock::new(0);
    together(4, &|me| {
        for _ in 0..3 {
            black_box(*value.read()); // <-
            let read = value.upgradable_read();
            linger();
            let mut written = parking_lot::RwLockUpgradableReadGuard::upgrade(read);
            *written = me; // <-
            black_box(*parking_lot::RwLockWriteGuard::downgrade(written)); // <-
        }
    });
}

// expect: order-dependence
pub fn reentrant_mutex() {
    let total = parking_lot::ReentrantMutex::new(std::cell::Cell::new(0));
    each(100, &|i| {
        let (outer, inner) = (total.lock(), total.lock());
        inner.set(outer.get() * 3 % 101 + i); // <-
    });
}

// expect: order-dependence
pub fn try_lock_in_a_loop() {
    let last = Mutex::new(0);
    each(100, &|i| until(|| last.try_lock().map(|mut held| *held = i).is_ok())); // <-
}

// expect: order-dependence
pub fn poisoned_mutex() {
    let last = Mutex::new(0);
    each(4, &|i| {
        let _ = std::panic::catch_unwind(|| {
            let mut held = last.lock().unwrap_or_else(PoisonError::into_inner);
            *held = i; // <-
            panic!("poison");
        });
    });
}

// expect: order-dependence
pub fn pthread_mutex() {
    let (lock, p) = (cells(libc::PTHREAD_MUTEX_INITIALIZER, 1), cell());
    each(200, &|i| unsafe {
        libc::pthread_mutex_lock(lock.at(0));
        *p.at(0) = i as u64; // <-
        libc::pthread_mutex_unlock(lock.at(0));
    });
}

// expect: order-dependence
pub fn stdout_lock_guards_other_data() {
    let p = cell();
    each(100, &|i| {
        let _held = std::io::stdout().lock();
        unsafe { *p.at(0) = i as u64 }; // <-
    });
}

// expect: order-dependence
pub fn one_lock_for_each_bucket() {
    let buckets: Vec<_> = (0..8).map(|_| Mutex::new(String::new())).collect();
    each(100, &|i| buckets[i % 8].lock().unwrap().push((b'a' + i as u8 % 26) as char)); // <-
}

// expect: order-dependence
pub fn lock_held_across_a_fork() {
    let (rows, inner) = (Mutex::new([0usize; 8]), pool(2));
    together(3, &|me| {
        let rows = &mut *rows.lock().unwrap();
        inner.install(|| rows.par_iter_mut().for_each(|row| *row = me)); // <-
    });
}

// expect: order-dependence
pub fn std_condvar_takes_turns() {
    let (turn, changed) = (Mutex::new(0), Condvar::new());
    together(3, &|me| {
        for _ in 0..5 {
            let mut held = changed.wait_while(turn.lock().unwrap(), |turn| *turn % 3 != me).unwrap(); // <-
            *held += 1; // <-
            changed.notify_all();
        }
    });
}

// expect: order-dependence
pub fn parking_lot_condvar_takes_turns() {
    let (turn, changed) = (parking_lot::Mutex::new(0), parking_lot::Condvar::new());
    together(3, &|me| {
        for _ in 0..5 {
            let mut held = turn.lock();
            changed.wait_while(&mut held, |turn| *turn % 3 != me); // <-
            *held += 1; // <-
            changed.notify_all();
        }
    });
}

// expect: no-data-race
pub fn condvar_times_out() {
    let (count, never) = (Mutex::new(0), Condvar::new());
    together(3, &|_| {
        let mut held = count.lock().unwrap();
        *held += 1;
        *never.wait_timeout(held, Duration::from_millis(3)).unwrap().0 += 1;
    });
}

// expect: no-data-race
pub fn barrier_separates_phases() {
    let (p, barrier) = (cells(0usize, 3), Barrier::new(3));
    together(3, &|me| {
        for round in 0..5 {
            unsafe { *p.at(me) = round };
            barrier.wait();
            assert_eq!(unsafe { *p.at((me + 1) % 3) }, round);
            barrier.wait();
        }
    });
}

// expect: data-race
pub fn second_barrier_forgotten() {
    let (p, barrier) = (cells(0usize, 2), Barrier::new(2));
    together(2, &|me| {
        barrier.wait();
        black_box(unsafe { *p.at(1 - me) }); // <-
        unsafe { *p.at(me) = 1 }; // <-
    });
}

// expect: clean
pub fn lock_guards_only_reads() {
    let (plain, shared, light) = (Mutex::new(1), RwLock::new(2), parking_lot::RwLock::new(3));
    each(500, &|_| assert_eq!(*plain.lock().unwrap() + *shared.read().unwrap(), *light.read()));
}

// expect: clean
pub fn lock_guards_disjoint_slots() {
    let slots = Mutex::new([0; 200]);
    each(200, &|i| slots.lock().unwrap()[i] = i);
}

// expect: clean
pub fn contended_locks_guard_nothing() {
    let (plain, light) = (Mutex::new(()), parking_lot::Mutex::new(()));
    together(4, &|_| {
        drop((plain.lock(), linger()));
        drop((light.lock(), linger()));
    });
}

// expect: data-race
pub fn one_writer_forgets_the_lock() {
    let (lock, p) = (Mutex::new(()), cell());
    each(20, &|i| {
        let _held = (i != 13).then(|| lock.lock());
        unsafe { *p.at(0) += 1 }; // <-
    });
}

/// The history keeps two readers, and in some schedules both held the lock.
// expect: hidden-race
pub fn one_reader_forgets_the_lock() {
    let (lock, p) = (Mutex::new(()), cell());
    each(20, &|i| {
        let _held = (i != 7).then(|| lock.lock());
        match i {
            19 => unsafe { *p.at(0) = 1 },             // <-
            _ => drop(black_box(unsafe { *p.at(0) })), // <-
        }
    });
}

// expect: data-race
pub fn guard_dropped_at_once() {
    let (lock, p) = (parking_lot::Mutex::new(()), cell());
    each(20, &|_| {
        drop(lock.lock());
        unsafe { *p.at(0) += 1 }; // <-
    });
}

// expect: data-race
pub fn write_under_a_read_lock() {
    let (lock, p) = (RwLock::new(()), cell());
    each(20, &|_| {
        let _held = lock.read();
        unsafe { *p.at(0) += 1 }; // <-
    });
}

// expect: data-race
pub fn a_new_lock_in_each_task() {
    let p = cell();
    each(20, &|_| {
        let lock = black_box(Box::new(Mutex::new(())));
        let _held = lock.lock();
        unsafe { *p.at(0) += 1 }; // <-
    });
}

// expect: data-race
pub fn a_lock_on_each_tasks_stack() {
    let p = cell();
    each(20, &|_| {
        let lock = Mutex::new(());
        let _held = black_box(&lock).lock();
        unsafe { *p.at(0) += 1 }; // <-
    });
}

// expect: data-race
pub fn fork_inside_a_critical_section() {
    let (lock, p) = (Mutex::new(()), cell());
    let _held = lock.lock();
    each(2, &|_| unsafe { *p.at(0) += 1 }); // <-
}

// expect: data-race
pub fn race_beside_println() {
    let p = cell();
    each(10, &|i| {
        println!("before {i}");
        unsafe { *p.at(0) += 1 }; // <-
        println!("after {i}");
    });
}

// expect: data-race
pub fn race_between_arc_clones() {
    let (shared, p) = (Arc::new(1), cell());
    each(10, &|_| {
        let mine = black_box(shared.clone());
        unsafe { *p.at(0) += *mine }; // <-
    });
}
// expect: data-race
pub fn unlocked_reader_between_a_locked_reader_and_a_writer() {
    let (lock, p) = (Mutex::new(()), cell());
    let tasks = || {
        join(
            || lock.lock().map(|_held| black_box(unsafe { *p.at(0) })).is_ok(),
            || {
                join(
                    || black_box(unsafe { *p.at(0) }),                           // <-
                    || lock.lock().map(|_held| unsafe { *p.at(0) = 1 }).is_ok(), // <-
                )
            },
        )
    };
    one_busy_worker().install(tasks);
}

// expect: data-race
pub fn each_item_takes_a_c_lock_in_its_own_frame() {
    let p = cell();
    one_busy_worker().install(|| {
        each(400, &|i| unsafe {
            let mut own = libc::PTHREAD_MUTEX_INITIALIZER;
            libc::pthread_mutex_lock(&mut own);
            if i == 205 || i == 209 {
                *p.at(0) += 1; // <-
            }
            libc::pthread_mutex_unlock(&mut own);
        })
    });
}

// expect: only-locked
pub fn keys_are_made_just_before_their_lock_is_taken() {
    let (ours, theirs) = (Mutex::new(Vec::<String>::new()), parking_lot::RwLock::new(Vec::<String>::new()));
    let add = |all: &mut Vec<String>, key: String| {
        if !all.contains(&key) { // <-
            all.push(key); // <-
        }
    };
    each(600, &|i| {
        let key = (i % 50).to_string();
        add(&mut ours.lock().unwrap(), key);
        let key = format!("{} of {}", i % 30, 30);
        add(&mut theirs.write(), key);
    });
}

// expect: data-race
pub fn a_new_block_is_written_again_after_its_lock() {
    let all = Mutex::new(Vec::new());
    let task = || {
        let own = cell();
        unsafe { *own.at(0) = 1 };
        let mut held = all.lock().unwrap();
        held.iter().for_each(|other: &Shared<u64>| _ = black_box(unsafe { *other.at(0) })); // <-
        held.push(Shared(own.0));
        drop(held);
        unsafe { *own.at(0) = 2 }; // <-
    };
    one_busy_worker().install(|| join(task, task));
}

// expect: hidden-race
pub fn a_block_that_was_given_away_is_not_under_the_next_lock() {
    let (lock, given) = (Mutex::new(()), AtomicPtr::new(std::ptr::null_mut::<u64>()));
    let give = || {
        let own = Shared(Box::into_raw(Box::new(0u64))); // <-
        given.store(own.0, Relaxed);
        unsafe { *own.at(0) = 1 }; // <-
        drop(lock.lock());
    };
    let take = || {
        until(|| !given.load(Relaxed).is_null());
        let _held = lock.lock();
        black_box(unsafe { *given.load(Relaxed) }); // <-
    };
    join(give, take);
}

// expect: only-locked
pub fn a_cache_of_shared_values() {
    let cache = RwLock::new(Vec::<(String, Arc<Vec<String>>)>::new());
    each(2000, &|i| {
        let key = (i % 20).to_string();
        let known = cache.read().unwrap().iter().find(|it| it.0 == key).map(|it| it.1.clone()); // <-
        let value = known.unwrap_or_else(|| {
            let value = Arc::new((0..12).map(|at| format!("{at}:{key}")).collect::<Vec<_>>());
            cache.write().unwrap().push((key, value.clone())); // <-
            value
        });
        assert!(value.concat().ends_with(&format!("11:{}", i % 20)));
    });
}

// expect: only-locked
pub fn a_cache_of_shared_values_that_evicts() {
    let cache = RwLock::new(std::collections::BTreeMap::<usize, Arc<Vec<usize>>>::new());
    each(400, &|i| {
        let key = i / 3 % 7;
        let known = cache.read().unwrap().get(&key).cloned(); // <-
        let page = known.unwrap_or_else(|| {
            let mut cache = cache.write().unwrap();
            (cache.len() >= 3).then(|| cache.pop_first()); // <-
            cache.entry(key).or_insert_with(|| Arc::new(vec![key; 16])).clone() // <-
        });
        assert_eq!(page.iter().sum::<usize>(), 16 * key);
    });
}

// expect: data-race
pub fn a_block_that_was_made_under_a_lock_is_given_away_without() {
    let (lock, given) = (Mutex::new(()), AtomicPtr::new(std::ptr::null_mut::<u64>()));
    let give = || {
        let held = lock.lock();
        let own = cell();
        unsafe { *own.at(0) = 1 }; // <-
        drop(held);
        given.store(own.0, Relaxed);
    };
    let take = || {
        until(|| !given.load(Relaxed).is_null());
        black_box(unsafe { *given.load(Relaxed) }); // <-
    };
    join(give, take);
}

fn add_under_a_files_lock(name: fn(usize) -> usize, add: &(dyn Fn() + Sync)) {
    let path = |i| std::env::temp_dir().join(format!("kernel-{}-{}", std::process::id(), name(i)));
    let files = [0, 1].map(|i| std::fs::File::create(path(i)).unwrap());
    each(6, &|i| {
        let file = std::fs::File::open(path(i % 2)).unwrap();
        file.lock().unwrap();
        add();
        (i < 3).then(|| file.unlock().unwrap());
    });
    (0..files.len()).for_each(|i| _ = std::fs::remove_file(path(i)));
}

// expect: no-data-race
pub fn one_files_lock() {
    let p = cell();
    add_under_a_files_lock(|_| 0, &|| unsafe { *p.at(0) += 1 });
}

// expect: data-race
pub fn two_files_locks() {
    let p = cell();
    add_under_a_files_lock(|i| i, &|| unsafe { *p.at(0) += 1 }); // <-
}

// expect: no-data-race
pub fn a_futex_wake_orders_its_sleeper() {
    let (word, p) = (0u32, cell());
    let futex = |operation: i32, value: u32| unsafe {
        libc::syscall(libc::SYS_futex, &raw const word, operation | libc::FUTEX_PRIVATE_FLAG, value, 0usize)
    };
    std::thread::scope(|s| {
        s.spawn(|| (futex(libc::FUTEX_WAIT, 0) == 0).then(|| black_box(unsafe { *p.at(0) })));
        unsafe { *p.at(0) = 1 };
        while futex(libc::FUTEX_WAKE, 1) == 0 {
            std::thread::yield_now();
        }
    });
}

// expect: data-race
pub fn one_of_very_many_forgets_the_lock_and_takes_another() {
    let (p, lock, other) = (cell(), Mutex::new(()), Mutex::new(()));
    each(20_000, &|i| {
        if i % 15_000 == 0 {
            drop(other.lock());
        }
        let _guard = (i != 15_000).then(|| lock.lock());
        match i {
            15_000 => _ = black_box(unsafe { *p.at(0) }), // <-
            _ => unsafe { *p.at(0) = black_box(1) },      // <-
        }
    });
}

// expect: data-race
pub fn a_task_that_has_used_another_lock_forgets_one_with_many_holders() {
    let (p, lock, other) = (cell(), Mutex::new(()), Mutex::new(()));
    let add = |_| drop((lock.lock(), unsafe { *p.at(0) += 1 })); // <-
    let read = || (drop(other.lock()), black_box(unsafe { *p.at(0) })); // <-
    one_busy_worker().join(|| (drop(other.lock()), each(500, &add)), read);
}

// expect: no-data-race
pub fn each_access_holds_another_pair_of_locks() {
    let (locks, total): (Vec<_>, _) = ((0..400).map(|_| RwLock::new(())).collect(), cell());
    each(60_000, &|i| {
        let _guards = (locks[i % 199].read(), locks[199 + i % 201].read());
        black_box(unsafe { *total.at(0) });
    });
}
