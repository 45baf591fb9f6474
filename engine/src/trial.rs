//! A way of making runs fewer, which is tried only for as long as it pays.

/// All zeros is one that is due.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trial {
    /// For how many more batches it is not tried.
    rest: u32,
}

impl Trial {
    pub(crate) const DUE: Self = Self { rest: 0 };
    const REST: u32 = 12;

    /// Calls `shorten` on a batch of `len` runs, unless that has lately gained little. Returns how many are left.
    #[inline(always)]
    pub(crate) fn run(&mut self, len: usize, shorten: impl FnOnce() -> usize) -> usize {
        if self.rest != 0 {
            self.rest -= 1;
            return len;
        }
        let left = shorten();
        self.rest = if left >= len - len / 8 { Self::REST } else { 0 };
        left
    }
}
