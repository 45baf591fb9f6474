// expect: only-locked
pub fn mutex_guards_its_value() {
    let mutex = spin::Mutex::new(0);
    each(8, &|_| *mutex.lock() += 1);
}

// expect: clean
pub fn once_hands_over() {
    let (once, cell) = (spin::Once::<()>::new(), Shared::new(0));
    each(4, &|_| {
        once.call_once(|| *cell.get() = 1);
        black_box(*cell.get());
    });
}

// expect: deadlock
pub fn cycle() {
    let (a, b) = (spin::Mutex::new(()), spin::Mutex::new(()));
    after_a_wait(a.lock(), &|| drop((a.lock(), b.lock())), &|| drop((b.lock(), a.lock())));
}
