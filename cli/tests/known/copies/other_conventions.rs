// expect: clean
pub fn read_twice_beside_a_writer() {
    let lock = parking_lot::RwLock::new(());
    both(&|| drop((lock.read(), lock.read())), &|| drop(lock.write()));
}

// expect: only-locked
pub fn mutex_is_waited_for() {
    let mutex = parking_lot::Mutex::new(0);
    together(3, &|_| {
        let mut held = mutex.lock();
        linger();
        *held += 1;
    });
}
