//! Repeatable inputs and checksums.

pub struct Rng(pub u64);

impl Rng {
    pub fn new(seed: usize) -> Self {
        Rng((seed as u64 + 1).wrapping_mul(0xA076_1D64_78BD_642F))
    }

    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0xE703_7ED1_A0B4_28DB);
        let x = (self.0 ^ (self.0 >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        x ^ (x >> 29)
    }

    pub fn below(&mut self, n: usize) -> usize {
        (self.next() >> 11) as usize % n
    }

    pub fn unit(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Below `n`, with small numbers somewhat more likely.
    pub fn leaning(&mut self, n: usize) -> usize {
        (0..3).fold(n, |limit, _| self.below(limit) + 1) - 1
    }

    /// Below `n`, with small numbers far more likely, as words and popular keys are.
    pub fn skewed(&mut self, n: usize) -> usize {
        ((n as f64).powf(self.unit()) as usize - 1).min(n - 1)
    }
}

/// A different made-up word for each number.
pub fn word(mut n: usize) -> String {
    const PARTS: [&str; 12] = ["ka", "lo", "min", "te", "su", "ra", "vel", "on", "di", "pe", "gar", "ny"];
    let mut word = String::new();
    loop {
        word += PARTS[n % 12];
        n /= 12;
        if n == 0 {
            return word;
        }
    }
}

pub fn chain(sum: u64, x: u64) -> u64 {
    (sum.rotate_left(5) ^ x).wrapping_mul(0x0100_0000_01B3)
}

/// A well-stirred hash of both.
pub fn mix(a: u64, b: u64) -> u64 {
    Rng(Rng(a.rotate_left(23) ^ b).next()).next()
}

pub fn digest(bytes: &[u8]) -> u64 {
    bytes.iter().fold(7, |sum, &b| chain(sum, b.into()))
}
