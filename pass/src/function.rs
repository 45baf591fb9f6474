//! One function on its way through the pass: its frame, and the places of its instructions.

use std::mem::offset_of;

use strandcheck_instrument::record::{CALL_WORDS, Frame};
use strandcheck_instrument::roles::Code;

use crate::hooks::Hooks;
use crate::llvm::{Builder, Location, Opcode, Type, Value};
use crate::loops::Loops;
use crate::table::{Entry, Place, Table};

pub(crate) struct Function<'a, 'm> {
    pub function: Value,
    pub builder: &'a Builder<'m>,
    pub hooks: &'a Hooks,
    pub table: &'a mut Table<'m>,
    pub loops: Loops,
    /// A number that no other module is likely to have.
    seed: u64,
    /// What the function began with. Each of the rest is made before it, when first needed.
    first: Value,
    caller: Option<Value>,
    /// Its own frame, and its caller's path.
    frame: Option<(Value, Value)>,
    words: Option<Value>,
    /// The instruction that is being hooked, and its place.
    current: (Value, Place),
}

impl<'a, 'm> Function<'a, 'm> {
    pub(crate) fn new(
        first: Value,
        function: Value,
        builder: &'a Builder<'m>,
        hooks: &'a Hooks,
        table: &'a mut Table<'m>,
        seed: u64,
    ) -> Self {
        let (caller, frame, words) = Default::default();
        Self {
            function,
            builder,
            hooks,
            table,
            loops: Loops::new(),
            seed,
            first,
            caller,
            frame,
            words,
            current: (first, Place::Unknown),
        }
    }

    /// Hooks go before `instruction` from now on. Returns its place.
    pub(crate) fn visit(&mut self, instruction: Value) -> Place {
        let place = place_of(instruction, self.function);
        let is_borrowed = instruction.opcode() == Some(Opcode::STORE)
            && instruction.location().is_none_or(|it| it.line() == 0);
        self.current =
            (instruction, if is_borrowed { self.without_finished_calls(place, instruction) } else { place });
        self.resume();
        self.current.1
    }

    /// A store with no line has that of its address, which an inlined getter may have returned. The line of that call is right either way.
    fn without_finished_calls(&mut self, place: Place, store: Value) -> Place {
        let next = std::iter::successors(store.next(), |it| it.next()).find_map(Value::location);
        let open: Vec<_> = std::iter::successors(next, |it| it.inlined_at()).collect();
        let Place::At(mut at) = place else { return place };
        while let Some(call) = at.inlined_at().filter(|call| next.is_some() && !open.contains(call)) {
            if [at, call].into_iter().any(|it| self.table.owner(Place::At(it)) != Code::Program) {
                break;
            }
            at = call;
        }
        Place::At(at)
    }

    fn location(&self) -> Option<Location> {
        self.current.0.location()
    }

    fn resume(&self) {
        self.builder.before(self.current.0, self.location());
    }

    /// Hooks for the same instruction go before another from now on.
    pub(crate) fn place_before(&mut self, other: Value) {
        self.builder.before(other, self.location());
    }

    /// A new variable.
    pub(crate) fn local(&mut self, of: Type) -> Value {
        self.at_entry(|it| it.local(of))
    }

    /// Hooks go after the instruction from now on.
    pub(crate) fn pass_on(&mut self) {
        if let Some(next) = self.current.0.next() {
            self.builder.before(next, self.location());
        }
    }

    fn at_entry<R>(&self, make: impl FnOnce(&Builder<'_>) -> R) -> R {
        self.builder.before(self.first, None);
        let made = make(self.builder);
        self.resume();
        made
    }

    /// The frame of the function's caller.
    pub(crate) fn caller(&mut self) -> Value {
        let made =
            self.caller.unwrap_or_else(|| self.at_entry(|it| it.load(it.module.pointer(), self.hooks.top)));
        *self.caller.insert(made)
    }

    /// Room for the arguments of a call.
    pub(crate) fn words(&mut self) -> Value {
        let made = self
            .words
            .unwrap_or_else(|| self.at_entry(|it| it.local(it.module.integer(128).array(CALL_WORDS / 2))));
        *self.words.insert(made)
    }

    pub(crate) fn record(&mut self, entry: impl Into<Entry>, callee: Option<&str>) -> Value {
        self.table.record(self.current.1, entry.into(), callee)
    }

    pub(crate) fn hook(&mut self, hook: (Type, Value), record: Value, rest: &[Value]) -> Value {
        let caller = self.caller();
        self.builder.call(hook, &[&[record, caller], rest].concat())
    }

    /// Makes the function's frame the newest, with `record` as the call that it is making. A call of the function
    /// itself leaves the path as it is, so that recursion makes no new sites.
    pub(crate) fn enter_call(&mut self, record: Value, recurs: bool) {
        let (caller, builder) = (self.caller(), self.builder);
        let (module, word) = (builder.module, builder.module.integer(64));
        let (frame, above) = self.frame.unwrap_or_else(|| {
            self.at_entry(|it| {
                let frame = it.local(word.array(size_of::<Frame>() / 8));
                it.store(caller, it.field(frame, offset_of!(Frame, parent)));
                (frame, it.load(word, it.field(caller, offset_of!(Frame, path))))
            })
        });
        self.frame = Some((frame, above));
        let product = u128::from(self.seed ^ self.table.len() as u64) * 0x9E37_79B9_7F4A_7C15;
        let step = module.word(product as u64 ^ (product >> 64) as u64);
        let path = match recurs {
            true => above,
            false => {
                builder.binary(Opcode::ADD, builder.binary(Opcode::SHIFT_LEFT, above, module.word(2)), step)
            }
        };
        builder.store(record, builder.field(frame, offset_of!(Frame, call)));
        builder.store(path, builder.field(frame, offset_of!(Frame, path)));
        // At each call, since a coroutine's switch may have left another frame there.
        builder.store(frame, self.hooks.top);
    }

    /// Makes the caller's frame the newest again, before `exit`. Code with no hooks may call the function twice.
    pub(crate) fn leave(&mut self, exit: Value) {
        if let (Some(caller), Some(_)) = (self.caller, self.frame) {
            self.builder.before(exit, exit.location());
            self.builder.store(caller, self.hooks.top);
        }
    }

    /// Makes the caller's frame the newest again, after the landing pad `pad`. The frames that the panic has left are
    /// gone, and the unwinder may call hooked code, the personality routine, before this function calls anything.
    pub(crate) fn land(&mut self, pad: Value) {
        self.visit(pad);
        let caller = self.caller();
        self.pass_on();
        self.builder.store(caller, self.hooks.top);
    }
}

/// An instruction that the optimiser has merged or moved has no line. What it stores, where it points, or what
/// stands next to it mostly has the right one.
fn place_of(instruction: Value, function: Value) -> Place {
    const NEAR: usize = 8;
    let has_line = |it: Value| it.location().filter(|it| it.line() != 0);
    let through_phi = |it: Value| match it.opcode() {
        Some(Opcode::PHI) => it.operands().find_map(has_line),
        _ => has_line(it),
    };
    let nearby = || {
        let before = std::iter::successors(instruction.previous(), |it| it.previous()).take(NEAR);
        let after = std::iter::successors(instruction.next(), |it| it.next()).take(NEAR);
        let users = instruction.users().find_map(has_line);
        users
            .or_else(|| instruction.operands().find_map(through_phi))
            .or_else(|| before.chain(after).find_map(has_line))
    };
    let found = has_line(instruction).or_else(nearby).or_else(|| instruction.location());
    found.map(Place::At).or_else(|| function.scope().map(Place::In)).unwrap_or(Place::Unknown)
}
