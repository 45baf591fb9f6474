//! Loops whose tiny items synchronise, for counting their instructions: `items PROGRAM COUNT`.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::{Arc, Mutex, RwLock, mpsc};

use rayon::prelude::*;

fn scatter(item: usize, below: usize) -> usize {
    (item.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 24) % below
}

fn main() {
    let args: Vec<String> = std::env::args().collect();
    let count: usize = args[2].parse().expect("a whole number");
    let items = (0..count).into_par_iter();
    match &*args[1] {
        "mutex" => {
            let locks: Vec<_> = (0..count / 4).map(Mutex::new).collect();
            items.for_each(|item| *locks[scatter(item, locks.len())].lock().unwrap() += 1);
        }
        "cache" => {
            let cache = RwLock::new(HashMap::<usize, Arc<String>>::new());
            items.map(|item| scatter(item, count / 10)).for_each(|key| {
                let known = cache.read().unwrap().get(&key).cloned();
                let make = || cache.write().unwrap().entry(key).or_insert_with(|| Arc::new(key.to_string())).clone();
                black_box(known.unwrap_or_else(make).bytes().next());
            });
        }
        "arc" => {
            let names: Vec<_> = (0..count / 10).map(|name| Arc::new(name.to_string())).collect();
            let uses: Vec<_> = (0..count).map(|item| names[scatter(item, names.len())].clone()).collect();
            drop(names);
            black_box(uses.into_par_iter().map(|name| name.len()).sum::<usize>());
        }
        "message" => {
            let (sender, receiver) = mpsc::channel::<Vec<usize>>();
            let reader = std::thread::spawn(move || receiver.iter().map(|message| message[0]).sum::<usize>());
            items.for_each_with(sender, |sender, item| sender.send(vec![item; 4]).unwrap());
            reader.join().unwrap();
        }
        other => panic!("no such program: {other}"),
    }
}
