// expect: only-locked
pub fn mutex_guards_its_value() {
    let mutex = spinning_top::Spinlock::new(0);
    each(8, &|_| *mutex.lock() += 1);
}

// expect: clean
pub fn a_look_at_the_lock_is_no_dependence() {
    let mutex = spinning_top::Spinlock::new(());
    beside(|| std::mem::forget(mutex.lock()), || poll(|| mutex.is_locked().then_some(())));
}

// expect: deadlock
pub fn cycle() {
    let (a, b) = (spinning_top::Spinlock::new(()), spinning_top::Spinlock::new(()));
    after_a_wait(a.lock(), &|| drop((a.lock(), b.lock())), &|| drop((b.lock(), a.lock())));
}
