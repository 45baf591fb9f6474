//! What only a worker orders is no data race, until two workers show that it is one.

use crate::common::*;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

thread_local! {
    static BUFFER: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
    static TAKEN: Cell<Vec<usize>> = const { Cell::new(Vec::new()) };
}

fn worker() -> usize {
    rayon::current_thread_index().unwrap()
}

// expect: clean
pub fn slots_of_thread_locals() {
    thread_local! {
        static LAZY: RefCell<[usize; 300]> = RefCell::new(black_box([0; 300]));
        static CALLS: Cell<u8> = const { Cell::new(0) };
    }
    each(200, &|i| {
        LAZY.with_borrow_mut(|slots| slots.fill(i));
        CALLS.set(CALLS.get().wrapping_add(1));
    });
}

// expect: no-data-race
pub fn scratch_in_a_ref_cell() {
    each(200, &|i| {
        BUFFER.with_borrow_mut(|buffer| {
            buffer.clear();
            buffer.extend(0..i);
            black_box(buffer);
        })
    });
}

// expect: no-data-race
pub fn scratch_taken_and_put_back() {
    each(200, &|i| {
        let mut buffer = TAKEN.take();
        buffer.resize(i % 40 + 1, 0);
        black_box(&mut buffer).fill(i);
        TAKEN.set(buffer);
    });
}

// expect: no-data-race
pub fn scratch_filled_by_a_nested_loop() {
    each(30, &|i| {
        let mut buffer = TAKEN.take();
        buffer.resize(16, 0);
        buffer.par_iter_mut().for_each(|x| *x += i);
        TAKEN.set(buffer);
    });
}

// expect: no-data-race
pub fn scratch_leaves_with_the_result() {
    let rows: Vec<_> = (0..100usize)
        .into_par_iter()
        .map(|i| {
            BUFFER.with_borrow_mut(|buffer| buffer.push(i));
            if i % 4 == 3 { BUFFER.take() } else { Vec::new() }
        })
        .map(|mut row| (row.reverse(), row).1)
        .collect();
    black_box(rows);
}

// expect: no-data-race
pub fn cache_of_nested_blocks() {
    thread_local!(static CACHE: RefCell<HashMap<usize, Vec<String>>> = RefCell::default());
    each(400, &|i| {
        CACHE.with_borrow_mut(|cache| {
            let entry = cache.entry(i % 90).or_default();
            entry.iter_mut().for_each(|text| text.push('x'));
            entry.push(i.to_string());
            cache.remove(&(i * 7 % 200));
        })
    });
}

// expect: no-data-race
pub fn generator_behind_an_rc() {
    thread_local!(static STATE: Rc<Cell<u64>> = Rc::new(Cell::new(1)));
    each(200, &|_| {
        let state = STATE.with(Rc::clone);
        state.set(state.get().wrapping_mul(6_364_136_223_846_793_005) + 1);
    });
}

// expect: no-data-race
pub fn generator_kept_by_for_each_init() {
    thread_local!(static STATE: Rc<Cell<usize>> = Rc::new(Cell::new(1)));
    (0..200usize)
        .into_par_iter()
        .for_each_init(|| STATE.with(Rc::clone), |state, i| state.set(state.get() ^ i));
}

// expect: no-data-race
pub fn pool_of_many_buffers() {
    thread_local!(static SPARE: RefCell<Vec<Box<[usize; 4]>>> = const { RefCell::new(Vec::new()) });
    each(40, &|i| {
        let take = |_| SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        let mut mine: Vec<_> = (0..100).map(take).collect();
        mine.iter_mut().for_each(|block| block.fill(i));
        SPARE.with_borrow_mut(|spare| spare.extend(mine));
    });
}

// expect: no-data-race
pub fn scratch_from_malloc() {
    thread_local!(static BLOCK: *mut u8 = unsafe { libc::malloc(64).cast() });
    each(100, &|i| BLOCK.with(|block| unsafe { block.write_bytes(i as u8, 64) }));
}

// expect: no-data-race
pub fn thread_local_picks_a_slot() {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static MINE: usize = NEXT.fetch_add(1, Relaxed));
    let p = cells(0usize, 64);
    each(100, &|i| unsafe { *p.at(MINE.with(|mine| *mine)) += i });
}

// expect: no-data-race
pub fn slots_by_worker_index() {
    let p = cells(0usize, rayon::current_num_threads());
    each(300, &|i| unsafe { *p.at(worker()) += i });
}

// expect: no-data-race
pub fn vectors_by_worker_index() {
    let p = cells(Vec::new(), rayon::current_num_threads());
    each(300, &|i| unsafe { (*p.at(worker())).push(i) });
}

// expect: no-data-race
pub fn slots_by_the_pools_worker_index() {
    let (pool, p) = (pool(3), cells(0usize, 3));
    pool.install(|| each(300, &|i| unsafe { *p.at(pool.current_thread_index().unwrap()) += i }));
}

// expect: no-data-race
pub fn worker_index_taken_in_init() {
    let p = cells(0usize, rayon::current_num_threads());
    (0..300usize).into_par_iter().for_each_init(worker, |me, i| unsafe { *p.at(*me) += i });
}

// expect: no-data-race
pub fn worker_index_kept_in_a_thread_local() {
    thread_local!(static ME: usize = worker());
    let p = cells(0usize, rayon::current_num_threads());
    each(300, &|i| unsafe { *p.at(ME.with(|me| *me)) += i });
}

// expect: no-data-race
pub fn worker_index_kept_across_a_join() {
    let p = cells(0usize, rayon::current_num_threads());
    each(100, &|i| {
        let me = worker();
        each(3, &|k| _ = black_box(k));
        unsafe { *p.at(me) += i };
    });
}

// expect: no-data-race
pub fn slots_by_broadcast_index() {
    let (pool, p) = (pool(3), cells(0usize, 3));
    pool.scope(|s| {
        (0..3).for_each(|_| s.spawn_broadcast(|_, context| unsafe { *p.at(context.index()) += 1 }))
    });
}

// expect: hidden-race
pub fn race_beside_a_scratch_buffer() {
    let p = cell();
    each(20, &|i| {
        BUFFER.with_borrow_mut(|buffer| {
            buffer.push(i);
            unsafe { *p.at(0) += buffer.len() as u64 }; // <-
        })
    });
}

// expect: data-race
pub fn race_beside_a_hash_map() {
    let p = cell();
    each(20, &|i| unsafe { *p.at(0) += HashMap::from([(i, i)]).len() as u64 }); // <-
}

// expect: data-race
pub fn scratch_shared_with_a_nested_loop() {
    each(2, &|_| {
        let mut buffer = TAKEN.take();
        buffer.resize(4, 0);
        let p = Shared(buffer.as_mut_ptr());
        each(2, &|i| unsafe { *p.at(0) = i }); // <-
    });
}

// expect: hidden-race
pub fn race_beside_the_worker_index() {
    let p = cell();
    each(20, &|_| unsafe { *p.at(0) += worker() as u64 + 1 }); // <-
}

// expect: data-race
pub fn two_workers_share_a_slot() {
    let p = cells(0usize, 2);
    together(4, &|_| unsafe { *p.at(worker() / 2) += 1 }); // <-
}

// expect: data-race
pub fn workers_share_one_block_through_thread_locals() {
    thread_local!(static POINTER: Cell<*mut u64> = const { Cell::new(std::ptr::null_mut()) });
    let p = cell();
    together(2, &|_| {
        POINTER.set(p.at(0));
        unsafe { *black_box(&POINTER).get() += 1 }; // <-
    });
}
// expect: no-data-race
pub fn totals_gathered_by_a_broadcast() {
    for _ in 0..3 {
        each(100, &|i| BUFFER.with_borrow_mut(|buffer| buffer.push(i)));
        let parts = rayon::broadcast(|_| BUFFER.take());
        assert_eq!(parts.into_par_iter().map(|mut part| (part.sort(), part.len()).1).sum::<usize>(), 100);
    }
}

// expect: no-data-race
pub fn destructor_of_a_thread_local_flushes() {
    struct Flushed(Vec<usize>, mpsc::Sender<Vec<usize>>);
    impl Drop for Flushed {
        fn drop(&mut self) {
            self.1.send(std::mem::take(&mut self.0)).unwrap();
        }
    }
    thread_local!(static MINE: RefCell<Option<Flushed>> = const { RefCell::new(None) });
    let (sender, receiver) = mpsc::channel();
    let new = || Flushed(Vec::new(), sender.clone());
    pool(3).install(|| each(100, &|i| MINE.with_borrow_mut(|it| it.get_or_insert_with(new).0.push(i))));
    drop(sender);
    let parts: Vec<_> = receiver.iter().collect();
    assert_eq!(parts.into_par_iter().map(|mut part| (part.sort(), part.len()).1).sum::<usize>(), 100);
}

// expect: no-data-race
pub fn scratch_deep_in_a_large_slot() {
    thread_local!(static PARTS: RefCell<[Vec<usize>; 200]> = RefCell::new([const { Vec::new() }; 200]));
    each(50, &|i| PARTS.with_borrow_mut(|parts| parts.iter_mut().for_each(|part| part.push(i))));
}

// expect: no-data-race
pub fn scratch_in_a_bump_arena() {
    thread_local!(static ARENA: Cell<(*mut usize, usize)> = Cell::new((vec![0; 64].leak().as_mut_ptr(), 0)));
    each(200, &|i| {
        let (start, used) = ARENA.get();
        ARENA.set((start, (used + 4) % 64));
        unsafe { black_box(start).add(used).cast::<[usize; 4]>().write([i; 4]) };
    });
}

// expect: no-data-race
pub fn scratch_formatted_into() {
    use std::fmt::Write;
    thread_local!(static LINE: RefCell<String> = const { RefCell::new(String::new()) });
    each(200, &|i| LINE.with_borrow_mut(|line| write!(line, "{i:>9}").unwrap()));
}

// expect: no-data-race
pub fn scratch_path_grown_by_std() {
    thread_local!(static PATH: RefCell<std::path::PathBuf> = RefCell::default());
    each(200, &|i| PATH.with_borrow_mut(|path| path.push(i.to_string())));
}

// expect: no-data-race
pub fn slots_by_thread_id() {
    let (ids, p) = (rayon::broadcast(|_| std::thread::current().id()), cells(0usize, 64));
    let me = || ids.iter().position(|&id| id == std::thread::current().id()).unwrap();
    each(100, &|i| unsafe { *p.at(me()) += i });
}

// expect: no-data-race
pub fn scratch_on_the_workers_stack() {
    thread_local!(static LENT: Cell<*mut usize> = const { Cell::new(std::ptr::null_mut()) });
    let lend = |thread: rayon::ThreadBuilder| {
        let mut total = 0;
        LENT.set(&raw mut total);
        thread.run();
    };
    let add = |pool: &ThreadPool| pool.install(|| each(50, &|i| unsafe { *LENT.get() += i }));
    ThreadPoolBuilder::new().num_threads(2).build_scoped(lend, add).unwrap();
}

// expect: no-data-race
pub fn slot_by_a_number_that_the_first_task_draws() {
    thread_local!(static NUMBER: std::cell::Cell<Option<usize>> = const { std::cell::Cell::new(None) });
    let (p, next) = (cells(0u64, 64), AtomicUsize::new(0));
    each(200, &|_| {
        let number = NUMBER.get().unwrap_or_else(|| {
            let number = next.fetch_add(1, Relaxed);
            NUMBER.set(Some(number));
            number
        });
        unsafe { *p.at(number) += 1 };
    });
}

// expect: clean
pub fn no_fold_is_longer_than_the_most_that_was_asked_for() {
    for (len, most) in [(1000, 1), (1024, 10), (777, 100)] {
        let counts = (0..len).into_par_iter().with_max_len(most).fold(|| 0, |count, _| count + 1);
        assert!(counts.all(|count: usize| count <= most));
    }
}

// expect: data-race
pub fn only_one_side_uses_the_worker() {
    let p = cell();
    let write = || unsafe { *p.at(0) += 1 }; // <-
    join(write, || (worker(), write()));
}

/// The worker's batch, if this item has filled it.
fn add_to_batch(i: usize) -> Option<Vec<usize>> {
    BUFFER.with_borrow_mut(|batch| (batch.push(i), batch.len() > 2).1.then(|| std::mem::take(batch)))
}

// expect: no-data-race
pub fn batches_go_to_another_thread() {
    let (sender, receiver) = mpsc::sync_channel::<Vec<usize>>(2);
    let reader = std::thread::spawn(move || receiver.into_iter().flatten().max());
    each(90, &|i| add_to_batch(i).into_iter().for_each(|batch| sender.send(batch).unwrap()));
    drop(sender);
    black_box(reader.join().unwrap());
}

// expect: no-data-race
pub fn batches_are_drawn_by_a_bridge() {
    (0..90).filter_map(add_to_batch).par_bridge().for_each(|mut batch| black_box(&mut batch).reverse());
}

// expect: no-data-race
pub fn batches_are_folded() {
    let keep = |mut all: Vec<_>, i| (all.extend(add_to_batch(i)), all).1;
    (0..900).into_par_iter().fold(Vec::new, keep).flatten().for_each(|mut batch| black_box(&mut batch).reverse());
}

// expect: no-data-race
pub fn buffers_move_between_free_lists() {
    thread_local!(static FREE: RefCell<Vec<Box<u64>>> = const { RefCell::new(Vec::new()) });
    fn count(depth: u32) -> Box<u64> {
        let mut total = FREE.with_borrow_mut(Vec::pop).unwrap_or_default();
        *total = 1;
        if depth > 0 {
            let parts: [_; 2] = join(|| count(depth - 1), || count(depth - 1)).into();
            *total += *parts[0] + *parts[1];
            FREE.with_borrow_mut(|free| free.extend(parts));
        }
        total
    }
    assert_eq!(*count(9), 1023);
}

// expect: no-data-race
pub fn slots_by_the_c_librarys_thread() {
    let me = || unsafe { libc::pthread_self() };
    let (ids, p) = (rayon::broadcast(|_| me()), cells(0usize, 64));
    each(100, &|i| unsafe { *p.at(ids.iter().position(|&id| id == me()).unwrap()) += i });
}

// expect: no-data-race
pub fn a_pool_of_one_passes_blocks_between_its_callers() {
    let (serial, last) = (pool(1), cells(None::<Box<usize>>, 1));
    each(40, &|i| {
        let new = Box::new(i);
        black_box(serial.install(|| unsafe { (*last.at(0)).replace(new) }).map(|old| *old));
    });
}

// expect: no-data-race
pub fn a_pool_of_one_runs_a_loop() {
    let p = cell();
    pool(1).install(|| each(40, &|_| unsafe { *p.at(0) += 1 }));
}

// expect: clean
pub fn a_scoped_pool_waits_for_its_detached_tasks() {
    let p = cells(0usize, 6);
    let (base, builder) = (p.at(0).expose_provenance(), ThreadPoolBuilder::new().num_threads(3));
    let fill = move |i: usize| unsafe { *std::ptr::with_exposed_provenance_mut::<usize>(base).add(i) = i };
    builder.build_scoped(|it| it.run(), |pool| (0..6).for_each(|i| pool.spawn(move || fill(i)))).unwrap();
    assert_eq!((0..6).map(|i| unsafe { *p.at(i) }).sum::<usize>(), 15);
}

// expect: no-data-race
pub fn joined_workers_have_run_their_detached_tasks() {
    let (p, mut threads) = (cell(), Vec::new());
    let start = |worker: rayon::ThreadBuilder| Ok(threads.push(std::thread::spawn(|| worker.run())));
    let pool = ThreadPoolBuilder::new().num_threads(2).spawn_handler(start).build().unwrap();
    let address = p.at(0).expose_provenance();
    pool.spawn(move || unsafe { *std::ptr::with_exposed_provenance_mut::<u64>(address) = 1 });
    drop(pool);
    threads.into_iter().for_each(|it| it.join().unwrap());
    assert_eq!(unsafe { *p.at(0) }, 1);
}

// expect: hidden-race
pub fn a_slots_address_is_shared_with_a_loop() {
    thread_local!(static SLOT: Cell<u64> = const { Cell::new(0) });
    rayon::scope(|_| {
        let p = Shared(SLOT.with(Cell::as_ptr));
        each(6, &|_| unsafe { *p.at(0) += 1 }); // <-
    });
}

// expect: hidden-race
pub fn an_item_with_a_state_sends_the_address_of_its_workers_buffer() {
    thread_local!(static TEXT: Shared<u64> = cell());
    let (log, lines) = mpsc::channel::<Shared<u64>>();
    let logger = std::thread::spawn(move || {
        (0..20).for_each(|_| linger());
        lines.iter().map(|line| unsafe { *line.0 }).sum::<u64>() // <-
    });
    let label = |text: &Shared<u64>| (unsafe { *text.0 += 1 }, Shared(text.0)).1; // <-
    (0..100).into_par_iter().for_each_with(log, |log, _| log.send(TEXT.with(label)).unwrap());
    logger.join().unwrap();
}
