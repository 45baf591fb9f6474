//! Whether a strand is in the set that a node of the release graph stands for.
//!
//! The search is breadth first, since what a task reads was mostly released just before. A long search is kept, and
//! goes on where it stopped when the same node, or one that leads to it, is asked about next. That makes linear
//! both a task that reads what all the others wrote, and many tasks that read what one wrote long ago.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use strandcheck_runtime::sp::{Strand, Stretch};

use super::releases::{KEPT, Node, TURN};
use super::strands::StrandSet;
use crate::site::Site;

/// A search of more nodes than this is worth keeping.
const LONG: usize = 32;
/// How many nodes one thread may visit: at first, and more for each question.
const FIRST_BUDGET: u64 = 64 * KEPT;
const BUDGET_PER_QUESTION: u64 = 64;
/// How many it visits for a strand that is older than one which it could not tell about.
const BUDGET_IF_TOO_OLD: u64 = 256;
const NEARBY: usize = 48;
const BUDGET_PER_NOTE: u64 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Yes,
    No,
    /// The part of the graph that would tell is forgotten, or too costly to search.
    Unknown,
}

impl Answer {
    /// This, or `otherwise` in place of [`Answer::Unknown`].
    pub(crate) fn or(self, otherwise: Self) -> Self {
        if self == Self::Unknown { otherwise } else { self }
    }
}

/// A search that may go on.
#[derive(Default)]
struct Progress {
    root: Node,
    frontier: VecDeque<Node>,
    seen: FxHashSet<Node>,
    /// The strands of the nodes that were visited.
    found: StrandSet,
    /// A number above every strand of the forgotten nodes that were met.
    forgotten_below: u64,
}

impl Progress {
    fn restart(&mut self, root: Node) {
        if self.seen.capacity() > 8 * LONG {
            *self = Self::default();
        }
        self.frontier.clear();
        self.seen.clear();
        (self.root, self.found, self.forgotten_below) = (root, StrandSet::default(), 0);
        self.reach(root);
    }

    fn reach(&mut self, node: Node) {
        if !node.is_none() && self.seen.insert(node) {
            self.frontier.push_back(node);
        }
    }

    fn visit(&mut self, node: Node, skips_turns: bool) -> Option<Stretch> {
        let Some(contents) = node.read() else {
            self.forgotten_below = self.forgotten_below.max(node.horizon());
            return None;
        };
        if skips_turns && contents.site == Some(TURN) {
            return None;
        }
        contents.older.into_iter().for_each(|older| self.reach(older));
        contents.stretch.inspect(|&stretch| self.found.insert(stretch))
    }

    /// Takes over `newer`, whose root leads to this one's.
    fn absorb(&mut self, newer: &mut Self) {
        let unseen = newer.frontier.drain(..).filter(|node| !self.seen.contains(node)).collect::<Vec<_>>();
        unseen.into_iter().for_each(|node| self.frontier.push_front(node));
        self.seen.extend(newer.seen.drain());
        self.found.add(&newer.found);
        (self.root, self.forgotten_below) = (newer.root, self.forgotten_below.max(newer.forgotten_below));
    }
}

/// One thread's searches.
pub(crate) struct Search {
    kept: Progress,
    fresh: Progress,
    budget: u64,
    visits: u64,
    /// A number above the strands that a whole search has proved too old to tell about.
    too_old: u64,
    budget_for_notes: u64,
    skips_turns: bool,
    /// Present once the thread has asked what would hold with more threads.
    beside_turns: Option<Box<Self>>,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            kept: Progress::default(),
            fresh: Progress::default(),
            budget: FIRST_BUDGET,
            visits: 0,
            too_old: 0,
            budget_for_notes: 4 * KEPT,
            skips_turns: false,
            beside_turns: None,
        }
    }
}

fn holds(stretch: Stretch, stand_ins: &[(u64, Strand)]) -> bool {
    stand_ins
        .iter()
        .any(|&(walk, Strand(it))| walk == stretch.walk && (stretch.start..stretch.end).contains(&it))
}

impl Search {
    /// Whether `root` has a strand, which is given as itself and its stand-ins.
    pub(crate) fn finds(&mut self, root: Node, stand_ins: &[(u64, Strand)]) -> Answer {
        let Some(&(_, Strand(strand))) = stand_ins.first().filter(|_| !root.is_none()) else {
            return Answer::No;
        };
        self.budget += BUDGET_PER_QUESTION;
        if self.kept.seen.len() as u64 > 2 * KEPT {
            self.kept = Progress::default();
        }
        let was_found = |it: &Progress| stand_ins.iter().any(|&(walk, strand)| it.found.has(walk, strand));
        let mut is_kept = root == self.kept.root;
        if is_kept && was_found(&self.kept) {
            return Answer::Yes;
        }
        if !is_kept {
            self.fresh.restart(root);
        }
        let least = if strand < self.too_old { self.budget.saturating_sub(BUDGET_IF_TOO_OLD) } else { 0 };
        let answer = loop {
            let progress = if is_kept { &mut self.kept } else { &mut self.fresh };
            if self.budget == least {
                break Answer::Unknown;
            }
            let Some(node) = progress.frontier.pop_front() else {
                if strand >= progress.forgotten_below {
                    break Answer::No;
                }
                // The horizon of a node that has only just been forgotten is not known yet.
                let horizon = Some(progress.forgotten_below).filter(|&it| it != u64::MAX);
                self.too_old = self.too_old.max(horizon.unwrap_or(strand + 1));
                break Answer::Unknown;
            };
            (self.budget, self.visits) = (self.budget - 1, self.visits + 1);
            if progress.visit(node, self.skips_turns).is_some_and(|stretch| holds(stretch, stand_ins)) {
                break Answer::Yes;
            }
            if !is_kept && node == self.kept.root {
                self.kept.absorb(&mut self.fresh);
                is_kept = true;
                if was_found(&self.kept) {
                    break Answer::Yes;
                }
            }
        };
        if !is_kept && self.fresh.seen.len() > LONG {
            std::mem::swap(&mut self.kept, &mut self.fresh);
        }
        answer
    }

    /// The search that leaves out what only the [turns](TURN) of async tasks on one thread have ordered.
    pub(crate) fn beside_turns(&mut self) -> &mut Self {
        self.beside_turns.get_or_insert_with(|| Box::new(Self { skips_turns: true, ..Self::default() }))
    }

    /// Whether its searches so far have been few or short.
    pub(crate) fn has_time(&self) -> bool {
        self.visits < KEPT
    }

    /// [`Search::finds`], as far as a few nodes tell.
    pub(crate) fn finds_nearby(&mut self, root: Node, stand_ins: &[(u64, Strand)]) -> Answer {
        let (mut nodes, mut len, mut is_whole) = ([root; NEARBY], usize::from(!root.is_none()), true);
        for at in 0..NEARBY {
            if at == len {
                break;
            }
            let Some(contents) = nodes[at].read() else { return Answer::Unknown };
            if contents.stretch.is_some_and(|stretch| holds(stretch, stand_ins)) {
                return Answer::Yes;
            }
            for older in contents.older.into_iter().filter(|it| !it.is_none()) {
                match nodes[..len].contains(&older) {
                    true => {}
                    false if len == NEARBY => is_whole = false,
                    false => (nodes[len], len) = (older, len + 1),
                }
            }
        }
        if is_whole { Answer::No } else { Answer::Unknown }
    }

    /// The first release after a strand, on a shortest way from it to `root`. That only makes a report clearer, so a
    /// thread soon stops going far for it.
    pub(crate) fn release_after(&mut self, root: Node, stand_ins: &[(u64, Strand)]) -> Option<Site> {
        let (mut frontier, mut seen) = (VecDeque::from([(root, None)]), FxHashSet::default());
        self.budget_for_notes += BUDGET_PER_NOTE;
        while let Some((node, later)) = frontier.pop_front() {
            self.budget_for_notes = self.budget_for_notes.checked_sub(1)?;
            let Some(contents) = node.read().filter(|_| !node.is_none() && seen.insert(node)) else {
                continue;
            };
            let site = contents.site.filter(|&it| it != TURN).or(later);
            if contents.stretch.is_some_and(|stretch| holds(stretch, stand_ins)) {
                return site;
            }
            frontier.extend(contents.older.map(|older| (older, site)));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(strand: u64, older: [Node; 3]) -> Node {
        Node::new(Some(Stretch { walk: 1, start: strand, end: strand + 1 }), older, None)
    }

    /// One test, since filling the ring would make another's nodes forgotten.
    #[test]
    fn answers_agree_with_the_closure_until_nodes_are_forgotten() {
        let mut search = Search::default();
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut graph = vec![(Node::NONE, vec![false; 300])];
            for strand in 1..300 {
                let reach = [3, 20, 300][seed as usize % 3];
                let mut pick =
                    |_| if random.bool() { 0 } else { random.usize(strand - reach.min(strand)..strand) };
                let older: [usize; 3] = std::array::from_fn(&mut pick);
                let closure =
                    (0..300).map(|it| it == strand || older.iter().any(|&at| graph[at].1[it])).collect();
                graph.push((node(strand as u64, older.map(|at| graph[at].0)), closure));
                for _ in 0..4 {
                    let (root, closure) = &graph[strand - random.usize(..2)];
                    let asked = random.usize(..300);
                    let expected = if closure[asked] { Answer::Yes } else { Answer::No };
                    assert_eq!(search.finds(*root, &[(1, Strand(asked as u64))]), expected, "seed {seed}");
                }
            }
        }

        let chain =
            (0..2 * KEPT).fold(node(5, [Node::NONE; 3]), |last, _| node(6, [last, Node::NONE, Node::NONE]));
        let mut ask = |strand| search.finds(chain, &[(1, Strand(strand))]);
        assert_eq!([ask(6), ask(5), ask(1 << 40)], [Answer::Yes, Answer::Unknown, Answer::No]);
    }
}
