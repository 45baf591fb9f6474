//! The hooks that instrumented code calls. The checked process defines them, and describes each.

use crate::llvm::{Module, Type, Value};

type Hook = (Type, Value);

pub(crate) struct Hooks {
    /// The thread's newest [`Frame`](strandcheck_instrument::record::Frame).
    pub top: Value,
    pub access: Hook,
    pub sweep: Hook,
    /// Defined by [`sweeps::STEP`](crate::sweeps::STEP).
    pub step: Hook,
    pub atomic: Hook,
    pub wide_atomic: Hook,
    pub fence: Hook,
    pub before: Hook,
    pub after: Hook,
    pub indirect: Hook,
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
            sweep: hook("sweep", void, &[word; 4]),
            step: hook("step", void, &[word, word, pointer, pointer, pointer]),
            atomic: hook("atomic", word, &[pointer, word, word, word]),
            wide_atomic: hook("wide_atomic", void, &[pointer, pointer]),
            fence: hook("fence", void, &[]),
            before: hook("before", void, &[pointer]),
            indirect: hook("indirect", void, &[pointer, word, word]),
            after: hook("after", void, &[pointer, word]),
        }
    }
}
