//! Ranks the accounts of a social network by PageRank over a sparse matrix, in fixed point.

use crate::util::{mix, Rng};
use rayon::prelude::*;

const NODES: usize = 150_000;
const ONE: u64 = 1 << 30;

struct Graph {
    starts: Vec<usize>,
    followers: Vec<u32>,
    following: Vec<u32>,
}

impl Graph {
    fn generate() -> Self {
        let mut edges: Vec<(u32, u32)> = (0..NODES)
            .into_par_iter()
            .flat_map_iter(|from| {
                let mut rng = Rng(from as u64);
                (0..rng.leaning(64)).map(move |_| {
                    let to =
                        if rng.below(3) == 0 { rng.leaning(NODES) } else { (from + rng.below(500)) % NODES };
                    (to as u32, from as u32)
                })
            })
            .collect();
        edges.par_sort_unstable();
        edges.dedup();
        let mut starts = vec![0; NODES + 1];
        let mut following = vec![0; NODES];
        for &(to, from) in &edges {
            starts[to as usize + 1] += 1;
            following[from as usize] += 1;
        }
        for node in 0..NODES {
            starts[node + 1] += starts[node];
        }
        Graph { starts, followers: edges.par_iter().map(|edge| edge.1).collect(), following }
    }

    fn followers(&self, node: usize) -> &[u32] {
        &self.followers[self.starts[node]..self.starts[node + 1]]
    }
}

pub fn run(scale: usize) -> u64 {
    let graph = Graph::generate();
    let mut ranks = vec![ONE; NODES];
    let mut shares = Vec::new();
    let mut sum = 0;
    for _ in 0..100 * scale {
        let nodes = || ranks.par_iter().zip(&graph.following);
        nodes().map(|(rank, &n)| rank.checked_div(n.into()).unwrap_or(0)).collect_into_vec(&mut shares);
        let stranded: u64 = nodes().filter(|(_, &n)| n == 0).map(|(rank, _)| rank).sum();
        let change: u64 = ranks
            .par_iter_mut()
            .enumerate()
            .map(|(node, rank)| {
                let inflow: u64 = graph.followers(node).iter().map(|&from| shares[from as usize]).sum();
                let next = (15 * ONE + 85 * (inflow + stranded / NODES as u64)) / 100;
                std::mem::replace(rank, next).abs_diff(next)
            })
            .sum();
        sum = mix(sum, change);
    }
    let mut order: Vec<usize> = (0..NODES).collect();
    order.par_sort_by_key(|&node| std::cmp::Reverse(ranks[node]));
    order.iter().take(1000).fold(sum, |sum, &node| mix(sum, node as u64 ^ ranks[node]))
}
