//! What the messages of one first-in, first-out queue hand over, by their numbers.

use std::collections::VecDeque;

use super::knowledge::Parcel;

/// How many messages on their way are remembered. An older one hands nothing over, which can only leave a suspect.
const KEPT: usize = 1 << 14;
/// How many that precede a received message are kept, for receivers that have claimed theirs and not yet said so.
const OVERTAKEN: u64 = 64;

#[derive(Default)]
pub(crate) struct Messages {
    parcels: VecDeque<Parcel>,
    /// The number of the oldest of those.
    first: u64,
    /// The number of the message that the next receiver gets.
    next: u64,
    /// Whether messages have come that were not counted, so that no number can be relied on.
    pub has_lost_count: bool,
}

impl Messages {
    pub(crate) fn send(&mut self, parcel: Parcel) {
        if self.parcels.len() == KEPT {
            self.forget_oldest();
        }
        self.parcels.push_back(parcel);
    }

    /// The oldest message. A receiver that `waits` uses up the number of one that has yet to be sent.
    pub(crate) fn receive(&mut self, waits: bool) -> Option<Parcel> {
        (waits || self.next < self.first + self.parcels.len() as u64).then_some(())?;
        self.next += 1;
        self.numbered(self.next - 1)
    }

    pub(crate) fn numbered(&mut self, number: u64) -> Option<Parcel> {
        while !self.parcels.is_empty() && self.first + OVERTAKEN < number {
            self.forget_oldest();
        }
        let parcel = self.parcels.get_mut(number.checked_sub(self.first)? as usize)?;
        Some(std::mem::take(parcel)).filter(|_| !self.has_lost_count)
    }

    fn forget_oldest(&mut self) {
        self.parcels.pop_front();
        self.first += 1;
    }
}
