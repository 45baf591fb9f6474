//! Basic blocks.

use super::api::Ref;
use super::call;
use super::value::{Opcode, Value, present};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Block(Ref);

impl Block {
    pub(crate) fn instructions(self) -> impl Iterator<Item = Value> {
        std::iter::successors(present(call!(GetFirstInstruction(self.0))).map(Value), |it| it.next())
    }

    /// The first instruction that another may be put before.
    pub(crate) fn start(self) -> Value {
        self.instructions().find(|it| it.opcode() != Some(Opcode::PHI)).unwrap_or_else(|| self.end())
    }

    pub(crate) fn end(self) -> Value {
        Value(call!(GetBasicBlockTerminator(self.0)))
    }

    pub(crate) fn successors(self) -> impl Iterator<Item = Self> {
        let Value(end) = self.end();
        (0..call!(GetNumSuccessors(end))).map(move |index| Self(call!(GetSuccessor(end, index))))
    }
}

impl Value {
    /// A function's blocks, from its entry on.
    pub(crate) fn blocks(self) -> impl Iterator<Item = Block> {
        let first = present(call!(GetFirstBasicBlock(self.0)));
        std::iter::successors(first, |&it| present(call!(GetNextBasicBlock(it)))).map(Block)
    }

    /// `None` unless it is an instruction.
    pub(crate) fn block(self) -> Option<Block> {
        self.is_instruction().then(|| Block(call!(GetInstructionParent(self.0))))
    }
}
