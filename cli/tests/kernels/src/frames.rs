//! The end of a stack frame is a write to the locals that it has lent.

use std::thread;

use crate::common::*;

// expect: data-race
pub fn a_frame_ends_with_no_wait_for_its_borrower() {
    static IS_READ: AtomicBool = AtomicBool::new(false);
    #[inline(never)]
    fn lend() -> thread::JoinHandle<()> {
        let mut local = black_box([1u64; 4]);
        let lent = Shared(local.as_mut_ptr());
        let borrower = thread::spawn(move || IS_READ.store(unsafe { *lent.at(2) } == 1, Relaxed)); // <-
        until(|| IS_READ.load(Relaxed));
        borrower // <-
    } // <-
    lend().join().unwrap();
}

// expect: clean
pub fn a_frame_ends_after_its_borrower() {
    #[inline(never)]
    fn lend() {
        let mut local = black_box([1u64; 4]);
        let lent = Shared(local.as_mut_ptr());
        assert_eq!(thread::spawn(move || unsafe { *lent.at(2) }).join().unwrap(), 1);
    }
    (0..3).for_each(|_| lend());
}

// expect: clean
pub fn a_frame_ends_after_the_answer_of_its_borrower() {
    #[inline(never)]
    fn ask(requests: &mpsc::Sender<Shared<u64>>, answers: &mpsc::Receiver<()>) -> u64 {
        let mut slot = 0;
        requests.send(Shared(&raw mut slot)).unwrap();
        answers.recv().unwrap();
        slot
    }
    let ((requests, inbox), (outbox, answers)) = (mpsc::channel::<Shared<u64>>(), mpsc::channel());
    let server = thread::spawn(move || {
        for slot in inbox {
            unsafe { *slot.at(0) = 5 };
            outbox.send(()).unwrap();
        }
    });
    assert_eq!(ask(&requests, &answers) + ask(&requests, &answers), 10);
    drop(requests);
    server.join().unwrap();
}
