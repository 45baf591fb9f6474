// expect: clean
pub fn pins_give_no_warning() {
    together(3, &|_| (0..4).for_each(|_| crossbeam_epoch::pin().flush()));
}

// expect: data-race
pub fn relaxed_pointer_publishes_nothing() {
    let (shared, lock) = (crossbeam_epoch::Atomic::<u64>::null(), std::sync::Mutex::new(()));
    let read = || {
        let guard = crossbeam_epoch::pin();
        // SAFETY: the value is never freed.
        unsafe { shared.load(Relaxed, &guard).as_ref() }.map(|it| _ = black_box(*it))
    };
    beside(
        || {
            let value = crossbeam_epoch::Owned::new(1);
            shared.store(value, Relaxed);
            drop(lock.lock());
        },
        || poll(read),
    );
}
