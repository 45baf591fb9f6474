//! What a worker runs before its first job and after its last: handlers, wrappers and destructors.

use crate::common::*;

fn three_workers() -> ThreadPoolBuilder {
    ThreadPoolBuilder::new().num_threads(3)
}

// expect: data-race
pub fn start_handlers_race() {
    static mut STARTS: u32 = 0;
    let count = |_| unsafe { *black_box(&raw mut STARTS) += 1 }; // <-
    three_workers().start_handler(count).build().unwrap().broadcast(|_| ());
}

// expect: no-data-race
pub fn start_handlers_set_up_once_what_all_tasks_read() {
    static mut TABLE: u32 = 0;
    static ONCE: std::sync::Once = std::sync::Once::new();
    let set_up = |_| ONCE.call_once(|| unsafe { TABLE = 5 });
    let pool = three_workers().start_handler(set_up).build().unwrap();
    pool.install(|| each(30, &|_| assert_eq!(unsafe { *black_box(&raw const TABLE) }, 5)));
}

// expect: data-race
pub fn wrappers_race_when_their_workers_end() {
    let p = cell();
    let wrap = |worker: rayon::ThreadBuilder| {
        worker.run();
        unsafe { *p.at(0) += 1 }; // <-
    };
    three_workers().build_scoped(wrap, |_| ()).unwrap();
}

// expect: clean
pub fn wrappers_fill_their_own_slots() {
    let p = cells(0usize, 3);
    let wrap = |worker: rayon::ThreadBuilder| {
        let index = worker.index();
        unsafe { *p.at(index) += 1 };
        worker.run();
        unsafe { *p.at(index) += 1 };
    };
    three_workers().build_scoped(wrap, |pool| pool.install(|| each(9, &|_| ()))).unwrap();
    assert_eq!((0..3).map(|i| unsafe { *p.at(i) }).sum::<usize>(), 6);
}

// expect: data-race
pub fn a_start_handler_races_with_the_pools_builder() {
    let p: &'static _ = Box::leak(Box::new(cell()));
    let pool = ThreadPoolBuilder::new().num_threads(1).start_handler(|_| unsafe { *p.at(0) = 1 }).build().unwrap(); // <-
    black_box(unsafe { *p.at(0) }); // <-
    pool.install(|| ());
}

// expect: clean
pub fn each_start_handler_fills_a_slot_for_its_workers_jobs() {
    let slots: &'static _ = Box::leak(Box::new(cells(0, 3)));
    let pool = three_workers().start_handler(|index| unsafe { *slots.at(index) = 1 }).build().unwrap();
    assert_eq!(pool.broadcast(|it| unsafe { *slots.at(it.index()) }), [1; 3]);
    assert_eq!(unsafe { *slots.at(2) }, 1);
}

// expect: data-race
pub fn a_thread_locals_destructor_races_with_whoever_has_dropped_the_pool() {
    static mut TOTAL: u32 = 0;
    static HAS_ENDED: AtomicBool = AtomicBool::new(false);
    struct Tally(u32);
    impl Drop for Tally {
        fn drop(&mut self) {
            unsafe { *black_box(&raw mut TOTAL) += self.0 }; // <-
            HAS_ENDED.store(true, Relaxed);
        }
    }
    thread_local!(static TALLY: Tally = const { Tally(1) });
    pool(2).install(|| TALLY.with(|_| ()));
    until(|| HAS_ENDED.load(Relaxed));
    black_box(unsafe { *black_box(&raw const TOTAL) }); // <-
}

// expect: no-data-race
pub fn an_exit_handler_reads_what_all_detached_tasks_have_written() {
    let slots: &'static _ = Box::leak(Box::new(cells(0, 40)));
    let (sender, sums) = mpsc::channel();
    let sum = move |_| _ = sender.send((0..40).map(|at| unsafe { *slots.at(at) }).sum::<u32>());
    let pool = three_workers().exit_handler(sum).build().unwrap();
    (0..40).for_each(|at| pool.spawn(move || unsafe { *slots.at(at) = 1 }));
    drop(pool);
    assert_eq!(sums.iter().take(3).collect::<Vec<_>>(), [40; 3]);
}
