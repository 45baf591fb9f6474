//! A thread's copies of the words that it has loaded lately, so that workers do not queue to load a once-cell's or a flag's.

use super::{Effect, Operation};
use crate::check::Check;
use crate::events::words;
use crate::operation::{Outcome, Purpose};
use crate::order::Node;
use crate::shadow::{Word, Words};
use crate::site::mix;
use crate::thread::Thread;
use crate::tools::WordCopy;

/// How many words a thread keeps copies of.
const COPIES: usize = 64;

/// Carries a load out. It is made again, under the words' lock, if the copy may be out of date.
pub(super) fn load(
    operation: &Operation,
    thread: &mut Thread,
    check: &Check,
    words: &Words,
    perform: &impl Fn() -> Outcome,
) -> (Outcome, Effect) {
    let (address, copies) = (operation.op.address, &mut thread.tools.words);
    copies.resize_with(COPIES, WordCopy::default);
    let (copy, place) = (&mut copies[mix(address as u64) as usize % COPIES], (address, check.id));
    let version = words.version();
    let mut outcome = perform();
    if (copy.place, copy.version) != (place, version)
        || (!copy.is_whole && operation.takes(outcome).is_some())
        || !words.is_still(version)
    {
        let mut locked = words.lock();
        outcome = perform();
        // All that an initialiser of another era did precedes this task, so later loads need not look.
        if matches!(operation.role.purpose, Purpose::Once { .. })
            && locked.get(address).is_some_and(|it| it.is_long_past())
        {
            locked.forget_one(address, &mut thread.tools.cells);
            return (outcome, Effect::default());
        }
        let mut word = locked.get(address);
        let is_whole = operation.takes(outcome).is_some();
        if let Some(more) = word.as_mut().and_then(|word| word.more.as_mut()).filter(|_| is_whole) {
            more.all_handed();
        }
        let word = word.map(|word| &*word);
        let more = word.and_then(|word| word.more.as_ref());
        let (handed, sealed) =
            more.map(|it| (it.handed.private_copy(), it.sealed.handed.private_copy())).unwrap_or_default();
        let clock = word.map_or(Node::NONE, |word| words::clock_of(word, false));
        let is_lock = word.is_some_and(|word| word.home_made.is_proven);
        *copy = WordCopy {
            is_whole,
            is_contested: word.is_some_and(Word::has_pauses),
            place,
            version: locked.leave(),
            clock,
            handed,
            sealed,
            is_lock,
        };
    }
    let handed =
        operation.takes(outcome).map(|sealed| if sealed { &copy.sealed } else { &copy.handed }.clone());
    let (clock, handed) =
        if operation.role.orders_nothing { Default::default() } else { (copy.clock, handed) };
    (
        outcome,
        Effect {
            clock,
            handed: handed.unwrap_or_default(),
            is_lock: copy.is_lock,
            is_contested: copy.is_contested,
            ..Effect::default()
        },
    )
}
