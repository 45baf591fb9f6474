//! Parallel iterators split down to single items, and their own workings are no finding.

use crate::common::*;
use std::collections::{BTreeSet, HashMap, LinkedList, VecDeque};

// expect: data-race
pub fn nested_loops_transposed() {
    let p = cells(0usize, 64);
    each(8, &|row| each(8, &|column| unsafe { *p.at(row * 8 + column) = *p.at(column * 8 + row) + 1 })); // <-
}

// expect: data-race
pub fn neighbours_in_a_range_of_u64() {
    let p = cells(0u64, 1000);
    (0..1000u64).into_par_iter().for_each(|i| unsafe { *p.at((i - u64::from(i == 601)) as usize) = i }); // <-
}

// expect: data-race
pub fn neighbours_in_a_range_of_chars() {
    let p = cells('a', 128);
    ('a'..='z').into_par_iter().for_each(|c| unsafe { *p.at(c.max('b') as usize) = c }); // <-
}

// expect: data-race
pub fn neighbours_in_a_string() {
    let p = cells(0u8, 128);
    "abcdefghijkllmnopqrstuvwxyz".par_chars().for_each(|c| unsafe { *p.at(c as usize) += 1 }); // <-
}

// expect: data-race
pub fn neighbouring_words() {
    let p = cells(0u8, 16);
    "a bb ccc ddd eeeee ffffff".par_split(' ').for_each(|word| unsafe { *p.at(word.len()) += 1 }); // <-
}

// expect: data-race
pub fn neighbours_in_a_split() {
    let halve = |(from, to): (usize, usize)| match to - from {
        1 => ((from, to), None),
        len => ((from, from + len / 2), Some((from + len / 2, to))),
    };
    let p = cells(0u8, 256);
    rayon::iter::split((0, 256), halve).for_each(|(from, _)| unsafe { *p.at(from.max(1)) += 1 }); // <-
}

// expect: data-race
pub fn entries_of_a_hash_map() {
    let (map, p) = ((0..200usize).map(|i| (i, i.max(1))).collect::<HashMap<_, _>>(), cells(0usize, 200));
    map.par_iter().for_each(|(&key, &slot)| unsafe { *p.at(slot) = key }); // <-
}

// expect: data-race
pub fn neighbours_under_flat_map() {
    let p = cells(0usize, 100);
    let items = (0..10usize).into_par_iter().flat_map(|i| 10 * i..10 * i + 10);
    items.for_each(|i| unsafe { *p.at(i.min(98)) = i }); // <-
}

// expect: data-race
pub fn neighbours_under_collect() {
    let p = cells(0usize, 300);
    black_box((0..300usize).into_par_iter().map(|i| unsafe { *p.at(i.max(1)) = i }).collect::<Vec<_>>()); // <-
}

// expect: data-race
pub fn items_of_a_bridge() {
    let p = cells(0usize, 100);
    (0..100usize).par_bridge().for_each(|i| unsafe { *p.at(i.max(1)) = i }); // <-
}

// expect: data-race
pub fn repeated_items() {
    let p = cell();
    rayon::iter::repeat(1).take(9).for_each(|step| unsafe { *p.at(0) += step }); // <-
}

// expect: data-race
pub fn chunks_overrun_by_one() {
    let mut data = vec![0u32; 101];
    data[..100].par_chunks_mut(10).for_each(|chunk| {
        (0..11).for_each(|i| unsafe { *black_box(chunk.as_mut_ptr()).add(i) = 1 }); // <-
    });
}

// expect: data-race
pub fn across_a_minimum_length() {
    let p = cells(0usize, 64);
    (0..64usize).into_par_iter().with_min_len(16).for_each(|i| unsafe { *p.at(i % 48) = i }); // <-
}

// expect: clean
pub fn within_a_minimum_length() {
    let p = cell();
    (0..64).into_par_iter().with_min_len(64).for_each(|_| unsafe { *p.at(0) += 1 });
}

// expect: data-race
pub fn init_hands_out_one_buffer() {
    let p = cell();
    (0..50u64).into_par_iter().for_each_init(|| p.at(0), |to, i| unsafe { **to = i }); // <-
}

// expect: data-race
pub fn reduction_has_a_side_effect() {
    let p = cell();
    (0..16u64).into_par_iter().reduce(|| 0, |a, b| unsafe { (*p.at(0) += 1, a + b).1 }); // <-
}

// expect: data-race
pub fn comparison_counts_its_calls() {
    let (p, mut keys) = (cell(), (0..5000u32).map(|i| i * 7919 % 5003).collect::<Vec<_>>());
    keys.par_sort_unstable_by(|a, b| unsafe { (*p.at(0) += 1, a.cmp(b)).1 }); // <-
}

// expect: data-race
pub fn drop_of_items_races() {
    struct Counted<'a>(&'a Shared<u64>);
    impl Drop for Counted<'_> {
        fn drop(&mut self) {
            unsafe { *self.0.at(0) += 1 }; // <-
        }
    }
    let p = cell();
    vec![Counted(&p), Counted(&p)].into_par_iter().for_each(drop);
}

// expect: clean
pub fn state_for_each_split() {
    let fill = |buffer: &mut Vec<usize>, i| (buffer.push(i), buffer.len()).1;
    assert!((0..200usize).into_par_iter().map_with(Vec::new(), fill).all(|len| len > 0));
    (0..200usize).into_par_iter().for_each_init(Vec::new, |buffer, i| _ = fill(buffer, i));
}

// expect: clean
pub fn fold_and_reduce() {
    let count = |mut bins: Vec<u32>, i: usize| (bins[i % 7] += 1, bins).1;
    let merge = |a: Vec<u32>, b: Vec<u32>| a.iter().zip(b).map(|(a, b)| a + b).collect();
    assert_eq!(
        (0..700usize).into_par_iter().fold(|| vec![0; 7], count).reduce_with(merge).unwrap(),
        [100; 7]
    );
}

// expect: clean
pub fn early_exits() {
    let items = || (0..300usize).into_par_iter();
    assert_eq!(items().try_for_each(|i| if i == 150 { Err(i) } else { Ok(()) }), Err(150));
    assert_eq!(items().map(Some).try_reduce(|| 0, |a, b| Some(a + b).filter(|&sum| sum < 999)), None);
    assert_eq!(items().find_any(|&i| i == 200), Some(200));
    assert_eq!(items().position_last(|i| i % 100 == 0), Some(200));
    assert!(items().map(|i| (i < 250).then_some(i)).while_some().count() <= 250);
}

// expect: clean
pub fn collect_stops_at_an_error() {
    let check = |i: usize| if i % 100 == 99 { Err(i.to_string()) } else { Ok(i) };
    assert!((0..300usize).into_par_iter().map(check).collect::<Result<Vec<_>, _>>().is_err());
}

// expect: no-data-race
pub fn endless_repeat() {
    assert_eq!(rayon::iter::repeat(1usize).take_any(100).sum::<usize>(), 100);
}

// expect: clean
pub fn search_in_a_huge_range() {
    assert_eq!((0..u64::MAX).into_par_iter().find_first(|&i| i == 1000), Some(1000));
}

// expect: clean
pub fn bridge_over_an_owning_iterator() {
    let lines = (0..200).map(|i| format!("line {i}"));
    assert_eq!(lines.par_bridge().map(|mut line| (line.push('!'), line).1).count(), 200);
}

// expect: clean
pub fn collect_into_collections() {
    let items = || (0..100usize).into_par_iter();
    assert_eq!(items().collect::<BTreeSet<_>>().len(), items().collect::<LinkedList<_>>().len());
    let (even, odd): (Vec<_>, VecDeque<_>) = items().partition(|i| i % 2 == 0);
    let (numbers, text): (Vec<_>, String) = items().map(|i| (i, 'x')).unzip();
    assert_eq!((even.len() + odd.len(), numbers.len(), text.len()), (100, 100, 100));
}

// expect: clean
pub fn drain_zip_and_windows() {
    let mut names: Vec<_> = (0..100).map(|i| i.to_string()).collect();
    let mut lengths = vec![0; 60];
    names.par_drain(20..80).zip(&mut lengths).for_each(|(name, len)| *len = name.len());
    assert_eq!(lengths.par_windows(3).filter(|window| window[0] == window[2]).count(), 58);
}
// expect: clean
pub fn owned_items_dropped_after_a_panic() {
    let items = || (0..100).map(|i| i.to_string()).collect::<Vec<_>>();
    let change = |mut text: String| (assert!(text != "60"), text.push('!'), text).2;
    let fails =
        |run: &(dyn Fn() + std::panic::RefUnwindSafe)| assert!(std::panic::catch_unwind(run).is_err());
    fails(&|| _ = items().into_par_iter().map(change).reduce(String::new, |a, b| a + &b));
    fails(&|| _ = items().into_iter().par_bridge().map(change).collect::<Vec<_>>());
    fails(&|| _ = (0..100u64).into_par_iter().map(|i| change(i.to_string())).collect::<Vec<_>>());
}

// expect: clean
pub fn bridge_lends_disjoint_chunks() {
    let mut data = vec![0u8; 3000];
    data.chunks_mut(3).par_bridge().for_each(|chunk| chunk.fill(1));
    assert!(data.iter().all(|&byte| byte == 1));
}

// expect: no-data-race
pub fn bridge_waits_for_its_own_results() {
    let (sender, receiver) = mpsc::channel();
    sender.send(20).unwrap();
    let again = |left: u32| sender.send(left - 1).unwrap();
    pool(2).install(|| receiver.into_iter().take_while(|&left| left > 0).fuse().par_bridge().for_each(again));
}

// expect: no-data-race
pub fn bridge_waits_for_its_own_results_on_one_worker() {
    let (sender, receiver) = mpsc::channel();
    sender.send(20).unwrap();
    let again = |left: u32| sender.send(left - 1).unwrap();
    pool(1).install(|| receiver.into_iter().take_while(|&left| left > 0).fuse().par_bridge().for_each(again));
}

// expect: no-data-race
pub fn first_match_in_an_enormous_range() {
    assert_eq!((0..1u128 << 100).into_par_iter().find_first(|&i| i == 3), Some(3));
}

// expect: no-data-race
pub fn last_match_in_a_huge_range() {
    assert_eq!(pool(2).install(|| (0..u64::MAX).into_par_iter().find_last(|_| true)), Some(u64::MAX - 1));
}

// expect: no-data-race
pub fn searches_deeper_than_rayon_has_positions() {
    let huge = || (0..1u64 << 30).into_par_iter().flat_map(|_| 0..1u64 << 30).flat_map(|_| 0..1u64 << 30);
    assert_eq!(huge().find_first(|_| true), Some(0));
    assert_eq!((0..1u128 << 90).into_par_iter().find_first(|&i| i == 1000), Some(1000));
}

/// A value that is not `Sync`, and writes to the heap when it is cloned.
fn borrowed_to_clone() -> Box<std::cell::RefCell<u64>> {
    Box::default()
}

// expect: clean
pub fn the_last_repeated_item_takes_the_original() {
    rayon::iter::repeat_n(vec![0u64; 4], 500).for_each(|mut own| black_box(&mut own)[0] += 1);
    black_box(rayon::iter::repeat(borrowed_to_clone()).take(500).collect::<Vec<_>>());
}

// expect: clean
pub fn adaptors_clone_their_value_for_each_item() {
    let items = || (0..500).into_par_iter().map(|_| borrowed_to_clone());
    items().intersperse(borrowed_to_clone()).for_each(drop);
    items().intersperse(borrowed_to_clone()).chunks(3).for_each(drop);
    black_box(items().filter(|_| true).intersperse(borrowed_to_clone()).collect::<Vec<_>>());
    items().fold_chunks_with(3, borrowed_to_clone(), |_, item| item).for_each(drop);
}

// expect: clean
pub fn states_below_other_adaptors() {
    let numbers = || (0..500u32).into_par_iter().map(u64::from);
    let note = |all: &mut Vec<u64>, n| (all[0] += n, n).1;
    numbers().map_with(vec![0], note).chunks(3).for_each(drop);
    let sums = numbers().try_fold(|| 0, |sum: u64, n| sum.checked_add(n));
    sums.for_each_with(vec![0], |all, sum| all[0] += sum.unwrap());
}

// expect: data-race
pub fn repeated_items_race() {
    let p = cell();
    rayon::iter::repeat_n(7, 500).enumerate().filter(|it| it.0 / 2 == 20).for_each(|(_, n)| unsafe { *p.at(0) = n }); // <-
}
