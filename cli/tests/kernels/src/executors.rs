//! Other executors than tokio's, and the primitives of the async crates around them.

use crate::common::*;
use futures::channel::mpsc;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, SinkExt, StreamExt};
use smol::future::{block_on, yield_now};
use smol::{lock, Executor, LocalExecutor};
use std::cell::RefCell;
use std::future::Future;
use std::rc::Rc;

/// Runs `body` in two tasks, which get the numbers 0 and 1.
fn twice<F: Future<Output = ()> + Send + 'static>(body: impl Fn(usize) -> F) {
    [0, 1].map(|side| smol::spawn(body(side))).into_iter().for_each(block_on);
}

// expect: data-race
pub fn two_tasks_write_one_word() {
    let word = word();
    twice(|_| async move { *word.get() += 1 }); // <-
}

// expect: one-thread
pub fn tasks_of_an_executor_that_one_thread_runs() {
    let (word, executor) = (word(), Executor::new());
    let tasks = [0, 1].map(|_| executor.spawn(async { *word.get() += 1 })); // <-
    block_on(executor.run(futures::future::join_all(tasks)));
}

// expect: clean
pub fn local_tasks_share_a_cell() {
    let (list, executor) = (Rc::new(RefCell::new(Vec::new())), LocalExecutor::new());
    let tasks = [0, 1].map(|_| {
        let list = list.clone();
        executor.spawn(async move { yield_now().await; list.borrow_mut().push(String::from("item")) })
    });
    block_on(executor.run(futures::future::join_all(tasks)));
}

// expect: clean
pub fn tasks_borrow_from_their_spawner_on_three_threads() {
    let mut rows = [[0u64; 4]; 8];
    {
        let (executor, (stop, stopped)) = (Executor::new(), smol::channel::unbounded::<()>());
        std::thread::scope(|scope| {
            (0..2).for_each(|_| drop(scope.spawn(|| block_on(executor.run(stopped.recv())))));
            let tasks = rows.each_mut().map(|row| executor.spawn(async move { yield_now().await; row.fill(1); vec![row[0]] }));
            assert_eq!(block_on(executor.run(futures::future::join_all(tasks))).concat(), [1; 8]);
            drop(stop);
        });
    }
    rows[7][3] += 1;
    black_box(rows);
}

// expect: clean
pub fn tasks_are_cancelled_and_detached() {
    let (word, shared) = (word(), Arc::new(vec![1u64; 4]));
    for _ in 0..4 {
        let shared = shared.clone();
        smol::spawn(async move { (vec![shared[0]], shared) }).detach();
    }
    let task = smol::spawn(async move { *word.get() = 1; std::future::pending::<()>().await });
    block_on(async { (smol::Timer::after(std::time::Duration::from_millis(5)).await, task.cancel().await) });
    *word.get() += block_on(smol::unblock(move || shared[1]));
}

// expect: clean
pub fn channels_and_shared_futures_hand_over() {
    let (sender, receiver) = mpsc::channel(1);
    let first = async { let made = word(); yield_now().await; *made.get() = 1; made }.boxed().shared();
    let sum = smol::spawn(receiver.fold(0, |sum, word: &Word| async move { sum + std::mem::take(word.get()) }));
    twice(move |_| {
        let (mut sender, first) = (sender.clone(), first.clone());
        async move {
            let each = |_| first.clone().then(|first| async move { yield_now().await; *first.get() });
            let mut values: FuturesUnordered<_> = (0..10).map(each).collect();
            while let Some(value) = values.next().await {
                let own = word();
                yield_now().await;
                *own.get() = value;
                sender.send(own).await.unwrap();
            }
        }
    });
    assert_eq!(block_on(sum), 20);
}

// expect: only-locked
pub fn async_locks_are_locks() {
    let (mutex, rwlock, futures) = (leak(lock::Mutex::new(0)), leak(lock::RwLock::new(0)), leak(futures::lock::Mutex::new(0)));
    twice(|_| async move {
        for _ in 0..10 {
            let (mut first, mut second, mut third) = (mutex.lock().await, rwlock.write().await, futures.lock().await);
            yield_now().await;
            (*first, *second, *third) = (*first + 1, *second + 1, *third + 1); // <-
            drop((first, second, third));
            black_box(*rwlock.read().await);
        }
    });
}

// expect: deadlock
pub fn locks_of_two_crates_in_two_orders() {
    let (first, second) = (leak(lock::Mutex::new(())), leak(futures::lock::Mutex::new(())));
    twice(|side| async move {
        if side == 0 {
            let _guard = first.lock().await; // <-
            drop(second.lock().await); // <-
        } else {
            let _guard = second.lock().await; // <-
            drop(first.lock().await); // <-
        }
    });
}

// expect: no-data-race
pub fn an_executor_that_is_not_known() {
    let (pool, (sender, receiver)) = (futures::executor::ThreadPool::new().unwrap(), mpsc::unbounded());
    for id in 0..8 {
        let sender = sender.clone();
        pool.spawn_ok(async move {
            let mut buffer = vec![id; 4];
            for at in 0..4 {
                yield_now().await;
                buffer[at] += 1;
            }
            sender.unbounded_send(buffer).unwrap();
        });
    }
    drop(sender);
    assert_eq!(block_on(receiver.concat()).len(), 32);
}

// expect: no-data-race
pub fn an_executor_of_the_program_s_own() {
    let (queue, runnables) = smol::channel::unbounded::<async_task::Runnable>();
    let workers = [(); 2].map(|()| {
        let runnables = runnables.clone();
        std::thread::spawn(move || while let Ok(runnable) = runnables.recv_blocking() { runnable.run(); })
    });
    let tasks = [(); 6].map(|()| {
        let queue = queue.clone();
        let future = async { let mut buffer = vec![1; 4]; yield_now().await; buffer[0] += 1; buffer };
        let (runnable, task) = async_task::spawn(future, move |it| queue.try_send(it).unwrap());
        runnable.schedule();
        task
    });
    assert_eq!(tasks.map(block_on).concat().len(), 24);
    drop(queue);
    workers.into_iter().for_each(|it| it.join().unwrap());
}
