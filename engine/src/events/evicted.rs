//! Whether a task has had to wait for the strands whose accesses were [evicted](crate::history) from a history.

use super::later::{Later, as_last};
use crate::judge::Wait;
use crate::order::StrandSet;
use crate::tools::{Evictions, Tools};

/// Whether the task has had to wait for all the evicted strands of a `region`, or of its root group.
pub(super) fn wait(later: &mut Later<'_>, region: Option<u64>, tools: &mut Tools) -> Wait {
    let Tools { evictions: Evictions { answers: known, budget }, answers, .. } = tools;
    let (strand, knowledge) = (later.access.strand, later.knowledge);
    known.retain(|((asker, ..), _)| *asker == strand);
    let mut misses = |inherited: &StrandSet| {
        let question = (strand, region, !inherited.is_empty());
        // The task may have waited for more since it last missed one.
        known.iter().all(|(asked, misses)| *asked != question || *misses) && {
            let misses = later.task_state.misses_evicted(
                region,
                [&knowledge.must_precede, inherited],
                answers,
                budget,
            );
            known.extend((!misses).then_some((question, misses)));
            misses
        }
    };
    match () {
        () if !knowledge.inherited.is_empty() && later.access.site.info().role.cleans_up => {
            if misses(&knowledge.inherited) { Wait::No } else { as_last(knowledge) }
        }
        () if !misses(&StrandSet::default()) => Wait::Yes,
        () if !knowledge.inherited.is_empty() && !misses(&knowledge.inherited) => as_last(knowledge),
        () => Wait::No,
    }
}
