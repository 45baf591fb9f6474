//! Panics that run destructors on their way, and are caught, while other tasks and threads run.

use std::panic::{self, AssertUnwindSafe};
use std::thread;

use crate::common::*;

#[inline(never)]
fn parse(text: &str) -> u32 {
    black_box(text).parse().unwrap()
}

fn fails<R>(work: impl FnOnce() -> R) {
    panic::set_hook(Box::new(|_| {}));
    assert!(panic::catch_unwind(AssertUnwindSafe(work)).is_err());
}

// expect: clean
pub fn a_thread_fails_with_a_sender() {
    let (results, inbox) = mpsc::channel();
    fails(|| {
        let worker = thread::spawn(move || ["1", "x"].iter().for_each(|text| results.send(parse(text)).unwrap()));
        assert_eq!(inbox.iter().count(), 1);
        worker.join().unwrap()
    });
}

// expect: clean
pub fn a_thread_fails_with_an_arc() {
    let words = Arc::new(vec!["1".to_owned(), "x".to_owned()]);
    fails(|| thread::spawn(move || words.iter().map(|text| parse(text)).sum::<u32>()).join().unwrap());
}

// expect: no-data-race
pub fn an_item_fails_with_a_guard() {
    let total = parking_lot::Mutex::new(0);
    fails(|| ["1", "2", "x", "4"].par_iter().for_each(|text| *total.lock() += parse(text)));
}

// expect: clean
pub fn items_catch_their_own() {
    let read = |line: &&str| {
        let fields: Vec<String> = line.split(',').map(str::to_owned).collect();
        panic::catch_unwind(move || fields.iter().map(|field| parse(field)).sum::<u32>()).ok()
    };
    panic::set_hook(Box::new(|_| {}));
    assert_eq!(["1,2", "3,x", "y", "4"].par_iter().filter_map(read).sum::<u32>(), 7);
}

// expect: clean
pub fn a_parent_fails_with_a_receiver() {
    fails(|| {
        let (results, inbox) = mpsc::channel();
        thread::spawn(move || results.send("x"));
        parse(inbox.recv().unwrap())
    });
}

// expect: clean
pub fn the_body_of_a_scope_fails() {
    fails(|| thread::scope(|s| parse(s.spawn(|| "x").join().unwrap())));
}

// expect: clean
pub fn an_item_fails_after_an_inner_loop() {
    let row = |text: &&str| (0..8).into_par_iter().sum::<u32>() + parse(text);
    fails(|| ["1", "x", "3"].par_iter().map(row).sum::<u32>());
}

// expect: data-race
pub fn destructors_race_while_they_unwind() {
    struct Counts<'a>(&'a Shared<u64>);
    impl Drop for Counts<'_> {
        fn drop(&mut self) {
            unsafe { *self.0.at(0) += 1 }; // <-
        }
    }
    let p = cell();
    let side = || (Counts(&p), parse("x")).1;
    fails(|| join(side, side));
}
