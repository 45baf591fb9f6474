// expect: data-race
pub fn it_hands_nothing_over() {
    let queue = crossbeam_queue::ArrayQueue::new(2);
    let cell = Shared::new(0);
    both(&|| (*cell.get() = 1, queue.push(()).unwrap()).1, &|| {
        _ = (queue.pop().unwrap(), black_box(*cell.get()))
    });
}

// expect: data-race
pub fn it_hides_no_race_on_its_own_slot() {
    let queue = crossbeam_queue::ArrayQueue::new(2);
    both(&|| queue.push(1u64).unwrap(), &|| _ = queue.pop().unwrap());
}
