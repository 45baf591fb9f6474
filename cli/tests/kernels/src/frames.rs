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

// expect: data-race
pub fn a_panic_ends_a_frame_with_no_wait_for_its_borrower() {
    static IS_READ: AtomicBool = AtomicBool::new(false);
    #[inline(never)]
    fn lend() {
        let mut local = black_box([1u64; 4]);
        let lent = Shared(local.as_mut_ptr());
        thread::spawn(move || IS_READ.store(unsafe { *lent.at(2) } == 1, Relaxed)); // <-
        until(|| IS_READ.load(Relaxed));
        std::panic::resume_unwind(Box::new(()));
    }
    assert!(std::panic::catch_unwind(lend).is_err()); // <-
}

/// Has a thread that is older than the local read it, by a pointer that was put on the heap long before it is sent.
#[inline(never)]
fn lend_from_the_heap(wrap: fn(*mut u64) -> Vec<[usize; 3]>, read: fn(*mut u64), write: fn(*mut u64)) {
    #[inline(never)]
    fn lend(jobs: &mpsc::Sender<Vec<[usize; 3]>>, wrap: fn(*mut u64) -> Vec<[usize; 3]>, write: fn(*mut u64), done: &AtomicBool) {
        let mut local = black_box([1u64; 400]);
        let job = wrap(&raw mut local[7]);
        black_box((0..300).map(|it| Box::new([it; 5])).collect::<Vec<_>>());
        jobs.send(job).unwrap();
        write(&raw mut local[7]);
        until(|| done.load(Acquire));
    }
    let ((jobs, inbox), done) = (mpsc::channel::<Vec<[usize; 3]>>(), &AtomicBool::new(false));
    let serve = move || {
        read(inbox.recv().unwrap()[0][1] as *mut u64);
        linger();
        done.store(true, Release);
    };
    // A side of a join has frames of its own, whatever its thread has lent.
    thread::scope(|s| drop((s.spawn(serve), join(|| lend(&jobs, wrap, write, done), || ()))));
}

// expect: data-race
pub fn a_locals_address_is_stored_on_the_heap() {
    let wrap = |local: *mut u64| {
        let mut job = black_box(vec![[0; 3]]);
        job[0][1] = local as usize;
        job
    };
    lend_from_the_heap(wrap, |it| _ = black_box(unsafe { *it }), |it| unsafe { *it = 2 }); // <-
}

// expect: data-race
pub fn a_locals_address_is_copied_to_the_heap() {
    let wrap = |local: *mut u64| black_box([[0, local as usize, 0]; 9]).to_vec();
    lend_from_the_heap(wrap, |it| _ = black_box(unsafe { *it }), |it| unsafe { *it = 2 }); // <-
}

// expect: incomplete
pub fn a_locals_address_is_passed_on_by_a_relaxed_store() {
    let slot = AtomicPtr::<u64>::default();
    join(|| slot.store(black_box(&mut 1), Relaxed), || ()); // <-
}

// expect: clean
pub fn a_thread_locals_address_names_its_thread() {
    thread_local!(static NAME: u8 = const { 0 });
    let name = || black_box(&AtomicUsize::new(0)).store(black_box(NAME.with(|it| std::ptr::from_ref(it).addr())), Relaxed);
    thread::scope(|s| drop((s.spawn(name), s.spawn(name))));
}
