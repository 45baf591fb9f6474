//! What safe code can do with the interfaces that the docs hide.
#![forbid(unsafe_code)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use detector::{Algorithm, Cause, GapKind, Var, for_each, task_scope};
use strandcheck_engine::{Check, Conflict, Context, Front, Site, Thread, events};
use strandcheck_runtime::Pool;

use crate::{expect, in_own_process, panic_message};

#[test]
fn a_threads_state_is_never_lent_twice() {
    let nested = || Thread::with(|outer| Thread::with(|inner| outer.id() + inner.id()));
    assert!(panic_message(nested).contains("from inside itself"));
    assert_eq!(Thread::with(|_| Thread::if_started(|inner| inner.id())), None);
    // The panic gives the state back.
    expect(&[Cause::Unordered], Var::default, |shared| {
        panic_message(nested);
        for_each(0..2, |i| shared.set(i));
    });
}

/// It panics at the second fork.
struct Panicking(AtomicBool);

impl Front for Panicking {
    fn path(&self) -> u64 {
        assert!(!self.0.swap(true, Relaxed), "planted in the front");
        0
    }

    fn found(&self, _: &Conflict) -> bool {
        true
    }

    fn counted(&self, _: u64, _: u64) {}

    fn retract(&self, _: u64) {}

    fn gap(&self, _: GapKind, _: &str, _: Option<Site>, _: Context) {}
}

/// The tasks that are still queued borrow from the scope's frame, so the process must abort instead.
#[test]
fn a_panic_in_the_engine_never_leaves_a_scope_early() {
    let body = || {
        let check =
            Arc::new(Check::new(Arc::new(Panicking(false.into())), Algorithm::SpHybrid, usize::MAX, None));
        let spawn_two = || {
            let _ = catch_unwind(AssertUnwindSafe(|| task_scope(|s| (s.spawn(|_| ()), s.spawn(|_| ())))));
            println!("the scope was left");
            std::process::exit(0)
        };
        Pool::new(1).unwrap().install(|| events::checked(check, spawn_two));
    };
    let name = "soundness::a_panic_in_the_engine_never_leaves_a_scope_early";
    if let Some((passed, text)) = in_own_process(name, &[], body) {
        assert!(
            !passed && text.contains("planted in the front") && !text.contains("the scope was left"),
            "{text}"
        );
    }
}
