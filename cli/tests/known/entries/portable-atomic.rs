// expect: only-atomic
pub fn its_operations_are_the_program_s() {
    let word = portable_atomic::AtomicUsize::new(0);
    each(2, &|at| word.store(at, Relaxed));
}
