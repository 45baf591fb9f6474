//! What a function does with a value: with the result of an atomic operation, or with the address of a local.

use rustc_hash::FxHashMap;
use strandcheck_instrument::record::Use;

use crate::llvm::{Opcode, Value};

/// A value that flows further than through this many instructions counts as kept.
const LONGEST_FLOW: usize = 24;

pub(crate) fn result_of(value: Value) -> Use {
    let (mut flow, mut next, mut most) = (vec![value], 0, Use::Dropped);
    while let Some(&value) = flow.get(next) {
        for user in value.users() {
            most = most.max(match user.opcode() {
                Some(Opcode::RETURN) => Use::Returned,
                Some(Opcode::BRANCH | Opcode::SWITCH) => Use::Tested,
                // A comparison that is returned is all that there is of an atomic `bool`.
                Some(Opcode::COMPARE) if result_of_comparison(user) == Use::Returned => Use::Returned,
                Some(Opcode::COMPARE) => Use::Tested,
                Some(opcode) if opcode.is_arithmetic() && flow.len() < LONGEST_FLOW => {
                    flow.extend((!flow.contains(&user)).then_some(user));
                    Use::Dropped
                }
                _ => return Use::Kept,
            });
        }
        next += 1;
    }
    most
}

fn result_of_comparison(value: Value) -> Use {
    let is_returned = |user: Value| user.opcode() == Some(Opcode::RETURN);
    if value.users().all(is_returned) { Use::Returned } else { Use::Tested }
}

/// Which locals of one function no other code can have the address of.
#[derive(Default)]
pub(crate) struct Privacy(FxHashMap<Value, bool>);

impl Privacy {
    /// Whether no other task can write what `pointer` points to.
    pub(crate) fn is_private(&mut self, pointer: Value) -> bool {
        let pointer = base_of(pointer);
        pointer.is_constant_global()
            || (pointer.opcode() == Some(Opcode::ALLOCA)
                && *self.0.entry(pointer).or_insert_with(|| !escapes(pointer)))
    }
}

/// The pointer that this one is an offset from.
pub(crate) fn base_of(mut pointer: Value) -> Value {
    while pointer.opcode() == Some(Opcode::OFFSET) {
        pointer = pointer.operand(0);
    }
    pointer
}

fn escapes(pointer: Value) -> bool {
    pointer.users().any(|user| match user.opcode() {
        Some(Opcode::LOAD | Opcode::COMPARE) => false,
        Some(Opcode::STORE) => user.operand(0) == pointer,
        Some(Opcode::OFFSET) => escapes(user),
        Some(Opcode::CALL) => {
            !["llvm.mem", "llvm.lifetime"].iter().any(|it| user.callee().name().starts_with(it))
        }
        _ => true,
    })
}
