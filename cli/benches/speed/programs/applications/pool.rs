//! A spelling service on a home-made pool of four workers: boxed jobs behind a `Mutex` and two `Condvar`s.

use crate::util::{chain, word, Rng};
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::{self, JoinHandle};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Shared {
    state: Mutex<(VecDeque<Job>, bool)>,
    work: Condvar,
    room: Condvar,
}

struct Pool(Arc<Shared>, Vec<JoinHandle<()>>);

impl Pool {
    fn new(size: usize) -> Pool {
        let shared = Arc::new(Shared::default());
        let start = |shared: Arc<Shared>| {
            thread::spawn(move || loop {
                let mut state = shared
                    .work
                    .wait_while(shared.state.lock().unwrap(), |(jobs, closed)| jobs.is_empty() && !*closed)
                    .unwrap();
                let Some(job) = state.0.pop_front() else { break };
                drop(state);
                shared.room.notify_one();
                job();
            })
        };
        Pool(shared.clone(), (0..size).map(|_| start(shared.clone())).collect())
    }

    fn submit(&self, job: impl FnOnce() + Send + 'static) {
        self.0
            .room
            .wait_while(self.0.state.lock().unwrap(), |(jobs, _)| jobs.len() >= 64)
            .unwrap()
            .0
            .push_back(Box::new(job));
        self.0.work.notify_one();
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.state.lock().unwrap().1 = true;
        self.0.work.notify_all();
        self.1.drain(..).for_each(|worker| worker.join().unwrap());
    }
}

fn distance(a: &[u8], b: &[u8]) -> usize {
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut corner = std::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let best = (corner + usize::from(x != y)).min(row[j] + 1).min(row[j + 1] + 1);
            corner = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[b.len()]
}

pub fn run(scale: usize) -> u64 {
    let mut by_start: HashMap<u8, Vec<String>> = HashMap::new();
    (0..1000)
        .map(|i| word(i * 17))
        .for_each(|word| by_start.entry(word.as_bytes()[0]).or_default().push(word));
    let (dictionary, answers) = (Arc::new(by_start), Arc::new(Mutex::new(Vec::new())));
    let (pool, mut rng) = (Pool::new(4), Rng::new(9));
    for id in 0..8000 * scale {
        let (dictionary, answers, typed) = (dictionary.clone(), answers.clone(), word(rng.below(20_000)));
        pool.submit(move || {
            let near = dictionary[&typed.as_bytes()[0]]
                .iter()
                .min_by_key(|word| distance(typed.as_bytes(), word.as_bytes()));
            answers.lock().unwrap().push((id, near.cloned().unwrap_or(typed)));
        });
    }
    drop(pool);
    let mut answers = answers.lock().unwrap();
    answers.sort();
    answers.iter().fold(0, |sum, (_, word)| chain(sum, word.len() as u64))
}
