//! A thread's copies of the words that it has loaded lately, so that workers do not queue to load a once-cell's or a flag's.

use super::{Effect, Operation};
use crate::check::Check;
use crate::events::sync;
use crate::operation::{Outcome, Purpose};
use crate::order::Node;
use crate::shadow::{SyncObject, SyncObjects};
use crate::site::mix;
use crate::thread::Thread;
use crate::tools::SyncCopy;

/// How many words a thread keeps copies of.
const COPIES: usize = 64;

/// Carries a load out. It is made again, under the words' lock, if the copy may be out of date.
pub(super) fn load(
    operation: &Operation,
    thread: &mut Thread,
    check: &Check,
    objects: &SyncObjects,
    perform: &impl Fn() -> Outcome,
) -> (Outcome, Effect) {
    let (address, copies) = (operation.op.address, &mut thread.tools.objects);
    copies.resize_with(COPIES, SyncCopy::default);
    let (copy, place) = (&mut copies[mix(address as u64) as usize % COPIES], (address, check.id));
    let version = objects.version();
    let mut outcome = perform();
    if (copy.place, copy.version) != (place, version)
        || (!copy.is_whole && operation.takes(outcome).is_some())
        || !objects.is_still(version)
    {
        let mut locked = objects.lock();
        outcome = perform();
        // All that an initialiser of another era did precedes this task, so later loads need not look.
        if matches!(operation.role.purpose, Purpose::Once { .. })
            && locked.get(address).is_some_and(|it| it.is_long_past())
        {
            locked.forget_one(address, &mut thread.tools.cells);
            return (outcome, Effect::default());
        }
        let mut object = locked.get(address);
        let is_whole = operation.takes(outcome).is_some();
        if let Some(more) = object.as_mut().and_then(|object| object.more.as_mut()).filter(|_| is_whole) {
            more.all_must_precede();
        }
        let object = object.map(|object| &*object);
        let more = object.and_then(|object| object.more.as_ref());
        let (must_precede, sealed) = more
            .map(|it| (it.must_precede.private_copy(), it.sealed.must_precede.private_copy()))
            .unwrap_or_default();
        let clock = object.map_or(Node::NONE, |object| sync::clock_of(object, false));
        let is_lock = object.is_some_and(|object| object.home_made.is_proven);
        *copy = SyncCopy {
            is_whole,
            has_pauses: object.is_some_and(SyncObject::has_pauses),
            place,
            version: locked.leave(),
            clock,
            must_precede,
            sealed,
            is_lock,
        };
    }
    let must_precede =
        operation.takes(outcome).map(|sealed| if sealed { &copy.sealed } else { &copy.must_precede }.clone());
    let (clock, must_precede) =
        if operation.role.orders_nothing { Default::default() } else { (copy.clock, must_precede) };
    (
        outcome,
        Effect {
            clock,
            must_precede: must_precede.unwrap_or_default(),
            is_lock: copy.is_lock,
            has_pauses: copy.has_pauses,
            ..Effect::default()
        },
    )
}
