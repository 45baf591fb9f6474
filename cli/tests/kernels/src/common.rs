//! What the kernels share, and the driver that runs each in a process of its own.

use std::process::Command;

pub use rayon::prelude::*;
pub use rayon::{ThreadPool, ThreadPoolBuilder, join};
pub use std::hint::black_box;
pub use std::sync::atomic::{Ordering::*, *};
pub use std::sync::*;

/// A kernel that hangs is killed after this many seconds.
const WATCHDOG: u32 = 60;

/// Runs the kernels that the command line names, and fails if one does.
pub fn drive(kernels: &[(&str, fn())]) {
    let names: Vec<String> = std::env::args().skip(1).collect();
    if let [name] = &names[..] {
        unsafe { libc::alarm(WATCHDOG) };
        return kernels.iter().find(|kernel| kernel.0 == name).expect("no such kernel").1();
    }
    let program = std::env::current_exe().unwrap();
    let fails = |name: &&String| !Command::new(&program).arg(name).status().unwrap().success();
    let failed: Vec<_> = names.iter().filter(fails).collect();
    assert!(failed.is_empty(), "kernels failed: {failed:?}");
}

/// A pointer that tasks share, as code that splits a buffer by hand has.
pub struct Shared<T>(pub *mut T);
unsafe impl<T> Send for Shared<T> {}
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub fn at(&self, index: usize) -> *mut T {
        self.0.wrapping_add(index)
    }
}

/// `len` values on the heap, which are never freed.
pub fn cells<T: Clone>(value: T, len: usize) -> Shared<T> {
    Shared(black_box(vec![value; len].leak().as_mut_ptr()))
}

pub fn cell() -> Shared<u64> {
    cells(0, 1)
}

/// A parallel loop that is compiled once.
pub fn each(len: usize, body: &(dyn Fn(usize) + Sync)) {
    (0..len).into_par_iter().for_each(body);
}

pub fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

/// A pool that could run two tasks at once, and never does.
pub fn one_busy_worker() -> ThreadPool {
    let keep_back = |index| (0..index).for_each(|_| std::thread::park());
    ThreadPoolBuilder::new().num_threads(2).start_handler(keep_back).build().unwrap()
}

/// Runs `body` on this many workers at once, so that they can wait for each other.
pub fn together(threads: usize, body: &(dyn Fn(usize) + Sync)) {
    pool(threads).broadcast(|context| body(context.index()));
}

/// The right side of a join may wait for its left, which runs first when nothing is stolen.
pub fn until(ready: impl Fn() -> bool) {
    while !ready() {
        std::thread::yield_now();
    }
}

/// Long enough for a thread that wants a held lock to go to sleep.
pub fn linger() {
    std::thread::sleep(std::time::Duration::from_millis(2));
}

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// A number that tasks share with nothing to protect it.
#[derive(Debug)]
pub struct Word(std::cell::UnsafeCell<u64>);
unsafe impl Sync for Word {}

impl Word {
    pub fn get(&self) -> &mut u64 {
        unsafe { &mut *black_box(self.0.get()) }
    }
}

pub fn word() -> &'static Word {
    leak(Word(0.into()))
}

pub fn on_a_pool<R>(future: impl std::future::Future<Output = R>) -> R {
    tokio::runtime::Builder::new_multi_thread().enable_all().build().unwrap().block_on(future)
}

pub fn on_one_thread<R>(future: impl std::future::Future<Output = R>) -> R {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}

pub async fn nap() {
    tokio::time::sleep(std::time::Duration::from_millis(5)).await;
}
