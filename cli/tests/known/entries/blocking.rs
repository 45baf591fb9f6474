// expect: clean
pub fn its_insides_give_no_warning() {
    assert_eq!([1, 2].map(|it| blocking::unblock(move || vec![it])).map(block_on).concat(), [1, 2]);
}

// expect: data-race
pub fn its_closures_are_tasks() {
    let cell = Shared::new(0);
    [0, 1].map(|_| blocking::unblock(|| *cell.get() += 1)).into_iter().for_each(block_on);
}
