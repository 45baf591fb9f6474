//! Loops long enough for many items to share a chunk: with its runs, and with its folder.

use std::collections::{BinaryHeap, HashMap};

use crate::common::*;

const LONG: usize = 20_000;

fn items() -> rayon::range::Iter<usize> {
    (0..LONG).into_par_iter()
}

/// Its own cell for each item but one, which has its neighbour's.
fn slot(i: usize) -> usize {
    if i == 7001 { 7000 } else { i }
}

// expect: data-race
pub fn one_pair_in_a_sweep() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe { *p.at(slot(i)) = 1 }); // <-
}

// expect: data-race
pub fn one_read_of_the_next_cell() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe { *p.at(i) = *p.at(i + usize::from(i == 7001)) + 1 }); // <-
}

// expect: data-race
pub fn sweeps_one_cell_apart() {
    let p = cells(0u64, 2 * LONG);
    items().with_max_len(LONG).for_each(|i| unsafe { *p.at(i) = if i % 64 == 5 { *p.at(i - 1) } else { 0 } }); // <-
}

// expect: data-race
pub fn one_write_under_a_shared_read() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe {
        let shared = *p.at(LONG + i / 4); // <-
        *p.at(if i == 7001 { LONG + i / 4 } else { i }) = shared + 1; // <-
    });
}

// expect: data-race
pub fn one_plain_read_among_counts() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe {
        AtomicU64::from_ptr(p.at(i)).fetch_add(1, Relaxed); // <-
        black_box((i == 7001).then(|| *p.at(7000))); // <-
    });
}

// expect: clean
pub fn updates_in_place_with_holes() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe { if *p.at(i) + i as u64 % 3 == 0 { *p.at(i) = 1 } });
}

// expect: clean
pub fn strided_and_backwards() {
    let p = cells(0u64, 2 * LONG);
    items().for_each(|i| unsafe { (*p.at(2 * i), *p.at(2 * (LONG - i) - 1)) = (1, 2) });
}

// expect: data-race
pub fn one_pair_in_a_fold() {
    let p = cells(0u64, 2 * LONG);
    let step = |mut seen: Vec<usize>, i| (seen.push(i), unsafe { *p.at(slot(i)) += 1 }, seen).2; // <-
    black_box(items().fold(Vec::new, step).count());
}

// expect: data-race
pub fn one_pair_in_an_unindexed_fold() {
    let p = cells(0u64, 2 * LONG);
    let step = |sum, (i, _)| (unsafe { *p.at(slot(i)) += 1 }, sum + 1).1; // <-
    black_box("a".repeat(LONG).par_char_indices().fold(|| 0, step).count());
}

// expect: data-race
pub fn one_pair_on_a_bridge() {
    let p = cells(0u64, 2 * LONG);
    (0..LONG).par_bridge().for_each(|i| unsafe { *p.at(slot(i)) += 1 }); // <-
}

// expect: data-race
pub fn one_pair_in_a_table_that_the_loop_makes() {
    let table = OnceLock::new();
    items().for_each_init(String::new, |_, i| unsafe { *table.get_or_init(|| cells(0u64, LONG)).at(slot(i)) += 1 }); // <-
}

// expect: hidden-race
pub fn one_pair_through_the_state() {
    let p = cells(0u64, 400);
    (0..400).into_par_iter().for_each_init(|| Shared(p.at(0)), |p, i| unsafe { *p.at(if i == 71 { 70 } else { i }) += 1 }); // <-
}

// expect: data-race
pub fn an_inner_loop_races_on_the_scratch() {
    (0..100).into_par_iter().for_each_init(|| vec![0u64; 4], |scratch, _| {
        let p = Shared(scratch.as_mut_ptr());
        each(2, &|_| unsafe { *p.at(0) += 1 }); // <-
    });
}

// expect: clean
pub fn an_inner_loop_fills_the_scratch() {
    (0..100).into_par_iter().for_each_init(|| vec![0; 40], |scratch, i| scratch.par_iter_mut().for_each(|it| *it += i));
}

// expect: clean
pub fn few_maps_are_folded() {
    let count = |mut map: HashMap<usize, usize>, i| (*map.entry(i % 97).or_default() += 1, map).1;
    assert!(items().fold(HashMap::new, count).count() < LONG / 8);
}

// expect: clean
pub fn each_chunk_gets_a_copy() {
    items().for_each_with(vec![0; 8], |scratch, i| scratch[i % 8] += i);
    "a b ".repeat(500).par_split(' ').for_each_with(String::from("x"), |line, word| line.push_str(word));
}

// expect: clean
pub fn the_largest_of_changed_rows() {
    let mut rows = vec![vec![1u8; 3]; 2000];
    black_box(rows.par_iter_mut().map(|row| (row.push(2), &*row).1).max());
    black_box(rows.into_par_iter().reduce_with(|mut all, row| (all.extend(row), all).1));
}

// expect: no-data-race
pub fn a_fold_keeps_the_best_few() {
    let keep = |mut best: BinaryHeap<String>, word| (best.push(word), (best.len() > 3).then(|| best.pop()), best).2;
    black_box((0..2000).map(|i| (i * 7919 % 2003).to_string()).collect::<Vec<_>>().into_par_iter().fold(BinaryHeap::new, keep).count());
}

// expect: no-data-race
pub fn full_batches_are_sent_on() {
    let (sender, receiver) = mpsc::channel::<Vec<usize>>();
    let sum = std::thread::spawn(move || receiver.iter().map(|batch| batch.iter().sum::<usize>()).sum::<usize>());
    (0..2000).into_par_iter().for_each_init(Vec::new, |batch, i| {
        batch.push(i);
        (batch.len() == 10).then(|| sender.send(std::mem::take(batch)));
    });
    drop(sender);
    black_box(sum.join().unwrap());
}

// expect: clean
pub fn a_bridge_draws_from_a_reader() {
    use std::io::BufRead;
    let text = "a few words\n".repeat(500);
    let lines = std::io::BufReader::with_capacity(64, text.as_bytes()).lines();
    assert_eq!(lines.par_bridge().map(|line| line.unwrap().len()).sum::<usize>(), 5500);
}

// expect: clean
pub fn all_raise_one_flag() {
    let flag = AtomicBool::new(false);
    each(500, &|_| flag.store(true, Relaxed));
}

// expect: order-dependence
pub fn one_lowers_the_flag() {
    let flag = AtomicBool::new(false);
    each(500, &|i| flag.store(i != 300, Relaxed)); // <-
}

// expect: order-dependence
pub fn one_clears_a_bit_that_another_sets() {
    let word = AtomicU64::new(0);
    each(40, &|i| _ = if i == 39 { word.fetch_and(!(1 << 20), Relaxed) } else { word.fetch_or(1 << i, Relaxed) }); // <-
}

// expect: order-dependence
pub fn a_ticket_picks_the_slot() {
    let (p, next) = (cells(0, 50), AtomicUsize::new(0));
    each(50, &|i| unsafe { *p.at(next.fetch_add(1, Relaxed)) = i }); // <-
}

// expect: clean
pub fn a_bridge_draws_from_a_rendezvous() {
    let (sender, receiver) = mpsc::sync_channel(0);
    let feeder = std::thread::spawn(move || (0..50).for_each(|i| sender.send(vec![i; 3]).unwrap()));
    assert_eq!(receiver.into_iter().par_bridge().map(|row| row.len()).sum::<usize>(), 150);
    feeder.join().unwrap();
}

// expect: data-race
pub fn an_item_writes_what_a_later_draw_reads() {
    let p = cells(0u64, 40);
    let numbers = unsafe { std::slice::from_raw_parts(p.at(0), 40) }.iter().copied().enumerate();
    numbers.par_bridge().for_each(|(i, number)| unsafe { *p.at(if i == 7 { 30 } else { i }) = number + 1 }); // <-
}

// expect: data-race
pub fn one_pair_in_a_range_of_unknown_length() {
    let p = cells(0u64, LONG);
    (0..LONG as u128).into_par_iter().filter(|_| true).for_each(|i| unsafe { *p.at(slot(i as usize)) = 1 }); // <-
}

// expect: clean
pub fn each_item_has_an_atomic_in_its_own_frame() {
    items().for_each(|i| {
        let local = AtomicUsize::new(0);
        black_box(&local).store(i, Relaxed);
        black_box(black_box(&local).load(Relaxed));
    });
}

// expect: data-race
pub fn one_pair_in_a_scatter() {
    let p = cells(0u32, 1 << 15);
    items().for_each(|i| unsafe { *p.at(slot(i).reverse_bits() >> 49) = 1 }); // <-
}

// expect: data-race
pub fn one_write_into_a_stencil() {
    let (old, new) = (cells(0u8, LONG + 2), cells(0u8, LONG));
    items().for_each(|i| unsafe {
        let sum = (0..black_box(3)).rev().fold(0u8, |sum, near| sum.wrapping_add(*old.at(i + near))); // <-
        *if i == 7001 { old.at(7000) } else { new.at(i) } = sum; // <-
    });
}

// expect: clean
pub fn each_item_frees_what_it_has_allocated() {
    let sum: usize = items().map(|i| black_box(format!("{i} {}", black_box(vec![i; 1 + i % 9])[0])).len()).sum();
    black_box(sum);
}

// expect: data-race
pub fn a_block_is_freed_after_a_relaxed_store_has_passed_it_on() {
    let shared = AtomicPtr::new(std::ptr::null_mut::<[u64; 64]>());
    together(2, &|worker| unsafe {
        if worker == 0 {
            let block = Box::into_raw(Box::<[u64; 64]>::new_uninit()); // <-
            shared.store(block.cast(), Relaxed);
            until(|| shared.load(Relaxed).is_null());
            drop(Box::from_raw(block)); // <-
        } else {
            until(|| !shared.load(Relaxed).is_null());
            (*shared.load(Relaxed))[9] = 1; // <-
            black_box(Mutex::new(()).lock().is_ok());
            shared.store(std::ptr::null_mut(), Relaxed);
        }
    });
}

/// Enough scattered accesses for a strand to count as long.
fn churn(p: &Shared<u32>, writes: bool) {
    for step in 0..5000usize {
        let at = p.at(step * step % 997);
        unsafe { if writes { at.write_volatile(1) } else { _ = at.read_volatile() } }
    }
}

// expect: data-race
pub fn a_long_strand_writes_what_it_has_only_read() {
    let p = cells(0u32, 1000);
    join(
        || unsafe { (churn(&p, false), *p.at(4) = black_box(2)) }, // <-
        || unsafe { black_box(*p.at(4)) },                         // <-
    );
}

// expect: data-race
pub fn the_item_after_a_long_one_writes_the_same() {
    let p = cells(0u32, 1000);
    let write = |at: usize| unsafe { p.at(at).write_volatile(1) }; // <-
    items().for_each(|i| match i {
        7000 => (0..5000usize).for_each(|step| write(step * step % 997)),
        7001 => write(4),
        _ => {}
    });
}

// expect: data-race
pub fn one_unlocked_write_late_among_locked_ones() {
    let (p, lock) = (cell(), Mutex::new(()));
    items().for_each(|i| unsafe {
        let _guard = (i != LONG - 9).then(|| lock.lock());
        *p.at(0) += 1; // <-
    });
}

// expect: hidden-race
pub fn one_item_goes_on_after_it_has_unlocked() {
    let (p, lock) = (cell(), Mutex::new(()));
    items().for_each(|i| unsafe {
        let guard = lock.lock();
        *p.at(0) += 1; // <-
        drop(guard);
        black_box((i == 7001).then(|| *p.at(0))); // <-
    });
}

// expect: clean
pub fn an_item_uses_what_an_earlier_draw_has_made() {
    let mut lines = (0..LONG).map(|i| i.to_string()).peekable();
    let ahead = std::iter::from_fn(move || lines.next().inspect(|_| _ = lines.peek()));
    black_box(ahead.par_bridge().map(|mut line| (line.push('!'), line.len()).1).sum::<usize>());
}

// expect: data-race
pub fn inner_items_race_on_the_outer_accumulator() {
    let add = |mut counts: Vec<u64>, i: usize| {
        counts[i % 4] += 1;
        let p = Shared(counts.as_mut_ptr());
        if i == 7001 {
            (0..LONG).into_par_iter().for_each(|k| match k {
                7001 | 7002 => unsafe { *p.at(0) = k as u64 }, // <-
                _ => {}
            });
        }
        counts
    };
    black_box(items().fold(|| vec![0; 4], add).count());
}

// expect: data-race
pub fn two_lines_of_a_text() {
    let (text, p) = ((0..LONG).map(|i| format!("{}\n", slot(i))).collect::<String>(), cells(0u8, LONG));
    text.par_lines().for_each(|line| unsafe { *p.at(line.parse().unwrap()) = 1 }); // <-
}

// expect: data-race
pub fn two_characters_of_a_text() {
    let (text, p) = ("é".repeat(LONG), cells(0u8, LONG));
    text.par_char_indices().for_each(|(at, _)| unsafe { *p.at(slot(at / 2)) = 1 }); // <-
}

// expect: clean
pub fn words_of_a_text_with_cells_of_their_own() {
    let (text, p) = ((0..LONG).map(|i| format!("{i} ")).collect::<String>(), cells(0u8, LONG));
    text.par_split_whitespace().for_each(|word| unsafe { *p.at(word.parse().unwrap()) = 1 });
    assert_eq!(text.par_split(' ').map(str::len).sum::<usize>(), text.len() - LONG);
}

/// Enough reads of `table` for the redundancy filter to know them.
fn scatter(table: &Shared<u32>, i: usize) -> u32 {
    (0..20).fold(0, |sum, k| sum ^ unsafe { *table.at((i * 31 + k * k * 7) % 1000 * 2) })
}

// expect: data-race
pub fn a_table_that_an_earlier_loop_has_read() {
    let (table, p) = (cells(0u32, 2000), cells(0u32, 2000));
    let read = |i: usize| black_box(scatter(&table, i) ^ unsafe { *p.at(i * 7 % 1000 * 2) }); // <-
    let phases = || {
        each(LONG, &|i| _ = read(i));
        join(|| each(LONG, &|i| _ = read(i)), || unsafe { *p.at(14) = 1 }); // <-
    };
    join(phases, || ());
}

// expect: data-race
pub fn a_free_of_what_earlier_items_have_read() {
    let (table, p) = (cells(0u32, 2000), Shared(Box::into_raw(Box::new([0u32; 64]))));
    items().for_each(|i| unsafe {
        black_box(scatter(&table, i));
        match i {
            6990 => _ = black_box((*p.at(0))[40]), // <-
            7001 => drop(Box::from_raw(p.at(0))),  // <-
            _ => {}
        }
    });
}

// expect: data-race
pub fn a_write_just_after_the_lock_of_a_long_loop() {
    let (lock, p) = (Mutex::new(()), cell());
    let item = |i: usize| unsafe {
        let guard = lock.lock().unwrap();
        *p.at(0) += 1; // <-
        drop(guard);
        if i == LONG - 40 {
            *p.at(0) = 0; // <-
        }
    };
    one_busy_worker().install(|| items().for_each(item));
}

// expect: order-dependence
pub fn a_rare_line_under_the_lock_of_a_long_loop() {
    let (lock, p) = (RwLock::new(()), cell());
    items().for_each(|i| unsafe {
        black_box((lock.read().unwrap(), *p.at(0))).1; // <-
        if i == 17_001 {
            let _guard = lock.write().unwrap();
            *p.at(0) = 1; // <-
        }
    });
}

// expect: data-race
pub fn a_counter_that_one_item_also_reads_plainly() {
    let p = cells(0u32, 2000);
    items().for_each(|i| unsafe {
        AtomicU32::from_ptr(p.at(i * 7 % 1000 * 2)).fetch_add(1, Relaxed); // <-
        if i == 200 {
            black_box(*p.at(i * 7 % 1000 * 2)); // <-
        }
    });
}

// expect: data-race
pub fn one_reduction_writes_what_later_items_read() {
    let (table, p) = (cells(0u32, 2000), cell());
    let read = |i: usize| {
        black_box(scatter(&table, i) as u64 + unsafe { *p.at(0) }); // <-
        [i, i + 1]
    };
    let unite = |a: [usize; 2], b: [usize; 2]| {
        // This follows the first half of the items, and is parallel with the rest.
        if (a[0], b[1]) == (0, LONG / 2) && b[1] - b[0] > 1 {
            unsafe { *p.at(0) = 1 }; // <-
        }
        if a[0] == a[1] { b } else { [a[0], b[1]] }
    };
    black_box(items().map(read).reduce(|| [0, 0], unite));
}

// expect: data-race
pub fn only_the_first_readers_and_the_writer_know_their_worker() {
    let (table, p) = (cells(0u32, 2000), cell());
    let item = |i: usize| unsafe {
        black_box((i < 100 || i == 7001).then(rayon::current_thread_index));
        black_box(scatter(&table, i));
        match i {
            7001 => *p.at(0) = 1,                       // <-
            ..100 | 15_000.. => _ = black_box(*p.at(0)), // <-
            _ => {}
        }
    };
    one_busy_worker().install(|| items().for_each(item));
}

// expect: data-race
pub fn a_write_just_before_another_items_lock() {
    let (lock, p) = (Mutex::new(()), cell());
    let item = |i: usize| unsafe {
        if i == 7000 {
            return *p.at(0) = 1; // <-
        }
        let _guard = lock.lock().unwrap();
        if i == 7002 {
            black_box(*p.at(0)); // <-
        }
    };
    items().for_each(item);
}

// expect: order-dependence
pub fn a_write_just_before_its_own_items_lock() {
    let (lock, p) = (Mutex::new(()), cell());
    let item = |i: usize| unsafe {
        if i == 7000 {
            *p.at(0) = 1; // <-
        }
        let _guard = lock.lock().unwrap();
        if i == 7002 {
            black_box(*p.at(0)); // <-
        }
    };
    one_busy_worker().install(|| items().for_each(item));
}
