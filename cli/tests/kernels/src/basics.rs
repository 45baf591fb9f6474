//! One program for each of the main promises.

use crate::common::*;

// expect: data-race
pub fn join_writes() {
    let mut cell = vec![0u64];
    let p = Shared(cell.as_mut_ptr());
    rayon::join(
        || unsafe { *p.at(0) = 1 }, // <-
        || unsafe { *p.at(0) = 2 }, // <-
    );
    black_box(cell);
}

/// Only items 700 and 701 collide, and rayon nearly always runs them in one chunk.
// expect: data-race
pub fn one_neighbour_pair() {
    let mut out = vec![0usize; 10_000];
    let p = Shared(out.as_mut_ptr());
    (0..10_000usize).into_par_iter().for_each(|i| {
        let slot = if i == 701 { 700 } else { i };
        unsafe { *p.at(slot) = i }; // <-
    });
    black_box(out);
}

// expect: data-race
pub fn stencil_in_place() {
    let mut grid = vec![1.0f64; 512];
    let p = Shared(grid.as_mut_ptr());
    (1..511usize).into_par_iter().for_each(|i| unsafe {
        *p.at(i) = (*p.at(i - 1) + *p.at(i + 1)) / 2.0; // <-
    });
    black_box(grid);
}

// expect: data-race
pub fn copy_overlaps_by_a_byte() {
    let (source, mut out) = (vec![7u8; 4096], vec![0u8; 8192]);
    let (p, len) = (Shared(out.as_mut_ptr()), black_box(4096));
    rayon::join(
        || unsafe { p.at(0).copy_from_nonoverlapping(source.as_ptr(), len) }, // <-
        || unsafe { p.at(4095).write_bytes(9, len) },                         // <-
    );
    black_box(out);
}

// expect: data-race
pub fn scatter_with_duplicate() {
    let mut targets: Vec<usize> = (0..2000).rev().collect();
    targets[13] = targets[17];
    let mut out = vec![0u32; 2000];
    let p = Shared(out.as_mut_ptr());
    targets.par_iter().enumerate().for_each(|(i, &t)| unsafe {
        *p.at(t) = i as u32; // <-
    });
    black_box(out);
}

// expect: data-race
pub fn spawn_against_body() {
    let mut cell = vec![0u32];
    let p = Shared(cell.as_mut_ptr());
    rayon::scope(|s| {
        s.spawn(|_| unsafe { *p.at(0) = 1 }); // <-
        black_box(unsafe { *p.at(0) }); // <-
    });
}

// expect: data-race
pub fn nested_spawn_outlives_parent() {
    let mut cell = vec![0u32];
    let p = Shared(cell.as_mut_ptr());
    rayon::scope(|s| {
        s.spawn(|s| s.spawn(|_| unsafe { *p.at(0) = 1 })); // <-
        s.spawn(|_| unsafe { *p.at(0) = 2 }); // <-
    });
    black_box(cell);
}

// expect: data-race
pub fn captured_stack_slot() {
    let mut total = 0u64;
    let p = Shared(&mut total as *mut u64);
    (0..100u64).into_par_iter().for_each(|i| unsafe {
        *p.at(0) += i; // <-
    });
    black_box(total);
}

// expect: data-race
pub fn two_different_locks() {
    let (a, b, mut cell) = (Mutex::new(()), Mutex::new(()), vec![0u64]);
    let p = Shared(cell.as_mut_ptr());
    let bump = |lock: &Mutex<()>| {
        let _held = lock.lock().unwrap();
        unsafe { *p.at(0) += 1 }; // <-
    };
    rayon::join(|| bump(&a), || bump(&b));
    black_box(cell);
}

// expect: data-race
pub fn race_in_custom_pool() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let mut cell = vec![0u16];
    let p = Shared(cell.as_mut_ptr());
    pool.install(|| {
        (0..8u16).into_par_iter().for_each(|i| unsafe { *p.at(0) = i }); // <-
    });
    black_box(cell);
}

/// When the left side runs first the lock orders the writes; when the right does, nothing does.
// expect: hidden-race
pub fn race_behind_a_lock() {
    let (lock, mut cell) = (Mutex::new(()), vec![0u64]);
    let p = Shared(cell.as_mut_ptr());
    rayon::join(
        || {
            unsafe { *p.at(0) = 1 }; // <-
            drop(lock.lock());
        },
        || {
            drop(lock.lock());
            unsafe { *p.at(0) = 2 }; // <-
        },
    );
    black_box(cell);
}

// expect: order-dependence
pub fn push_order() {
    let found = Mutex::new(Vec::new());
    (0..100).into_par_iter().for_each(|i| {
        found.lock().unwrap().push(i); // <-
    });
    println!("{:?}", found.into_inner().unwrap());
}

// expect: order-dependence
pub fn load_then_store() {
    let hits = AtomicU64::new(0);
    (0..100).into_par_iter().for_each(|_| {
        hits.store(hits.load(SeqCst) + 1, SeqCst); // <-
    });
    black_box(hits);
}

// expect: order-dependence
pub fn last_store_wins() {
    let winner = AtomicUsize::new(0);
    (0..100usize).into_par_iter().filter(|i| i % 40 == 7).for_each(|i| {
        winner.store(i, Relaxed); // <-
    });
    println!("{}", winner.into_inner());
}

// expect: order-dependence
pub fn float_sum_under_lock() {
    let sum = parking_lot::Mutex::new(0.0f32);
    (1..500).into_par_iter().for_each(|i| {
        *sum.lock() += 1.0 / i as f32; // <-
    });
    println!("{}", sum.into_inner());
}

// expect: clean
pub fn adjacent_bytes() {
    let mut bytes = vec![0u8; 1001];
    bytes.par_iter_mut().enumerate().for_each(|(i, b)| *b = i as u8);
    bytes.par_chunks_mut(3).for_each(|chunk| chunk.reverse());
    black_box(bytes);
}

// expect: clean
pub fn phases_in_series() {
    let (mut old, mut new) = (vec![1.0f64; 300], vec![0.0f64; 300]);
    for _ in 0..20 {
        new.par_iter_mut().enumerate().for_each(|(i, x)| *x = old[i] + old[(i + 1) % 300]);
        std::mem::swap(&mut old, &mut new);
    }
    black_box(old);
}

// expect: clean
pub fn stack_reuse() {
    fn walk(depth: u32) -> u64 {
        let mut scratch = [depth as u64; 16];
        black_box(&mut scratch);
        if depth == 0 {
            return scratch[3];
        }
        let (left, right) = scratch.split_at_mut(8);
        rayon::join(|| left[0] = walk(depth - 1), || right[0] = walk(depth - 1));
        scratch[0] + scratch[8] + 1
    }
    assert_eq!(walk(10), 1023);
}

// expect: clean
pub fn heap_reuse() {
    let total: usize = (0..2000usize)
        .into_par_iter()
        .map(|i| {
            let mut grown = Vec::new();
            (0..i % 50).for_each(|k| grown.push(format!("item {k}")));
            black_box(grown).len()
        })
        .sum();
    assert_eq!(total, 49_000);
}

// expect: clean
pub fn thread_local_scratch() {
    thread_local!(static SCRATCH: std::cell::Cell<[u64; 4]> = const { std::cell::Cell::new([0; 4]) });
    (0..500u64).into_par_iter().for_each(|i| {
        SCRATCH.set([i; 4]);
        let map: std::collections::HashMap<_, _> = [(i, SCRATCH.get())].into();
        black_box(map);
    });
}

// expect: clean
pub fn counter_and_arc() {
    let (count, highest) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let table = Arc::new(vec![1usize; 64]);
    let handles: Vec<_> = (0..200).map(|_| table.clone()).collect();
    drop(table);
    handles.into_par_iter().enumerate().for_each(|(i, table)| {
        count.fetch_add(table[i % 64], Relaxed);
        highest.fetch_max(i, Relaxed);
    });
    assert_eq!((count.into_inner(), highest.into_inner()), (200, 199));
}

// expect: clean
pub fn lazy_table() {
    static SQUARES: LazyLock<Vec<u64>> = LazyLock::new(|| (0..256).map(|i| i * i).collect());
    let sum: u64 = (0..256usize).into_par_iter().map(|i| SQUARES[i]).sum();
    assert_eq!(sum, 5_559_680);
}

// expect: clean
pub fn rayon_sort_and_collect() {
    let mut keys: Vec<u64> = (0..30_000u64).into_par_iter().map(|i| i * 7919 % 10_007).collect();
    let mut stable = keys.clone();
    keys.par_sort_unstable();
    stable.par_sort();
    assert_eq!(keys, stable);
    let odd: Vec<_> = keys.par_iter().filter(|k| *k % 2 == 1).collect();
    black_box(odd);
}

// expect: clean
pub fn printing() {
    (0..20).into_par_iter().for_each(|i| println!("item {i}"));
}

// expect: clean
pub fn caught_panic() {
    let mut halves = vec![0u32; 2];
    let (left, right) = halves.split_at_mut(1);
    let run = std::panic::AssertUnwindSafe(|| rayon::join(|| left[0] = 1, || panic!("{}", right[0])));
    assert!(std::panic::catch_unwind(run).is_err());
    halves.par_iter_mut().for_each(|h| *h += 1);
    assert_eq!(halves, [2, 1]);
}

// expect: no-data-race
pub fn channel_handoff() {
    let (sender, receiver) = mpsc::channel();
    (0..300u64).into_par_iter().for_each_with(sender, |s, i| s.send(vec![i; 3]).unwrap());
    assert_eq!(receiver.iter().map(|v| v[2]).sum::<u64>(), 44_850);
}

// expect: no-data-race
pub fn contended_locks() {
    let (plain, shared) = (Mutex::new(vec![0u64; 8]), RwLock::new(vec![0u64; 8]));
    (0..20_000usize).into_par_iter().for_each(|i| {
        plain.lock().unwrap().iter_mut().for_each(|x| *x += 1);
        if i % 3 == 0 {
            shared.write().unwrap()[i % 8] += 1;
        }
        black_box(shared.read().unwrap()[0]);
    });
    assert_eq!(plain.into_inner().unwrap()[0], 20_000);
}

// expect: no-data-race
pub fn bridge_and_find() {
    assert_eq!((0..1000u64).par_bridge().sum::<u64>(), 499_500);
    assert_eq!((0..1000u64).into_par_iter().find_first(|i| i % 400 == 399), Some(399));
}

/// The spawned tasks outlive the joins inside the loop: this is not series-parallel.
// expect: no-data-race
pub fn spawn_escapes_a_join() {
    let mut rows = vec![vec![0u32; 4]; 16];
    rayon::scope(|s| {
        rows.par_iter_mut().for_each(|row| {
            row[0] = 1;
            s.spawn(move |_| row[1] = row[0] + 1);
        });
    });
    assert!(rows.iter().all(|row| row[1] == 2));
}

// expect: no-data-race
pub fn std_threads_beside() {
    let mut data = vec![1u64; 400];
    std::thread::scope(|s| {
        for half in data.chunks_mut(200) {
            s.spawn(|| half.par_iter_mut().for_each(|x| *x += 1));
        }
    });
    assert_eq!(data.par_iter().sum::<u64>(), 800);
}
