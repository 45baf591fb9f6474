// Not for parking_lot 0.10, in which a writer that has waited for readers does not acquire what they have released.

// expect: only-locked
pub fn a_read_write_lock_guards_its_value() {
    let lock = parking_lot::RwLock::new(0);
    each(8, &|_| {
        *lock.write() += 1;
        black_box(*lock.read());
    });
}

// expect: no-error
pub fn a_read_write_lock_is_waited_for_and_downgraded() {
    let lock = parking_lot::RwLock::new(0);
    together(3, &|_| {
        for _ in 0..3 {
            let mut held = lock.write();
            linger();
            *held += 1;
            black_box(*parking_lot::RwLockWriteGuard::downgrade(held));
        }
    });
}
