//! Reads events as JSON lines, redacts and writes them again, and totals the sales of each country.

use crate::util::{chain, digest, word, Rng};
use rayon::prelude::*;
use serde_json::{json, Value};
use std::collections::HashMap;

fn event(id: usize) -> String {
    let mut rng = Rng::new(id);
    let items: Vec<String> = (0..1 + rng.below(4))
        .map(|_| {
            format!(
                r#"{{"sku":"{}","count":{},"cents":{}}}"#,
                word(rng.skewed(3000)),
                1 + rng.below(5),
                rng.below(9000)
            )
        })
        .collect();
    format!(
        r#"{{"id":{id},"kind":"{}","user":{{"mail":"{}@example.org","country":"{}"}},"score":{:.3},"items":[{}]}}"#,
        ["view", "cart", "sale"][rng.below(3)],
        word(rng.below(50_000)),
        word(rng.skewed(60)),
        rng.unit(),
        items.join(","),
    ) + "\n"
}

fn total(event: &Value) -> u64 {
    let items = event["items"].as_array().into_iter().flatten();
    items.filter_map(|item| Some(item["count"].as_u64()? * item["cents"].as_u64()?)).sum()
}

pub fn run(scale: usize) -> u64 {
    let text: String = (0..20_000 * scale).map(event).collect();
    let mut events: Vec<Value> =
        text.par_lines().map(serde_json::from_str).collect::<Result<_, _>>().expect("valid JSON");
    events.par_iter_mut().for_each(|event| {
        event["total"] = json!(total(event));
        if let Some(user) = event["user"].as_object_mut() {
            user.remove("mail");
        }
    });
    let sales = events
        .par_iter()
        .filter(|event| event["kind"] == "sale")
        .fold(HashMap::new, |mut sales: HashMap<&str, u64>, event| {
            *sales.entry(event["user"]["country"].as_str().unwrap_or("")).or_default() +=
                event["total"].as_u64().unwrap_or(0);
            sales
        })
        .reduce(HashMap::new, |mut all, part| {
            part.into_iter().for_each(|(country, cents)| *all.entry(country).or_default() += cents);
            all
        });
    let lines: Vec<String> = events.par_iter().map(Value::to_string).collect();
    let sum =
        sales.iter().fold(0u64, |sum, (country, cents)| sum.wrapping_add(digest(country.as_bytes()) ^ cents));
    lines.iter().fold(sum, |sum, line| chain(sum, line.len() as u64))
}
