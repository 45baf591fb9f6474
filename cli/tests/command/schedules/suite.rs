//! Each one's module says what exploring is to make of it.
#![cfg(test)]

use rayon::prelude::*;
use std::collections::HashMap;
use std::io::{Read, Write};
use std::sync::atomic::{Ordering::*, *};
use std::sync::*;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

const SOON: Duration = Duration::from_millis(300);

fn both(left: impl FnOnce() + Send, right: impl FnOnce() + Send) {
    thread::scope(|s| drop((s.spawn(left), s.spawn(right))));
}

/// The right side nearly always begins when the left is over.
fn staggered(left: impl FnOnce() + Send, right: impl FnOnce() + Send) {
    both(left, || (sleep(SOON), right()).1);
}

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    let _outer = outer.lock().unwrap();
    drop(inner.lock().unwrap());
}

struct Cell(std::cell::UnsafeCell<u64>);
unsafe impl Sync for Cell {}

impl Cell {
    const fn new() -> Self {
        Self(std::cell::UnsafeCell::new(0))
    }

    fn set(&self, value: u64) {
        unsafe { *self.0.get() = value }
    }

    fn bump(&self) {
        unsafe { *self.0.get() += 1 }
    }
}

mod witness {
    use super::*;

    #[test]
    fn a_seat_is_sold_twice() {
        let (free, sold) = (Mutex::new(true), AtomicU32::new(0));
        let book = || {
            if *free.lock().unwrap() {
                *free.lock().unwrap() = false;
                sold.fetch_add(1, SeqCst);
            }
        };
        both(book, book);
        assert_eq!(sold.into_inner(), 1);
    }

    #[test]
    fn an_update_of_a_task_is_lost() {
        let count = AtomicU32::new(0);
        let add = || count.store(count.load(SeqCst) + 1, SeqCst);
        rayon::join(add, add);
        assert_eq!(count.into_inner(), 2);
    }

    #[test]
    fn a_file_is_read_while_it_is_written() {
        let (file, began) = (std::env::current_exe().unwrap().with_extension("count"), Instant::now());
        std::fs::write(&file, "1").unwrap();
        both(|| std::fs::write(&file, "2").unwrap(), || assert_ne!(std::fs::read(&file).unwrap(), b""));
        assert!(began.elapsed() < Duration::from_secs(60));
    }

    #[test]
    fn replies_are_taken_to_come_in_order() {
        let (sender, replies) = mpsc::channel();
        both(|| sender.send(1).unwrap(), || sender.send(2).unwrap());
        assert_eq!(replies.try_iter().collect::<Vec<_>>(), [1, 2]);
    }
}

mod timing {
    use super::*;

    #[test]
    fn a_sleep_stands_for_a_join() {
        let done = AtomicBool::new(false);
        staggered(|| done.store(true, SeqCst), || assert!(done.load(SeqCst)));
    }
}

mod race {
    use super::*;

    #[test]
    fn only_the_thousandth_access_is_outside_the_lock() {
        let (cell, lock) = (Cell::new(), Mutex::new(()));
        let bump = |count| {
            for round in 1..=count {
                let guard = lock.lock().unwrap();
                let _kept = (round != 1_000).then_some(guard);
                cell.bump();
                drop(_kept);
                drop(lock.lock());
            }
        };
        staggered(|| bump(1_000), || bump(1));
    }

    #[test]
    fn a_thread_is_left_behind() {
        static CELL: Cell = Cell::new();
        thread::spawn(|| (sleep(3 * SOON), unsafe { *CELL.0.get() = 5 }));
        unsafe { *CELL.0.get() = 6 };
    }
}

mod deadlock {
    use super::*;

    /// A count that loses an update never comes to 2.
    fn lose_an_update(wait: impl Fn(&AtomicU32)) {
        let count = AtomicU32::new(0);
        let add = || count.store(count.load(SeqCst) + 1, SeqCst);
        staggered(add, add);
        wait(&count);
    }

    #[test]
    fn a_thread_spins_for_a_count_that_is_lost() {
        lose_an_update(|count| while count.load(Acquire) != 2 { std::hint::spin_loop() });
    }

    #[test]
    fn two_threads_yield_for_a_count_that_is_lost() {
        let wait = |count: &AtomicU32| while count.load(Acquire) != 2 { thread::yield_now() };
        lose_an_update(|count| both(|| wait(count), || wait(count)));
    }

    #[test]
    fn a_notification_comes_before_the_wait() {
        let (lock, bell) = (Mutex::new(()), Condvar::new());
        staggered(|| drop(bell.wait(lock.lock().unwrap())), || bell.notify_one());
    }

    #[test]
    fn a_wake_up_is_lost_beside_a_ticker() {
        let (lock, bell) = (Mutex::new(()), Condvar::new());
        thread::spawn(|| loop { sleep(SOON) });
        staggered(|| drop(bell.wait(lock.lock().unwrap())), || bell.notify_one());
    }

    #[test]
    fn a_count_is_polled_for_ever() {
        let count = AtomicU32::new(0);
        let add = || count.store(count.load(SeqCst) + 1, SeqCst);
        staggered(add, add);
        while count.load(SeqCst) < 2 {
            sleep(Duration::from_millis(1));
        }
    }

    #[test]
    fn a_reply_is_awaited_under_its_senders_lock() {
        let (lock, (sender, replies)) = (&Mutex::new(()), mpsc::channel());
        staggered(move || (drop(lock.lock()), sender.send(()).unwrap()).1, move || drop((lock.lock(), replies.recv())));
    }

    #[test]
    fn a_thread_is_joined_under_its_lock() {
        static LOCK: Mutex<()> = Mutex::new(());
        let helper = thread::spawn(|| drop(LOCK.lock()));
        sleep(SOON);
        drop((LOCK.lock(), helper.join()));
    }

    #[test]
    fn a_third_lock_only_happens_to_order_a_cycle() {
        let [a, b, log] = [(); 3].map(Mutex::new);
        let left = || {
            let _a = a.lock().unwrap();
            drop(b.lock().unwrap());
            drop(_a);
            drop(log.lock());
        };
        staggered(left, || (drop(log.lock()), nest(&b, &a)).1);
    }

    #[test]
    fn home_made_locks_make_a_cycle() {
        let [a, b] = [false; 2].map(AtomicBool::new);
        let nest = |outer: &AtomicBool, inner: &AtomicBool| {
            for lock in [outer, inner] {
                while lock.swap(true, Acquire) {}
            }
            [inner, outer].map(|lock| lock.store(false, Release));
        };
        staggered(|| nest(&a, &b), || nest(&b, &a));
    }

    #[test]
    fn standard_output_is_locked_over_a_loop() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        // The other worker is busy, so this run does not hang.
        pool.spawn(|| sleep(3 * SOON));
        sleep(SOON);
        pool.install(|| {
            let _out = std::io::stdout().lock();
            rayon::join(|| (), || std::io::stdout().flush().unwrap());
        });
    }
}

mod held {
    use super::*;

    #[test]
    fn a_flag_hands_a_cell_over() {
        let (cell, ready) = (Cell::new(), AtomicBool::new(false));
        let first = || (cell.set(1), ready.store(true, Release)).1;
        both(first, || {
            while !ready.load(Acquire) {}
            cell.set(2);
        });
    }

    #[test]
    fn a_cell_is_touched_only_if_a_flag_is_set() {
        let (cell, ready) = (Cell::new(), AtomicBool::new(false));
        staggered(|| (cell.bump(), ready.store(true, Release)).1, || _ = ready.load(Acquire).then(|| cell.set(5)));
    }

    #[test]
    fn a_thread_is_joined_under_a_lock_that_it_is_done_with() {
        static DONE: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());
        let helper = thread::spawn(|| (*DONE.0.lock().unwrap() = true, DONE.1.notify_one()));
        let _guard = DONE.1.wait_while(DONE.0.lock().unwrap(), |done| !*done).unwrap();
        helper.join().unwrap();
    }

    #[test]
    fn a_relaxed_flag_keeps_two_orders_apart() {
        let ([a, b], ready) = ([(); 2].map(Mutex::new), AtomicBool::new(false));
        let nest = |outer: &Mutex<()>, inner: &Mutex<()>| {
            let _outer = outer.lock().unwrap();
            drop(inner.lock().unwrap());
        };
        both(
            || (nest(&a, &b), ready.store(true, Relaxed)).1,
            || {
                while !ready.load(Relaxed) {
                    thread::yield_now();
                }
                nest(&b, &a);
            },
        );
    }

    #[test]
    fn a_flag_keeps_two_orders_apart() {
        let ([a, b], ready) = ([(); 2].map(Mutex::new), AtomicBool::new(false));
        both(
            || (nest(&a, &b), ready.store(true, Release)).1,
            || {
                while !ready.load(Acquire) {
                    thread::yield_now();
                }
                let _b = b.lock().unwrap();
                drop(a.lock().unwrap());
            },
        );
    }
}

mod sound {
    use super::*;

    #[test]
    fn one_side_of_a_join_waits_for_a_loop_in_the_other() {
        let (count, (done, wait)) = (AtomicU32::new(0), mpsc::channel());
        let work = || (0..4).into_par_iter().for_each(|_| _ = count.fetch_add(1, SeqCst));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        pool.join(|| done.send(work()).unwrap(), move || wait.recv().unwrap());
    }

    /// `fork` is given a task that waits for the outer join's right side, and one that does not.
    fn under_a_lock_that_an_older_job_wants(fork: fn(Box<dyn FnOnce() + Send + '_>, &(dyn Fn() + Sync))) {
        let (lock, count, (done, wait)) = (Mutex::new(()), AtomicU32::new(0), mpsc::channel());
        let (lock, pause) = (&lock, &|| (0..4).for_each(|_| (count.fetch_add(1, SeqCst), thread::yield_now()).1));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let hold = move || drop((lock.lock().unwrap(), fork(Box::new(move || wait.recv().unwrap()), pause)));
        pool.join(hold, move || drop((done.send(()), lock.lock())));
    }

    #[test]
    fn a_left_side_waits_for_an_older_job() {
        under_a_lock_that_an_older_job_wants(|wait, pause| _ = rayon::join(wait, pause));
    }

    #[test]
    fn a_spawned_task_waits_for_an_older_job() {
        under_a_lock_that_an_older_job_wants(|wait, pause| rayon::scope(|s| (s.spawn(|_| wait()), pause()).1));
    }

    #[test]
    fn a_queue_is_waited_for_in_a_loop() {
        let (jobs, filled) = (Mutex::new(0), Condvar::new());
        let take = || *filled.wait_while(jobs.lock().unwrap(), |jobs| *jobs == 0).unwrap() -= 1;
        both(|| both(take, take), || (0..2).for_each(|_| (*jobs.lock().unwrap() += 1, filled.notify_one()).1));
    }

    #[test]
    fn a_time_out_takes_its_time() {
        let (began, (_sender, replies)) = (Instant::now(), mpsc::channel::<()>());
        both(|| (), move || assert!(replies.recv_timeout(SOON).is_err()));
        assert!(began.elapsed() >= SOON);
    }

    #[test]
    fn a_time_out_guards_a_barrier() {
        let ((sender, jobs), barrier) = (mpsc::channel(), &Barrier::new(2));
        both(move || _ = (jobs.recv_timeout(3 * SOON).unwrap(), barrier.wait()), || _ = (sender.send(()), barrier.wait()));
    }

    #[test]
    fn an_event_comes_through_poll() {
        unsafe extern "C" {
            fn eventfd(count: u32, flags: i32) -> i32;
            fn poll(files: *mut [i32; 2], count: u64, milliseconds: i32) -> i32;
            fn write(file: i32, bytes: *const u64, len: usize) -> isize;
        }
        let (cell, file) = (Cell::new(), unsafe { eventfd(0, 0) });
        both(|| (cell.set(1), _ = unsafe { write(file, &1, 8) }).1, || (unsafe { poll(&mut [file, 1], 1, -1) }, cell.set(2)).1);
    }

    #[test]
    fn threads_talk_by_a_socket() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let serve = || listener.accept().unwrap().0.write_all(&[7; 100_000]).unwrap();
        both(serve, || {
            let stream = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            assert_eq!(stream.take(200_000).read_to_end(&mut Vec::new()).unwrap(), 100_000);
        });
    }

    #[test]
    fn a_child_process_is_waited_for() {
        let echo = || assert_eq!(std::process::Command::new("echo").output().unwrap().stdout, b"\n");
        both(echo, echo);
    }

    #[test]
    fn a_hash_tables_order_is_no_schedule() {
        let table = Mutex::new(HashMap::new());
        (0..4).into_par_iter().for_each(|key| _ = table.lock().unwrap().insert(key, ()));
        assert_eq!(table.into_inner().unwrap().len(), 4);
    }
}
