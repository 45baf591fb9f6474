// expect: clean
pub fn last_owner_frees() {
    let first = triomphe::Arc::new(vec![1]);
    let second = first.clone();
    beside(move || _ = black_box(first[0]), move || _ = black_box(second[0]));
}

// expect: clean
pub fn sole_owner_has_waited_for_the_others() {
    let mut first = triomphe::Arc::new(1);
    let second = first.clone();
    beside(
        move || _ = black_box(*second),
        move || poll(|| triomphe::Arc::get_mut(&mut first).map(|it| *it = 2)),
    );
}
