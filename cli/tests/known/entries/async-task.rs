fn on_a_thread<T: Send + 'static>(future: impl std::future::Future<Output = T> + Send + 'static) -> async_task::Task<T> {
    let (runnable, task) = async_task::spawn(future, |runnable: async_task::Runnable| _ = runnable.run());
    std::thread::spawn(|| runnable.run());
    task
}

// expect: clean
pub fn task_hands_over_to_its_handle() {
    let cell = Shared::new(0);
    block_on(on_a_thread(async { *cell.get() = 1 }));
    black_box(*cell.get());
}

// expect: only-one-thread
pub fn tasks_of_one_thread_are_told_apart() {
    let cell = Shared::new(0);
    let tasks = [0, 1].map(|_| async_task::spawn(async { *cell.get() += 1 }, drop));
    tasks.map(|(runnable, task)| (runnable.run(), task).1).into_iter().for_each(block_on);
}
