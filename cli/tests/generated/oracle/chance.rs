//! Whether some schedule may happen to order two accesses that need not wait for each other.
//!
//! The answer errs towards yes, for a no demands a `data-race` in every run.

use super::graph::{Graph, Node, Object, Uses};
use crate::program::{Access, Atomic, Op, Order};

pub struct Chance<'a> {
    graph: &'a Graph,
    objects: Vec<Uses>,
    /// Where a task uses its worker, which another may have used before.
    second_uses: Vec<Node>,
}

impl<'a> Chance<'a> {
    pub fn new(graph: &'a Graph, accesses: &[Access]) -> Self {
        let mut objects = graph.uses.clone();
        for (access, point) in accesses.iter().zip(&graph.accesses) {
            if let Op::Atomic(atomic, Order::SeqCst) = access.op {
                let uses = objects.entry(Object::Atomic { word: access.word() }).or_default();
                uses.acquires.extend((atomic != Atomic::Store).then_some(point.node));
                uses.releases.extend((atomic != Atomic::Load).then_some(point.node));
            }
        }
        let is_local = |it: &Access| matches!(it.op, Op::LocalRead | Op::LocalBump | Op::Scratch);
        let locals = accesses.iter().zip(&graph.accesses).filter(|(access, _)| is_local(access));
        let uses: Vec<_> = locals.map(|(_, it)| vec![it.node]).chain(graph.asks.iter().cloned()).collect();
        // A use before a spawn counts too, since its task goes on beside that.
        let is_second = |at: usize, node: Node| {
            let mut others = uses.iter().enumerate().filter(|it| it.0 != at).flat_map(|it| it.1);
            others.any(|&other| other == node || !graph.reaches(node, other))
        };
        let numbered =
            uses.iter().enumerate().flat_map(|(at, nodes)| nodes.iter().map(move |&node| (at, node)));
        let second_uses = numbered
            .filter(|&(at, node)| is_second(at, node))
            .map(|(_, node)| node)
            .chain(graph.serialised.iter().copied())
            .collect();
        Self { graph, objects: objects.into_values().collect(), second_uses }
    }

    pub fn may_order(&self, one: usize, other: usize) -> bool {
        let (one, other) = (self.graph.accesses[one], self.graph.accesses[other]);
        let apart = one.runner.zip(other.runner).is_some_and(|(one, other)| one != other);
        let follows_a_use =
            |to| self.second_uses.iter().any(|&it| self.graph.reaches(it, to) || self.may_chain(it, to));
        (one.asked && other.asked && !apart)
            || follows_a_use(one.node)
            || follows_a_use(other.node)
            || self.may_chain(one.node, other.node)
            || self.may_chain(other.node, one.node)
    }

    /// Follows each release to every acquire of its object, among the events that can fall between the two.
    fn may_chain(&self, from: Node, to: Node) -> bool {
        let graph = self.graph;
        let mut reached = graph.onwards(from).clone();
        let mut left: Vec<_> = self.objects.iter().collect();
        loop {
            let in_time = |&release: &Node| reached.contains(release) && !graph.reaches(to, release);
            let Some(released) = left.iter().position(|uses| uses.releases.iter().any(in_time)) else {
                return false;
            };
            for &acquire in &left.swap_remove(released).acquires {
                if reached.contains(acquire) || graph.reaches(acquire, from) {
                    continue;
                }
                if graph.reaches(acquire, to) {
                    return true;
                }
                reached.add_all(graph.onwards(acquire));
            }
        }
    }
}
