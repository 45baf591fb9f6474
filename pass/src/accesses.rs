//! Hooks the instructions that touch memory: loads and stores, copies, vector accesses and atomic operations.

use strandcheck_instrument::record::{Instruction, Rmw};
use strandcheck_instrument::roles::Code;

use crate::function::Function;
use crate::llvm::{Opcode, Type, Value};
use crate::sweeps;
use crate::table::Entry;
use crate::uses::{self, Privacy};

/// Memory that an instruction reads or writes.
#[derive(Clone, Copy)]
pub(crate) enum Access {
    /// So many bytes at a pointer.
    Range { pointer: Value, len: Value, writes: bool },
    /// The lanes of a vector of this type that `mask` picks.
    Lanes { at: Lanes, of: Type, mask: Value, writes: bool },
}

/// Where the lanes of a vector are.
#[derive(Clone, Copy)]
pub(crate) enum Lanes {
    From(Value),
    /// The picked ones, with no gaps.
    Packed(Value),
    Pointers(Value),
    Indexed {
        base: Value,
        indices: Value,
        scale: Value,
    },
}

/// The C library's functions that every comparison of strings calls. They are hooked as loads are, which is quicker.
const COMPARES: [&str; 2] = ["memcmp", "bcmp"];

/// Whether a call does no more than [`of`] says.
pub(crate) fn is_intrinsic(call: Value) -> bool {
    let (callee, name) = (call.callee(), call.callee().name());
    name.starts_with("llvm.")
        || (COMPARES.contains(&&*name)
            && callee.is_function()
            && callee.is_declaration()
            && call.arguments().len() == 3)
}

/// What a plain load or store, or a call of an intrinsic, accesses.
pub(crate) fn of(instruction: Value, function: &Function<'_, '_>) -> Vec<Access> {
    let module = function.builder.module;
    let whole =
        |pointer, of, writes| vec![Access::Range { pointer, len: module.word(module.size_of(of)), writes }];
    let operand = |index| instruction.operand(index);
    let name = match instruction.opcode() {
        // A vtable never changes.
        Some(Opcode::LOAD) if module.has_metadata(instruction, "invariant.load") => return Vec::new(),
        Some(Opcode::LOAD) => return whole(operand(0), instruction.ty(), false),
        Some(Opcode::STORE) => return whole(operand(1), operand(0).ty(), true),
        _ => instruction.callee().name(),
    };
    let (is, loaded) = (|start: &str| name.starts_with(start), instruction.ty());
    let range = |index, writes| Access::Range { pointer: operand(index), len: operand(2), writes };
    let lanes = |at, of, mask, writes| vec![Access::Lanes { at, of, mask, writes }];
    // Some releases of LLVM put an alignment before the mask.
    let mask = || {
        instruction
            .arguments()
            .into_iter()
            .skip(1)
            .find(|it| it.ty().lanes().is_some_and(|(_, of)| of.integer_bits() == Some(1)))
    };
    let indexed =
        |base, indices| Lanes::Indexed { base: operand(base), indices: operand(indices), scale: operand(4) };
    let keeps_the_address =
        |it: Value| matches!(it.opcode(), Some(Opcode::RETURN | Opcode::POINTER_TO_INTEGER));
    let has_a_line = || instruction.location().is_some_and(|it| it.line() != 0);
    let is_x86 = |word: &str| is("llvm.x86.") && name.contains(word) && !name.contains("pf.");
    match is("llvm.masked.").then(mask).flatten() {
        Some(mask) if is("llvm.masked.load") => lanes(Lanes::From(operand(0)), loaded, mask, false),
        Some(mask) if is("llvm.masked.expandload") => lanes(Lanes::Packed(operand(0)), loaded, mask, false),
        Some(mask) if is("llvm.masked.gather") => lanes(Lanes::Pointers(operand(0)), loaded, mask, false),
        Some(mask) if is("llvm.masked.store") => lanes(Lanes::From(operand(1)), operand(0).ty(), mask, true),
        Some(mask) if is("llvm.masked.compressstore") => {
            lanes(Lanes::Packed(operand(1)), operand(0).ty(), mask, true)
        }
        Some(mask) if is("llvm.masked.scatter") => {
            lanes(Lanes::Pointers(operand(1)), operand(0).ty(), mask, true)
        }
        _ if is("llvm.memcpy") || is("llvm.memmove") => vec![range(1, false), range(0, true)],
        _ if COMPARES.contains(&&*name) => vec![range(0, false), range(1, false)],
        // The address alone tells threads apart. With no line, it may have been moved out of a branch that is not taken.
        _ if is("llvm.threadlocal.address") && has_a_line() && instruction.users().any(keeps_the_address) => {
            vec![Access::Range { pointer: operand(0), len: module.word(1), writes: false }]
        }
        _ if is("llvm.memset") => vec![range(0, true)],
        _ if is_x86("gather") => lanes(indexed(1, 2), loaded, operand(3), false),
        _ if is_x86("scatter") => lanes(indexed(0, 2), operand(3).ty(), operand(1), true),
        _ if is_x86("maskload") => lanes(Lanes::From(operand(0)), loaded, operand(1), false),
        _ if is_x86("maskstore") => lanes(Lanes::From(operand(0)), operand(2).ty(), operand(1), true),
        _ if is_x86("maskmov.dqu") => lanes(Lanes::From(operand(2)), operand(0).ty(), operand(1), true),
        _ if is_x86("ldu.dq") => whole(operand(0), loaded, false),
        _ => Vec::new(),
    }
}

/// Whether an instruction could end the running strand.
pub(crate) fn may_synchronise(instruction: Value) -> bool {
    match instruction.opcode() {
        Some(Opcode::LOAD | Opcode::STORE) => instruction.orderings().is_some(),
        Some(Opcode::CALL) => !is_intrinsic(instruction),
        Some(Opcode::INVOKE | Opcode::FENCE | Opcode::COMPARE_EXCHANGE | Opcode::ATOMIC_UPDATE) => true,
        _ => false,
    }
}

/// The store that goes on to overwrite all that a plain `load` reads, with nothing between that could synchronise.
/// It conflicts with all that the load would, so it is hooked for both.
pub(crate) fn overwriter(load: Value, function: &mut Function<'_, '_>) -> Option<Value> {
    const NEAR: usize = 24;
    let (module, pointer) = (function.builder.module, load.operand(0));
    let overwrites = |it: &Value| {
        it.opcode() == Some(Opcode::STORE)
            && it.operand(1) == pointer
            && module.size_of(it.operand(0).ty()) == module.size_of(load.ty())
    };
    let store = std::iter::successors(load.next(), |it| it.next())
        .take(NEAR)
        .take_while(|&it| !may_synchronise(it))
        .find(overwrites)?;
    let [reader, writer] = [load, store].map(|it| {
        let place = function.visit(it);
        function.table.owner(place)
    });
    (reader == writer).then_some(store)
}

/// Hooks the accesses of the instruction that `function` has come to.
pub(crate) fn hook(
    instruction: Value,
    accesses: &[Access],
    privacy: &mut Privacy,
    function: &mut Function<'_, '_>,
) {
    for &access in accesses {
        let (Access::Range { writes, .. } | Access::Lanes { writes, .. }) = access;
        if matches!(access, Access::Range { pointer, .. } if !pointer.ty().is_pointer() || privacy.is_private(pointer))
        {
            continue;
        }
        let place = function.visit(instruction);
        if function.table.is_of_no_account(place) {
            continue;
        }
        let entry = Entry::from(if writes { Instruction::Write } else { Instruction::Read });
        let record = function.record(entry, None);
        let source = if writes && matches!(access, Access::Range { .. }) {
            source_of(instruction, function)
        } else {
            Source::Numbers
        };
        for (pointer, len) in pieces(access, function) {
            if !(matches!(access, Access::Range { .. })
                && !source.looks_like_a_local()
                && sweeps::hook(instruction, record, (pointer, len), function))
            {
                hook_piece(record, (pointer, len), writes, source, function);
            }
        }
    }
}

/// Where the bytes of a write come from, as far as they could be the address of a local.
#[derive(Clone, Copy)]
enum Source {
    Numbers,
    /// One word, or a vector of pointers.
    Words(Value),
    Memory(Value),
}

impl Source {
    /// Whether its every round has to be heard of, even in a loop.
    fn looks_like_a_local(self) -> bool {
        match self {
            Self::Numbers => false,
            Self::Words(it) => {
                it.ty().integer_bits().is_none() || it.opcode() == Some(Opcode::POINTER_TO_INTEGER)
            }
            Self::Memory(pointer) => uses::base_of(pointer).opcode() == Some(Opcode::ALLOCA),
        }
    }
}

fn source_of(write: Value, function: &Function<'_, '_>) -> Source {
    if write.opcode() != Some(Opcode::STORE) {
        let is_a_copy =
            ["llvm.memcpy", "llvm.memmove"].iter().any(|it| write.callee().name().starts_with(it));
        return if is_a_copy && write.operand(1).ty().is_pointer() {
            Source::Memory(write.operand(1))
        } else {
            Source::Numbers
        };
    }
    let (value, of) = (write.operand(0), write.operand(0).ty());
    let element = of.lanes().map_or(of, |(_, element)| element);
    let is_loaded = value.opcode() == Some(Opcode::LOAD) && value.operand(0).ty().is_pointer();
    match () {
        () if element.is_pointer() || of.integer_bits() == Some(64) => Source::Words(value),
        () if is_loaded && function.builder.module.size_of(of) > 8 && element.integer_bits().is_some() => {
            Source::Memory(value.operand(0))
        }
        () => Source::Numbers,
    }
}

fn hook_piece(
    record: Value,
    (pointer, len): (Value, Value),
    writes: bool,
    source: Source,
    function: &mut Function<'_, '_>,
) {
    let (builder, hooks) = (function.builder, function.hooks);
    match (source, hooks.sized(builder.module, len, writes)) {
        (Source::Words(value), _) => {
            let lanes = value
                .ty()
                .lanes()
                .map(|(count, _)| (0..count).map(|lane| builder.lane(value, lane)).collect());
            for (at, word) in lanes.unwrap_or_else(|| vec![value]).into_iter().enumerate() {
                function.hook(
                    hooks.store,
                    record,
                    &[builder.field(pointer, 8 * at), builder.integer(word, 64, false)],
                );
            }
        }
        (Source::Memory(from), _) => _ = function.hook(hooks.copy, record, &[pointer, len, from]),
        (Source::Numbers, Some(hook)) => _ = function.hook(hook, record, &[pointer]),
        (Source::Numbers, None) => _ = function.hook(hooks.access, record, &[pointer, len]),
    }
}

/// Hooks a landing pad, if it catches a panic.
pub(crate) fn hook_catch(pad: Value, function: &mut Function<'_, '_>) {
    if pad.operands().any(|clause| clause.ty().is_pointer()) {
        let record = function.record(Instruction::Return, None);
        function.pass_on();
        function.hook(function.hooks.caught, record, &[]);
    }
}

/// Hooks the return of a function that has given out addresses of its locals, or where it unwinds further.
pub(crate) fn hook_frames_end(exit: Value, function: &mut Function<'_, '_>) {
    let place = function.visit(exit);
    if !function.table.is_of_no_account(place) {
        let (record, end) = (
            function.record(Instruction::Return, None),
            function.builder.call(function.hooks.frame_end, &[]),
        );
        function.hook(function.hooks.returns, record, &[end]);
    }
}

/// Each pointer and length. A lane that is not picked has the length 0.
fn pieces(access: Access, function: &Function<'_, '_>) -> Vec<(Value, Value)> {
    let (builder, module) = (function.builder, function.builder.module);
    let (at, of, mask) = match access {
        Access::Range { pointer, len, .. } => return vec![(pointer, builder.integer(len, 64, false))],
        Access::Lanes { at, of, mask, .. } => (at, of, mask),
    };
    let Some((mut count, element)) = of.lanes() else { return Vec::new() };
    if let Lanes::Indexed { indices, .. } = at {
        count = count.min(indices.ty().lanes().map_or(0, |(count, _)| count));
    }
    let (size, mut packed) = (module.size_of(element), module.word(0));
    let piece = |lane: u32| {
        // x86 picks a lane by its sign, or by its bit in an integer.
        let sign = match mask.ty().integer_bits() {
            Some(_) => builder.binary(
                Opcode::SHIFT_LEFT,
                builder.integer(mask, 64, false),
                module.word((63 - lane).into()),
            ),
            None => builder.integer(builder.lane(mask, lane), 64, true),
        };
        let len = builder.select(builder.is_negative(sign), module.word(size), module.word(0));
        let pointer = match at {
            Lanes::From(first) => builder.field(first, (u64::from(lane) * size) as usize),
            Lanes::Packed(first) => builder.offset(first, packed),
            Lanes::Pointers(pointers) => builder.lane(pointers, lane),
            Lanes::Indexed { base, indices, scale } => {
                let [index, scale] =
                    [builder.lane(indices, lane), scale].map(|it| builder.integer(it, 64, true));
                builder.offset(base, builder.binary(Opcode::MULTIPLY, index, scale))
            }
        };
        packed = builder.binary(Opcode::ADD, packed, len);
        (pointer, len)
    };
    (0..count).map(piece).collect()
}

/// Puts a hook in the place of an atomic operation, and returns whether it has. The hook carries the operation out.
pub(crate) fn replace_atomic(
    instruction: Value,
    orderings: [u8; 2],
    function: &mut Function<'_, '_>,
) -> bool {
    const UPDATES: [Rmw; 11] = {
        use Rmw::*;
        [Swap, Add, Sub, And, Nand, Or, Xor, Max, Min, UnsignedMax, UnsignedMin]
    };
    let (builder, module, operand) =
        (function.builder, function.builder.module, |index| instruction.operand(index));
    let (rmw, pointer, new, expected) = match instruction.opcode() {
        Some(Opcode::LOAD) => (Rmw::Load, operand(0), None, None),
        Some(Opcode::STORE) => (Rmw::Store, operand(1), Some(operand(0)), None),
        Some(Opcode::COMPARE_EXCHANGE) => {
            (Rmw::CompareExchange, operand(0), Some(operand(2)), Some(operand(1)))
        }
        // Rust has no atomic arithmetic on floating-point numbers.
        _ => match UPDATES.get(instruction.atomic_update()) {
            Some(&rmw) => (rmw, operand(0), Some(operand(1)), None),
            None => return false,
        },
    };
    let place = function.visit(instruction);
    let is_of_no_account = match function.table.owner(place) {
        Code::Scheduler => true,
        // A lock's look at its word or at its poison orders nothing, and its other operations show the same races.
        Code::Lock => rmw == Rmw::Load,
        Code::Primitive => rmw == Rmw::Load && function.table.is_in(place, "sync/poison.rs"),
        _ => false,
    };
    if orderings == [0; 2] && is_of_no_account {
        return false;
    }
    let of = new.map_or(instruction.ty(), Value::ty);
    let (size, result) = (module.size_of(of), uses::result_of(instruction));
    let record = function
        .record(Entry { instruction: Instruction::Atomic, detail: rmw as u8, orderings, result }, None);
    let bits = if size > 8 { 128 } else { 64 };
    let [new, expected] = [new, expected]
        .map(|it| it.map_or(module.integer(bits).zero(), |it| builder.integer(it, bits, false)));
    let old = if size > 8 {
        let words = function.words();
        builder.store(new, words);
        builder.store(expected, builder.field(words, 16));
        function.hook(function.hooks.wide_atomic, record, &[pointer, words]);
        builder.load(module.integer(bits), words)
    } else {
        function.hook(function.hooks.atomic, record, &[pointer, module.word(size), new, expected])
    };
    match rmw {
        Rmw::Store => {}
        Rmw::CompareExchange => {
            instruction.replace_uses(builder.pair(
                instruction.ty(),
                builder.scalar(old, of),
                builder.equal(old, expected),
            ));
        }
        _ => instruction.replace_uses(builder.scalar(old, of)),
    }
    true
}
