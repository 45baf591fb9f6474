//! Programs on tokio: `asynchronous PROGRAM SCALE`.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, Semaphore, mpsc, oneshot};
use tokio::task::{JoinSet, spawn, yield_now};

fn document(number: u64) -> String {
    let words = (0..40).map(|at| format!("w{}", (number * 31 + at * at) % 97));
    serde_json::json!({ "id": number, "words": words.collect::<Vec<_>>() }).to_string()
}

fn words_in(document: &str) -> Vec<String> {
    let mut value: serde_json::Value = serde_json::from_str(document).unwrap();
    serde_json::from_value(value["words"].take()).unwrap()
}

/// A task for each request, a limit on how many run, and totals under a lock.
async fn requests(count: u64) -> u64 {
    let (limit, totals) = (Arc::new(Semaphore::new(32)), Arc::new(Mutex::new(HashMap::<u64, u64>::new())));
    let mut tasks = JoinSet::new();
    for number in 0..count {
        let (permit, totals) = (limit.clone().acquire_owned().await.unwrap(), totals.clone());
        tasks.spawn(async move {
            let body = document(number);
            yield_now().await;
            let len: usize = words_in(&body).iter().map(String::len).sum();
            *totals.lock().await.entry(number % 64).or_default() += len as u64;
            drop(permit);
        });
        while tasks.try_join_next().is_some() {}
    }
    tasks.join_all().await;
    let totals = totals.lock().await;
    totals.values().sum()
}

/// Clients that each ask one actor, and wait for its answer.
async fn actor(count: u64) -> u64 {
    let (inbox, mut messages) = mpsc::channel::<(String, oneshot::Sender<usize>)>(64);
    let actor = spawn(async move {
        let mut counts = HashMap::<String, u64>::new();
        while let Some((body, answer)) = messages.recv().await {
            words_in(&body).into_iter().for_each(|word| *counts.entry(word).or_default() += 1);
            answer.send(counts.len()).unwrap();
        }
        counts.values().sum()
    });
    for client in 0..8 {
        let inbox = inbox.clone();
        spawn(async move {
            for number in (client..count).step_by(8) {
                let (answer, answered) = oneshot::channel();
                inbox.send((document(number), answer)).await.unwrap();
                answered.await.unwrap();
            }
        });
    }
    drop(inbox);
    actor.await.unwrap()
}

/// Tiny tasks, a thousand at a time.
async fn tasks(count: u64) -> u64 {
    let mut sum = 0;
    for _ in 0..count / 1000 {
        for task in (0..1000).map(|number| spawn(async move { number })).collect::<Vec<_>>() {
            sum += task.await.unwrap();
        }
    }
    sum
}

#[tokio::main(worker_threads = 2)]
async fn main() {
    let args: Vec<String> = std::env::args().collect();
    let scale: u64 = args[2].parse().expect("a whole number");
    let result = match &*args[1] {
        "requests" => requests(20_000 * scale).await,
        "actor" => actor(20_000 * scale).await,
        "tasks" => tasks(scale).await,
        other => panic!("no such program: {other}"),
    };
    println!("{result}");
}
