//! Programs whose time and memory must grow in step with a count: `growth PROGRAM COUNT`.

use std::sync::Mutex;

use rayon::prelude::*;

fn main() {
    let args: Vec<String> = std::env::args().collect();
    let count: usize = args[2].parse().expect("a whole number");
    let mut cells = vec![0u8; count];
    match &*args[1] {
        "escaped-spawns" => rayon::scope(|scope| cells.par_iter_mut().for_each(|cell| scope.spawn(|_| *cell = 1))),
        "threads" => cells.chunks_mut(8).for_each(|part| {
            std::thread::scope(|threads| part.iter_mut().for_each(|cell| drop(threads.spawn(|| *cell = 1))));
        }),
        "locks" => {
            let locks: Vec<_> = (0..=count).map(|_| Mutex::new(())).collect();
            locks.par_windows(2).for_each(|pair| drop((pair[0].lock(), pair[1].lock())));
        }
        "acquisitions" => {
            let lock = Mutex::new(());
            cells.par_iter().for_each(|_| drop(lock.lock()));
        }
        other => panic!("no such program: {other}"),
    }
}
