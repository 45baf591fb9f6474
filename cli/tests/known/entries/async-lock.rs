// expect: only-locked
pub fn its_locks_are_locks() {
    let (mutex, rwlock) = (async_lock::Mutex::new(0), async_lock::RwLock::new(0));
    each(2, &|_| block_on(async { *mutex.lock().await += 1; *rwlock.write().await += 1 }));
}

// expect: data-race
pub fn readers_are_parallel() {
    let (lock, cell) = (async_lock::RwLock::new(()), Shared::new(0));
    each(2, &|_| block_on(async { let _guard = lock.read().await; *cell.get() += 1 }));
}

// expect: deadlock
pub fn two_orders() {
    let (mutex, rwlock) = (async_lock::Mutex::new(()), async_lock::RwLock::new(()));
    both(
        &|| block_on(async { drop((mutex.lock().await, rwlock.write().await)) }),
        &|| block_on(async { drop((rwlock.read().await, mutex.lock().await)) }),
    );
}

// expect: clean
pub fn its_cell_hands_over() {
    let cell = async_lock::OnceCell::new();
    each(2, &|_| _ = black_box(**block_on(cell.get_or_init(|| async { Box::new(1) }))));
}
