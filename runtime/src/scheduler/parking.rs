//! How the scheduler's own threads sleep: in the kernel, or by handing over the baton if they take part in one.
//!
//! # Memory ordering
//!
//! A sleeper names its baton, fences and reads the flag. A waker sets the flag, fences and looks for a baton. So one of the two
//! sees the other.

use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crossbeam_utils::sync as real;
use strandcheck_schedule::{Until, Wait};

use crate::baton::{Baton, Turn};

pub(super) struct Parker {
    real: real::Parker,
    unparker: Unparker,
}

#[derive(Clone)]
pub(super) struct Unparker(Arc<Shared>);

struct Shared {
    real: real::Unparker,
    is_woken: AtomicBool,
    baton: OnceLock<Arc<Baton>>,
}

impl Parker {
    pub(super) fn new() -> Self {
        let real = real::Parker::new();
        let shared = Shared {
            real: real.unparker().clone(),
            is_woken: AtomicBool::new(false),
            baton: OnceLock::new(),
        };
        Self { real, unparker: Unparker(Arc::new(shared)) }
    }

    #[inline]
    pub(super) fn unparker(&self) -> &Unparker {
        &self.unparker
    }

    /// Sleeps until it is woken, unless it has been since it last slept. It may return early.
    pub(super) fn park(&self) {
        if !self.park_in_turn(Until::Woken) {
            self.real.park();
        }
    }

    /// The same for a thread with a turn, whose sleep may also be ended in another way. Returns whether it has one.
    pub(super) fn park_in_turn(&self, until: Until) -> bool {
        let (shared, key) = (&self.unparker.0, Some(self.unparker.key()));
        let park = |turn: &Turn| {
            shared.baton.get_or_init(|| turn.baton().clone());
            fence(Ordering::SeqCst);
            turn.wait(|_| {
                (!shared.is_woken.load(Ordering::Relaxed)).then_some(Wait { key, deadline: None, until })
            });
            shared.is_woken.swap(false, Ordering::Acquire);
        };
        Turn::with(|turn| turn.map(park)).is_some()
    }

    /// For a thread with no turn.
    pub(super) fn nap(&self, span: Duration) {
        self.real.park_timeout(span);
    }
}

impl Unparker {
    fn key(&self) -> u64 {
        Arc::as_ptr(&self.0).addr() as u64
    }

    pub(super) fn unpark(&self) {
        self.0.is_woken.store(true, Ordering::Release);
        fence(Ordering::SeqCst);
        self.0.baton.get().inspect(|baton| _ = baton.with(|scheduler| scheduler.wake(self.key(), 1)));
        self.0.real.unpark();
    }
}
