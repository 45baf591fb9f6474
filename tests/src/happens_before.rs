//! The oracle for synchronisation: what it ordered in one recorded schedule.

use strandcheck_engine::Mode;

use crate::program::{Event, Program, SYNCHRONISERS};
use crate::reachability::{Events, Reachability};

/// Which edges count, beside those of the program's structure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edges {
    /// Those of hand-overs, where the later task had to wait.
    Waits,
    /// Those, and every release that an acquire has read: happens-before.
    All,
}

/// Orders the events of `program`, which happened one at a time in the order of `schedule`. With no schedule, that
/// is the order of its structure.
pub fn happens_before(program: &Program, schedule: &[usize], edges: Edges) -> Reachability {
    let mut before = program.order.before.clone();
    let none = Events::none(program.events.len());
    let [mut writers, mut readers, mut words, mut channels] =
        [(); 4].map(|()| vec![none.clone(); SYNCHRONISERS]);
    // For each event: what a release fence before it passes on, and what an acquire fence after it takes over.
    let mut fences = vec![[none.clone(), none.clone()]; program.events.len()];
    for (time, &event) in schedule.iter().enumerate() {
        let (mut past, mut fenced, mut unfenced) = (before[event].clone(), none.clone(), none.clone());
        for &earlier in schedule[..time].iter().filter(|&&earlier| program.order.before[event].has(earlier)) {
            past.add_all(&before[earlier]);
            fenced.add_all(&fences[earlier][0]);
            unfenced.add_all(&fences[earlier][1]);
        }
        match program.events[event] {
            Event::Access(_) => {}
            Event::Give(channel) => channels[channel].add_all(&past),
            Event::Take(channel) => past.add_all(&channels[channel]),
            _ if edges == Edges::Waits => {}
            Event::Lock(lock, mode) => {
                past.add_all(&writers[lock]);
                if mode == Mode::Exclusive {
                    past.add_all(&readers[lock]);
                }
            }
            Event::Unlock(lock, Mode::Exclusive) => writers[lock].add_all(&past),
            Event::Unlock(lock, Mode::Shared | Mode::Upgradable) => readers[lock].add_all(&past),
            Event::Atomic(atomic) => {
                let word = &mut words[atomic.word];
                if atomic.fenced && atomic.releases() {
                    fenced = past.clone();
                }
                if !atomic.reads {
                    *word = none.clone();
                } else if atomic.acquires() && !atomic.fenced {
                    past.add_all(word);
                } else {
                    unfenced.add_all(word);
                }
                if atomic.writes {
                    word.add_all(if atomic.releases() && !atomic.fenced { &past } else { &fenced });
                }
                if atomic.fenced && atomic.acquires() {
                    past.add_all(&unfenced);
                }
            }
        }
        (before[event], fences[event]) = (past, [fenced, unfenced]);
    }
    Reachability { before }
}
