// expect: clean
pub fn threads_park_and_are_woken() {
    const KEY: usize = 64;
    let park = || {
        // SAFETY: nobody else uses the key, and the callbacks do nothing.
        unsafe {
            parking_lot_core::park(KEY, || true, || (), |_, _| (), parking_lot_core::DEFAULT_PARK_TOKEN, None)
        }
    };
    // SAFETY: as above.
    let wake = || unsafe { parking_lot_core::unpark_one(KEY, |_| parking_lot_core::DEFAULT_UNPARK_TOKEN) };
    beside(
        || together(2, &|_| _ = park()),
        || (0..2).for_each(|_| poll(|| (wake().unparked_threads == 1).then_some(()))),
    );
}
