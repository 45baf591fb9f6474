//! A query engine's plan: a filter, a partitioned hash join of orders with customers, and a group-by.

use crate::util::{chain, digest, word, Rng};
use rayon::prelude::*;
use std::collections::HashMap;

const PARTS: usize = 32;

struct Customer {
    id: u64,
    region: String,
    segment: u8,
}
struct Order {
    customer: u64,
    day: u16,
    cents: u32,
    returned: bool,
}

#[derive(Default)]
struct Totals {
    rows: u64,
    cents: u64,
    largest: u32,
}

impl Totals {
    fn add(&mut self, other: Totals) {
        self.rows += other.rows;
        self.cents += other.cents;
        self.largest = self.largest.max(other.largest);
    }
}

fn build(customers: &[Customer]) -> Vec<HashMap<u64, &Customer>> {
    let mut parts = vec![Vec::new(); PARTS];
    customers.iter().for_each(|customer| parts[customer.id as usize % PARTS].push(customer));
    parts
        .into_par_iter()
        .map(|part| part.into_iter().map(|customer| (customer.id, customer)).collect())
        .collect()
}

pub fn run(scale: usize) -> u64 {
    let mut rng = Rng::new(4);
    let customers: Vec<Customer> = (0..60_000)
        .map(|i| Customer { id: i * 7, region: word(rng.below(25)), segment: rng.below(5) as u8 })
        .collect();
    let orders: Vec<Order> = (0..400_000 * scale)
        .map(|_| Order {
            customer: rng.below(66_000) as u64 * 7,
            day: rng.below(730) as u16,
            cents: rng.below(50_000) as u32,
            returned: rng.below(10) == 0,
        })
        .collect();
    let tables = build(&customers);
    let groups = orders
        .par_iter()
        .filter(|order| !order.returned && order.day >= 60)
        .filter_map(|order| Some((order, *tables[order.customer as usize % PARTS].get(&order.customer)?)))
        .fold(HashMap::<_, Totals>::new, |mut groups, (order, customer)| {
            let row = Totals { rows: 1, cents: order.cents.into(), largest: order.cents };
            groups.entry((customer.region.as_str(), customer.segment, order.day / 91)).or_default().add(row);
            groups
        })
        .reduce(HashMap::new, |mut all, part| {
            part.into_iter().for_each(|(key, totals)| all.entry(key).or_default().add(totals));
            all
        });
    let mut rows: Vec<_> = groups.into_iter().collect();
    rows.sort_by_key(|row| row.0);
    rows.iter().fold(0, |sum, (key, t)| {
        chain(sum, digest(key.0.as_bytes()) ^ (t.cents / t.rows + u64::from(t.largest)))
    })
}
