// expect: clean
pub fn injector_and_deque_hand_over() {
    let (injector, worker) = (crossbeam_deque::Injector::new(), crossbeam_deque::Worker::new_lifo());
    let stealer = worker.stealer();
    signal(|| injector.push(()), || poll(|| injector.steal().success()));
    beside(
        move || (0..200).for_each(|it| worker.push(vec![it])),
        || (0..200).for_each(|_| poll(|| stealer.steal().success())[0] += 1),
    );
}

// expect: only-suspects
pub fn a_later_push_hands_nothing_over() {
    let worker = crossbeam_deque::Worker::new_fifo();
    let stealer = worker.stealer();
    signal_too_early(move || worker.push(()), || stealer.steal().success().unwrap());
}
