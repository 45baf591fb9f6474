// expect: no-error
pub fn each_worker_has_its_own_value() {
    let counts = thread_local::ThreadLocal::<std::cell::Cell<usize>>::new();
    each(8, &|_| {
        let count = counts.get_or_default();
        count.set(count.get() + 1);
    });
}

// expect: clean
pub fn its_insides_give_no_warning() {
    let values = thread_local::ThreadLocal::new();
    let all_have_one = std::sync::Barrier::new(3);
    together(3, &|own| _ = (values.get_or(|| own), all_have_one.wait()));
}
