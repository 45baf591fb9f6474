//! A path tracer: spheres in a tree of boxed nodes, materials as shared trait objects, a row for each task.

use crate::util::{digest, Rng};
use rayon::prelude::*;
use std::{array::from_fn, sync::Arc};

type V = [f64; 3];
fn along(a: V, b: V, t: f64) -> V {
    from_fn(|k| a[k] + b[k] * t)
}
fn dot(a: V, b: V) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
fn unit(a: V) -> V {
    along([0.0; 3], a, 1.0 / dot(a, a).sqrt())
}
fn random(rng: &mut Rng) -> V {
    unit(from_fn(|_| rng.unit() - 0.5))
}

struct Ray {
    from: V,
    to: V,
}
struct Hit<'a> {
    t: f64,
    normal: V,
    material: &'a dyn Material,
}

trait Material: Send + Sync {
    fn scatter(&self, ray: &Ray, normal: V, rng: &mut Rng) -> (V, V);
}
struct Matte(V);
impl Material for Matte {
    fn scatter(&self, _: &Ray, normal: V, rng: &mut Rng) -> (V, V) {
        (along(normal, random(rng), 0.99), self.0)
    }
}
struct Metal(V, f64);
impl Material for Metal {
    fn scatter(&self, ray: &Ray, normal: V, rng: &mut Rng) -> (V, V) {
        (along(along(ray.to, normal, -2.0 * dot(ray.to, normal)), random(rng), self.1), self.0)
    }
}

trait Shape: Send + Sync {
    fn hit(&self, ray: &Ray, limit: f64) -> Option<Hit<'_>>;
    fn bounds(&self) -> (V, V);
}
struct Sphere {
    centre: V,
    radius: f64,
    material: Arc<dyn Material>,
}
impl Shape for Sphere {
    fn hit(&self, ray: &Ray, limit: f64) -> Option<Hit<'_>> {
        let offset = along(ray.from, self.centre, -1.0);
        let half = dot(offset, ray.to);
        let t = -half - (half * half - dot(offset, offset) + self.radius * self.radius).sqrt();
        (t > 1e-4 && t < limit).then(|| Hit {
            t,
            normal: unit(along(offset, ray.to, t)),
            material: &*self.material,
        })
    }
    fn bounds(&self) -> (V, V) {
        (self.centre.map(|c| c - self.radius), self.centre.map(|c| c + self.radius))
    }
}
struct Node {
    low: V,
    high: V,
    left: Box<dyn Shape>,
    right: Box<dyn Shape>,
}
impl Shape for Node {
    fn hit(&self, ray: &Ray, limit: f64) -> Option<Hit<'_>> {
        let (mut near, mut far) = (0.0f64, limit);
        for k in 0..3 {
            let (a, b) = ((self.low[k] - ray.from[k]) / ray.to[k], (self.high[k] - ray.from[k]) / ray.to[k]);
            (near, far) = (near.max(a.min(b)), far.min(a.max(b)));
            if far < near {
                return None;
            }
        }
        let first = self.left.hit(ray, limit);
        self.right.hit(ray, first.as_ref().map_or(limit, |hit| hit.t)).or(first)
    }
    fn bounds(&self) -> (V, V) {
        (self.low, self.high)
    }
}

fn build(mut shapes: Vec<Box<dyn Shape>>, axis: usize) -> Box<dyn Shape> {
    if shapes.len() == 1 {
        return shapes.remove(0);
    }
    shapes.sort_by(|a, b| a.bounds().0[axis].total_cmp(&b.bounds().0[axis]));
    let rest = shapes.split_off(shapes.len() / 2);
    let (left, right) = rayon::join(|| build(shapes, 2 - axis), || build(rest, 2 - axis));
    let (a, b) = (left.bounds(), right.bounds());
    Box::new(Node {
        low: from_fn(|k| a.0[k].min(b.0[k])),
        high: from_fn(|k| a.1[k].max(b.1[k])),
        left,
        right,
    })
}

fn colour(world: &dyn Shape, ray: &Ray, depth: u32, rng: &mut Rng) -> V {
    match world.hit(ray, f64::MAX) {
        None => along([0.8, 0.85, 1.0], [-0.3, -0.2, 0.0], ray.to[1]),
        Some(_) if depth == 0 => [0.0; 3],
        Some(hit) => {
            let (to, tint) = hit.material.scatter(ray, hit.normal, rng);
            let light =
                colour(world, &Ray { from: along(ray.from, ray.to, hit.t), to: unit(to) }, depth - 1, rng);
            from_fn(|k| light[k] * tint[k])
        }
    }
}

pub fn run(scale: usize) -> u64 {
    const SIDE: usize = 160;
    let mut rng = Rng::new(1);
    let materials: Vec<Arc<dyn Material>> = (0..24)
        .map(|i| -> Arc<dyn Material> {
            let tint = from_fn(|_| rng.unit());
            if i % 3 == 0 {
                Arc::new(Metal(tint, 0.1))
            } else {
                Arc::new(Matte(tint))
            }
        })
        .collect();
    let spheres = (0..2000).map(|_| -> Box<dyn Shape> {
        let centre = [rng.unit() * 40.0 - 20.0, rng.unit() * 2.0, rng.unit() * 40.0];
        Box::new(Sphere {
            centre,
            radius: 0.2 + rng.unit() * 0.4,
            material: materials[rng.below(24)].clone(),
        })
    });
    let world = build(spheres.collect(), 0);
    let (mut image, samples) = (vec![0u8; SIDE * SIDE * 3], 4 * scale);
    image.par_chunks_mut(SIDE * 3).enumerate().for_each(|(y, row)| {
        let mut rng = Rng::new(y);
        for (x, pixel) in row.chunks_mut(3).enumerate() {
            let sum = (0..samples).fold([0.0; 3], |sum, _| {
                let [u, v] = [x, y].map(|p| (p as f64 + rng.unit()) / SIDE as f64 - 0.5);
                along(
                    sum,
                    colour(
                        &*world,
                        &Ray { from: [0.0, 9.0, -6.0], to: unit([u, v - 0.5, 1.0]) },
                        6,
                        &mut rng,
                    ),
                    1.0,
                )
            });
            pixel.copy_from_slice(&sum.map(|c| ((c / samples as f64).sqrt() * 255.0) as u8));
        }
    });
    digest(&image)
}
