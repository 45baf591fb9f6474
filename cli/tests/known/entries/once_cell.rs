// expect: clean
pub fn cells_hand_over() {
    let (lazy, raced) =
        (once_cell::sync::Lazy::<Vec<u8>>::new(|| vec![1; 4]), once_cell::race::OnceBox::new());
    each(4, &|at| _ = black_box(lazy[at] + **raced.get_or_init(|| Box::new(Box::new(1)))));
}

// expect: data-race
pub fn unsync_cell_is_shared() {
    let cell = Shared::new(once_cell::unsync::OnceCell::new());
    each(2, &|at| _ = cell.get().get_or_init(|| at));
}

// expect: only-suspects
pub fn what_came_before_the_initialiser_is_not_handed_over() {
    let (lazy, cell) = (once_cell::sync::Lazy::<u8>::new(|| 1), Shared::new(0));
    both(&|| _ = (*cell.get() = 1, *lazy), &|| _ = (*lazy, black_box(*cell.get())));
}
