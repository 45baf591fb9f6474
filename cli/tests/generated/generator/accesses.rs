//! What each access of a shape does.
//!
//! First every access gets a harmless job, on memory that is reused as tightly as the order of the tasks allows.
//! Then a few are turned into mistakes. The oracle, not this file, says what the result is.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::Dice;
use crate::oracle::chance::Chance;
use crate::oracle::commute;
use crate::oracle::graph::{Graph, Lockset};
use crate::program::{Access, Atomic, Op, Order, WORD};
use crate::shape::Shape;

/// How many random accesses or pairs are tried, in search of one that suits a mistake.
const TRIES: usize = 40;

#[derive(Clone, Copy, PartialEq)]
enum Mistake {
    /// Two tasks share a word that no other uses.
    Pair,
    /// The same, while each holds a lock that does not keep the other out.
    WrongLocks,
    /// One access strays to a word that has a history.
    Stray,
    /// One reader of a guarded word holds no lock.
    ForgottenLock,
    /// Two tasks use an atomic, mostly in ways that do not commute.
    AtomicPair,
}

struct Filler<'a> {
    rng: &'a mut Rng,
    graph: &'a Graph,
    accesses: Vec<Access>,
    /// For each word, the accesses that got it as their harmless job.
    users: Vec<Vec<usize>>,
    widths: &'static [usize],
    /// The word that each lock guards, if the locks guard any.
    guarded: Vec<usize>,
    /// The words that may have conflicts, each with the number of its set of lines.
    contested: BTreeMap<usize, usize>,
}

pub fn fill(shape: &Shape, rng: &mut Rng) -> Vec<Access> {
    let graph = &Graph::new(shape);
    let widths: &[usize] = if rng.percent(25) { &[1, 4, WORD] } else { &[WORD] };
    let (accesses, users, guarded, contested) = Default::default();
    let mut filler = Filler { rng, graph, accesses, users, widths, guarded, contested };
    if filler.rng.percent(45) {
        filler.guarded = shape.locks.iter().map(|_| filler.contested_word()).collect();
    }
    filler.give_harmless_jobs();
    for _ in 0..filler.rng.pick(&[0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 4]) {
        filler.make_mistake();
    }
    filler.give_lines()
}

impl Filler<'_> {
    fn word(&mut self) -> usize {
        self.users.push(Vec::new());
        self.users.len() - 1
    }

    fn contested_word(&mut self) -> usize {
        let word = self.word();
        self.contest(word);
        word
    }

    fn contest(&mut self, word: usize) {
        let lines = self.contested.len();
        self.contested.entry(word).or_insert(lines);
    }

    fn on(&mut self, word: usize, op: Op) -> Access {
        let width = op.width().max(1);
        Access { op, offset: word * WORD + self.rng.usize(..WORD / width) * width, line: 0 }
    }

    fn plain(&mut self, writes: bool) -> Op {
        match (writes, self.rng.pick(self.widths)) {
            (false, width) => Op::Read(width),
            (true, WORD) if self.rng.percent(40) => Op::Update,
            (true, width) => Op::Write(width),
        }
    }

    fn order(&mut self) -> Order {
        self.rng.pick(&[Order::Relaxed, Order::SeqCst])
    }

    fn give_harmless_jobs(&mut self) {
        // Accesses beside the data: to thread-locals, and to counters whose updates commute.
        let mut asides = Vec::new();
        for ops in [&[Op::LocalRead, Op::LocalBump][..], &[Op::Scratch]] {
            if self.rng.percent(8) {
                let unused = self.word();
                asides.extend(ops.iter().map(|&op| (unused, op)));
            }
        }
        for _ in 0..self.rng.pick(&[0, 0, 0, 1, 2]) {
            let atomics = self.rng.pick(&[&[Atomic::Add, Atomic::Sub][..], &[Atomic::Or], &[Atomic::Max]]);
            let (counter, order) = (self.word(), self.order());
            asides.extend(atomics.iter().map(|&atomic| (counter, Op::Atomic(atomic, order))));
        }

        let writing = self.rng.pick(&[15, 50, 70]);
        for (number, point) in self.graph.accesses.iter().enumerate() {
            let held: Vec<_> =
                (0..self.guarded.len()).filter(|lock| point.locks.held >> lock & 1 == 1).collect();
            let writes = self.rng.percent(writing);
            let access = if !held.is_empty() && self.rng.percent(70) {
                let lock = self.rng.pick(&held);
                let op = self.plain(writes && point.locks.exclusive >> lock & 1 == 1);
                self.on(self.guarded[lock], op)
            } else if !asides.is_empty() && self.rng.percent(35) {
                let (word, op) = self.rng.pick(&asides);
                // Scratch under a lock would have two right causes, `synchronised` and `unprotected`.
                self.on(word, if op == Op::Scratch && point.locks.held != 0 { Op::LocalBump } else { op })
            } else {
                let op = self.plain(writes);
                self.reuse(number, op)
            };
            self.users[access.word()].push(number);
            self.accesses.push(access);
        }
    }

    /// An access to the word of an earlier one, often a recent one, if it conflicts with none. Else to a new word.
    fn reuse(&mut self, number: usize, op: Op) -> Access {
        for _ in 0..number.min(4) {
            let back = self.rng.pick(&[4, 12, number]).min(number);
            let earlier = self.accesses[number - self.rng.usize(1..=back)];
            let access = self.on(earlier.word(), op);
            let is_data = matches!(earlier.op, Op::Read(_) | Op::Write(_) | Op::Update);
            if is_data && !self.guarded.contains(&earlier.word()) && self.rival(number, access).is_none() {
                return access;
            }
        }
        let word = self.word();
        self.on(word, op)
    }

    /// An access that would conflict with `access`, if that had this number.
    fn rival(&self, number: usize, access: Access) -> Option<usize> {
        self.users[access.word()].iter().copied().find(|&user| {
            let other = self.accesses[user];
            !commute(access.op, other.op)
                && !access.overlap(&other).is_empty()
                && self.graph.unordered(number, user)
        })
    }

    fn make_mistake(&mut self) {
        use Mistake::*;
        let mistake = self.rng.pick(&[
            Pair,
            Pair,
            WrongLocks,
            WrongLocks,
            Stray,
            Stray,
            ForgottenLock,
            ForgottenLock,
            AtomicPair,
        ]);
        // Most mistakes are to be races in every schedule, because those leave the detector no choice.
        let chance = self.rng.percent(75).then(|| Chance::new(self.graph, &self.accesses));
        let suits = |one, other| chance.as_ref().is_none_or(|chance| !chance.may_order(one, other));
        let made = (0..TRIES).any(|_| match mistake {
            Pair | WrongLocks => self.try_pair(mistake == WrongLocks, suits),
            Stray => self.try_stray(suits),
            ForgottenLock => self.try_forgotten_lock(),
            AtomicPair => self.try_atomic_pair(),
        });
        if !made {
            (0..TRIES).any(|_| self.try_pair(false, suits));
        }
    }

    /// Two unordered accesses: neighbours, far apart, both late, or any.
    fn pair(&mut self) -> Option<[usize; 2]> {
        let len = self.accesses.len();
        let (any, edge) = (self.rng.usize(..len), len.min(len / 10 + 6));
        let (one, other) = match self.rng.u32(..4) {
            0 => (any, (any + self.rng.usize(1..6)) % len),
            1 => (self.rng.usize(..edge), self.rng.usize(len - edge..len)),
            2 => (self.rng.usize(len - edge..len), self.rng.usize(len - edge..len)),
            _ => (any, self.rng.usize(..len)),
        };
        let pair = if self.rng.bool() { [one, other] } else { [other, one] };
        self.graph.unordered(one, other).then_some(pair)
    }

    fn try_pair(&mut self, under_locks: bool, suits: impl Fn(usize, usize) -> bool) -> bool {
        let Some([one, other]) = self.pair() else { return false };
        let [ours, theirs] = [one, other].map(|number| self.graph.accesses[number].locks);
        let both_locked = ours.held != 0 && theirs.held != 0;
        if ours.excludes(theirs) || (under_locks && !both_locked) || !suits(one, other) {
            return false;
        }
        let (word, both_write) = (self.contested_word(), self.rng.bool());
        let ops = [self.plain(true), self.plain(both_write)];
        let offset = word * WORD + self.rng.usize(..WORD);
        for (number, op) in [one, other].into_iter().zip(ops) {
            self.accesses[number] = Access { op, offset: offset - offset % op.width(), line: 0 };
        }
        true
    }

    fn try_stray(&mut self, suits: impl Fn(usize, usize) -> bool) -> bool {
        let Some([stray, victim]) = self.pair() else { return false };
        let (word, writes) = (self.accesses[victim].word(), self.rng.bool());
        let op = match self.rng.percent(15) {
            true => Op::Atomic(if writes { Atomic::Store } else { Atomic::Load }, self.order()),
            false => self.plain(writes),
        };
        let access = self.on(word, op);
        let found = self.rival(stray, access).is_some_and(|rival| suits(stray, rival));
        found && self.redirect(stray, access)
    }

    fn try_forgotten_lock(&mut self) -> bool {
        let reader = self.rng.usize(..self.accesses.len());
        if self.guarded.is_empty() || self.graph.accesses[reader].locks.held != 0 {
            return false;
        }
        let (word, op) = (self.rng.pick(&self.guarded), self.plain(false));
        let access = self.on(word, op);
        self.rival(reader, access).is_some() && self.redirect(reader, access)
    }

    fn redirect(&mut self, number: usize, access: Access) -> bool {
        self.contest(access.word());
        self.accesses[number] = access;
        true
    }

    fn try_atomic_pair(&mut self) -> bool {
        let Some(pair) = self.pair() else { return false };
        let word = self.contested_word();
        for number in pair {
            let op = Op::Atomic(self.rng.pick(&Atomic::ALL), self.order());
            self.accesses[number] = self.on(word, op);
        }
        true
    }

    /// Each contested word has lines of its own, so that one's finding cannot pass for another's. The first
    /// shares its lines with the harmless accesses, as a racy line of a real loop mostly runs without a race.
    ///
    /// Lines also differ by the locks held: a report folds a pair's order dependences into one, with one cause.
    fn give_lines(mut self) -> Vec<Access> {
        let mut lines = BTreeMap::new();
        for (access, point) in self.accesses.iter_mut().zip(&self.graph.accesses) {
            let key = match self.contested.get(&access.word()) {
                Some(&set) => (access.op, set, point.locks),
                None => (access.op, 0, Lockset::default()),
            };
            let next = lines.len();
            access.line = *lines.entry(key).or_insert(next);
        }
        self.accesses
    }
}
