//! An n-body simulation by Barnes-Hut: a tree built with `join` at each step, then walked for every star.

use crate::util::{mix, Rng};
use rayon::prelude::*;

type Vector = [f64; 3];

struct Star {
    at: Vector,
    speed: Vector,
    mass: f64,
}

struct Cell {
    centre: Vector,
    mass: f64,
    width: f64,
    halves: Option<Box<(Cell, Cell)>>,
}

fn build(stars: &mut [Star]) -> Cell {
    if let [star] = stars {
        return Cell { centre: star.at, mass: star.mass, width: 0.0, halves: None };
    }
    let extent = [0, 1, 2].map(|k| {
        let (low, high) =
            stars.iter().fold((f64::MAX, f64::MIN), |(l, h), s| (l.min(s.at[k]), h.max(s.at[k])));
        high - low
    });
    let axis = (1..3).fold(0, |best, k| if extent[k] > extent[best] { k } else { best });
    let middle = stars.len() / 2;
    stars.select_nth_unstable_by(middle, |a, b| a.at[axis].total_cmp(&b.at[axis]));
    let (left, right) = stars.split_at_mut(middle);
    let (a, b) =
        if middle > 128 { rayon::join(|| build(left), || build(right)) } else { (build(left), build(right)) };
    let mass = a.mass + b.mass;
    let centre = [0, 1, 2].map(|k| (a.centre[k] * a.mass + b.centre[k] * b.mass) / mass);
    Cell { centre, mass, width: extent[axis], halves: Some(Box::new((a, b))) }
}

fn pull(cell: &Cell, at: Vector) -> Vector {
    let offset = [0, 1, 2].map(|k| cell.centre[k] - at[k]);
    let square = offset.iter().map(|d| d * d).sum::<f64>() + 1e-4;
    match &cell.halves {
        Some(halves) if cell.width * cell.width > 0.5 * square => {
            let (a, b) = (pull(&halves.0, at), pull(&halves.1, at));
            [0, 1, 2].map(|k| a[k] + b[k])
        }
        _ => {
            let strength = cell.mass / (square * square.sqrt());
            offset.map(|d| d * strength)
        }
    }
}

pub fn run(scale: usize) -> u64 {
    let mut rng = Rng(3);
    let mut stars: Vec<Star> = (0..12_000)
        .map(|_| {
            let at = [2.0, 2.0, 0.3].map(|size| (rng.unit() - rng.unit()) * size);
            Star { at, speed: [-at[1] * 0.5, at[0] * 0.5, 0.0], mass: (0.5 + rng.unit()) * 1e-4 }
        })
        .collect();
    for _ in 0..18 * scale {
        let tree = build(&mut stars);
        stars.par_iter_mut().for_each(|star| {
            for (k, force) in pull(&tree, star.at).into_iter().enumerate() {
                star.speed[k] += force * 0.01;
                star.at[k] += star.speed[k] * 0.01;
            }
        });
    }
    stars.iter().flat_map(|star| star.at).map(f64::to_bits).fold(0, mix)
}
