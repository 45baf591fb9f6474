//! Clusters feature vectors by k-means. Sums are whole numbers, so that the result does not depend on the splits.

use crate::util::{chain, Rng};
use rayon::prelude::*;

const DIMENSIONS: usize = 16;
const K: usize = 24;

#[derive(Clone)]
struct Cluster {
    count: i64,
    sum: Vec<i64>,
}

fn empty() -> Vec<Cluster> {
    vec![Cluster { count: 0, sum: vec![0; DIMENSIONS] }; K]
}

fn nearest(point: &[f32], centres: &[Vec<f32>]) -> usize {
    let squares =
        centres.iter().map(|centre| centre.iter().zip(point).map(|(c, p)| (c - p) * (c - p)).sum::<f32>());
    squares.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

pub fn run(scale: usize) -> u64 {
    let mut rng = Rng::new(11);
    let points: Vec<Vec<f32>> = (0..40_000 * scale)
        .map(|_| {
            let mut source = Rng::new(rng.below(30));
            (0..DIMENSIONS).map(|_| (source.below(600) + rng.below(400)) as f32).collect()
        })
        .collect();
    let (mut centres, mut labels) = (points[..K].to_vec(), vec![0; points.len()]);
    for _ in 0..10 {
        labels.par_iter_mut().zip(&points).for_each(|(label, point)| *label = nearest(point, &centres));
        let clusters = points
            .par_iter()
            .zip(&labels)
            .fold(empty, |mut clusters, (point, &label)| {
                clusters[label].count += 1;
                clusters[label].sum.iter_mut().zip(point).for_each(|(sum, &x)| *sum += x as i64);
                clusters
            })
            .reduce(empty, |mut all, part| {
                for (a, b) in all.iter_mut().zip(part) {
                    a.count += b.count;
                    a.sum.iter_mut().zip(b.sum).for_each(|(a, b)| *a += b);
                }
                all
            });
        centres = clusters
            .iter()
            .map(|c| c.sum.iter().map(|&sum| sum as f32 / c.count.max(1) as f32).collect())
            .collect();
    }
    labels.iter().fold(0, |sum, &label| chain(sum, label as u64))
}
