use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

// expect: deadlock
pub fn cycle_after_a_wait() {
    let (a, b) = (RwLock::new(()), RwLock::new(()));
    after_a_wait(a.write(), &|| drop((a.write(), b.write())), &|| drop((b.write(), a.read())));
}

// expect: deadlock
pub fn mutex_over_a_join() {
    let mutex = Mutex::new(());
    each(8, &|_| {
        let _held = mutex.lock();
        both(&|| (), &|| ());
    });
}

// expect: only-locked
pub fn a_mutex_guards_its_value() {
    let mutex = Mutex::new(0);
    each(8, &|_| *mutex.lock() += 1);
}

// expect: no-error
pub fn a_mutex_is_waited_for_and_handed_over() {
    let (mutex, turn) = (Mutex::new(0), Condvar::new());
    together(3, &|own| {
        for _ in 0..3 {
            let mut held = mutex.lock();
            while *held % 3 != own {
                turn.wait(&mut held);
            }
            *held += 1;
            turn.notify_all();
            linger();
            MutexGuard::unlock_fair(held);
        }
    });
}
