//! A search engine: builds an inverted index in `BTreeMap`s, then answers ranked queries with a prefix.

use crate::util::{chain, word, Rng};
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};

type Index = BTreeMap<String, Vec<(u32, u32)>>;

fn add(mut index: Index, (id, text): (usize, &String)) -> Index {
    let mut counts: BTreeMap<String, u32> = BTreeMap::new();
    for token in text.split(|c: char| !c.is_alphanumeric()).filter(|token| token.len() > 2) {
        *counts.entry(token.to_lowercase()).or_default() += 1;
    }
    counts.into_iter().for_each(|(term, count)| index.entry(term).or_default().push((id as u32, count)));
    index
}

fn merge(mut all: Index, part: Index) -> Index {
    part.into_iter().for_each(|(term, postings)| all.entry(term).or_default().extend(postings));
    all
}

fn search(index: &Index, query: &str) -> Vec<u32> {
    let mut scores: HashMap<u32, u32> = HashMap::new();
    for prefix in query.split(' ') {
        for (_, postings) in
            index.range(prefix.to_string()..).take_while(|(term, _)| term.starts_with(prefix)).take(4)
        {
            let rarity = 1 + 10_000 / postings.len() as u32;
            postings.iter().for_each(|&(id, count)| *scores.entry(id).or_default() += count * rarity);
        }
    }
    let mut ranked: Vec<_> = scores.into_iter().collect();
    ranked.sort_unstable_by_key(|&(id, score)| (std::cmp::Reverse(score), id));
    ranked.into_iter().take(10).map(|(id, _)| id).collect()
}

pub fn run(scale: usize) -> u64 {
    let mut rng = Rng::new(12);
    let words: Vec<String> = (0..12_000).map(word).collect();
    let documents: Vec<String> = (0..2000 * scale)
        .map(|_| {
            (0..40 + rng.below(120))
                .flat_map(|_| [&words[rng.skewed(12_000)], [" ", " ", ", ", ". "][rng.below(4)]])
                .collect()
        })
        .collect();
    let index = documents.par_iter().enumerate().fold(Index::new, add).reduce(Index::new, merge);
    let queries: Vec<String> =
        (0..2000).map(|_| format!("{} {}", words[rng.below(600)], words[rng.below(12_000)])).collect();
    let answers: Vec<Vec<u32>> = queries.par_iter().map(|query| search(&index, query)).collect();
    answers.iter().flatten().fold(index.len() as u64, |sum, &id| chain(sum, id.into()))
}
