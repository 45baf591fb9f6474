//! The strands of the owners that a count has lost. Most counts never come to need them as a set, so they are only listed, in
//! a few bytes each.

use strandcheck_runtime::sp::Stretch;

use super::strands::StrandSet;

/// How many walks may have a list.
const WALKS: usize = 32;
/// Past this many bytes, a set takes less room.
const LONGEST: usize = 1 << 18;
/// A number is kept seven bits to a byte, and this marks each byte but its last.
const MORE: u8 = 0x80;

/// Stretches of one walk, in order.
struct List {
    /// Where the one before the last ends, and each earlier one's distance from its forerunner and its length.
    end: u64,
    earlier: Vec<u8>,
    last: Stretch,
}

impl List {
    /// Fails if the stretch begins before the last, or the list is full.
    #[inline]
    fn push(&mut self, new: Stretch) -> bool {
        if new.start < self.last.start || self.earlier.len() >= LONGEST {
            return false;
        }
        // A task's newest stretch grows with each of its releases.
        if new.start <= self.last.end {
            self.last.end = self.last.end.max(new.end);
            return true;
        }
        let Stretch { start, end, .. } = std::mem::replace(&mut self.last, new);
        for mut number in [start - std::mem::replace(&mut self.end, end), end - start] {
            while number >= MORE.into() {
                self.earlier.push(number as u8 | MORE);
                number >>= MORE.ilog2();
            }
            self.earlier.push(number as u8);
        }
        true
    }

    fn move_to(self, set: &mut StrandSet) {
        let number =
            |bytes: &[u8]| bytes.iter().rfold(0, |high, byte| high << MORE.ilog2() | u64::from(byte & !MORE));
        let (mut numbers, mut end) = (self.earlier.split_inclusive(|&byte| byte < MORE).map(number), 0);
        while let (Some(gap), Some(len)) = (numbers.next(), numbers.next()) {
            end += gap + len;
            set.insert(Stretch { start: end - len, end, ..self.last });
        }
        set.insert(self.last);
    }
}

#[derive(Default)]
pub(crate) struct Owners(Vec<List>);

impl Owners {
    /// Lists a stretch. What has to make way for it goes to `set`.
    #[inline]
    pub(crate) fn add(&mut self, new: Stretch, set: &mut StrandSet) {
        let at = self.0.iter().rposition(|list| list.last.walk == new.walk);
        if at.is_some_and(|at| self.0[at].push(new)) {
            return;
        }
        if let Some(at) = at.or((self.0.len() == WALKS).then_some(0)) {
            self.0.remove(at).move_to(set);
        }
        self.0.reserve_exact(1);
        self.0.push(List { end: 0, earlier: Vec::new(), last: new });
    }

    pub(crate) fn move_to(&mut self, set: &mut StrandSet) {
        self.0.drain(..).for_each(|list| list.move_to(set));
    }
}

#[cfg(test)]
mod tests {
    use strandcheck_runtime::sp::Strand;

    use super::*;

    #[test]
    fn the_set_gets_just_what_was_listed() {
        for seed in 0..60 {
            let (mut random, mut owners, mut set) =
                (fastrand::Rng::with_seed(seed), Owners::default(), StrandSet::default());
            let mut plain = vec![Vec::new(); 1 + seed as usize * 2 % 45];
            for _ in 0..400 {
                let walk = random.usize(..plain.len());
                let (back, longest) = ([0, 3, 40][random.usize(..3)], [4, 600][random.usize(..9) / 8]);
                let start = (plain[walk].len() + random.usize(..5)).saturating_sub(random.usize(..=back));
                let end = start + random.usize(1..longest);
                let len = plain[walk].len().max(end);
                plain[walk].resize(len, false);
                plain[walk][start..end].fill(true);
                owners.add(Stretch { walk: walk as u64, start: start as u64, end: end as u64 }, &mut set);
            }
            owners.move_to(&mut set);
            for (walk, plain) in plain.iter().enumerate() {
                let is_right =
                    |at: usize| set.has(walk as u64, Strand(at as u64)) == (plain.get(at) == Some(&true));
                assert!((0..plain.len() + 9).all(is_right), "seed {seed}");
            }
        }
    }
}
