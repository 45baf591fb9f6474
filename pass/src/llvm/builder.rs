//! Adds instructions to a function.

use std::ffi::c_char;
use std::ptr::null_mut;

use super::api::Ref;
use super::value::{Location, Opcode, Type, Value};
use super::{Module, call};

const UNNAMED: *const c_char = c"".as_ptr();

pub(crate) struct Builder<'m> {
    builder: Ref,
    pub module: &'m Module,
}

impl<'m> Builder<'m> {
    pub(crate) fn new(module: &'m Module) -> Self {
        Self { builder: call!(CreateBuilderInContext(module.context)), module }
    }

    /// New instructions go before this one, and are said to be at `location`.
    pub(crate) fn before(&self, instruction: Value, location: Option<Location>) {
        call!(PositionBuilderBefore(self.builder, instruction.0));
        call!(SetCurrentDebugLocation2(self.builder, location.map_or(null_mut(), |it| it.0)));
    }

    pub(crate) fn local(&self, of: Type) -> Value {
        Value(call!(BuildAlloca(self.builder, of.0, UNNAMED)))
    }

    pub(crate) fn load(&self, of: Type, pointer: Value) -> Value {
        Value(call!(BuildLoad2(self.builder, of.0, pointer.0, UNNAMED)))
    }

    pub(crate) fn store(&self, value: Value, pointer: Value) {
        call!(BuildStore(self.builder, value.0, pointer.0));
    }

    pub(crate) fn offset(&self, pointer: Value, bytes: Value) -> Value {
        Value(call!(BuildGEP2(self.builder, self.module.integer(8).0, pointer.0, &bytes.0, 1, UNNAMED)))
    }

    pub(crate) fn field(&self, pointer: Value, bytes: usize) -> Value {
        if bytes == 0 { pointer } else { self.offset(pointer, self.module.word(bytes as u64)) }
    }

    pub(crate) fn binary(&self, opcode: Opcode, a: Value, b: Value) -> Value {
        Value(call!(BuildBinOp(self.builder, opcode.0, a.0, b.0, UNNAMED)))
    }

    fn cast(&self, opcode: Opcode, value: Value, to: Type) -> Value {
        Value(call!(BuildCast(self.builder, opcode.0, value.0, to.0, UNNAMED)))
    }

    /// The bits of any scalar, as an integer of this width.
    pub(crate) fn integer(&self, value: Value, bits: u32, is_signed: bool) -> Value {
        let own = self.module.integer(8 * self.module.size_of(value.ty()) as u32);
        let value = match value.ty().integer_bits() {
            Some(_) => value,
            None if value.ty().is_pointer() => self.cast(Opcode::POINTER_TO_INTEGER, value, own),
            None => self.cast(Opcode::BITCAST, value, own),
        };
        Value(call!(BuildIntCast2(
            self.builder,
            value.0,
            self.module.integer(bits).0,
            is_signed.into(),
            UNNAMED
        )))
    }

    /// The reverse of [`Builder::integer`].
    pub(crate) fn scalar(&self, bits: Value, to: Type) -> Value {
        let bits = self.integer(bits, to.integer_bits().unwrap_or(8 * self.module.size_of(to) as u32), false);
        match to.integer_bits() {
            Some(_) => bits,
            None if to.is_pointer() => self.cast(Opcode::INTEGER_TO_POINTER, bits, to),
            None => self.cast(Opcode::BITCAST, bits, to),
        }
    }

    pub(crate) fn equal(&self, a: Value, b: Value) -> Value {
        const EQUAL: i32 = 32;
        Value(call!(BuildICmp(self.builder, EQUAL, a.0, b.0, UNNAMED)))
    }

    pub(crate) fn is_negative(&self, value: Value) -> Value {
        const LESS: i32 = 40;
        Value(call!(BuildICmp(self.builder, LESS, value.0, value.ty().zero().0, UNNAMED)))
    }

    pub(crate) fn select(&self, condition: Value, then: Value, otherwise: Value) -> Value {
        Value(call!(BuildSelect(self.builder, condition.0, then.0, otherwise.0, UNNAMED)))
    }

    pub(crate) fn lane(&self, vector: Value, lane: u32) -> Value {
        Value(call!(BuildExtractElement(self.builder, vector.0, self.module.word(lane.into()).0, UNNAMED)))
    }

    /// The first member of a structure; any other value as it is.
    pub(crate) fn first_member(&self, value: Value) -> Value {
        if value.ty().is_structure() {
            Value(call!(BuildExtractValue(self.builder, value.0, 0, UNNAMED)))
        } else {
            value
        }
    }

    pub(crate) fn pair(&self, of: Type, first: Value, second: Value) -> Value {
        let half = call!(BuildInsertValue(self.builder, of.poison().0, first.0, 0, UNNAMED));
        Value(call!(BuildInsertValue(self.builder, half, second.0, 1, UNNAMED)))
    }

    pub(crate) fn call(&self, (of, function): (Type, Value), arguments: &[Value]) -> Value {
        let arguments: Vec<_> = arguments.iter().map(|it| it.0).collect();
        Value(call!(BuildCall2(
            self.builder,
            of.0,
            function.0,
            arguments.as_ptr(),
            arguments.len() as u32,
            UNNAMED
        )))
    }
}

impl Drop for Builder<'_> {
    fn drop(&mut self) {
        call!(DisposeBuilder(self.builder));
    }
}
