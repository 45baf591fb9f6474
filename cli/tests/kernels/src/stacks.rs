//! Small stacks and deep recursion, which fit when they are not checked.

use std::thread;

use crate::common::*;

struct Node(Option<&'static Node>);

#[inline(never)]
fn length(node: &Node) -> usize {
    node.0.map_or(0, |rest| black_box(length(rest)) + 1)
}

/// Recurses through about half of this many MiB.
fn recurse(mebibytes: usize) {
    let depth = mebibytes * if cfg!(debug_assertions) { 3_000 } else { 30_000 };
    let list = (0..depth).fold(Node(None), |rest, _| Node(Some(Box::leak(Box::new(rest)))));
    assert_eq!(length(&list), depth);
}

// expect: clean
pub fn a_thread_has_16_kib() {
    let small = thread::Builder::new().stack_size(16 << 10);
    assert_eq!(small.spawn(|| format!("{}", black_box(1)).len()).unwrap().join().unwrap(), 1);
}

// expect: clean
pub fn the_main_thread_recurses() {
    recurse(8);
}

// expect: clean
pub fn a_thread_and_a_worker_recurse() {
    thread::spawn(|| recurse(2)).join().unwrap();
    join(|| recurse(2), || recurse(2));
}

type Handler = fn(&mut Machine, usize) -> u64;

struct Machine {
    code: Vec<Handler>,
    left: u64,
}

// expect: clean
pub fn handlers_pass_control_by_tail_calls() {
    fn count(machine: &mut Machine, at: usize) -> u64 {
        machine.left -= 1;
        machine.code[at + 1](machine, at + 1)
    }
    fn repeat(machine: &mut Machine, at: usize) -> u64 {
        if machine.left == 0 { at as u64 } else { machine.code[0](machine, 0) }
    }
    let run = || {
        let left = if cfg!(debug_assertions) { 10 } else { 1_000_000 };
        assert_eq!(count(&mut Machine { code: black_box(vec![count, repeat]), left }, 0), 1);
    };
    thread::Builder::new().stack_size(64 << 10).spawn(run).unwrap().join().unwrap();
}
