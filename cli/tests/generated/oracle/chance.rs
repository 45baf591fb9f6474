//! Whether some schedule may happen to order two accesses that need not wait for each other.
//!
//! The answer errs towards yes, for a no demands a `data-race` in every run.

use super::graph::{Graph, Node, Object, Uses};
use crate::program::{Access, Atomic, Op, Order};

pub struct Chance<'a> {
    graph: &'a Graph,
    objects: Vec<Uses>,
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
        Self { graph, objects: objects.into_values().collect() }
    }

    pub fn may_order(&self, one: usize, other: usize) -> bool {
        let (one, other) = (self.graph.accesses[one], self.graph.accesses[other]);
        let apart = one.runner.zip(other.runner).is_some_and(|(one, other)| one != other);
        (one.asked && other.asked && !apart)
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
