//! Race-free programs in the shapes of everyday rayon code: `everyday KERNEL [SCALE]`. Work grows in step with SCALE.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, RwLock, mpsc};

use rayon::prelude::*;

fn main() {
    let mut args = std::env::args().skip(1);
    let kernel = args.next().expect("a kernel's name, or --list");
    let scale = args.next().map_or(1, |text| text.parse().expect("a whole number"));
    let kernels: [(&str, fn(usize) -> usize); 20] = [
        ("transpose", transpose),
        ("by-key", by_key),
        ("relax", relax),
        ("array", array),
        ("select", select),
        ("tally", tally),
        ("scratch", scratch),
        ("lines", lines),
        ("shared", shared),
        ("cache", cache),
        ("dashmap", dashmap),
        ("channel", channel),
        ("degrees", degrees),
        ("bfs", bfs),
        ("locked", locked),
        ("trees", trees),
        ("fft", fft),
        ("search", search),
        ("memo", memo),
        ("books", books),
    ];
    match kernels.iter().find(|(name, _)| *name == kernel) {
        Some((_, run)) => println!("{}", run(scale)),
        None if kernel == "--list" => kernels.iter().for_each(|(name, _)| println!("{name}")),
        None => panic!("no such kernel: {kernel}"),
    }
}

fn scramble(number: usize) -> usize {
    let product = (number + 1).wrapping_mul(0x2545_F491_4F6C_DD1D);
    (product ^ product >> 31).wrapping_mul(0x94D0_49BB_1331_11EB) >> 20
}

/// Each task reads one column of a matrix.
fn transpose(scale: usize) -> usize {
    const SIDE: usize = 1200;
    let mut matrix: Vec<f32> = (0..SIDE * SIDE).map(|at| (at % 251) as f32).collect();
    for _ in 0..3 * scale {
        let column = |x: usize| matrix[x..].iter().step_by(SIDE).copied().collect::<Vec<_>>();
        matrix = (0..SIDE).into_par_iter().map(column).collect::<Vec<_>>().concat();
    }
    matrix[SIDE + 7] as usize
}

/// An unstable sort of records.
fn by_key(scale: usize) -> usize {
    let mut records: Vec<[usize; 2]> = (0..800_000 * scale).map(|at| [scramble(at), at]).collect();
    records.par_sort_unstable_by_key(|record| record[0]);
    records[1000][0]
}

/// Atomic loads beside `fetch_min`, as in shortest paths.
fn relax(scale: usize) -> usize {
    let least: Vec<_> = (0..50_000).map(|_| AtomicU32::new(u32::MAX)).collect();
    (0..2_000_000 * scale).into_par_iter().for_each(|edge| {
        let (to, length) = (&least[scramble(edge) % least.len()], scramble(edge + 9) as u32);
        if length < to.load(Relaxed) {
            to.fetch_min(length, Relaxed);
        }
    });
    least.iter().map(|length| length.load(Relaxed) as usize).sum()
}

/// An update of each element, through ndarray.
fn array(scale: usize) -> usize {
    let mut field = ndarray::Array3::from_elem((100, 100, 100), 2.0f32);
    (0..5 * scale).for_each(|_| field.par_mapv_inplace(|value| (value * 1.5).min(9.0)));
    field.sum() as usize
}

/// A collect of unknown length.
fn select(scale: usize) -> usize {
    let pairs = (0..3_000_000 * scale).into_par_iter().filter_map(|at| (scramble(at) % 4 == 0).then_some((at, 1u8)));
    pairs.collect::<Vec<_>>().len()
}

/// A fold into trees, and their merger.
fn tally(scale: usize) -> usize {
    let add = |mut counts: BTreeMap<usize, usize>, (key, count)| {
        *counts.entry(key).or_default() += count;
        counts
    };
    let parts = (0..600_000 * scale).into_par_iter().map(|at| (scramble(at) % 300, 1)).fold(BTreeMap::new, add);
    parts.reduce(BTreeMap::new, |all, part| part.into_iter().fold(all, add))[&17]
}

/// A large buffer for each chunk.
fn scratch(scale: usize) -> usize {
    let mark = |marks: &mut Vec<usize>, item: usize| {
        (0..30).filter(|step| std::mem::replace(&mut marks[scramble(item * 30 + step) % 65_536], item + 1) != item + 1).count()
    };
    (0..100_000 * scale).into_par_iter().map_init(|| vec![0; 65_536], mark).sum()
}

/// Owned lines through `par_bridge`.
fn lines(scale: usize) -> usize {
    let lines = (0..100_000 * scale).map(|at| format!("{at} {} end", scramble(at)));
    lines.par_bridge().map(|line| line.split(' ').map(str::len).max().unwrap_or(0)).sum()
}

/// Each item holds an `Arc` for a moment.
fn shared(scale: usize) -> usize {
    let table = Arc::new((0..256).map(scramble).collect::<Vec<_>>());
    let look_up = |table: Arc<Vec<usize>>, at: usize| table[at % 256] % 10;
    (0..800_000 * scale).into_par_iter().map(|at| look_up(std::hint::black_box(table.clone()), at)).sum()
}

/// Mostly read locks, and a lock for the count of misses.
fn cache(scale: usize) -> usize {
    let (known, misses) = (RwLock::new(HashMap::new()), Mutex::new(0));
    let value = |at: usize| {
        let key = scramble(at) % 500;
        let hit = known.read().unwrap().get(&key).copied();
        hit.unwrap_or_else(|| {
            *misses.lock().unwrap() += 1;
            *known.write().unwrap().entry(key).or_insert(key * key)
        })
    };
    (0..300_000 * scale).into_par_iter().map(value).sum()
}

fn dashmap(scale: usize) -> usize {
    let counts = dashmap::DashMap::new();
    (0..200_000 * scale).into_par_iter().for_each(|at| *counts.entry(scramble(at) % 3000).or_insert(0) += 1);
    counts.iter().map(|entry| *entry * *entry).sum()
}

/// Items send their results to a thread.
fn channel(scale: usize) -> usize {
    let ((sender, receiver), total) = (mpsc::channel(), AtomicUsize::new(0));
    std::thread::scope(|threads| {
        threads.spawn(|| total.store(receiver.into_iter().sum(), Relaxed));
        (0..200_000 * scale).into_par_iter().for_each_with(sender, |sender, at| sender.send(scramble(at) % 7).unwrap());
    });
    total.into_inner()
}

/// One atomic count an edge.
fn degrees(scale: usize) -> usize {
    let counts: Vec<AtomicU32> = (0..100_000).map(|_| AtomicU32::new(0)).collect();
    let edges: Vec<u32> = (0..3_000_000 * scale).map(|i| (scramble(i) % 100_000) as u32).collect();
    edges.par_iter().for_each(|&to| {
        counts[to as usize].fetch_add(1, Relaxed);
    });
    counts.iter().map(|c| (c.load(Relaxed) as usize).pow(2)).sum()
}

/// Level by level, claiming vertices by compare-and-swap.
fn bfs(scale: usize) -> usize {
    let n = 300_000 * scale;
    let edges: Vec<[u32; 6]> = (0..n).map(|v| std::array::from_fn(|k| (scramble(v * 6 + k + 1) % n) as u32)).collect();
    let level: Vec<AtomicU32> = (0..n).map(|v| AtomicU32::new(if v == 0 { 0 } else { u32::MAX })).collect();
    let (mut frontier, mut depth) = (vec![0u32], 0);
    while !frontier.is_empty() {
        depth += 1;
        frontier = frontier
            .par_iter()
            .flat_map_iter(|&v| edges[v as usize])
            .filter(|&w| level[w as usize].compare_exchange(u32::MAX, depth, Relaxed, Relaxed).is_ok())
            .collect();
    }
    level.iter().map(|l| l.load(Relaxed) as usize % 100).sum()
}

/// Results gathered under a lock, with a progress count.
fn locked(scale: usize) -> usize {
    let (found, done) = (Mutex::new(Vec::new()), AtomicUsize::new(0));
    (0..500_000 * scale).into_par_iter().for_each(|i| {
        let score = (0..20).fold(i, |x, _| scramble(x));
        if score % 2 == 0 {
            found.lock().unwrap().push(score % 1000);
        }
        done.fetch_add(1, Relaxed);
    });
    found.into_inner().unwrap().iter().sum::<usize>() + done.into_inner()
}

/// Small allocations and pointer chasing.
fn trees(scale: usize) -> usize {
    struct Node(Option<Box<(Node, Node)>>);
    fn grow(depth: u32) -> Node {
        Node((depth > 0).then(|| Box::new((grow(depth - 1), grow(depth - 1)))))
    }
    fn count(node: &Node) -> usize {
        node.0.as_ref().map_or(1, |pair| 1 + count(&pair.0) + count(&pair.1))
    }
    (0..3000 * scale).into_par_iter().map(|i| count(&grow(9 + (i % 2) as u32))).sum()
}

/// Butterflies over a prime field, as proof systems do them.
fn fft(scale: usize) -> usize {
    const P: usize = 2_013_265_921;
    let mut values: Vec<usize> = (0..1 << 18).map(|i| scramble(i) % P).collect();
    for _ in 0..2 * scale {
        for half in (0..18).rev().map(|bit| 1 << bit) {
            values.par_chunks_mut(2 * half).for_each(|block| {
                let (low, high) = block.split_at_mut(half);
                low.par_iter_mut().zip(high).enumerate().for_each(|(k, (a, b))| {
                    (*a, *b) = ((*a + *b) % P, (*a + P - *b) * (k + 3) % P);
                });
            });
        }
    }
    values[12345]
}

/// Items share one regular expression.
fn search(scale: usize) -> usize {
    let pattern = regex::Regex::new("user=([a-z]+) took=([0-9]+)ms").unwrap();
    let line = |i| format!("{i} GET /items/{} user={} took={}ms", scramble(i), ["ada", "bo"][i % 2], i % 900);
    let lines: Vec<String> = (0..150_000 * scale).map(line).collect();
    lines.par_iter().filter_map(|line| pattern.captures(line)?[2].parse::<usize>().ok()).sum()
}

/// A cache of strings that hands out an `Arc` for each word.
fn memo(scale: usize) -> usize {
    let cache = RwLock::new(HashMap::<String, Arc<str>>::new());
    let look_up = |word: &str| {
        let known = cache.read().unwrap().get(word).cloned();
        known.unwrap_or_else(|| {
            cache.write().unwrap().entry(word.to_owned()).or_insert(word.to_uppercase().into()).clone()
        })
    };
    let text = |i| (0..80).map(|at| format!("w{} ", scramble(80 * i + at) % 2000)).collect::<String>();
    let texts: Vec<String> = (0..4000 * scale).map(text).collect();
    texts.par_iter().map(|text| text.split_whitespace().map(look_up).map(|it| it.len()).sum::<usize>()).sum()
}

/// Each item updates one of many trees, each under its own lock.
fn books(scale: usize) -> usize {
    let books: Vec<Mutex<BTreeMap<usize, usize>>> = (0..64).map(|_| Mutex::default()).collect();
    (0..500_000 * scale).into_par_iter().map(scramble).for_each(|order| {
        *books[order % 64].lock().unwrap().entry(order / 64 % 300).or_default() += order % 7;
    });
    books.into_iter().flat_map(|book| book.into_inner().unwrap()).map(|(price, count)| price * count).sum()
}
