//! The async tasks in a hang.

use strandcheck_engine::{Holding, Mode, Site, Step};
use strandcheck_report::Act;

use crate::process::async_tasks::{self, NESTED, Nested};
use crate::process::awaits::Wanted;
use crate::process::stacks;
use crate::roles;

/// How a report puts a wait at `site`.
pub fn act_at(site: Site) -> Act {
    roles::awaited(&stacks::named(&site.info().origin.calls)).unwrap_or_default()
}

/// The hold of one of `tasks` that `wanted` waits for, and that lasts for as long as that task waits.
fn blocker(wanted: &Wanted, tasks: &[(usize, Nested)]) -> Option<Holding> {
    let lasting = |(_, task): &(usize, Nested)| {
        let blocks =
            |it: &&Holding| it.address == wanted.address && (it.is_exclusive || wanted.mode != Mode::Shared);
        let lasts = |it: &&Holding| {
            task.wants.iter().any(|own| own.site.info().role.keeps_held(&it.site.info().role))
        };
        task.holds.iter().filter(blocks).find(lasts).copied()
    };
    tasks.iter().find_map(lasting)
}

/// The tasks that wait only for each other's locks, by their addresses, and the lines that have led there.
pub fn doomed() -> (Vec<usize>, Vec<Step>) {
    let mut tasks: Vec<_> = NESTED.lock().iter().map(|(&task, nested)| (task, nested.clone())).collect();
    let count = |tasks: &[(usize, Nested)]| tasks.iter().map(|it| it.1.wants.len()).sum::<usize>();
    loop {
        let before = tasks.clone();
        tasks.iter_mut().for_each(|(_, task)| task.wants.retain(|it| blocker(it, &before).is_some()));
        tasks.retain(|(_, task)| !task.wants.is_empty());
        if count(&tasks) == count(&before) {
            break;
        }
    }
    tasks.sort_by_key(|it| it.0);
    let wants = tasks.iter().flat_map(|(_, task)| &task.wants);
    let mut pairs: Vec<_> = wants.filter_map(|it| Some((blocker(it, &tasks)?.site, it.site))).collect();
    pairs.sort_unstable();
    pairs.dedup();
    let steps = pairs
        .into_iter()
        .flat_map(|(taken, wanted)| [Step::at(Act::Takes, taken), Step::at(Act::Wants, wanted)]);
    (tasks.iter().map(|it| it.0).collect(), steps.collect())
}

/// Where every suspended task waits, with the locks of any cycle among them first.
pub fn all() -> Vec<Step> {
    let (mut sites, mut steps) = (async_tasks::all_awaits(), doomed().1);
    sites.sort_unstable();
    sites.dedup();
    steps.extend(sites.into_iter().map(|site| Step::at(act_at(site), site)));
    steps
}
