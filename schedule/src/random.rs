//! Numbers from a seed, by SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators"). A
//! library's generator could change from one release to the next, and a reported seed would no longer repeat.

/// A stream of numbers.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    /// Streams of one seed with different purposes have nothing to do with each other.
    pub fn new(seed: u64, purpose: u64) -> Self {
        Self(Self(Self(seed).number() ^ purpose).number())
    }

    /// The next number.
    pub fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    /// The next number below `bound`, or 0 if that is.
    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.number()) * u128::from(bound)) >> 64) as u64
    }
}
