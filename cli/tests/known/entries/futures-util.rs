// expect: only-locked
pub fn its_mutex_is_a_lock() {
    let mutex = futures_util::lock::Mutex::new(0);
    each(2, &|_| block_on(async { *mutex.lock().await += 1 }));
}

// expect: deadlock
pub fn two_orders() {
    let locks = [(); 2].map(futures_util::lock::Mutex::new);
    each(2, &|side| block_on(async { drop((locks[side].lock().await, locks[1 - side].lock().await)) }));
}

// expect: clean
pub fn a_shared_future_hands_over() {
    let shared = futures_util::FutureExt::shared(async { Box::new(1) });
    each(2, &|_| _ = black_box(*block_on(shared.clone())));
}
