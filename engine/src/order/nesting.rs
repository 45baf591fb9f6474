//! Which locks were wanted while which were held, and the cycles in that.
//!
//! A cycle is a deadlock if each of its nestings can be under way at once: no two are in series or share a lock
//! (Havelund, "Using Runtime Analysis to Guide Model Checking of Java Programs"). Cycles are sought in the whole graph
//! at once, and only as often as it has grown by a share of its size, so a million locks cost time in step.

use rustc_hash::{FxHashMap, FxHashSet};

use super::lockset::LockId;
use super::waiters::{Past, Want};
use crate::judge::CommonLock;
use crate::operation::Mode;
use crate::site::Site;

/// A graph of fewer edges than this is searched whenever it has changed.
const SMALL: usize = 256;
/// How many steps a search may take: at first, and more for each edge.
const FIRST_BUDGET: usize = 4 << 20;
const BUDGET_PER_EDGE: usize = 32;
/// A search stops when it has found this many.
const MOST_CYCLES: usize = 16;

/// One task that wanted a lock while it held another.
#[derive(Clone)]
pub(crate) struct Nesting {
    pub held: Mode,
    pub taken: Site,
    pub want: Want,
    pub past: Past,
    /// When it was made, and the latest time that its thread had [heard](crate::events::flags) of.
    pub time: u64,
    pub heard: u64,
}

type Edge = (LockId, LockId);
/// Whether the first is in the second's past.
type Precedes<'a> = &'a dyn Fn(&Nesting, &Nesting) -> bool;

#[derive(Default)]
pub(crate) struct NestingGraph {
    edges: FxHashMap<Edge, Vec<Nesting>>,
    /// How many nestings were added since the last search.
    added: usize,
}

#[derive(Default)]
pub(crate) struct Cycles {
    pub found: Vec<Vec<Nesting>>,
    pub is_cut_short: bool,
}

/// Whether `next` can be under way with all of `path`, and keeps the last of them waiting.
fn goes_on(path: &[&Nesting], next: &Nesting, precedes: Precedes<'_>) -> bool {
    let pool = next.want.pool;
    let is_beside = |other: &&Nesting| {
        other.want.lockset.common(next.want.lockset) == CommonLock::No
            && !precedes(other, next)
            && !precedes(next, other)
    };
    path.last().is_none_or(|last| blocks(next, last))
        && path.iter().all(is_beside)
        && (pool.id == 0
            || path.iter().filter(|other| other.want.pool.id == pool.id).count() < pool.most_workers)
}

fn blocks(holder: &Nesting, waiter: &Nesting) -> bool {
    holder.held.excludes(waiter.want.mode)
}

impl NestingGraph {
    /// The nestings of one edge, for one to be added.
    pub(crate) fn edge(&mut self, edge: Edge) -> &mut Vec<Nesting> {
        self.added += 1;
        self.edges.entry(edge).or_insert_with(|| Vec::with_capacity(1))
    }

    /// The nesting that makes a cycle of two with `new`.
    pub(crate) fn opposite(
        &self,
        (held, wanted): Edge,
        new: &Nesting,
        precedes: Precedes<'_>,
    ) -> Option<&Nesting> {
        self.edges.get(&(wanted, held))?.iter().find(|old| goes_on(&[old], new, precedes) && blocks(old, new))
    }

    /// Each lock's successors, once every lock that is on no cycle for want of either kind of edge is gone.
    fn core(&self) -> FxHashMap<LockId, Vec<LockId>> {
        let mut edges: Vec<Edge> = self.edges.keys().copied().collect();
        for _direction in 0..2 {
            edges.sort_unstable();
            let mut entering = FxHashMap::<LockId, usize>::default();
            edges.iter().for_each(|&(_, to)| *entering.entry(to).or_default() += 1);
            let mut sources: Vec<_> =
                edges.iter().map(|edge| edge.0).filter(|from| !entering.contains_key(from)).collect();
            sources.dedup();
            while let Some(source) = sources.pop() {
                for (_, to) in
                    edges[edges.partition_point(|it| it.0 < source)..].iter().take_while(|it| it.0 == source)
                {
                    if entering.get_mut(to).is_some_and(|count| std::mem::replace(count, *count - 1) == 1) {
                        entering.remove(to);
                        sources.push(*to);
                    }
                }
            }
            edges = edges
                .into_iter()
                .filter(|(from, _)| entering.contains_key(from))
                .map(|(from, to)| (to, from))
                .collect();
        }
        let mut successors = FxHashMap::<_, Vec<_>>::default();
        edges.into_iter().for_each(|(from, to)| successors.entry(from).or_default().push(to));
        successors
    }

    /// The cycles of three or more. Unless it `is_last`, a search that is not yet worth its cost finds none.
    pub(crate) fn cycles(&mut self, is_last: bool, precedes: Precedes<'_>) -> Cycles {
        let (mut cycles, size) = (Cycles::default(), self.edges.len());
        if self.added == 0 || size < 3 || !(is_last || size < SMALL || self.added >= size / 2) {
            return cycles;
        }
        self.added = 0;
        let (core, mut budget) = (self.core(), FIRST_BUDGET + BUDGET_PER_EDGE * size);
        let leaving = |from: LockId| {
            let (successors, edges) = (core.get(&from).into_iter().flatten(), &self.edges);
            successors.flat_map(move |&to| edges[&(from, to)].iter().map(move |nesting| (to, nesting)))
        };
        let mut starts: Vec<_> = core.keys().copied().collect();
        starts.sort_unstable();
        // Each cycle is found from its least lock.
        for start in starts {
            let (mut path, mut on_path) = (Vec::new(), FxHashSet::default());
            let mut choices = vec![(start, leaving(start))];
            while let Some((lock, left)) = choices.last_mut() {
                let Some((to, nesting)) = left.next() else {
                    on_path.remove(lock);
                    choices.pop();
                    path.pop();
                    continue;
                };
                budget = budget.saturating_sub(path.len() + 1);
                if budget == 0 || cycles.found.len() == MOST_CYCLES {
                    cycles.is_cut_short = cycles.found.is_empty();
                    return cycles;
                }
                if to < start || on_path.contains(&to) || !goes_on(&path, nesting, precedes) {
                    continue;
                }
                if to != start {
                    path.push(nesting);
                    on_path.insert(to);
                    choices.push((to, leaving(to)));
                } else if path.len() >= 2 && blocks(path[0], nesting) {
                    cycles.found.push(path.into_iter().chain([nesting]).cloned().collect());
                    break;
                }
            }
        }
        cycles
    }
}
