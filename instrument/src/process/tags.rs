//! What this front has settled about a site, packed into the site's tag.

use strandcheck_engine::Site;
use strandcheck_engine::events::locks::BarrierStep;
use strandcheck_engine::events::queues::QueueStep;

use super::origins::{Block, Blocks};
use crate::roles::Treatment;
use crate::roles::meetings::Meeting;

pub const TREATMENTS: [Treatment; 10] = [
    Treatment::Usual,
    Treatment::Ignored,
    Treatment::Barrier(BarrierStep::Arrive),
    Treatment::Barrier(BarrierStep::Open),
    Treatment::Barrier(BarrierStep::Leave),
    Treatment::Queue(QueueStep::Send),
    Treatment::Queue(QueueStep::SendUncounted),
    Treatment::Queue(QueueStep::Receive),
    Treatment::Queue(QueueStep::TryReceive),
    Treatment::Queue(QueueStep::Claim),
];

/// What this front keeps in a site's tag.
#[derive(Clone, Copy)]
pub struct Tag(u32);

impl Tag {
    pub const KEEPS_OWN_SLOTS: u32 = 16;
    pub const IS_ONE_TIME: u32 = 32;
    pub const IS_WITHIN_A_SLOTS_CALL: u32 = 64;
    pub const AWAITS: u32 = 128;
    pub const SERVES_A_SEARCH: u32 = 256;
    pub const IS_IN_A_SEARCH: u32 = 512;
    pub const IS_AN_EXECUTORS: u32 = 1 << 10;
    pub const STEERED: u32 = 1 << 11;
    pub const STEERED_LOCK: u32 = 1 << 12;
    pub const NAMES_A_WAIT: u32 = 1 << 13;
    pub const REENTERS: u32 = 1 << 14;
    pub const PICKED: u32 = 1 << 15;
    /// Where its two bits of traffic begin; and its group, plus one.
    pub const TRAFFIC: u32 = 16;
    pub const GROUP: u32 = 18;
    /// The group of the steps before which a switch is seldom worth making.
    pub const MINOR: u8 = 63;

    #[inline(always)]
    pub fn of(site: Site) -> Self {
        Self(site.info().tag)
    }

    #[inline(always)]
    pub fn treatment(self) -> Treatment {
        TREATMENTS.get(self.0 as usize % 16).copied().unwrap_or_default()
    }

    /// Whether it is on a line that this run is to hold tasks at.
    #[inline(always)]
    pub fn is_steered(self) -> bool {
        self.0 & Self::STEERED != 0
    }

    /// The same, for a suspected deadlock.
    pub fn is_a_steered_lock(self) -> bool {
        self.0 & Self::STEERED_LOCK != 0
    }

    /// Whether nothing is to be done about it but to tell the engine.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.treatment() == Treatment::Usual && self.0 & (Self::NAMES_A_WAIT | Self::REENTERS) == 0
    }

    /// Whether its word is that of a lock or a scope which the thread may be about to wait for.
    #[inline(always)]
    pub fn names_a_wait(self) -> bool {
        self.0 & Self::NAMES_A_WAIT != 0
    }

    /// Whether an async runtime does it for itself. It is ignored, and is no step of a schedule.
    #[inline(always)]
    pub fn is_an_executors(self) -> bool {
        self.0 & Self::IS_AN_EXECUTORS != 0
    }

    /// Whether it is part of a future that the program awaits.
    #[inline(always)]
    pub fn awaits(self) -> bool {
        self.0 & Self::AWAITS != 0
    }

    /// Whether it asks which thread has a re-entrant lock.
    #[inline(always)]
    pub fn reenters(self) -> bool {
        self.0 & Self::REENTERS != 0
    }

    /// Whether it takes one of a dependency's own locks, such as a shard's.
    pub fn is_picked(self) -> bool {
        self.0 & Self::PICKED != 0
    }

    /// Set if it sends, receives or prints.
    #[inline(always)]
    pub fn traffic(self) -> Option<Meeting> {
        [None, Some(Meeting::Sends), Some(Meeting::Receives), Some(Meeting::Prints)]
            [(self.0 >> Self::TRAFFIC) as usize % 4]
    }

    /// Its [group](strandcheck_schedule::Step::group) as a step.
    pub fn group(self) -> Option<u8> {
        ((self.0 >> Self::GROUP) as u8).checked_sub(1)
    }

    /// Whether its task is within a call of `LocalKey::with`, or of what makes and drops a thread-local.
    pub fn is_within_a_slots_call(self) -> bool {
        self.0 & Self::IS_WITHIN_A_SLOTS_CALL != 0
    }

    /// Whether it is a [search engine's](regex), and this memory is too.
    #[inline(always)]
    pub fn is_private_to_a_search(self, address: usize) -> bool {
        let is_its_own = |block: Block| Self::of(block.site).0 & Self::IS_IN_A_SEARCH != 0;
        self.0 & Self::SERVES_A_SEARCH != 0 && Blocks::lock().find(address).is_some_and(is_its_own)
    }

    /// Whether it is part of a one-time initialisation.
    pub fn is_one_time(self) -> bool {
        self.0 & Self::IS_ONE_TIME != 0
    }

    /// Whether the thread-locals that it reads are a primitive's, which lead to none of the program's memory.
    pub fn keeps_own_slots(self) -> bool {
        self.0 & Self::KEEPS_OWN_SLOTS != 0
    }
}
