//! Runs the program of a seed on a number of threads. Each cell has a size and lines of its own, so a finding tells which it is about.

mod program;

use std::collections::HashMap;
use std::hint::black_box;
use std::pin::Pin;

use tokio::runtime::{Builder, Handle};
use tokio::sync::{RwLock, mpsc, oneshot};
use tokio::task::{JoinSet, spawn, spawn_blocking, yield_now};

use self::program::{Access, CELLS, Step, Way};

type Task<T = ()> = Pin<Box<dyn Future<Output = T> + Send>>;

#[derive(Clone, Copy)]
struct Shared {
    cells: [usize; CELLS],
    locks: &'static [RwLock<()>; 2],
}

fn touch(cell: usize, word: *mut u8, writes: bool) {
    // SAFETY: none. The races are what is tested.
    unsafe {
        match (cell, writes) {
            (0, false) => _ = black_box(*word),
            (0, true) => *word = 1,
            (1, false) => _ = black_box(*word),
            (1, true) => *word = 2,
            (2, false) => _ = black_box(*word),
            (2, true) => *word = 3,
            (_, false) => _ = black_box(*word),
            (_, true) => *word = 4,
        }
    }
}

async fn access(Access { cell, writes, lock }: Access, shared: Shared) {
    let _guard: Box<dyn Send> = match lock {
        Some((lock, true)) => Box::new(shared.locks[lock].read().await),
        Some((lock, false)) => Box::new(shared.locks[lock].write().await),
        None => Box::new(()),
    };
    yield_now().await;
    touch(cell, shared.cells[cell] as *mut u8, writes);
}

/// Both ends of a channel, as the futures that use them.
fn channel(message: usize) -> [Task; 2] {
    if message % 2 == 0 {
        let (sender, receiver) = oneshot::channel();
        [Box::pin(async move { sender.send(()).unwrap() }), Box::pin(async move { receiver.await.unwrap() })]
    } else {
        let (sender, mut receiver) = mpsc::channel(1);
        [Box::pin(async move { sender.send(()).await.unwrap() }), Box::pin(async move { receiver.recv().await.unwrap() })]
    }
}

/// A set would abort its task if it were dropped.
struct Detaching(JoinSet<()>);

impl Drop for Detaching {
    fn drop(&mut self) {
        self.0.detach_all();
    }
}

fn start(body: Task, way: Way) -> Task {
    let handle = match way {
        Way::Plain => spawn(body),
        Way::Blocking => spawn_blocking(|| Handle::current().block_on(body)),
        Way::InASet => {
            let mut set = Detaching(JoinSet::new());
            set.0.spawn(body);
            return Box::pin(async move { set.0.join_next().await.unwrap().unwrap() });
        }
    };
    Box::pin(async move { handle.await.unwrap() })
}

/// Each task owns all that it needs, so the interpreter shares nothing of its own.
fn build(task: usize, program: &[(usize, Step)], ends: &mut [[Option<Task>; 2]], shared: Shared) -> Task {
    let with_its_future = |&(_, step): &(usize, Step)| match step {
        Step::Spawn(child, _) => (step, Some(build(child, program, ends, shared))),
        Step::Send(message) => (step, ends[message][0].take()),
        Step::Receive(message) => (step, ends[message][1].take()),
        _ => (step, None),
    };
    let steps: Vec<_> = program.iter().filter(|it| it.0 == task).map(with_its_future).collect();
    Box::pin(async move {
        let mut children = HashMap::new();
        for (step, future) in steps {
            match step {
                Step::Access(it) => access(it, shared).await,
                Step::Both([one, other]) => _ = tokio::join!(access(one, shared), access(other, shared)),
                Step::Yield => yield_now().await,
                Step::Spawn(child, way) => _ = children.insert(child, start(future.unwrap(), way)),
                Step::Await(child) => children.remove(&child).unwrap().await,
                Step::Send(_) | Step::Receive(_) => future.unwrap().await,
            }
        }
    })
}

fn main() {
    let [seed, threads] = [1, 2].map(|at| std::env::args().nth(at).unwrap().parse::<usize>().unwrap());
    let program = program::generate(seed as u64);
    let mut ends: Vec<_> = (0..program.len()).map(|message| channel(message).map(Some)).collect();
    let cells = std::array::from_fn(|cell| vec![0u8; 1000 + cell].leak().as_mut_ptr() as usize);
    let shared = Shared { cells, locks: Box::leak(Box::default()) };
    let mut builder = if threads == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    builder.worker_threads(threads).build().unwrap().block_on(build(0, &program, &mut ends, shared));
}
