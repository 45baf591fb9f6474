use AccessKind::{Atomic, Free, Modify, Read, Write};

use super::*;
use crate::operation::Update::{Add, Load, Or, Store};

#[derive(Clone, Copy, Debug)]
struct Given {
    wait: Wait,
    differ_in_size: bool,
    common_lock: CommonLock,
    happened_before: bool,
    was_unpublished: bool,
    is_by_worker: bool,
    memory: Memory,
    misses_a_middle: bool,
    is_a_workers_own: bool,
    passed: Passed,
    bits_disagree: bool,
}

impl Facts for Given {
    fn wait(&mut self) -> Wait {
        self.wait
    }
    fn differ_in_size(&mut self) -> bool {
        self.differ_in_size
    }
    fn common_lock(&mut self) -> CommonLock {
        self.common_lock
    }
    fn happened_before(&mut self) -> bool {
        self.happened_before
    }
    fn was_unpublished(&mut self) -> bool {
        self.was_unpublished
    }
    fn is_by_turns(&mut self) -> bool {
        false
    }

    fn is_by_worker(&self) -> bool {
        self.is_by_worker
    }
    fn memory(&self) -> Memory {
        self.memory
    }
    fn misses_a_middle(&mut self) -> bool {
        self.misses_a_middle
    }
    fn is_a_workers_own(&mut self) -> bool {
        self.is_a_workers_own
    }
    fn passed(&mut self) -> Passed {
        self.passed
    }
    fn bits_disagree(&mut self) -> bool {
        self.bits_disagree
    }
}

const NOTHING: Given = Given {
    wait: Wait::No,
    differ_in_size: false,
    common_lock: CommonLock::No,
    happened_before: false,
    was_unpublished: false,
    is_by_worker: false,
    memory: Memory::Exact,
    misses_a_middle: false,
    is_a_workers_own: false,
    passed: Passed::No,
    bits_disagree: true,
};
const CHAIN: Given = Given { happened_before: true, ..NOTHING };

fn user(kind: AccessKind) -> Side {
    Side { kind, role: Role::default() }
}

#[test]
fn each_row_of_the_table_holds() {
    let inner = |kind| Side { kind, role: Role { is_inner: true, ..Role::default() } };
    let doubted = |kind| Side { kind, role: Role { is_checked_within: true, ..inner(kind).role } };
    let dropping = Side { kind: Write, role: Role { cleans_up: true, ..Role::default() } };
    let returning = Side { kind: Write, role: Role { ends_a_frame: true, ..Role::default() } };
    let (nothing, chain) = (NOTHING, CHAIN);
    let lock = |common_lock, happened_before| Given { common_lock, happened_before, ..nothing };
    let wait = |wait| Given { wait, ..chain };
    let passed = |passed| Given { passed, ..nothing };
    for (earlier, later, mut facts, cause) in [
        (user(Write), user(Read), nothing, Some(Cause::Unordered)),
        (user(Atomic(Add)), user(Read), nothing, Some(Cause::Unordered)),
        (user(Write), user(Read), chain, Some(Cause::Unprotected)),
        (user(Write), user(Read), Given { was_unpublished: true, ..chain }, None),
        (user(Write), user(Read), Given { was_unpublished: true, ..nothing }, Some(Cause::Unordered)),
        (user(Read), user(Free), chain, Some(Cause::Unprotected)),
        (inner(Atomic(Store)), user(Free), chain, Some(Cause::Unprotected)),
        (user(Write), user(Write), Given { is_a_workers_own: true, ..nothing }, Some(Cause::WorkerOwned)),
        (user(Write), user(Write), lock(CommonLock::Yes, true), Some(Cause::Synchronised)),
        (user(Write), user(Write), lock(CommonLock::HomeMade, true), Some(Cause::Synchronised)),
        (user(Write), user(Write), lock(CommonLock::HomeMade, false), Some(Cause::Unordered)),
        (user(Write), user(Read), wait(Wait::Yes), None),
        (user(Read), user(Free), wait(Wait::AsLastOwner), None),
        (user(Read), dropping, wait(Wait::AsLastOwner), None),
        (user(Write), user(Read), wait(Wait::AsLastOwner), Some(Cause::Unprotected)),
        (user(Atomic(Add)), user(Atomic(Load)), wait(Wait::AsLastOwner), Some(Cause::Atomic)),
        (user(Atomic(Add)), user(Atomic(Load)), wait(Wait::AsLastToCount), None),
        (user(Atomic(Add)), user(Atomic(Add)), nothing, None),
        (
            user(Atomic(Add)),
            user(Atomic(Add)),
            Given { differ_in_size: true, ..nothing },
            Some(Cause::Unordered),
        ),
        (user(Read), returning, nothing, Some(Cause::Unordered)),
        (user(Read), returning, chain, None),
        (user(Atomic(Add)), user(Atomic(Or)), nothing, Some(Cause::Atomic)),
        (user(Atomic(Store)), user(Atomic(Store)), chain, Some(Cause::Atomic)),
        (inner(Write), inner(Read), nothing, None),
        (doubted(Write), doubted(Read), nothing, Some(Cause::Unordered)),
        (doubted(Write), doubted(Read), chain, None),
        (inner(Atomic(Load)), inner(Write), nothing, Some(Cause::Unordered)),
        (user(Write), inner(Atomic(Store)), chain, None),
        (user(Write), inner(Read), chain, Some(Cause::Unprotected)),
        (user(Write), user(Read), passed(Passed::Yes), None),
        (user(Write), user(Read), passed(Passed::Perhaps), Some(Cause::Unprotected)),
        (user(Atomic(Store)), user(Atomic(Or)), Given { bits_disagree: false, ..nothing }, None),
        (
            user(Atomic(Store)),
            user(Atomic(Load)),
            Given { bits_disagree: false, ..nothing },
            Some(Cause::Atomic),
        ),
        (user(Modify), user(Modify), nothing, Some(Cause::SameKey)),
    ] {
        assert_eq!(
            judge(earlier, later, &mut facts),
            Verdict { cause, doubt: None },
            "{earlier:?}, {later:?}, {facts:?}"
        );
    }
}

#[test]
fn what_is_not_remembered_gives_a_gap_unless_the_verdict_is_sure() {
    let (evicted, waited) =
        (Given { memory: Memory::HasEvictedIt, ..CHAIN }, Given { wait: Wait::Yes, ..CHAIN });
    for (mut facts, cause, doubt) in [
        (evicted, None, Some(Doubt::Evicted)),
        (Given { wait: Wait::Yes, ..evicted }, None, None),
        (Given { happened_before: false, ..evicted }, Some(Cause::Unordered), None),
        (Given { is_by_worker: true, ..evicted }, Some(Cause::Unprotected), None),
        (Given { memory: Memory::HasForgottenTheOrder, ..CHAIN }, Some(Cause::Unprotected), None),
        (
            Given { memory: Memory::HasForgottenTheOrder, was_unpublished: true, ..CHAIN },
            None,
            Some(Doubt::Forgotten),
        ),
        (Given { misses_a_middle: true, ..waited }, None, Some(Doubt::Evicted)),
        (
            Given { misses_a_middle: true, common_lock: CommonLock::Yes, ..CHAIN },
            Some(Cause::Synchronised),
            None,
        ),
    ] {
        assert_eq!(judge(user(Read), user(Write), &mut facts), Verdict { cause, doubt }, "{facts:?}");
    }
}
