//! Tokio's tasks, and what orders them.

use crate::common::*;
use std::cell::RefCell;
use std::future::Future;
use std::rc::Rc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Builder;
use tokio::spawn;
use tokio::sync::{self as sync, Notify, Semaphore};
use tokio::task::{spawn_blocking, spawn_local, yield_now, JoinSet, LocalSet};

/// Runs `body` in two tasks, which get the numbers 0 and 1.
async fn twice<F: Future<Output = ()> + Send + 'static>(body: impl Fn(usize) -> F) {
    for task in [0, 1].map(|side| spawn(body(side))) {
        task.await.unwrap();
    }
}

// expect: data-race
pub fn two_tasks_write_one_word() {
    let word = word();
    on_a_pool(twice(|_| async move { *word.get() += 1 })); // <-
}

// expect: data-race
pub fn tasks_race_after_many_awaits() {
    let word = word();
    on_a_pool(twice(|_| async move {
        for _ in 0..20 {
            yield_now().await;
        }
        *word.get() += 1; // <-
    }));
}

// expect: data-race
pub fn a_task_races_with_its_spawner() {
    let word = word();
    on_a_pool(async move {
        let task = spawn(async move { *word.get() = 1 }); // <-
        *word.get() = 2; // <-
        task.await.unwrap();
    });
}

// expect: data-race
pub fn blocking_tasks_of_a_set_race() {
    let word = word();
    on_one_thread(async move {
        let mut set = JoinSet::new();
        (0..2).for_each(|_| drop(set.spawn_blocking(move || *word.get() += 1))); // <-
        while set.join_next().await.is_some() {}
    });
}

// expect: data-race
pub fn a_task_writes_a_local_of_its_spawner() {
    on_a_pool(async {
        let mut local = 0u64;
        let lent = Shared(&raw mut local);
        let task = spawn(async move { unsafe { *lent.at(0) = 1 } }); // <-
        unsafe { (&raw mut local).write_volatile(2) }; // <-
        task.await.unwrap();
    });
}

// expect: data-race
pub fn a_write_under_a_read_lock() {
    let (word, lock) = (word(), leak(sync::RwLock::new(())));
    on_a_pool(twice(|_| async move {
        let _guard = lock.read().await;
        *word.get() += 1; // <-
    }));
}

// expect: hidden-race
pub fn a_write_after_the_message_that_is_received() {
    let (word, (sender, mut receiver)) = (word(), sync::mpsc::unbounded_channel());
    on_a_pool(async move {
        let task = spawn(async move {
            sender.send(()).unwrap();
            *word.get() = 1; // <-
            sender.send(()).unwrap();
        });
        nap().await;
        receiver.recv().await;
        black_box(*word.get()); // <-
        task.await.unwrap();
    });
}

// expect: one-thread
pub fn tasks_of_one_thread_write_one_word() {
    let word = word();
    on_one_thread(twice(|_| async move { *word.get() += 1 })); // <-
}

// expect: one-thread
pub fn tasks_of_one_worker_write_one_word() {
    let (word, runtime) = (word(), Builder::new_multi_thread().worker_threads(1).build().unwrap());
    runtime.block_on(twice(|_| async move { *word.get() += 1 })); // <-
}

// expect: one-thread
pub fn a_thread_follows_a_task_only_by_way_of_the_one_thread() {
    let word = word();
    on_one_thread(async move {
        drop(spawn(async move { *word.get() = 1 })); // <-
        nap().await;
        std::thread::spawn(move || *word.get() = 2).join().unwrap(); // <-
    });
}

// expect: clean
pub fn local_tasks_share_a_cell() {
    let list = Rc::new(RefCell::new(Vec::new()));
    let push = |list: Rc<RefCell<Vec<_>>>| async move {
        yield_now().await;
        list.borrow_mut().push(String::from("item"));
    };
    on_a_pool(LocalSet::new().run_until(async {
        for task in [(); 4].map(|()| spawn_local(push(list.clone()))) {
            task.await.unwrap();
        }
    }));
    assert_eq!(list.borrow().len(), 4);
}

// expect: clean
pub fn the_branches_of_a_task_are_in_series() {
    let word = word();
    let bump = move || async move {
        yield_now().await;
        *word.get() += 1;
    };
    let task = async move {
        tokio::join!(bump(), bump());
        tokio::select! { () = bump() => {}, () = bump() => {} }
    };
    on_a_pool(async move { spawn(task).await.unwrap() });
}

struct WritesWhenDropped(&'static Word);

impl Drop for WritesWhenDropped {
    fn drop(&mut self) {
        *self.0.get() += 1;
    }
}

// expect: clean
pub fn an_abort_and_a_panic_end_their_tasks() {
    let word = word();
    on_a_pool(async move {
        for waits in [false, true] {
            let guard = WritesWhenDropped(word);
            let task = spawn(async move { std::future::pending::<()>().await; drop(guard) });
            if waits {
                nap().await;
            }
            task.abort();
            assert!(task.await.unwrap_err().is_cancelled());
        }
        let panics = async move { std::panic::resume_unwind(Box::new(WritesWhenDropped(word))) };
        drop::<tokio::task::JoinError>(spawn(panics).await.map(|()| ()).unwrap_err());
        assert_eq!(*word.get(), 3);
    });
}

// expect: clean
pub fn what_nobody_awaits_is_dropped_in_order() {
    let shared = Arc::new(vec![1u64; 4]);
    on_a_pool(async move {
        let task = || {
            let shared = shared.clone();
            spawn(async move { (WritesWhenDropped(word()), vec![shared[0]], shared) })
        };
        let (_, kept) = (drop(task()), task());
        let shared = shared.clone();
        spawn(async move { black_box(shared[1]); std::future::pending::<()>().await; drop(shared) });
        nap().await;
        drop(kept);
    });
}

// expect: clean
pub fn channels_hand_over() {
    on_a_pool(async {
        let ((many, mut inbox), (all, _)) = (sync::mpsc::channel(2), sync::broadcast::channel(4));
        let listeners = [all.subscribe(), all.subscribe()].map(|mut listener| {
            let many = many.clone();
            spawn(async move {
                let word: &Word = listener.recv().await.unwrap();
                for _ in 0..50 {
                    let own = self::word();
                    yield_now().await;
                    *own.get() = *word.get();
                    many.send(own).await.unwrap();
                }
            })
        });
        let word = word();
        *word.get() = 1;
        drop((all.send(word), many, listeners));
        while let Some(own) = inbox.recv().await {
            *own.get() += 1;
        }
        *word.get() = 2;
    });
}

// expect: clean
pub fn a_barrier_and_a_once_cell_order_their_tasks() {
    let (words, barrier, cell) = ([word(), word()], leak(sync::Barrier::new(2)), leak(sync::OnceCell::new()));
    on_a_pool(twice(|side| async move {
        let made = cell.get_or_init(|| async { let made = word(); nap().await; *made.get() = 1; made }).await;
        for _ in 0..3 {
            *words[side].get() += *made.get();
            barrier.wait().await;
            black_box(*words[1 - side].get());
            barrier.wait().await;
        }
    }));
}

// expect: clean
pub fn waiting_leaves_nothing_in_the_futures() {
    let (permits, notify) = (leak(Semaphore::new(1)), leak(Notify::new()));
    on_a_pool(twice(|_| async move {
        for _ in 0..20 {
            let permit = Box::pin(permits.acquire()).await;
            _ = tokio::time::timeout(Duration::from_millis(1), Box::pin(notify.notified())).await;
            drop(permit);
            notify.notify_one();
            black_box([7u64; 16]);
        }
    }));
}

// expect: clean
pub fn a_service_uses_sockets_files_and_rayon() {
    on_a_pool(async {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                spawn(async move {
                    let len = stream.read_u64().await.unwrap() + tokio::fs::read("Cargo.toml").await.unwrap().len() as u64;
                    let sum = spawn_blocking(move || (0..len).into_par_iter().sum()).await.unwrap();
                    stream.write_u64(sum).await.unwrap();
                });
            }
        });
        twice(|side| async move {
            let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
            stream.write_u64(side as u64).await.unwrap();
            assert_ne!(stream.read_u64().await.unwrap(), 0);
        })
        .await;
    });
}

// expect: only-locked
pub fn an_async_mutex_is_a_lock() {
    let count = leak(sync::Mutex::new(0));
    on_a_pool(twice(|_| async move {
        let mut count = count.lock().await;
        nap().await;
        *count += 1; // <-
    }));
}

// expect: no-data-race
pub fn a_guard_goes_to_another_task() {
    let locks = [0, 1].map(|_| Arc::new(sync::Mutex::new(0)));
    on_a_pool(async {
        for (first, second) in [(0, 1), (1, 0)] {
            let mut guard = locks[first].clone().lock_owned().await;
            spawn(async move { *guard += 1 });
            *locks[second].lock().await += 1;
        }
    });
}

// expect: no-data-race
pub fn thread_locals_are_their_workers() {
    thread_local!(static LIST: RefCell<Vec<u64>> = RefCell::default());
    let push = |_| async {
        for number in 0..20 {
            LIST.with_borrow_mut(|list| list.push(number));
            yield_now().await;
        }
    };
    on_a_pool(twice(push));
    on_one_thread(async { tokio::join!(push(0), twice(push)) });
}

// expect: no-data-race
pub fn branches_and_time_outs_make_no_cycle() {
    let locks = leak([(); 2].map(sync::Mutex::new));
    let hold = move |at: usize| async move {
        let _guard = locks[at].lock().await;
        nap().await;
    };
    on_a_pool(twice(|side| async move {
        tokio::join!(hold(side), hold(1 - side));
        futures::future::join_all([side, 1 - side].map(hold)).await;
        let _guard = locks[side].lock().await;
        _ = tokio::time::timeout(Duration::from_millis(2), locks[1 - side].lock()).await;
    }));
}

// expect: deadlock
pub fn async_locks_in_two_orders_on_one_thread() {
    let locks = leak([(); 2].map(sync::Mutex::new));
    on_one_thread(twice(|side| async move {
        let _first = locks[side].lock().await; // <-
        drop(locks[1 - side].lock().await); // <-
    }));
}

// expect: deadlock
pub fn a_lock_is_read_twice_beside_a_writer() {
    let lock = leak(sync::RwLock::new(()));
    on_one_thread(twice(|side| async move {
        if side == 1 {
            return drop(lock.write().await); // <-
        }
        let _first = lock.read().await; // <-
        drop(lock.read().await); // <-
    }));
}

// expect: deadlock
pub fn a_blocking_guard_is_held_over_an_await() {
    let lock = leak(Mutex::new(()));
    on_one_thread(async {
        spawn(async { drop(lock.lock()) }); // <-
        let other = spawn(async {});
        yield_now().await;
        let _guard = lock.lock(); // <-
        spawn(async {}).await.unwrap(); // <-
        other.await.unwrap();
    });
}

// expect: deadlock
pub fn a_lock_is_held_while_its_next_user_is_awaited() {
    let lock = leak(sync::Mutex::new(()));
    on_one_thread(async {
        let task = spawn(async { drop(lock.lock().await) }); // <-
        nap().await;
        let _guard = lock.lock().await; // <-
        task.await.unwrap(); // <-
    });
}

// expect: deadlock
pub fn a_receiver_waits_for_a_sender_that_is_kept() {
    let (_sender, mut receiver) = sync::mpsc::channel::<u8>(1);
    on_a_pool(async {
        spawn_blocking(|| ()).await.unwrap();
        let task = spawn(async move { receiver.recv().await }); // <-
        task.await.unwrap(); // <-
    });
}

// expect: clean
pub fn a_wait_for_a_socket_or_a_timer_is_no_hang() {
    let (near, far) = std::os::unix::net::UnixStream::pair().unwrap();
    let child = std::process::Command::new("sh").args(["-c", "sleep 0.7; echo"]).stdout(std::os::fd::OwnedFd::from(far)).spawn();
    on_a_pool(async move {
        near.set_nonblocking(true).unwrap();
        tokio::net::UnixStream::from_std(near).unwrap().read_u8().await.unwrap();
        tokio::time::sleep(Duration::from_millis(700)).await;
    });
    child.unwrap().wait().unwrap();
}

// expect: deadlock
pub fn what_is_blocked_on_is_in_a_cycle_beside_a_ticker() {
    let locks = leak([(); 2].map(sync::Mutex::new));
    on_one_thread(async move {
        spawn(async { loop { nap().await } });
        let _first = locks[0].lock().await; // <-
        spawn(async move { drop((locks[1].lock().await, locks[0].lock().await)) }); // <-
        nap().await;
        drop(locks[1].lock().await); // <-
    });
}

// expect: only-locked
pub fn thousands_of_tasks_have_left_what_is_freed() {
    on_a_pool(async {
        for _ in 0..2500 {
            let list = Arc::new(Mutex::new(Vec::new()));
            let push = |list: Arc<Mutex<Vec<_>>>| async move {
                for number in 0..4 {
                    list.lock().unwrap().push(number); // <-
                    yield_now().await;
                }
            };
            for task in [(); 4].map(|()| spawn(push(list.clone()))) {
                task.await.unwrap();
            }
        }
    });
}
