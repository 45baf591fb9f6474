//! Programs that some schedule of rayon's hangs, and their near twins that none does.

use std::thread;

use crate::common::*;

#[inline(never)]
fn inner() {
    each(16, &|i| _ = black_box(i));
}

fn locks(count: usize) -> Vec<Mutex<()>> {
    (0..count).map(|_| Mutex::new(())).collect()
}

// expect: deadlock
pub fn mutex_over_a_loop() {
    let lock = Mutex::new(());
    each(8, &|_| {
        let _held = lock.lock(); // <-
        inner();
    });
}

// expect: deadlock
pub fn mutex_over_a_long_loop_s_item() {
    let lock = Mutex::new(());
    each(300, &|_| {
        let _held = lock.lock(); // <-
        inner();
    });
}

// expect: deadlock
pub fn parking_lot_over_a_join() {
    let lock = parking_lot::Mutex::new(());
    each(8, &|_| {
        let _held = lock.lock(); // <-
        join(|| (), || ());
    });
}

// expect: deadlock
pub fn writer_over_a_scope() {
    let lock = RwLock::new(());
    each(8, &|_| {
        let _held = lock.write(); // <-
        rayon::scope(|s| s.spawn(|_| ()));
    });
}

// expect: deadlock
pub fn mutex_over_a_yield() {
    let lock = Mutex::new(());
    each(2, &|_| {
        let _held = lock.lock(); // <-
        rayon::yield_now();
    });
}

// expect: no-data-race
pub fn only_tried_over_a_loop() {
    let lock = Mutex::new(());
    each(8, &|_| {
        let _held = lock.try_lock();
        inner();
    });
}

// Loops would not do: a worker could wait for a piece of one whose thief is blocked on the lock.
// expect: no-data-race
pub fn re_entrant_over_a_join_in_spawns() {
    let lock = parking_lot::ReentrantMutex::new(());
    rayon::scope(|s| (0..8).for_each(|_| s.spawn(|_| drop((lock.lock(), join(|| (), || ()))))));
}

// expect: clean
pub fn readers_over_a_loop() {
    let lock = RwLock::new(());
    each(8, &|_| {
        let _held = lock.read();
        inner();
    });
}

// expect: clean
pub fn mutex_over_a_scope_with_no_spawn() {
    let lock = Mutex::new(());
    each(8, &|_| {
        let _held = lock.lock();
        rayon::scope(|_| ());
    });
}

// expect: clean
pub fn mutex_over_a_loop_in_a_pool_of_one() {
    let lock = Mutex::new(());
    pool(1).install(|| each(8, &|_| drop((lock.lock(), inner()))));
}

// expect: clean
pub fn the_other_side_has_been_started() {
    let lock = Mutex::new(());
    join(|| drop((lock.lock(), inner())), || drop(lock.lock()));
}

// expect: deadlock
pub fn once_lock_over_a_loop() {
    let table = OnceLock::new();
    each(8, &|_| _ = table.get_or_init(inner)); // <-
}

// expect: deadlock
pub fn once_cell_over_a_loop() {
    let table = once_cell::sync::OnceCell::new();
    each(8, &|_| _ = table.get_or_init(inner)); // <-
}

// expect: deadlock
pub fn bridged_iterator_that_forks() {
    (0..4).map(|_| inner()).par_bridge().for_each(drop); // <-
}

// expect: deadlock
pub fn read_twice_beside_a_writer() {
    let lock = RwLock::new(());
    let twice = || {
        let _first = lock.read(); // <-
        let _second = lock.read(); // <-
    };
    join(twice, || drop((linger(), lock.write()))); // <-
}

// expect: no-data-race
pub fn a_downgraded_lock_is_given_back() {
    let (a, b, has_ended) = (RwLock::new(()), Mutex::new(()), AtomicBool::new(false));
    thread::scope(|s| {
        let held = a.write().unwrap();
        // The downgrade wakes this reader, by a second operation on the lock's word.
        s.spawn(|| drop(a.read()));
        s.spawn(|| {
            until(|| has_ended.load(Relaxed));
            drop((b.lock(), a.write()));
        });
        (0..10).for_each(|_| linger());
        drop(RwLockWriteGuard::downgrade(held));
        drop(b.lock());
        has_ended.store(true, Relaxed);
    });
}

// expect: deadlock
pub fn ring_of_two_hundred() {
    let locks = locks(200);
    each(200, &|i| {
        let _own = locks[i].lock(); // <-
        let _next = locks[(i + 1) % 200].lock(); // <-
    });
}

// expect: clean
pub fn chain_of_two_hundred() {
    let locks = locks(201);
    each(200, &|i| drop((locks[i].lock(), locks[i + 1].lock())));
}

// expect: clean
pub fn ring_wider_than_its_pool() {
    let locks = locks(3);
    pool(2).install(|| each(3, &|i| drop((locks[i].lock(), locks[(i + 1) % 3].lock()))));
}

// expect: deadlock
pub fn threads_in_opposite_orders() {
    let locks = &locks(2);
    let both = |first: usize| drop((locks[first].lock(), locks[1 - first].lock())); // <-
    thread::scope(|s| (0..2).for_each(|first| drop((s.spawn(move || both(first)), linger()))));
}

// expect: clean
pub fn opposite_orders_after_a_message() {
    let (locks, (sender, receiver)) = (&locks(2), mpsc::channel());
    let both = |first: usize| drop((locks[first].lock(), locks[1 - first].lock()));
    thread::scope(|s| {
        s.spawn(|| (both(0), sender.send(())));
        (receiver.recv().unwrap(), both(1));
    });
}

// expect: clean
pub fn locks_whose_memory_is_used_anew() {
    each(16, &|i| {
        let locks = locks(2);
        drop((locks[i % 2].lock(), locks[1 - i % 2].lock()));
    });
}

// expect: deadlock
pub fn hangs_on_its_own_lock() {
    let lock = parking_lot::Mutex::new(());
    let _held = lock.lock(); // <-
    each(2, &|_| drop(lock.lock())); // <-
}

// expect: deadlock
pub fn hangs_with_no_rayon() {
    let (_sender, receiver) = mpsc::channel::<()>();
    let waiter = thread::spawn(move || receiver.recv()); // <-
    _ = waiter.join(); // <-
}

// expect: clean
pub fn a_timed_wait_is_no_hang() {
    let (_sender, receiver) = mpsc::channel::<()>();
    _ = thread::spawn(move || receiver.recv_timeout(std::time::Duration::from_millis(900))).join();
}
