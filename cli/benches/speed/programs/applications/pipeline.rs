//! An import job: a reader, two parsers, an enricher and a writer, as threads joined by std's bounded channels.

use crate::util::{digest, word, Rng};
use std::collections::{BTreeMap, HashMap};
use std::sync::{mpsc::sync_channel, Arc, Mutex};
use std::thread;

struct Record {
    name: String,
    city: String,
    cents: u64,
}

fn parse(line: &str) -> Option<Record> {
    let mut fields = line.split(',').map(str::trim);
    Some(Record {
        name: fields.next()?.to_uppercase(),
        city: fields.next()?.into(),
        cents: fields.next()?.parse().ok()?,
    })
}

pub fn run(scale: usize) -> u64 {
    let (to_parser, lines) = sync_channel::<(usize, Vec<String>)>(8);
    let (to_enricher, records) = sync_channel::<(usize, Vec<Record>)>(8);
    let (to_writer, texts) = sync_channel::<(usize, String)>(8);
    let lines = Arc::new(Mutex::new(lines));
    let mut threads = vec![thread::spawn(move || {
        let mut rng = Rng::new(8);
        for number in 0..2000 * scale {
            let batch = (0..50).map(|_| {
                format!("{}, {}, {}", word(rng.below(90_000)), word(rng.skewed(500)), rng.below(99_999))
            });
            to_parser.send((number, batch.collect())).unwrap();
        }
    })];
    for _ in 0..2 {
        let (lines, to_enricher) = (lines.clone(), to_enricher.clone());
        threads.push(thread::spawn(move || loop {
            let Ok((number, batch)) = lines.lock().unwrap().recv() else { break };
            to_enricher.send((number, batch.iter().filter_map(|line| parse(line)).collect())).unwrap();
        }));
    }
    drop(to_enricher);
    threads.push(thread::spawn(move || {
        let rates: HashMap<String, u64> = (0..400).map(|i| (word(i), 100 + i as u64 % 25)).collect();
        for (number, batch) in records {
            let rows = batch
                .into_iter()
                .map(|r| format!("{}\t{}\n", r.name, r.cents * rates.get(&r.city).unwrap_or(&100) / 100));
            to_writer.send((number, rows.collect())).unwrap();
        }
    }));
    let (mut early, mut next, mut output) = (BTreeMap::new(), 0, Vec::new());
    for (number, text) in texts {
        early.insert(number, text);
        while let Some(text) = early.remove(&next) {
            output.extend_from_slice(text.as_bytes());
            next += 1;
        }
    }
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    digest(&output)
}
