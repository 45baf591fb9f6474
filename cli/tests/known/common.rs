//! What the programs share, and the driver that runs one of their cases.
#![allow(dead_code, unused_imports)]

use std::future::Future;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

pub use rayon::join;
pub use rayon::prelude::*;
pub use std::hint::black_box;
pub use std::sync::Arc;
pub use std::sync::atomic::{AtomicBool, Ordering::*};
pub use std::thread::scope;

/// A case that hangs is killed after this many seconds.
const WATCHDOG: u32 = 30;

extern "C" {
    fn alarm(seconds: u32) -> u32;
}

pub fn drive(cases: &[(&str, fn())]) {
    let name = std::env::args().nth(1).expect("a case's name");
    // SAFETY: it has no preconditions.
    unsafe { alarm(WATCHDOG) };
    cases.iter().find(|case| case.0 == name).expect("no such case").1();
    println!("done");
}

/// Lets tasks share what is not made for that.
pub struct Shared<T>(std::cell::UnsafeCell<T>);

// SAFETY: none. The races that this allows are what the cases are about.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub fn new(value: T) -> &'static Self {
        black_box(Box::leak(Box::new(Self(value.into()))))
    }

    pub fn get(&self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *self.0.get() }
    }
}

/// A parallel loop that is compiled once.
pub fn each(len: usize, body: &(dyn Fn(usize) + Sync)) {
    (0..len).into_par_iter().for_each(body);
}

/// Two parallel tasks. On one worker, the first has ended when the second begins.
pub fn both(first: &(dyn Fn() + Sync), second: &(dyn Fn() + Sync)) {
    join(first, second);
}

/// Runs `body` on this many threads at once.
pub fn together(threads: usize, body: &(dyn Fn(usize) + Sync)) {
    scope(|s| (0..threads).for_each(|index| drop(s.spawn(move || body(index)))));
}

pub fn beside(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    fn run<'a>(sides: [Box<dyn FnOnce() + Send + 'a>; 2]) {
        scope(|s| sides.into_iter().for_each(|side| drop(s.spawn(side))));
    }
    run([Box::new(first), Box::new(second)]);
}

/// Long enough for a thread that has to wait to go to sleep.
pub fn linger() {
    std::thread::sleep(Duration::from_millis(5));
}

pub fn poll<T>(mut take: impl FnMut() -> Option<T>) -> T {
    loop {
        match take() {
            Some(it) => return it,
            None => linger(),
        }
    }
}

/// One thread fills a cell and then sends; the other receives and then reads the cell.
pub fn signal(send: impl FnOnce() + Send, receive: impl FnOnce() + Send) {
    let cell = Shared::new(0);
    beside(|| (*cell.get() = 1, send()).1, || _ = (receive(), black_box(*cell.get())));
}

/// The same, but the cell is filled after the only message that is received, and before a second one.
pub fn signal_too_early(send: impl Fn() + Send, receive: impl FnOnce() + Send) {
    let (cell, (mut reader, writer)) = (Shared::new(0), std::io::pipe().unwrap());
    // The pipe's closing holds the receiver back until both are sent, and orders only this run.
    let wait = move || _ = std::io::copy(&mut reader, &mut std::io::sink());
    beside(
        move || _ = (send(), *cell.get() = 1, send(), drop(writer)),
        || _ = ({ wait }(), receive(), black_box(*cell.get())),
    );
}

/// Two threads send numbers to a third.
pub fn numbers(send: impl Fn(usize) + Sync, mut receive: impl FnMut() -> usize + Send) {
    let receive_all = move || assert_eq!((0..16).map(|_| receive()).sum::<usize>(), 56);
    beside(|| together(2, &|_| (0..8).for_each(&send)), receive_all);
}

/// `first` has to wait for the lock that `held` guards. Once it has ended, `second` runs on a parallel thread.
pub fn after_a_wait<G>(held: G, first: &(dyn Fn() + Sync), second: &(dyn Fn() + Sync)) {
    // The checker would see a flag or a file, and then only suspect the cycle.
    scope(|s| {
        s.spawn(|| (first(), std::env::set_current_dir("/").unwrap()));
        s.spawn(|| (poll(|| std::env::current_dir().unwrap().parent().is_none().then_some(())), second()));
        (0..4).for_each(|_| linger());
        drop(held);
    });
}

pub fn block_on<F: Future>(future: F) -> F::Output {
    struct Idle;
    impl Wake for Idle {
        fn wake(self: Arc<Self>) {}
    }
    let (mut future, waker) = (Box::pin(future), Waker::from(Arc::new(Idle)));
    poll(|| match future.as_mut().poll(&mut Context::from_waker(&waker)) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    })
}
