use super::Class::{MaybeOrdered, Race, Synchronised};
use super::*;
use crate::program::Order::{Relaxed, SeqCst};
use crate::shape::Step::{
    AskIndex, Barrier, Broadcast, Detach, Join, JoinThread, Locked, Loop, Receive, Scope, Send, Spawn,
    Thread, ThreadScope,
};
use crate::shape::{Block, Mode, Shape, Step};

const A: Step = Step::Access(0);
const B: Step = Step::Access(1);
const RECEIVE: Step = Receive { channel: 0, count: 1 };

/// The class of the only conflict, given each access's operation and offset.
fn class_with(main: Block, accesses: &[(Op, usize)]) -> Option<Class> {
    let accesses =
        accesses.iter().zip(0..).map(|(&(op, offset), line)| Access { op, offset, line }).collect();
    let mut classes =
        expect(&Program { seed: 0, shape: Shape { main, ..Shape::default() }, accesses }).classes();
    assert!(classes.len() <= 1);
    classes.pop_first()
}

/// `A` and `B` write one word.
fn class(main: Block) -> Option<Class> {
    class_with(main, &[(Op::Write(8), 0); 2])
}

fn joined(left: Block, right: Block) -> Option<Class> {
    class(vec![Join(left, right)])
}

fn lock(lock: usize, body: Block) -> Step {
    Locked(lock, Mode::Exclusive, body)
}

#[test]
fn a_conflict_needs_a_shared_byte_and_a_write() {
    let class = |one, other| class_with(vec![Join(vec![A], vec![B])], &[one, other]);
    assert_eq!(class((Op::Write(4), 4), (Op::Read(1), 7)), Some(Race));
    assert_eq!(class((Op::Write(4), 4), (Op::Write(1), 3)), None);
    assert_eq!(class((Op::Read(8), 0), (Op::Read(8), 0)), None);
    assert_eq!(class((Op::LocalBump, 0), (Op::LocalBump, 0)), None);
}

#[test]
fn atomics_conflict_unless_they_commute() {
    let class = |one, other| class_with(vec![Join(vec![A], vec![B])], &[(one, 0), (other, 0)]);
    let [load, store, add, sub, or, _] = Atomic::ALL.map(|atomic| Op::Atomic(atomic, Relaxed));
    assert_eq!([class(add, sub), class(or, or), class(load, load)], [None; 3]);
    assert_eq!([class(add, or), class(store, store), class(load, add)], [Some(Class::Atomic); 3]);
    assert_eq!(class(add, Op::Read(8)), Some(Race));
}

#[test]
fn a_spawn_runs_until_its_own_scope_ends() {
    assert_eq!(class(vec![Scope(vec![A, Spawn(0, vec![B])])]), None);
    assert_eq!(class(vec![Scope(vec![Spawn(0, vec![Spawn(0, vec![A])])]), B]), None);
    assert_eq!(class(vec![Scope(vec![Loop(vec![vec![Spawn(0, vec![A])]]), B])]), Some(Race));
    assert_eq!(class(vec![Scope(vec![Scope(vec![Spawn(1, vec![A])]), B])]), Some(Race));
}

#[test]
fn a_thread_runs_until_it_is_joined() {
    let after_joining =
        |n| class(vec![Thread(0, vec![A]), Thread(1, vec![]), JoinThread(n), B, JoinThread(1 - n)]);
    assert_eq!([after_joining(0), after_joining(1)], [None, Some(Race)]);
    assert_eq!(class(vec![ThreadScope(vec![vec![A]], vec![B])]), Some(Race));
    assert_eq!(class(vec![ThreadScope(vec![vec![A]], vec![]), B]), None);
}

#[test]
fn a_receive_waits_for_its_own_message() {
    assert_eq!(class(vec![Detach(vec![A, Send(0)]), RECEIVE, B]), None);
    assert_eq!(class(vec![Detach(vec![A, Send(0)]), B, RECEIVE]), Some(Race));
    assert_eq!(joined(vec![Send(0), A], vec![RECEIVE, B]), Some(Race));
    assert_eq!(joined(vec![Send(0), A, Send(0)], vec![RECEIVE, B, RECEIVE]), Some(MaybeOrdered));
}

#[test]
fn a_barrier_orders_phases_but_nothing_within_one() {
    let team = |other| class(vec![Broadcast(0, vec![vec![Barrier(0), A, Barrier(0)], other])]);
    assert_eq!(team(vec![Barrier(0), Barrier(0), B]), None);
    assert_eq!(team(vec![Barrier(0), B, Barrier(0)]), Some(Race));
}

#[test]
fn a_common_lock_protects_unless_both_share_it() {
    let read = |body| vec![Locked(0, Mode::Shared, body)];
    assert_eq!(joined(vec![lock(0, vec![A])], read(vec![B])), Some(Synchronised));
    assert_eq!(joined(read(vec![A]), read(vec![B])), Some(MaybeOrdered));
    assert_eq!(joined(vec![lock(0, vec![A])], vec![lock(1, vec![B])]), Some(Race));
}

#[test]
fn a_chain_must_fit_between_the_two_accesses() {
    let pass = |number| lock(number, vec![]);
    assert_eq!(joined(vec![A, pass(0)], vec![pass(0), B]), Some(MaybeOrdered));
    assert_eq!(joined(vec![A, pass(0)], vec![B, pass(0)]), Some(Race));
    assert_eq!(class(vec![pass(0), Join(vec![A, pass(0)], vec![B]), pass(0)]), Some(Race));
    let relay = vec![vec![A, pass(0)], vec![pass(0), pass(1)], vec![pass(1), B]];
    assert_eq!(class(vec![Loop(relay)]), Some(MaybeOrdered));
}

#[test]
fn relaxed_atomics_order_nothing() {
    let beside = |order| {
        let (write, add) = ((Op::Write(8), 0), (Op::Atomic(Atomic::Add, order), 8));
        class_with(vec![Join(vec![A, Step::Access(2)], vec![Step::Access(3), B])], &[write, write, add, add])
    };
    assert_eq!([beside(Relaxed), beside(SeqCst)], [Some(Race), Some(MaybeOrdered)]);
}

#[test]
fn one_worker_orders_only_tasks_that_both_asked() {
    assert_eq!(joined(vec![AskIndex, A], vec![AskIndex, Loop(vec![vec![B]])]), Some(MaybeOrdered));
    assert_eq!(joined(vec![A, AskIndex], vec![AskIndex, B]), Some(MaybeOrdered));
    assert_eq!(joined(vec![AskIndex, A], vec![B]), Some(Race));
}
