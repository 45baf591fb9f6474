// expect: data-race
pub fn its_accesses_are_the_program_s() {
    let slab = Shared::new(slab::Slab::with_capacity(2));
    each(2, &|item| _ = slab.get().insert(item));
}
