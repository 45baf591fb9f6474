//! An elevation service: walks sample tiles, shared as `Arc`s by a sharded cache with clock eviction.

use crate::util::{mix, Rng};
use parking_lot::RwLock;
use rayon::prelude::*;
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::Arc;

const SIDE: usize = 32;
type Key = (usize, usize);

struct Tile {
    heights: Vec<u16>,
    used: AtomicBool,
}

#[derive(Default)]
struct Shard {
    tiles: HashMap<Key, Arc<Tile>>,
    clock: VecDeque<Key>,
}

#[derive(Default)]
struct Cache {
    shards: [RwLock<Shard>; 16],
    hits: AtomicU64,
    misses: AtomicU64,
}

fn decode(key: Key) -> Tile {
    let height = |i: usize| {
        let (x, y) = (key.0 * SIDE + i % SIDE, key.1 * SIDE + i / SIDE);
        (1..5).map(|level| (mix((x >> level) as u64, (y >> level) as u64) % (16 << level)) as u16).sum()
    };
    Tile { heights: (0..SIDE * SIDE).map(height).collect(), used: AtomicBool::new(false) }
}

impl Cache {
    fn get(&self, key: Key) -> Arc<Tile> {
        let shard = &self.shards[(key.0 * 5 + key.1) % self.shards.len()];
        if let Some(tile) = shard.read().tiles.get(&key) {
            self.hits.fetch_add(1, Relaxed);
            tile.used.store(true, Relaxed);
            return Arc::clone(tile);
        }
        self.misses.fetch_add(1, Relaxed);
        let tile = Arc::new(decode(key));
        let mut shard = shard.write();
        while shard.clock.len() >= 128 {
            let oldest = shard.clock.pop_front().unwrap();
            if shard.tiles[&oldest].used.swap(false, Relaxed) {
                shard.clock.push_back(oldest);
            } else {
                shard.tiles.remove(&oldest);
            }
        }
        if shard.tiles.insert(key, Arc::clone(&tile)).is_none() {
            shard.clock.push_back(key);
        }
        tile
    }
}

/// The total climb along one walk.
fn climb(cache: &Cache, request: u64) -> u64 {
    let mut rng = Rng(request);
    let (mut x, mut y) = (rng.leaning(2400), rng.leaning(2400));
    let mut profile = Vec::new();
    for _ in 0..8 {
        let tile = cache.get((x / SIDE, y / SIDE));
        let (dx, dy) = (rng.below(3), rng.below(3));
        let here = (x / SIDE, y / SIDE);
        for _ in 0..40 {
            profile.push(tile.heights[y % SIDE * SIDE + x % SIDE]);
            (x, y) = (x + dx, y + dy);
            if (x / SIDE, y / SIDE) != here {
                break;
            }
        }
    }
    profile.windows(2).map(|pair| u64::from(pair[1].saturating_sub(pair[0]))).sum()
}

pub fn run(scale: usize) -> u64 {
    let cache = Cache::default();
    let answers =
        (0..100_000 * scale as u64).into_par_iter().map(|request| mix(request, climb(&cache, request)));
    let sum = answers.reduce(|| 0, u64::wrapping_add);
    mix(sum, cache.hits.into_inner() + cache.misses.into_inner())
}
