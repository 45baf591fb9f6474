//! What shadow memory remembers of one access.

use strandcheck_runtime::sp::Strand;

use crate::site::Site;

/// A remembered access: who, and where in the program. Its lowest bit is 0, and the default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(pub(super) u64);

const _: () = assert!(Strand::BITS + Site::BITS < u64::BITS);

impl Stamp {
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(crate) fn new(strand: Strand, site: Site) -> Self {
        Self((strand.0 << Site::BITS | u64::from(site.0)) << 1)
    }

    #[inline]
    pub(crate) fn strand(self) -> Strand {
        Strand(self.0 >> (Site::BITS + 1))
    }

    #[inline]
    pub(crate) fn site(self) -> Site {
        Site((self.0 >> 1) as u32 % (1 << Site::BITS))
    }
}
