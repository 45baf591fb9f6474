//! `sp::Walk` against brute-force reachability, over seeded random unfoldings.
#![cfg(not(strandcheck_loom))]

mod oracle;
mod unfolding;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use strandcheck_runtime::Algorithm;
use strandcheck_runtime::sp::{Answers, Prefixes, Relation, Strand, Stretch, Summary, Walk};
use unfolding::{Shape, Unfolding};

/// A summary that lists its stretches, the newest first.
#[derive(Clone, Default)]
struct Past(Option<Arc<(Stretch, Past)>>);

impl Summary for Past {
    const PLACE: usize = 0;

    fn and(&self, stretch: Stretch) -> Self {
        Self(Some(Arc::new((stretch, self.clone()))))
    }
}

impl Past {
    fn of(walk: &Walk, prefixes: &mut Prefixes<Self>) -> Self {
        let (older, newest) = walk.past(prefixes);
        newest.map_or_else(|| older.clone(), |newest| older.and(newest))
    }

    fn has(&self, strand: Strand, asker: &Walk) -> bool {
        let stretches =
            || std::iter::successors(self.0.as_deref(), |(_, older)| older.0.as_deref()).map(|it| it.0);
        let is_listed = |(walk, Strand(it))| {
            stretches().any(|own| own.walk == walk && (own.start..own.end).contains(&it))
        };
        asker.stand_ins(strand).any(is_listed)
    }
}

/// How often each case came up.
type Seen = BTreeMap<String, u64>;

struct Trial<'a> {
    run: Unfolding,
    seed: u64,
    /// Each strand that has begun, with its node and thread.
    strands: BTreeMap<Strand, (usize, u64)>,
    /// What `past` gave, and for which node.
    pasts: Vec<(Past, usize)>,
    /// Each walk's own.
    prefixes: BTreeMap<usize, Prefixes<Past>>,
    /// A bagged node, the node that asked, the nodes that were then unfinished, and the next node to be made.
    bagged: Vec<(usize, usize, Vec<usize>, usize)>,
    /// The root's node when it was last alone. What reaches that may be forgotten.
    alone_at: Option<usize>,
    answers: &'a mut [Answers; 2],
    seen: &'a mut Seen,
}

impl Trial<'_> {
    fn count(&mut self, case: &str, times: u64) {
        *self.seen.entry(case.to_owned()).or_default() += times;
    }

    fn begin_strand(&mut self, index: usize) {
        let task = self.run.running[index];
        let strand = self.run.walks[task.walk].strand().unwrap();
        let known = self.strands.entry(strand).or_insert((task.node, self.run.threads[task.walk]));
        assert_eq!(known.0, task.node, "seed {}: a strand's number was used again", self.seed);
    }

    /// Uses up numbers, so that bags and splits straddle the edges of blocks.
    fn skip_strands(&mut self, index: usize) {
        let walk = &mut self.run.walks[self.run.running[index].walk];
        for _ in 0..self.run.random.u32(1000..1030) {
            walk.strand();
            walk.end_strand();
        }
        self.run.advance(index);
    }

    fn check_relations(&mut self, index: usize) {
        let (task, seed) = (self.run.running[index], self.seed);
        let answers = &mut self.answers[self.run.random.usize(..2)];
        let (unfinished, graph) = (self.run.unfinished(), &self.run.graph);
        let walk = &mut self.run.walks[task.walk];
        let mut strands: Vec<_> = self.strands.iter().collect();
        self.run.random.shuffle(&mut strands);
        let mut relations = [0; 4];
        for (&strand, &(node, thread)) in strands {
            let (found, expected) = (walk.relation(strand, answers), graph.relation(node, task.node));
            relations[found as usize] += 1;
            assert_eq!(
                if found == Relation::Bagged { Relation::Left } else { found },
                expected,
                "seed {seed}"
            );
            let is_history = self.alone_at.is_some_and(|alone| graph.reaches(node, alone));
            assert!(walk.thread_of(strand).map_or(is_history, |it| it == thread), "seed {seed}");
            assert!(!walk.is_alone() || expected == Relation::Precedes, "seed {seed}");
            if expected != Relation::Precedes && self.run.random.u32(..4) == 0 {
                assert_eq!(
                    walk.parted_at(strand),
                    Some(unfolding::label(graph.parting(node, task.node).0)),
                    "seed {seed}"
                );
                if found == Relation::Bagged {
                    self.bagged.push((node, task.node, unfinished.clone(), graph.paths.len()));
                }
            }
        }
        ["precedes", "bagged", "left", "right"].iter().zip(relations).for_each(|(it, n)| self.count(it, n));
    }

    fn take_past(&mut self, index: usize) {
        let task = self.run.running[index];
        self.run.walks[task.walk].end_strand();
        let past = Past::of(&self.run.walks[task.walk], self.prefixes.entry(task.walk).or_default());
        self.pasts.push((past, task.node));
        self.run.advance(index);
    }

    /// A past must mean the same however many folds have happened since it was taken.
    fn check_a_past(&mut self, index: usize) {
        let Some((past, of)) = self.run.random.choice(&self.pasts) else { return };
        let (walk, graph) = (&self.run.walks[self.run.running[index].walk], &self.run.graph);
        let is_history = |node| self.alone_at.is_some_and(|alone| graph.reaches(node, alone));
        for (&strand, &(node, _)) in self.strands.iter().filter(|(_, (node, _))| !is_history(*node)) {
            let expected = graph.reaches(node, *of);
            assert_eq!(past.has(strand, walk), expected, "seed {}", self.seed);
            *self.seen.entry(format!("in a past: {expected}")).or_default() += 1;
        }
    }

    fn check_bagged(&self) {
        let graph = &self.run.graph;
        for (bagged, asker, unfinished, next) in &self.bagged {
            for later in unfinished.iter().copied().chain(*next..graph.paths.len()) {
                assert!(
                    !graph.parallel(later, *asker) || graph.parallel(later, *bagged),
                    "seed {}",
                    self.seed
                );
            }
        }
    }

    fn check_between(&self) {
        for (&first, &(a, _)) in &self.strands {
            for (&second, &(b, _)) in &self.strands {
                let found = self.run.walks[0].between(first, second);
                assert_eq!(found, Some(self.run.graph.relation(a, b)), "seed {}", self.seed);
            }
        }
    }

    fn finish(mut self, algorithm: Algorithm) {
        while !self.run.is_over() {
            self.run.step();
            if let Some(root) =
                self.run.running.iter().find(|task| self.run.graph.paths[task.node].is_empty())
            {
                self.alone_at = Some(root.node);
            }
            let Some(index) = self.run.random.choice(0..self.run.running.len()) else { continue };
            match self.run.random.u32(..64) {
                0 => self.skip_strands(index),
                1..6 => self.take_past(index),
                6..12 => self.check_a_past(index),
                12..24 => self.check_relations(index),
                24..56 => self.begin_strand(index),
                _ => {}
            }
        }
        self.check_relations(0);
        self.check_bagged();
        if algorithm == Algorithm::SpOrder {
            self.check_between();
        }
        self.count("folds", self.run.folds);
        self.count("inner steals first", self.run.inner_first);
        *self.seen.entry("relabels".to_owned()).or_default() += self.run.end().relabels;
    }
}

/// Runs the trials, and returns the cases that never came up.
fn trials(algorithm: Algorithm, seeds: u64, shape: impl Fn(u64) -> Shape) -> BTreeSet<String> {
    let (mut answers, mut seen) = (Default::default(), Seen::new());
    for seed in 0..seeds {
        let run = Unfolding::new(algorithm, seed, shape(seed));
        let (strands, pasts, prefixes, bagged, alone_at) = Default::default();
        Trial {
            run,
            seed,
            strands,
            pasts,
            prefixes,
            bagged,
            alone_at,
            answers: &mut answers,
            seen: &mut seen,
        }
        .finish(algorithm);
    }
    seen.into_iter().filter(|&(_, times)| times == 0).map(|(case, _)| case).collect()
}

fn varied(seed: u64) -> Shape {
    let pick = |among: [u32; 4], digit: u32| among[(seed >> (2 * digit)) as usize % 4];
    Shape {
        forks: pick([3, 10, 25, 60], 0),
        ends: pick([20, 40, 50, 65], 1),
        steals: pick([2, 10, 30, 90], 2),
    }
}

#[test]
fn sp_hybrid_agrees_with_reachability() {
    let missed = trials(Algorithm::SpHybrid, 4000, varied);
    assert!(missed.is_empty(), "{missed:?}");
}

#[test]
fn sp_order_agrees_with_reachability_for_any_two_strands() {
    let missed = trials(Algorithm::SpOrder, 1000, varied);
    assert!(missed.iter().all(|case| case == "bagged"), "{missed:?}");
}

#[test]
fn sp_bags_agree_with_reachability() {
    let missed = trials(Algorithm::SpBags, 1000, |seed| Shape { steals: 0, ..varied(seed) });
    assert!(!missed.contains("bagged") && missed.contains("folds"), "{missed:?}");
}

#[test]
fn large_computations_agree_with_reachability() {
    let shape =
        |seed| Shape { forks: 400, ends: [5, 30, 45][seed as usize % 3], steals: 1 + seed as u32 % 7 };
    let missed = trials(Algorithm::SpHybrid, 21, shape);
    assert!(missed.is_empty(), "{missed:?}");
}

#[test]
fn the_past_is_exact_along_a_long_chain_of_forks() {
    const FORKS: u32 = 1000;
    for steal_every in [1, 7, FORKS + 1] {
        let (mut walks, mut prefixes) = (vec![Walk::root(Algorithm::SpHybrid, 0)], Prefixes::default());
        let mark = walks[0].mark();
        // For each fork: the strand before it, and its left side.
        let mut strands = Vec::new();
        let mut pasts = Vec::new();
        for label in 1..=FORKS {
            let walk = walks.last_mut().unwrap();
            let before = walk.strand().unwrap();
            let fork = walk.fork(label, true);
            strands.push((before, walk.strand().unwrap()));
            if label % steal_every == 0 {
                // SAFETY: the fork is joined only below, and its right side begins once.
                walks.push(unsafe { Walk::steal(fork, 0) });
                prefixes = Prefixes::default();
            } else {
                // SAFETY: the left side has finished, and nothing was stolen.
                unsafe { walk.enter_right(&fork) };
            }
            if label % 250 == 0 {
                pasts.push((label as usize, Past::of(walks.last().unwrap(), &mut prefixes)));
            }
        }
        let check = |asker: &Walk| {
            for (forks, past) in &pasts {
                for (fork, &(before, left)) in strands.iter().enumerate() {
                    assert_eq!(
                        [before, left].map(|it| past.has(it, asker)),
                        [fork < *forks, false],
                        "fork {fork}"
                    );
                }
            }
        };
        check(walks.last().unwrap());
        // With its kin held, the region forgets nothing at the join.
        let _kin = walks[0].kin();
        // SAFETY: every right side has finished.
        unsafe { walks[0].join(mark) };
        check(&walks[0]);
        // SAFETY: it is the root, and has joined all.
        unsafe { walks.swap_remove(0).end() };
    }
}

#[test]
fn the_strands_of_kin_are_foreign_before_and_after_their_region_ends() {
    for algorithm in [Algorithm::SpHybrid, Algorithm::SpOrder, Algorithm::SpBags] {
        let (mut ours, answers) = (Walk::root(algorithm, 0), &mut Answers::default());
        let own = ours.strand().unwrap();
        let mut theirs = Walk::root_beside(ours.kin(), algorithm, 1);
        let (first, mark) = (theirs.strand().unwrap(), theirs.mark());
        let fork = theirs.fork(1, true);
        // SAFETY: the fork is joined below, and its right side begins once.
        let mut thief = unsafe { Walk::steal(fork, 2) };
        let foreign = [first, theirs.strand().unwrap(), thief.strand().unwrap()];
        assert_eq!([theirs.relation(own, answers), thief.relation(own, answers)], [Relation::Foreign; 2]);
        assert_eq!(thief.relation(first, answers), Relation::Precedes);

        let mut check = || {
            ours.end_strand();
            assert_eq!(foreign.map(|it| ours.relation(it, answers)), [Relation::Foreign; 3]);
            assert_eq!(foreign.map(|it| ours.parted_at(it)), [None; 3]);
            assert_eq!(foreign.map(|it| ours.thread_of(it)), [1, 1, 2].map(Some));
            assert!(foreign.iter().all(|&it| ours.region_of(it) == ours.region_of(first)));
            assert_ne!(ours.region_of(first), ours.region_of(own));
            assert_eq!(ours.relation(own, answers), Relation::Precedes);
        };
        check();
        // SAFETY: both sides have finished, and it is a root.
        unsafe {
            theirs.join(mark);
            theirs.end();
        }
        check();
        // SAFETY: it is a root that has not forked.
        unsafe { ours.end() };
    }
}

#[test]
fn the_strands_of_a_region_that_is_no_kin_are_never_parallel() {
    for algorithm in [Algorithm::SpHybrid, Algorithm::SpOrder] {
        let (mut ours, mut theirs) = (Walk::root(algorithm, 0), Walk::root(algorithm, 1));
        let mark = ours.mark();
        let fork = ours.fork(1, false);
        ours.strand();
        let foreign = theirs.strand().unwrap();
        ours.move_to(2);
        ours.strand();
        // SAFETY: the left side has finished.
        unsafe { ours.enter_right(&fork) };
        assert_eq!(ours.relation(foreign, &mut Answers::default()), Relation::Precedes);
        assert_eq!(ours.parted_at(foreign), None);
        // SAFETY: so has the right, and both walks are roots.
        unsafe {
            ours.join(mark);
            ours.end();
            theirs.end();
        }
    }
}

#[test]
fn joining_a_right_side_that_never_ran_keeps_the_outer_splits() {
    let mut victim = Walk::root(Algorithm::SpHybrid, 0);
    let outer = victim.mark();
    let fork = victim.fork(1, true);
    // SAFETY: the fork is joined only at the end.
    let mut thief = unsafe { Walk::steal(fork, 1) };
    let (left, right) = (victim.strand().unwrap(), thief.strand().unwrap());
    let inner = victim.mark();
    victim.fork(2, true);
    // SAFETY: the left side has finished, and the right never begins.
    unsafe { victim.join(inner) };
    assert_eq!(victim.relation(right, &mut Answers::default()), Relation::Right);
    assert_eq!(thief.relation(left, &mut Answers::default()), Relation::Left);
    // SAFETY: both sides have finished.
    unsafe {
        victim.join(outer);
        victim.end();
    }
}
