//! A photo editor's filters: blur, unsharp mask, median and histogram equalisation, a row for each task.

use crate::util::{digest, mix, Rng};
use rayon::prelude::*;

const WIDTH: usize = 1024;
const HEIGHT: usize = 640;
type Pixel = [u8; 3];

struct Image(Vec<Pixel>);

impl Image {
    fn from_fn(pixel: impl Fn(isize, isize) -> Pixel + Sync) -> Self {
        let mut pixels = vec![[0; 3]; WIDTH * HEIGHT];
        pixels.par_chunks_mut(WIDTH).enumerate().for_each(|(y, row)| {
            for (x, out) in row.iter_mut().enumerate() {
                *out = pixel(x as isize, y as isize);
            }
        });
        Image(pixels)
    }

    fn at(&self, x: isize, y: isize) -> Pixel {
        self.0[y.clamp(0, HEIGHT as isize - 1) as usize * WIDTH + x.clamp(0, WIDTH as isize - 1) as usize]
    }

    fn blur(&self, dx: isize, dy: isize) -> Self {
        Image::from_fn(|x, y| {
            let mut sum = [0u32; 3];
            for (step, weight) in (-3..).zip([1, 6, 15, 20, 15, 6, 1]) {
                for (total, value) in sum.iter_mut().zip(self.at(x + step * dx, y + step * dy)) {
                    *total += weight * u32::from(value);
                }
            }
            sum.map(|total| (total / 64) as u8)
        })
    }

    fn median(&self) -> Self {
        Image::from_fn(|x, y| {
            let near = [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)].map(|(dx, dy)| self.at(x + dx, y + dy));
            [0, 1, 2].map(|channel| {
                let mut values = near.map(|pixel| pixel[channel]);
                values.sort_unstable();
                values[2]
            })
        })
    }

    fn equalise(&mut self) {
        let count = |rows: &[Pixel]| {
            let mut bins = vec![0usize; 256];
            rows.as_flattened().iter().for_each(|&value| bins[usize::from(value)] += 1);
            bins
        };
        let add = |a: Vec<usize>, b: Vec<usize>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let mut bins = self.0.par_chunks(WIDTH * 16).map(count).reduce(|| vec![0; 256], add);
        for i in 1..256 {
            bins[i] += bins[i - 1];
        }
        let curve: Vec<u8> = bins.iter().map(|n| (n * 255 / bins[255]) as u8).collect();
        self.0.par_iter_mut().for_each(|pixel| *pixel = pixel.map(|value| curve[usize::from(value)]));
    }
}

pub fn run(scale: usize) -> u64 {
    (0..4 * scale as u64).fold(0, |sum, shot| {
        let raw = Image::from_fn(|x, y| {
            let mut rng = Rng(mix(shot, (y * 4096 + x) as u64));
            [x / 5, y / 3, (x ^ y) % 200].map(|base| (base as usize + rng.below(32)) as u8)
        });
        let clean = raw.median();
        let soft = clean.blur(1, 0).blur(0, 1);
        let mut sharp = Image::from_fn(|x, y| {
            let (a, b) = (clean.at(x, y), soft.at(x, y));
            [0, 1, 2].map(|c| (2 * i32::from(a[c]) - i32::from(b[c])).clamp(0, 255) as u8)
        });
        sharp.equalise();
        mix(sum, digest(sharp.0.as_flattened()))
    })
}
