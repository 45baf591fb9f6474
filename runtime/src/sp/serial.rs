//! A cheaper way to make a fork that nobody can steal, for the one that each item of a loop has.
//!
//! Such a fork needs no frame while its left side runs. Where its P-bag follows straight on from the one before,
//! that one is stretched, so that the bags of a whole loop are mostly one.

use super::bags::ParallelBag;
use super::frames::{Frame, Phase};
use super::sp_order::Position;
use super::{Label, Walk};

/// An open fork from [`Walk::fork_serial`].
#[derive(Clone, Copy)]
pub struct SerialFork {
    start: u64,
    depth: u32,
    bags: u32,
}

impl Walk {
    /// [`Walk::mark`] and [`Walk::fork`], for a walk that is not alone.
    #[inline(always)]
    pub fn fork_serial(&mut self) -> SerialFork {
        if self.position.is_some() {
            self.place_serial();
        }
        (self.current, self.turns) = (0, self.turns + 1);
        SerialFork { start: self.next, depth: self.depth, bags: self.bags.len() as u32 }
    }

    #[cold]
    #[inline(never)]
    fn place_serial(&mut self) {
        self.in_orders(3, Position::fork_serial);
    }

    /// [`Walk::enter_right`].
    ///
    /// # Safety
    /// `fork` is this walk's newest that has not been joined.
    #[inline(always)]
    pub unsafe fn enter_serial_right(&mut self, fork: &SerialFork, label: Label) {
        let (start, end) = (fork.start, self.next);
        (self.current, self.turns) = (0, self.turns + 1);
        if start < end {
            let slot = self.slot(self.depth).unwrap_or_else(|| self.grow());
            // SAFETY: this is the owner, and the frame is above all open ones.
            unsafe { slot.set(Frame { start, end, label, phase: Phase::Right }) };
            self.depth += 1;
            match self.bags.last_mut() {
                Some(last) if last.end == start && last.fork == label => last.end = end,
                _ => self.bags.push(ParallelBag { start, end, fork: label }),
            }
        }
        if let Some(position) = &mut self.position {
            position.enter_serial_right();
        }
    }

    /// [`Walk::enter_serial_right`], for a fork that may be in its right side already. All that has been done since
    /// the fork is then its left side.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn extend_serial_left(&mut self, fork: &SerialFork, label: Label) {
        let (position, turns) = (self.position.take(), self.turns);
        // SAFETY: the caller's promise.
        unsafe {
            self.join_serial(fork);
            self.enter_serial_right(fork, label);
        }
        self.turns = turns;
        if position.is_some() {
            self.position = position;
            self.in_orders(2, Position::next_right);
        }
    }

    /// [`Walk::join`].
    ///
    /// # Safety
    /// As for [`Walk::enter_serial_right`].
    #[inline(always)]
    pub unsafe fn join_serial(&mut self, fork: &SerialFork) {
        (self.current, self.depth, self.turns) = (0, fork.depth, self.turns + 1);
        self.bags.truncate(fork.bags as usize);
        if let Some(last) = self.bags.last_mut() {
            last.end = last.end.min(fork.start);
        }
        if let Some(position) = &mut self.position {
            position.join_serial();
        }
    }
}
