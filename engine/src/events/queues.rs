//! Queues whose messages all pass through one word: a lock's, or an index.
//!
//! To take all that was given at that word would make a receiver wait for messages that it has not received. So the
//! messages are counted, and the nth receipt takes what the nth sending gave. They are counted even while nothing runs in
//! parallel, since a queue may be filled then.

use super::sync;
use crate::check::Check;
use crate::order::{Messages, Parcel, regions_running};
use crate::thread::Thread;

/// What an operation on a queue's word says about its messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueueStep {
    /// One is being sent.
    Send,
    /// Some are being sent, and nothing says how many.
    SendUncounted,
    /// The oldest is being received; or else the next to be sent, which comes by another word.
    Receive,
    /// The oldest is being received, if there is one.
    TryReceive,
    /// If the operation takes effect, it leaves in the word how many have been received.
    Claim,
}

/// Calls `with` on the messages at `address`, and gives the task the parcel that it returns.
fn with_messages(thread: &mut Thread, address: usize, with: impl FnOnce(&mut Messages) -> Option<Parcel>) {
    let Some(check) = thread.task.check().map(Check::outermost).filter(|check| !check.is_stopped()) else {
        return;
    };
    let cells = &mut thread.tools.cells;
    let mut objects = check.shadow.sync_objects_or_new(address, cells).lock_for(address);
    let parcel = with(objects.get_or_new(address, cells).more().messages.get_or_insert_default());
    drop(objects);
    thread.tools.pay(check);
    parcel.filter(|_| regions_running()).inspect(|parcel| thread.task.knowledge.receive(parcel));
}

/// The task is about to take this step, with the queue's lock held or as its only sender.
pub fn before(thread: &mut Thread, address: usize, step: QueueStep) {
    let sent = (step == QueueStep::Send && regions_running()).then(|| sync::parcel(thread));
    with_messages(thread, address, |messages| {
        match step {
            QueueStep::Send => messages.send(sent.unwrap_or_default()),
            QueueStep::SendUncounted => messages.has_lost_count = true,
            QueueStep::Receive | QueueStep::TryReceive => {
                return messages.receive(step == QueueStep::Receive);
            }
            QueueStep::Claim => {}
        }
        None
    });
}

/// A [`QueueStep::Claim`] has left `count` at `address`.
pub fn claimed(thread: &mut Thread, address: usize, count: u64) {
    with_messages(thread, address, |messages| messages.numbered(count.checked_sub(1)?));
}
