//! Conflicts that a report would fold into an earlier one. Recursion and generic code give one pair of lines thousands
//! of pairs of stacks, and naming each of them would cost more than the check.

use std::collections::HashMap;
use std::sync::LazyLock;

use parking_lot::Mutex;
use strandcheck_engine::{Conflict, Site};
use strandcheck_report::Cause;
use strandcheck_report::journal::Spot;

use super::settings::SETTINGS;
use super::{groups, places};
use crate::roles::Call;

type Line = Option<(&'static str, u32)>;

/// All that a report tells two sites apart by: the line, the workspace's line that led there, and the test.
type Identity = (Line, Line, Option<String>);

/// The number of an identity, and whether it writes.
type Side = (usize, bool);

#[derive(Default)]
struct Seen {
    identities: HashMap<Identity, usize>,
    sites: HashMap<Site, usize>,
    conflicts: HashMap<([Side; 2], Cause, Option<Spot>), u64>,
}

impl Seen {
    fn number(&mut self, site: Site) -> usize {
        *self.sites.entry(site).or_insert_with(|| {
            let stack = places::site_stack(site);
            let line = |call: &Call<'static>| (call.source.file, call.source.line);
            let caller = stack.iter().copied().find(|call| groups::is_in_the_workspace(call));
            let identity = (places::own_call(&stack).map(line), caller.map(line), places::test_of(&stack));
            let next = self.identities.len();
            *self.identities.entry(identity).or_insert(next)
        })
    }
}

/// The id of an earlier conflict that stands for this one.
pub fn earlier_like(conflict: &Conflict) -> Option<u64> {
    static SEEN: LazyLock<Mutex<Seen>> = LazyLock::new(Mutex::default);
    // One between atomics may be taken back, word by word.
    if SETTINGS.wants_every_stack || conflict.cause == Cause::Atomic {
        return None;
    }
    let spot = conflict.is_unsettled.then(|| places::spot(conflict.addresses.start));
    let seen = &mut *SEEN.lock();
    let mut sides = [0, 1].map(|at| (seen.number(conflict.sites[at]), conflict.kinds[at].writes()));
    sides.sort_unstable();
    Some(*seen.conflicts.entry((sides, conflict.cause, spot)).or_insert(conflict.id))
        .filter(|&id| id != conflict.id)
}
