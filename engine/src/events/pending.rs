//! Accesses at which a steered run holds its tasks.

use std::ops::Range;

use strandcheck_report::Cause;
use strandcheck_runtime::sp::{Relation, Strand};

use super::{conflict, strands};
use crate::check::Conflict;
use crate::operation::AccessKind;
use crate::site::Site;
use crate::thread::Thread;

/// An access that its task is about to make, and is being held at.
#[derive(Clone, Debug)]
pub struct Pending {
    strand: Strand,
    site: Site,
    addresses: Range<usize>,
}

impl Pending {
    /// `None` unless the thread is recording.
    pub fn new(thread: &mut Thread, addresses: Range<usize>, site: Site) -> Option<Self> {
        let strand = thread.is_recording().then(|| strands::begin(thread))??;
        Some(Self { strand, site, addresses })
    }

    /// Its first address.
    pub fn start(&self) -> usize {
        self.addresses.start
    }

    /// Where it is.
    pub fn site(&self) -> Site {
        self.site
    }

    /// Which of these accesses, which are in the order that they were made in, is the earlier one of `conflict`.
    pub fn find(made: &[Self], conflict: &Conflict) -> Option<usize> {
        let fits = |(_, it): &(usize, &Self)| {
            it.site == conflict.sites[0]
                && it.strand >= conflict.earlier
                && it.addresses.start < conflict.addresses.end
                && conflict.addresses.start < it.addresses.end
        };
        // A strand may have used an address before it was freed and given out again, so its last access counts.
        made.iter().enumerate().rev().filter(fits).min_by_key(|(_, it)| it.strand).map(|(at, _)| at)
    }

    /// This thread's task has come to this access while another is at `held`. If the two conflict, nothing can
    /// order them: that is a data race, and the result is true.
    pub fn meets(&self, held: &Self, thread: &mut Thread) -> bool {
        let addresses =
            self.addresses.start.max(held.addresses.start)..self.addresses.end.min(held.addresses.end);
        let sites = [held.site, self.site];
        let kinds = sites.map(|site| site.info().kind);
        let (Some(watch), Some(task_state)) = (&thread.task.watch, &mut thread.task.task_state) else {
            return false;
        };
        let races = !addresses.is_empty()
            && kinds.iter().any(|kind| kind.writes())
            && (kinds.iter().any(|kind| !matches!(kind, AccessKind::Atomic(_)))
                || self.addresses != held.addresses)
            && task_state.walk.relation(held.strand, &mut thread.tools.answers) != Relation::Precedes;
        if races {
            let (cause, fork) = (Cause::Unordered, conflict::fork_between(task_state, held.strand, sites));
            let (kept_apart_by, lock, is_unsettled) = (None, None, false);
            let conflict = |id| Conflict {
                id,
                cause,
                sites,
                kinds,
                earlier: held.strand,
                addresses,
                fork,
                is_by_release: false,
                is_by_worker: false,
                kept_apart_by,
                lock,
                is_unsettled,
            };
            watch.check.add((sites[0].min(sites[1]), sites[0].max(sites[1]), cause), conflict);
        }
        races
    }
}
