//! A ledger: four tellers post transfers under a `Mutex` for each account, and meet at a `Barrier` each day.

use crate::util::{digest, mix, Rng};
use std::sync::{Barrier, Mutex};

const ACCOUNTS: usize = 5000;
const TELLERS: usize = 4;

struct Entry {
    id: u64,
    cents: i64,
    note: String,
}

#[derive(Default)]
struct Account {
    balance: i64,
    entries: Vec<Entry>,
    statements: u64,
}

impl Account {
    fn post(&mut self, entry: Entry) {
        self.balance += entry.cents;
        self.entries.push(entry);
    }

    fn close_day(&mut self) {
        self.entries.sort_unstable_by_key(|entry| entry.id);
        for entry in self.entries.drain(..) {
            self.statements = mix(self.statements, digest(entry.note.as_bytes()) ^ entry.cents as u64);
        }
        self.balance += self.balance / if self.balance < 0 { 2000 } else { 10_000 };
    }
}

fn transfer(accounts: &[Mutex<Account>], id: u64) {
    let mut rng = Rng(id);
    let (from, to) = (rng.below(ACCOUNTS), rng.leaning(ACCOUNTS));
    if from == to {
        return;
    }
    let cents = 1 + rng.leaning(500_000) as i64;
    let note = format!("invoice {} from {from:05} to {to:05}", rng.below(100_000));
    // Locks are taken in the order of the accounts' numbers.
    let low = accounts[from.min(to)].lock().unwrap();
    let high = accounts[from.max(to)].lock().unwrap();
    let (mut payer, mut payee) = if from < to { (low, high) } else { (high, low) };
    payer.post(Entry { id, cents: -cents, note: note.clone() });
    payee.post(Entry { id, cents, note });
}

pub fn run(scale: usize) -> u64 {
    let accounts: Vec<Mutex<Account>> = (0..ACCOUNTS).map(|_| Mutex::default()).collect();
    let barrier = Barrier::new(TELLERS);
    std::thread::scope(|scope| {
        for teller in 0..TELLERS {
            let (accounts, barrier) = (&accounts, &barrier);
            scope.spawn(move || {
                for day in 0..44 * scale as u64 {
                    for slip in (teller as u64..24_000).step_by(TELLERS) {
                        transfer(accounts, day << 32 | slip);
                    }
                    barrier.wait();
                    for account in accounts.iter().skip(teller).step_by(TELLERS) {
                        account.lock().unwrap().close_day();
                    }
                    barrier.wait();
                }
            });
        }
    });
    let closed = accounts.into_iter().map(|account| account.into_inner().unwrap());
    closed.map(|account| account.statements ^ account.balance as u64).fold(0, mix)
}
