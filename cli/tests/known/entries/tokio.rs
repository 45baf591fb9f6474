// features: rt sync

// expect: clean
pub fn oneshot_hands_over() {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    signal(|| sender.send(()).unwrap(), || block_on(receiver).unwrap());
}

// expect: clean
pub fn task_hands_over_to_its_handle() {
    let (runtime, cell) = (tokio::runtime::Builder::new_current_thread().build().unwrap(), Shared::new(0));
    runtime.block_on(async {
        tokio::task::spawn_blocking(|| *cell.get() = 1).await.unwrap();
        black_box(*cell.get());
    });
}

// expect: data-race
pub fn buffer_is_the_program_s() {
    let bytes = Shared::new([0; 4]);
    each(2, &|_| tokio::io::ReadBuf::new(bytes.get()).put_slice(&[1; 4]));
}

// expect: only-one-thread
pub fn tasks_of_one_thread_are_told_apart() {
    let (runtime, cell) = (tokio::runtime::Builder::new_current_thread().build().unwrap(), Shared::new(0));
    for task in [0, 1].map(|_| runtime.spawn(async { *cell.get() += 1 })) {
        runtime.block_on(task).unwrap();
    }
}

// expect: deadlock
pub fn locks_in_two_orders() {
    let locks = [(); 2].map(tokio::sync::Mutex::new);
    each(2, &|side| block_on(async { drop((locks[side].lock().await, locks[1 - side].lock().await)) }));
}

// expect: clean
pub fn mpsc_hands_over() {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    signal(|| sender.send(()).unwrap(), || block_on(receiver.recv()).unwrap());
}
