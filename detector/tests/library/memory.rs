//! Values that move, addresses that are used again, and the memory limit.

use std::sync::{Arc, Barrier, Mutex};

use detector::{Cause, GapKind, Options, TrackedVec, Var, for_each, join, raw};

use crate::{causes, expect, gaps, reports};

#[test]
fn values_of_parallel_tasks_share_no_history() {
    expect(
        &[],
        || (),
        |()| {
            for_each(0..200, |i| {
                let (local, buffer) = (Var::new(0), TrackedVec::filled(1 + i % 7, 0));
                join(|| local.set(i), || buffer.fill(i));
                assert_eq!(local.get(), buffer.get(0));
            });
        },
    );
}

#[test]
fn a_value_keeps_its_history_when_it_moves() {
    let slot = || Mutex::new(Some(Var::new(0)));
    expect(&[Cause::Unordered], slot, |slot| {
        // The checker cannot see this lock.
        for_each(0..2, |i| {
            let mut slot = slot.lock().unwrap();
            let moved = Box::new(slot.take().unwrap());
            moved.set(i);
            *slot = Some(*moved);
        });
    });
}

#[test]
fn the_last_owner_may_drop_a_shared_value() {
    let all = reports(
        || (),
        |s, ()| {
            let shared = Arc::new(Var::new(1));
            for shared in vec![shared; 8] {
                s.spawn(move |_| assert_eq!(shared.get(), 1));
            }
        },
    );
    all.iter().for_each(|report| report.assert_clean());
}

#[test]
fn an_access_that_is_checked_late_does_not_race_with_the_next_value() {
    let step = Barrier::new(2);
    let checked = Options::new().workers(2).scope(|_| {
        let shared = Arc::new(Var::new(0u64));
        let (reader, step) = (shared.clone(), &step);
        let read = move || {
            step.wait();
            reader.get();
            drop(reader);
            step.wait();
            step.wait();
        };
        let replace = move || {
            shared.get();
            step.wait();
            step.wait();
            drop(shared);
            let next: Vec<_> = (0..32).map(|_| Var::new(0u64)).collect();
            next.iter().for_each(|value| value.set(1));
            step.wait();
            next
        };
        join(read, replace);
    });
    checked.report.assert_clean();
}

#[test]
fn raw_hooks_are_exact_to_the_byte() {
    let bytes = || [0u8; 16];
    expect(&[], bytes, |it| _ = join(|| raw::write_bytes(&it[0], 7), || raw::read_bytes(&it[7], 9)));
    expect(&[Cause::Unordered], bytes, |it| _ = join(|| raw::write_bytes(&it[0], 8), || raw::read(&it[7])));
    expect(&[Cause::Unordered], bytes, |it| _ = join(|| raw::free(it, 16), || raw::read(&it[7])));
    expect(&[], bytes, |it| _ = join(|| raw::write_bytes(it, 0), || raw::write(it)));
}

#[test]
fn fresh_memory_has_no_history() {
    let block = [0u8; 16];
    let reuse = |tells: bool| {
        let task = |_| {
            raw::fresh(&block, if tells { 16 } else { 0 });
            raw::write(&block);
            raw::free(&block, 16);
        };
        causes(&Options::new().workers(1).scope(|_| for_each(0..2, task)).report)
    };
    assert_eq!((reuse(true), reuse(false)), (vec![], vec![Cause::Unordered]));
}

#[test]
fn the_limit_keeps_the_findings_so_far_and_the_program_running() {
    let (early, bytes) = (Var::new(0), TrackedVec::filled(4 << 20, 0u8));
    let scatter = || for_each(0..bytes.len() / 512, |i| bytes.set(i * 512 + 1, 1));
    let options = Options::new().workers(2).memory_limit(2 << 20);
    let report = options.scope(|_| (for_each(0..2, |i| early.set(i)), scatter())).report;
    assert_eq!((causes(&report), gaps(&report)), (vec![Cause::Unordered], vec![GapKind::Limit]));
    assert_eq!(bytes.to_vec().iter().filter(|&&byte| byte == 1).count(), 8192);
    options.memory_limit(64 << 20).scope(|_| scatter()).report.assert_clean();
}

#[test]
fn short_lived_values_stay_within_a_limit() {
    let task = |i| TrackedVec::filled(4096, 0).set(i % 4096, 1u8);
    Options::new()
        .workers(2)
        .memory_limit(8 << 20)
        .scope(|_| for_each(0..20_000, task))
        .report
        .assert_clean();
}
