//! The hooks that instrumented code calls. The checked process defines them, and describes each.

use crate::llvm::{Module, Type, Value};

type Hook = (Type, Value);

const LENGTHS: [u64; 5] = [1, 2, 4, 8, 16];

pub(crate) struct Hooks {
    /// The thread's newest [`Frame`](strandcheck_instrument::record::Frame).
    pub top: Value,
    pub access: Hook,
    /// The same for a read and for a write of each of [`LENGTHS`].
    sized: [[Hook; LENGTHS.len()]; 2],
    /// And for a write that may put the address of a local somewhere: with its one word, or with where it is copied from.
    pub store: Hook,
    pub copy: Hook,
    pub sweep: Hook,
    /// Defined by [`sweeps::STEP`](crate::sweeps::STEP).
    pub step: Hook,
    pub atomic: Hook,
    pub wide_atomic: Hook,
    pub fence: Hook,
    pub before: Hook,
    pub after: Hook,
    pub indirect: Hook,
    pub waker: Hook,
    pub returns: Hook,
    pub caught: Hook,
    /// LLVM's intrinsic for the place of a function's return address, which is where its frame ends.
    pub frame_end: Hook,
}

impl Hooks {
    pub(crate) fn declare(module: &Module) -> Self {
        let (void, word, pointer) = (module.void(), module.integer(64), module.pointer());
        // Each begins with the instruction's record, and the frame of its function's caller.
        let hook = |name: &str, result, rest: &[Type]| {
            module.function(&format!("__strandcheck_{name}"), result, &[&[pointer, pointer], rest].concat())
        };
        Self {
            top: module.thread_local("__strandcheck_top", pointer),
            access: hook("access", void, &[pointer, word]),
            sized: ["read", "write"]
                .map(|kind| LENGTHS.map(|len| hook(&format!("{kind}{len}"), void, &[pointer]))),
            store: hook("store", void, &[pointer, word]),
            copy: hook("copy", void, &[pointer, word, pointer]),
            sweep: hook("sweep", void, &[word; 4]),
            step: hook("step", void, &[word, word, pointer, pointer, pointer]),
            atomic: hook("atomic", word, &[pointer, word, word, word]),
            wide_atomic: hook("wide_atomic", void, &[pointer, pointer]),
            fence: hook("fence", void, &[]),
            before: hook("before", void, &[pointer]),
            indirect: hook("indirect", void, &[pointer, word, word]),
            waker: hook("waker", void, &[word]),
            returns: hook("return", void, &[pointer]),
            caught: hook("caught", void, &[]),
            frame_end: module.function("llvm.addressofreturnaddress.p0", pointer, &[]),
            after: hook("after", void, &[pointer, word]),
        }
    }

    /// The hook for an access that needs no length, if there is one.
    pub(crate) fn sized(&self, module: &Module, len: Value, writes: bool) -> Option<Hook> {
        // LLVM makes each constant once.
        LENGTHS.iter().position(|&it| module.word(it) == len).map(|at| self.sized[usize::from(writes)][at])
    }
}
