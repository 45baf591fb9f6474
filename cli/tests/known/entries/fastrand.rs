// expect: data-race
pub fn its_accesses_are_the_program_s() {
    let random = Shared::new(fastrand::Rng::with_seed(1));
    each(2, &|_| _ = black_box(random.get().u64(..)));
}
