//! A function's *quiet* loops: those that call nothing and have no atomic operation. Nothing can end the running strand
//! inside one, so the hooks may hear of its accesses as late as when it is left.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use crate::accesses;
use crate::llvm::{Block, Opcode, Value};

/// A larger loop is left alone.
const MOST_BLOCKS: usize = 32;

pub(crate) struct Loop {
    body: HashSet<Block>,
    /// The only block that enters it; and those that it is left for, which nothing else leads to.
    pub entry: Block,
    pub exits: Vec<Block>,
}

/// Each block of a quiet loop, with the innermost one.
pub(crate) type Loops = HashMap<Block, Rc<Loop>>;

fn is_quiet(block: Block) -> bool {
    // A volatile access may be waiting for another thread, or may never come back.
    let is_volatile =
        |it: Value| matches!(it.opcode(), Some(Opcode::LOAD | Opcode::STORE)) && it.is_volatile();
    matches!(block.end().opcode(), Some(Opcode::BRANCH | Opcode::SWITCH))
        && block.instructions().all(|it| !is_volatile(it) && !accesses::may_synchronise(it))
}

/// Those of a function whose loops LLVM has simplified.
pub(crate) fn find(function: Value) -> Loops {
    let mut before: HashMap<Block, Vec<Block>> = HashMap::new();
    for block in function.blocks() {
        block.successors().for_each(|next| before.entry(next).or_default().push(block));
    }
    let quiet = function.blocks().filter(|&it| is_quiet(it)).collect();
    let at_header = |header: Block| match before.get(&header)?[..] {
        [a, b] => {
            Loop::new([a, header, b], &before, &quiet).or_else(|| Loop::new([b, header, a], &before, &quiet))
        }
        _ => None,
    };
    let mut all: Vec<_> = function.blocks().filter_map(at_header).map(Rc::new).collect();
    all.sort_by_key(|it| std::cmp::Reverse(it.body.len()));
    all.iter().flat_map(|it| it.body.iter().map(|&block| (block, it.clone()))).collect()
}

impl Loop {
    fn new(
        [entry, header, latch]: [Block; 3],
        before: &HashMap<Block, Vec<Block>>,
        quiet: &HashSet<Block>,
    ) -> Option<Self> {
        // All that leads to the latch, back to the header. If there is another way in, that leads to the function's
        // first block, before which there is none.
        let (mut body, mut open) = (vec![header], vec![latch]);
        while let Some(block) = open.pop() {
            (quiet.contains(&block) && block != entry && body.len() <= MOST_BLOCKS).then_some(())?;
            if !body.contains(&block) {
                body.push(block);
                open.extend(before.get(&block)?);
            }
        }
        let mut exits = Vec::new();
        for exit in body.iter().flat_map(|it| it.successors()).filter(|it| !body.contains(it)) {
            before[&exit].iter().all(|it| body.contains(it)).then_some(())?;
            if !exits.contains(&exit) {
                exits.push(exit);
            }
        }
        (quiet.contains(&header) && !exits.is_empty()).then(|| Self {
            body: body.into_iter().collect(),
            entry,
            exits,
        })
    }

    pub(crate) fn is_invariant(&self, value: Value) -> bool {
        value.block().is_none_or(|block| !self.body.contains(&block))
    }

    /// Whether an address is likely to move by the same stride in each round: it comes from no data that the loop goes
    /// through, and from no choice.
    pub(crate) fn is_regular(&self, address: Value) -> bool {
        const DEEPEST: u32 = 3;
        let (mut open, mut met) = (vec![(address, 0)], HashSet::new());
        // Each value, with how many loads lie between it and the address.
        while let Some((value, loads)) = open.pop() {
            match value.opcode().filter(|_| !self.is_invariant(value) && met.insert((value, loads))) {
                None => {}
                Some(Opcode::LOAD) if loads < DEEPEST => open.push((value.operand(0), loads + 1)),
                Some(Opcode::PHI) if loads != 0 => return false,
                Some(opcode) if opcode.is_linear() => open.extend(value.operands().map(|it| (it, loads))),
                Some(_) => return false,
            }
        }
        true
    }
}
