// expect: only-one-thread
pub fn its_queue_orders_no_tasks() {
    let (executor, cell) = (async_executor::Executor::new(), Shared::new(0));
    for task in [0, 1].map(|_| executor.spawn(async { *cell.get() += 1 })) {
        block_on(executor.run(task));
    }
}
