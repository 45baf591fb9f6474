//! Web analytics: sorts clicks by visitor and time, cuts them into sessions, and ranks the landing pages.

use crate::util::{digest, mix, Rng};
use rayon::prelude::*;
use std::collections::HashMap;

struct Click {
    visitor: String,
    time: u32,
    page: String,
    cents: u32,
}

#[derive(Default)]
struct Landing {
    sessions: u64,
    bounces: u64,
    cents: u64,
    lengths: Vec<u32>,
}

fn click(seed: u64) -> Click {
    let mut rng = Rng(seed);
    let section = ["shop", "blog", "help", "offers"][rng.leaning(4)];
    Click {
        visitor: format!("v-{:06x}", rng.leaning(30_000)),
        time: rng.below(86_400) as u32,
        page: format!("/{section}/{}", rng.leaning(900)),
        cents: if rng.below(25) == 0 { rng.below(20_000) as u32 } else { 0 },
    }
}

fn merge<'a>(
    mut all: HashMap<&'a str, Landing>,
    part: HashMap<&'a str, Landing>,
) -> HashMap<&'a str, Landing> {
    for (page, from) in part {
        let to = all.entry(page).or_default();
        to.sessions += from.sessions;
        to.bounces += from.bounces;
        to.cents += from.cents;
        to.lengths.extend(from.lengths);
    }
    all
}

fn report(day: u64) -> u64 {
    let mut clicks: Vec<Click> = (0..300_000u32).into_par_iter().map(|i| click(mix(day, i.into()))).collect();
    clicks.par_sort_by(|a, b| (&a.visitor, a.time).cmp(&(&b.visitor, b.time)));
    let landings = clicks
        .par_chunk_by(|a, b| a.visitor == b.visitor && b.time - a.time < 1800)
        .fold(HashMap::<&str, Landing>::new, |mut pages, session| {
            let landing = pages.entry(&session[0].page).or_default();
            landing.sessions += 1;
            landing.bounces += u64::from(session.len() == 1);
            landing.cents += session.iter().map(|click| u64::from(click.cents)).sum::<u64>();
            landing.lengths.push(session[session.len() - 1].time - session[0].time);
            pages
        })
        .reduce(HashMap::new, merge);
    let mut rows: Vec<_> = landings
        .into_par_iter()
        .map(|(page, mut landing)| {
            landing.lengths.sort_unstable();
            let long = landing.lengths[landing.lengths.len() * 9 / 10];
            (landing.cents, format!("{page},{},{},{long}", landing.sessions, landing.bounces))
        })
        .collect();
    rows.par_sort_unstable();
    rows.iter().fold(0, |sum, (cents, row)| mix(sum, cents ^ digest(row.as_bytes())))
}

pub fn run(scale: usize) -> u64 {
    (0..scale as u64).map(report).fold(0, mix)
}
