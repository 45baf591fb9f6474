//! A verdict on an access that the history has kept holds for those that it has left out only if they were all waited for
//! too. Otherwise there is a gap.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use strandcheck_report::GapKind;

use super::conflict::Later;
use crate::operation::AccessKind;
use crate::order::StrandSet;
use crate::site::Context;
use crate::thread::Tools;

const THINNED: &str = "more tasks used this memory than its history keeps, and one that was left out may race with \
                       this access";

fn give_a_gap(later: &Later<'_>) {
    later.check.has_doubts.store(true, Relaxed);
    later.check.own_gap(GapKind::Limit, THINNED, Some(later.stamp.site()), Context::default());
}

/// Looks at all the thinned strands of the family, or of a `region`. Those that were `inherited` are no cause for doubt.
fn of_all(later: &mut Later<'_>, region: Option<u64>, inherited: &StrandSet, tools: &mut Tools) {
    let asked = Some((later.stamp.strand(), region, inherited.is_empty()));
    if tools.waited_for_thinned == asked || later.check.has_doubts.load(Relaxed) {
        return;
    }
    if later.course.misses_thinned(region, [&later.knowledge.handed, inherited], &mut tools.answers) {
        give_a_gap(later);
    } else {
        tools.waited_for_thinned = asked;
    }
}

/// The verdict rests on what was released or handed over.
#[cold]
pub(super) fn of_the_order(later: &mut Later<'_>, region: Option<u64>, tools: &mut Tools) {
    of_all(later, region, &StrandSet::default(), tools);
}

/// The verdict on these `addresses` rests on the task's being their last owner.
#[cold]
pub(super) fn of_the_owners(later: &mut Later<'_>, addresses: Range<usize>, tools: &mut Tools) {
    let Later { check, knowledge, stamp, .. } = *later;
    let is_freed = stamp.site().info().kind == AccessKind::Free;
    let awaited = [&knowledge.handed, &knowledge.inherited];
    for spot in check.shadow.spots(addresses).take_while(|_| !check.has_doubts.load(Relaxed)) {
        let Some(strands) = later.course.family().left_out.at(spot, is_freed) else {
            return of_all(later, None, &knowledge.inherited, tools);
        };
        if strands.into_iter().any(|it| later.course.misses(it, awaited, &mut tools.answers)) {
            give_a_gap(later);
        }
    }
}
