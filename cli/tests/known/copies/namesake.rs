// expect: only-atomic
pub fn its_atomics_are_the_program_s() {
    each(2, &spin::set);
}
