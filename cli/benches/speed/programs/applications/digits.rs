//! Big integers: digits of e by binary splitting, and a search for probable primes.

use crate::util::{chain, digest, Rng};
use num_bigint::BigUint;
use rayon::prelude::*;

/// The sum of a!/k! for k in a+1..=b, as a fraction.
fn series(a: u64, b: u64) -> (BigUint, BigUint) {
    if b - a == 1 {
        return (1u32.into(), b.into());
    }
    let middle = (a + b) / 2;
    let ((p, q), (r, s)) = if b - a > 64 {
        rayon::join(|| series(a, middle), || series(middle, b))
    } else {
        (series(a, middle), series(middle, b))
    };
    (p * &s + r, q * s)
}

fn probably_prime(n: &BigUint) -> bool {
    if [3u32, 5, 7, 11, 13, 17, 19, 23].iter().any(|&p| n % p == BigUint::ZERO) {
        return false;
    }
    let (one, last) = (BigUint::from(1u32), n - 1u32);
    let twos = last.trailing_zeros().unwrap();
    [2u32, 3, 5, 7].into_iter().all(|base| {
        let mut x = BigUint::from(base).modpow(&(&last >> twos), n);
        if x == one {
            return true;
        }
        (0..twos).any(|_| {
            let found = x == last;
            x = &x * &x % n;
            found
        })
    })
}

pub fn run(scale: usize) -> u64 {
    let (p, q) = series(0, 16_000 * scale as u64);
    let digits = (p * BigUint::from(10u32).pow(50_000) / q).to_string();
    let mut rng = Rng::new(10);
    let start = BigUint::new((0..16).map(|_| rng.next() as u32 | 1).collect());
    let primes: Vec<usize> =
        (0..1000 * scale).into_par_iter().filter(|i| probably_prime(&(&start + 2 * i))).collect();
    primes.iter().fold(digest(digits.as_bytes()), |sum, &i| chain(sum, i as u64))
}
