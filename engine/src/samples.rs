//! What the [sieve](crate::sieve) and the [guards](crate::shadow::Guarded) know holds for any site, but a warning names two.
//! So a thread checks some of each site's accesses in full: the first few, and then one now and then.

use crate::site::Site;

const ENTRIES: usize = 512;
const FIRST: u32 = 32;
const RAREST: u32 = 256;

/// Sites, each with how many accesses it has made since it took its place here.
pub(crate) struct Samples(Box<[(Site, u32); ENTRIES]>);

impl Default for Samples {
    fn default() -> Self {
        Self(Box::new([Default::default(); _]))
    }
}

impl Samples {
    #[inline(always)]
    pub(crate) fn is_due(&mut self, site: Site) -> bool {
        let entry = &mut self.0[site.0 as usize % ENTRIES];
        *entry = (site, if entry.0 == site { entry.1.wrapping_add(1) } else { 0 });
        entry.1 < FIRST || entry.1.is_multiple_of(RAREST)
    }
}
