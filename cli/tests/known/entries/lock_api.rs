type Reentrant = lock_api::ReentrantMutex<crate::parking_lot::RawMutex, crate::parking_lot::RawThreadId, ()>;

// expect: clean
pub fn re_entrant_lock_over_a_join() {
    let lock = Reentrant::new(());
    each(8, &|_| {
        let _held = (lock.lock(), lock.lock());
        both(&|| (), &|| ());
    });
}

// expect: deadlock
pub fn cycle_of_re_entrant_locks() {
    let (a, b) = (Reentrant::new(()), Reentrant::new(()));
    both(&|| drop((a.lock(), b.lock())), &|| drop((b.lock(), a.lock())));
}
