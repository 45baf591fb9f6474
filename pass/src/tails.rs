//! Tail calls that stay so. An interpreter's handlers may pass control to each other without end, and only such a call
//! costs no stack. Any other keeps its caller's frame, so that reports can name that line.

use strandcheck_instrument::roles::Code;

use crate::llvm::{Block, Opcode, Value};

/// Whether the block does nothing but return.
fn only_returns(block: Block) -> bool {
    let ends_a_lifetime =
        |it: Value| it.opcode() == Some(Opcode::CALL) && it.callee().name().starts_with("llvm.lifetime.end");
    let mut rest =
        block.instructions().skip_while(|&it| it.opcode() == Some(Opcode::PHI) || ends_a_lifetime(it));
    rest.next().is_some_and(|it| it.opcode() == Some(Opcode::RETURN))
}

/// The function's last acts that call one with its own signature.
fn candidates(function: Value) -> impl Iterator<Item = Value> {
    let returns = |block: &Block| match block.end().opcode() {
        Some(Opcode::BRANCH) => block.successors().all(only_returns),
        end => end == Some(Opcode::RETURN),
    };
    let is_alike = move |call: &Value| {
        let types = |values: Vec<Value>| values.into_iter().map(Value::ty);
        call.opcode() == Some(Opcode::CALL)
            && call.may_be_a_tail_call()
            && types(call.arguments()).eq(types(function.parameters()))
    };
    function.blocks().filter(returns).filter_map(|block| block.end().previous()).filter(is_alike)
}

/// Those that may be links of a long chain. `code` tells whose an instruction is.
pub(crate) fn find(function: Value, mut code: impl FnMut(Value) -> Code) -> Vec<Value> {
    let goes_on = |call: &Value| match call.callee() {
        callee if callee.is_function() => candidates(callee).next().is_some(),
        callee => callee.assembly().is_none(),
    };
    candidates(function).filter(goes_on).filter(|&call| code(call) == Code::Program).collect()
}

/// Where a function with these tail calls gives up its frame, in place of before `exit`. Nothing may come between a tail
/// call and its return.
pub(crate) fn before_exit(exit: Value, function: Value, tails: &[Value]) -> Vec<Value> {
    let follows_a_tail = |it: &Value| it.previous().is_some_and(|it| tails.contains(&it));
    let shared = exit.block().filter(|&block| only_returns(block));
    let leads_there = |block: &Block| block.successors().any(|next| Some(next) == shared);
    let ends: Vec<Value> = function.blocks().filter(leads_there).map(Block::end).collect();
    let can_move = !ends.is_empty() && ends.iter().all(|it| it.opcode() != Some(Opcode::INVOKE));
    (if can_move { ends } else { vec![exit] }).into_iter().filter(|it| !follows_a_tail(it)).collect()
}
