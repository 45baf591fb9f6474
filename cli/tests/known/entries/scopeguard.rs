// expect: data-race
pub fn its_accesses_are_the_program_s() {
    let guard = Shared::new(std::mem::ManuallyDrop::new(scopeguard::guard(0usize, drop)));
    // SAFETY: a number can be dropped twice.
    both(&|| ***guard.get() = 1, &|| unsafe { std::mem::ManuallyDrop::drop(guard.get()) });
}
