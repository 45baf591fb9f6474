// expect: data-race
pub fn its_accesses_are_the_program_s() {
    let list = Shared::new(smallvec::SmallVec::from_buf([0, 0]));
    each(2, &|_| _ = list.get().pop());
}
