//! A link checker over a made-up site in memory: four threads, a queue with a `Condvar`, and counters.

use crate::util::{digest, mix, Rng};
use std::collections::{HashSet, VecDeque};
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};

#[derive(Default)]
struct Frontier {
    waiting: VecDeque<String>,
    busy: usize,
}

#[derive(Default)]
struct Crawl {
    frontier: Mutex<Frontier>,
    changed: Condvar,
    seen: Mutex<HashSet<String>>,
    bytes: AtomicU64,
    broken: AtomicU64,
}

fn render(path: &str, pages: usize) -> Option<String> {
    let id: usize = path.strip_prefix("/wiki/")?.parse().ok()?;
    if id % 41 == 40 {
        return None;
    }
    let mut rng = Rng(id as u64);
    let mut html = format!("<h1>Article {id}</h1>");
    for _ in 0..6 + rng.below(8) {
        html += "<p>";
        for _ in 0..rng.below(40) {
            html += ["river ", "the ", "<b>history</b> ", "of ", "northern ", "railway "][rng.below(6)];
        }
        write!(html, "<a href=\"/Wiki/{}#part{}\">more</a></p>", rng.below(pages), rng.below(4)).unwrap();
    }
    Some(html)
}

fn links(html: &str) -> Vec<String> {
    let targets = html.split('<').filter_map(|tag| tag.strip_prefix("a href=\"")?.split(['"', '#']).next());
    targets.map(str::to_ascii_lowercase).collect()
}

impl Crawl {
    fn take(&self) -> Option<String> {
        let guard = self.frontier.lock().unwrap();
        let mut frontier = self.changed.wait_while(guard, |f| f.waiting.is_empty() && f.busy > 0).unwrap();
        let path = frontier.waiting.pop_front()?;
        frontier.busy += 1;
        Some(path)
    }

    fn offer(&self, mut found: Vec<String>) {
        let mut seen = self.seen.lock().unwrap();
        found.retain(|path| !seen.contains(path) && seen.insert(path.clone()));
        drop(seen);
        self.frontier.lock().unwrap().waiting.extend(found);
    }

    fn work(&self, pages: usize) -> u64 {
        let mut sum = 0u64;
        while let Some(path) = self.take() {
            if let Some(html) = render(&path, pages) {
                self.bytes.fetch_add(html.len() as u64, Relaxed);
                sum = sum.wrapping_add(digest(html.as_bytes()));
                self.offer(links(&html));
            } else {
                self.broken.fetch_add(1, Relaxed);
            }
            self.frontier.lock().unwrap().busy -= 1;
            self.changed.notify_all();
        }
        sum
    }
}

pub fn run(scale: usize) -> u64 {
    let crawl = Crawl::default();
    crawl.offer(vec!["/wiki/0".to_owned()]);
    let sum = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..4).map(|_| scope.spawn(|| crawl.work(40_000 * scale))).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).fold(0, u64::wrapping_add)
    });
    mix(mix(sum, crawl.bytes.into_inner()), crawl.broken.into_inner())
}
