//! A log aggregator: three agents send records to two actors over channels, and ask them for totals.

use crate::util::{digest, mix, Rng};
use crossbeam_channel::{bounded, Receiver, Sender};
use std::collections::BTreeMap;

struct Record {
    service: String,
    status: u16,
    micros: u32,
}

enum Message {
    Records(Vec<Record>),
    Count(Sender<u64>),
}

#[derive(Default)]
struct Series {
    errors: u64,
    latency: [u64; 24],
}

fn parse(line: &str) -> Option<Record> {
    let (mut service, mut status, mut micros) = (None, None, None);
    for field in line.split(' ') {
        match field.split_once('=')? {
            ("service", value) => service = Some(value.to_owned()),
            ("status", value) => status = value.parse().ok(),
            ("took", value) => micros = value.strip_suffix("us")?.parse().ok(),
            _ => {}
        }
    }
    Some(Record { service: service?, status: status?, micros: micros? })
}

fn agent(seed: u64, polls: usize, actors: &[Sender<Message>]) {
    let (mut rng, mut confirmed) = (Rng(seed), 0);
    for poll in 0..polls {
        let mut batches: Vec<Vec<Record>> = actors.iter().map(|_| Vec::new()).collect();
        for _ in 0..1 + rng.below(40) {
            let (service, status) = (rng.leaning(300), [200, 204, 404, 500, 503][rng.leaning(5)]);
            let line =
                format!("time={poll} service=api-{service} status={status} took={}us", rng.leaning(900_000));
            let record = parse(&line).expect("a well-formed line");
            batches[digest(record.service.as_bytes()) as usize % actors.len()].push(record);
        }
        for (actor, batch) in actors.iter().zip(batches).filter(|(_, batch)| !batch.is_empty()) {
            actor.send(Message::Records(batch)).unwrap();
        }
        if poll % 100 == 99 {
            let (reply, answer) = bounded(1);
            actors[0].send(Message::Count(reply)).unwrap();
            let count = answer.recv().unwrap();
            assert!(count >= confirmed, "the count went down");
            confirmed = count;
        }
    }
}

fn actor(inbox: Receiver<Message>) -> u64 {
    let (mut services, mut count) = (BTreeMap::<String, Series>::new(), 0);
    for message in inbox {
        match message {
            Message::Count(reply) => reply.send(count).unwrap(),
            Message::Records(records) => {
                for record in records {
                    let series = services.entry(record.service).or_default();
                    series.errors += u64::from(record.status >= 500);
                    series.latency[(record.micros + 1).ilog2() as usize] += 1;
                    count += 1;
                }
            }
        }
    }
    services.iter().fold(count, |sum, (name, series)| {
        series.latency.into_iter().fold(mix(sum, digest(name.as_bytes()) ^ series.errors), mix)
    })
}

pub fn run(scale: usize) -> u64 {
    let (senders, inboxes): (Vec<_>, Vec<_>) = (0..2).map(|_| bounded(128)).unzip();
    std::thread::scope(|scope| {
        let actors: Vec<_> = inboxes.into_iter().map(|inbox| scope.spawn(|| actor(inbox))).collect();
        for seed in 0..3 {
            let senders = senders.clone();
            scope.spawn(move || agent(seed, 16_000 * scale, &senders));
        }
        drop(senders);
        actors.into_iter().map(|actor| actor.join().unwrap()).fold(0, mix)
    })
}
