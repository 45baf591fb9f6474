//! A tiny program that proves a release of rayon. Each way of splitting has one race between neighbouring items,
//! which is known by its size, beside loops that have none.

use std::hint::black_box;

use rayon::prelude::*;

static mut BYTES: [[u8; 8]; 8] = [[0; 8]; 8];

/// Items 40 and 41 write the same `SIZE` bytes.
fn item<const SIZE: usize>(number: usize) {
    if number / 2 == 20 {
        // SAFETY: the probe has one worker, so the race that is reported never happens.
        unsafe { black_box(&raw mut BYTES[SIZE]).cast::<[u8; SIZE]>().write(black_box([1; SIZE])) };
    }
}

/// Runs each loop once.
pub fn main() {
    (0..100).into_par_iter().for_each(item::<3>);
    (0..100u64).into_par_iter().for_each(|number| item::<5>(number as usize));
    (0..100).par_bridge().for_each(item::<6>);
    "a".repeat(100).par_char_indices().for_each(|(number, _)| item::<7>(number));

    let mut odd: Vec<u32> = (0..3000u32).into_par_iter().filter(|number| number % 2 == 1).collect();
    odd.par_iter_mut().for_each(|number| *number = *number * 7 % 1001);
    odd.par_sort();
    assert_eq!(odd.par_iter().fold(|| 0, |count, _| count + 1).sum::<usize>(), 1500);
}
