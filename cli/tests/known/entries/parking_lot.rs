use parking_lot::{Condvar, Mutex, MutexGuard, Once, RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};

// expect: only-locked
pub fn locks_are_waited_for_and_handed_over() {
    let (mutex, lock) = (Mutex::new(0), RwLock::new(0));
    together(3, &|_| {
        for _ in 0..3 {
            let mut held = mutex.lock();
            linger();
            *held += 1;
            MutexGuard::unlock_fair(held);
            let mut held = lock.write();
            linger();
            *held += 1;
            RwLockWriteGuard::unlock_fair(held);
            black_box(*lock.read());
        }
    });
}

// expect: only-locked
pub fn upgrades_and_downgrades() {
    let lock = RwLock::new(0);
    together(3, &|_| {
        for _ in 0..3 {
            let held = lock.upgradable_read();
            linger();
            let mut held = RwLockUpgradableReadGuard::upgrade(held);
            *held += 1;
            let held = RwLockUpgradableReadGuard::downgrade(RwLockWriteGuard::downgrade_to_upgradable(held));
            linger();
            black_box(*held);
        }
    });
}

// expect: data-race
pub fn write_after_an_upgrade_has_timed_out() {
    let (lock, cell, steps) = (RwLock::new(()), Shared::new(0), std::sync::Barrier::new(2));
    beside(
        || {
            let _held = lock.read();
            steps.wait();
            black_box(*cell.get());
            steps.wait();
        },
        || {
            steps.wait();
            let held = RwLockUpgradableReadGuard::try_upgrade_for(
                lock.upgradable_read(),
                std::time::Duration::from_millis(5),
            );
            assert!(held.is_err());
            *cell.get() = 1;
            steps.wait();
        },
    );
}

// expect: only-locked
pub fn condvar_takes_turns() {
    let (mutex, turn) = (Mutex::new(0), Condvar::new());
    together(3, &|own| {
        for _ in 0..3 {
            let mut held = mutex.lock();
            while *held % 3 != own {
                turn.wait(&mut held);
            }
            *held += 1;
            turn.notify_all();
        }
    });
}

// expect: deadlock
pub fn cycle_of_mutexes_after_a_wait() {
    let (a, b) = (Mutex::new(()), Mutex::new(()));
    after_a_wait(a.lock(), &|| drop((a.lock(), b.lock())), &|| drop((b.lock(), a.lock())));
}

// expect: deadlock
pub fn cycle_of_writers_after_a_wait() {
    let (a, b) = (RwLock::new(()), RwLock::new(()));
    after_a_wait(a.write(), &|| drop((a.write(), b.write())), &|| drop((b.write(), a.write())));
}

// expect: deadlock
pub fn cycle_of_upgradable_readers() {
    let (a, b) = (RwLock::new(()), RwLock::new(()));
    both(&|| drop((a.upgradable_read(), b.upgradable_read())), &|| {
        drop((b.upgradable_read(), a.upgradable_read()))
    });
}

// expect: clean
pub fn opposite_orders_that_cannot_block() {
    let (a, b) = (RwLock::new(()), RwLock::new(()));
    both(&|| drop((a.upgradable_read(), b.upgradable_read())), &|| drop((b.read(), a.read())));
    both(&|| drop((a.write(), b.write())), &|| drop((b.write(), a.try_write())));
}

// expect: deadlock
pub fn read_twice_beside_a_writer() {
    let lock = RwLock::new(());
    both(&|| drop((lock.read(), lock.read())), &|| drop(lock.write()));
}

// expect: clean
pub fn once_hands_over() {
    let (once, cell) = (Once::new(), Shared::new(0));
    each(4, &|_| {
        once.call_once(|| *cell.get() = 1);
        black_box(*cell.get());
    });
}

// expect: no-error
pub fn a_guard_that_is_sent_away_is_in_no_cycle() {
    struct Sent<'a>(#[expect(dead_code)] MutexGuard<'a, ()>);
    unsafe impl Send for Sent<'_> {}
    let (buffer, index) = (Mutex::new(()), Mutex::new(()));
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(move || receiver.into_iter().for_each(drop));
        scope.spawn(|| (0..20).for_each(|_| drop((index.lock(), buffer.lock()))));
        for _ in 0..20 {
            sender.send(Sent(buffer.lock())).unwrap();
            drop(index.lock());
        }
        drop(sender);
    });
}
