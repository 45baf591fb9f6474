//! A short cut that is tried only for as long as it pays.

/// The default is one that is due.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trial {
    /// How many more times it is not tried.
    rest: u32,
}

impl Trial {
    const REST: u32 = 12;

    /// Whether to try it this time.
    #[inline(always)]
    pub(crate) fn is_due(&mut self) -> bool {
        let rest = self.rest.saturating_sub(1);
        std::mem::replace(&mut self.rest, rest) == 0
    }

    #[inline(always)]
    pub(crate) fn note(&mut self, has_paid: bool) {
        self.rest = if has_paid { 0 } else { Self::REST };
    }
}
