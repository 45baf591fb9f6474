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
