//! A site generator: pages are put together from fragments, which a sharded LRU cache hands out as `Arc`s.

use crate::util::{digest, word, Rng};
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

struct Fragment {
    title: String,
    html: String,
}

#[derive(Default)]
struct Shard {
    clock: u64,
    entries: HashMap<usize, (u64, Arc<Fragment>)>,
    by_age: BTreeMap<u64, usize>,
}

impl Shard {
    fn get(&mut self, key: usize) -> Option<Arc<Fragment>> {
        let (age, fragment) = self.entries.get_mut(&key)?;
        self.clock += 1;
        self.by_age.remove(age);
        self.by_age.insert(self.clock, key);
        *age = self.clock;
        Some(fragment.clone())
    }

    fn put(&mut self, key: usize, fragment: Arc<Fragment>) {
        self.clock += 1;
        if let Some((age, _)) = self.entries.insert(key, (self.clock, fragment)) {
            self.by_age.remove(&age);
        }
        self.by_age.insert(self.clock, key);
        if self.entries.len() > 128 {
            let (_, oldest) = self.by_age.pop_first().unwrap();
            self.entries.remove(&oldest);
        }
    }
}

fn render(key: usize) -> Fragment {
    let mut rng = Rng::new(key);
    let words: Vec<String> = (0..20 + rng.below(30)).map(|_| word(rng.below(2000))).collect();
    Fragment { title: word(key).to_uppercase(), html: format!("<p>{}</p>", words.join(" ")) }
}

fn fetch(cache: &[Mutex<Shard>], key: usize) -> Arc<Fragment> {
    let shard = &cache[key % cache.len()];
    let known = shard.lock().unwrap().get(key);
    known.unwrap_or_else(|| {
        let fragment = Arc::new(render(key));
        shard.lock().unwrap().put(key, fragment.clone());
        fragment
    })
}

pub fn run(scale: usize) -> u64 {
    let cache: Vec<Mutex<Shard>> = (0..16).map(|_| Mutex::default()).collect();
    let pages = (0..10_000 * scale).into_par_iter().map(|page| {
        let (mut rng, mut html) = (Rng::new(page), String::from("<body>"));
        for _ in 0..8 {
            let fragment = fetch(&cache, rng.skewed(6000));
            html += &format!("<h2>{}</h2>{}", fragment.title, fragment.html);
        }
        digest(html.as_bytes()) >> 24
    });
    pages.sum()
}
