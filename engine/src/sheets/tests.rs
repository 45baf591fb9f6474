//! Sheets against a plain array of who has done what to each byte.

use super::*;
use crate::{AccessKind, Description, Origin, Role, Thread};

const SPACE: usize = 3 * BLOCK;
const BASE: usize = 1 << 20;

fn accessor(number: u64) -> Accessor {
    let kind = if number.is_multiple_of(2) { AccessKind::Read } else { AccessKind::Write };
    let description =
        || Description { kind, role: Role::default(), tag: 0, origin: Origin::default(), likeness: None };
    Accessor::plain(Thread::with(|thread| thread.site(number + 9000, usize::MAX, description)).unwrap())
}

/// The first site that wrote each byte, or else the first that read it.
fn taken(sheets: &mut Sheets, whose: Whose) -> Vec<Option<Accessor>> {
    let (mut bytes, patch) = (vec![None; SPACE], &mut Patch::default());
    for sheet in 0..sheets.len() {
        sheets.take(sheet, whose, |_| [u64::MAX; 2], patch);
        for (line, bits, by) in patch.pieces(|part| part.read | part.written) {
            for byte in bitmap::stretches(patch.start + line * LINE, bits).flatten() {
                assert!(bytes[byte - BASE].replace(by).is_none());
            }
        }
    }
    bytes
}

#[test]
fn an_access_is_refused_just_when_another_item_conflicts_and_else_comes_back() {
    let (accessors, sieve, mut sheets) = ([0, 1, 2, 3, 4].map(accessor), Sieve::new(), Sheets::new());
    let mut refusals = 0;
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut plain, mut item) = (vec![None::<(u32, Accessor)>; SPACE], 0);
        let longest = 2 << random.u32(..7);
        sheets.begin();
        for _ in 0..random.usize(..150) {
            let start = random.usize(..SPACE);
            let part = start..(start + random.usize(1..longest)).min(SPACE);
            let (bytes, by) = (BASE + part.start..BASE + part.end, accessors[random.usize(..5)]);
            match random.u8(..10) {
                0 => item += u32::from(sheets.next_item()),
                1 => {
                    sheets.remove(bytes);
                    plain[part].fill(None);
                }
                _ => {
                    let conflicts =
                        |&(other, old): &(u32, Accessor)| other != item && (old.writes() || by.writes());
                    let first = part.clone().find(|&at| plain[at].as_ref().is_some_and(conflicts));
                    let expected = first.map_or(Ok(()), |at| Err(Refusal::Conflict(BASE + at)));
                    assert_eq!(sheets.add(bytes, by, &sieve), expected, "seed {seed}");
                    refusals += usize::from(first.is_some());
                    // The lines before the conflict's are filed.
                    let end = first.map_or(part.end, |at| (at - at % LINE).max(part.start));
                    for byte in &mut plain[part.start..end] {
                        *byte = byte.filter(|(_, old)| old.writes() || !by.writes()).or(Some((item, by)));
                    }
                }
            }
        }
        for whose in [Whose::Finished, Whose::Running] {
            let is_theirs = |(other, _): &(u32, Accessor)| (*other == item) == (whose == Whose::Running);
            let expected: Vec<_> = plain.iter().map(|byte| byte.filter(is_theirs).map(|it| it.1)).collect();
            assert!(taken(&mut sheets, whose) == expected, "seed {seed}");
        }
        sheets.end();
    }
    assert!(refusals > 1000, "{refusals}");
}
