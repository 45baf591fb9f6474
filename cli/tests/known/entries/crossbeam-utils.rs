use crossbeam_utils::atomic::AtomicCell;

// expect: clean
pub fn wide_cell_and_parker_give_no_warning() {
    let cell = AtomicCell::new([0usize; 4]);
    each(8, &|at| if at % 2 == 0 { cell.store([at; 4]) } else { _ = black_box(cell.load()) });
    let parker = crossbeam_utils::sync::Parker::new();
    let unparker = parker.unparker().clone();
    beside(move || parker.park(), move || unparker.unpark());
}

// expect: only-atomic
pub fn narrow_cell_is_the_program_s_atomic() {
    let cell = AtomicCell::new(0usize);
    each(2, &|at| cell.store(at));
}
