//! Values, types and debug locations of one module.

use std::borrow::Cow;
use std::ffi::c_char;

use super::api::Ref;
use super::{Block, Module, c_string, call};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Value(pub(super) Ref);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Type(pub(super) Ref);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Location(pub(super) Ref);

/// A function, or a block within one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Scope(Ref);

/// The numbers are `LLVMOpcode`'s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Opcode(pub(super) i32);

impl Opcode {
    pub const RETURN: Self = Self(1);
    pub const BRANCH: Self = Self(2);
    pub const SWITCH: Self = Self(3);
    pub const INVOKE: Self = Self(5);
    pub const ADD: Self = Self(8);
    pub const MULTIPLY: Self = Self(12);
    pub const SHIFT_LEFT: Self = Self(20);
    pub const ALLOCA: Self = Self(26);
    pub const LOAD: Self = Self(27);
    pub const STORE: Self = Self(28);
    pub const OFFSET: Self = Self(29);
    pub const POINTER_TO_INTEGER: Self = Self(39);
    pub const INTEGER_TO_POINTER: Self = Self(40);
    pub const BITCAST: Self = Self(41);
    pub const COMPARE: Self = Self(42);
    pub const PHI: Self = Self(44);
    pub const CALL: Self = Self(45);
    pub const FENCE: Self = Self(55);
    pub const COMPARE_EXCHANGE: Self = Self(56);
    pub const ATOMIC_UPDATE: Self = Self(57);
    pub const RESUME: Self = Self(58);
    pub const LANDING_PAD: Self = Self(59);

    /// From release 23 on, LLVM has one number for a plain branch and one for a conditional branch.
    fn from_llvm(number: i32) -> Self {
        if matches!(number, 70 | 71) { Self::BRANCH } else { Self(number) }
    }

    /// Whether it is a sum, a difference, a product, an offset, a change of width, or a phi.
    pub(crate) fn is_linear(self) -> bool {
        matches!(self.0, 8 | 10 | 12 | 20 | 24 | 29..=32 | 39 | 40 | 44)
    }

    /// Whether its result is made of its operands alone: arithmetic, a cast, or a choice among them.
    pub(crate) fn is_arithmetic(self) -> bool {
        matches!(self.0, 8..=25 | 30..=41 | 44 | 46 | 50..=54 | 68)
    }
}

/// The numbers are `LLVMLinkage`'s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Linkage(i32);

impl Linkage {
    pub const EXTERNAL: Self = Self(0);
    pub const AVAILABLE_ELSEWHERE: Self = Self(1);
    pub const WEAK: Self = Self(5);
    pub const PRIVATE: Self = Self(9);
    pub const MAY_BE_MISSING: Self = Self(12);
}

const FUNCTION_ITSELF: u32 = u32::MAX;

pub(super) fn present(handle: Ref) -> Option<Ref> {
    (!handle.is_null()).then_some(handle)
}

fn text<'a>(start: *const c_char, len: usize) -> Cow<'a, str> {
    String::from_utf8_lossy(if len == 0 {
        &[]
    } else {
        // SAFETY: LLVM gave both, and keeps the bytes for as long as the module.
        unsafe { std::slice::from_raw_parts(start.cast(), len) }
    })
}

macro_rules! text_of {
    ($name:ident($handle:expr)) => {{
        let mut len = 0;
        let start = call!($name($handle, &mut len));
        text(start, len as usize)
    }};
}

fn attribute_kind(name: &str) -> u32 {
    call!(GetEnumAttributeKindForName(name.as_ptr(), name.len()))
}

impl Module {
    pub(crate) fn name(&self) -> Cow<'_, str> {
        text_of!(GetSourceFileName(self.module))
    }

    pub(crate) fn functions(&self) -> Vec<Value> {
        let first = present(call!(GetFirstFunction(self.module)));
        std::iter::successors(first, |&it| present(call!(GetNextFunction(it)))).map(Value).collect()
    }

    /// Gives each function and static a section of its own, as rustc does, since the linker drops what nothing uses by
    /// the section. The C interface has no switch for that, but the member of a comdat always gets one.
    pub(crate) fn separate_sections(&self) {
        const NO_DEDUPLICATE: i32 = 3;
        let first = present(call!(GetFirstGlobal(self.module)));
        let statics = std::iter::successors(first, |&it| present(call!(GetNextGlobal(it)))).map(Value);
        for (number, global) in statics.chain(self.functions()).enumerate() {
            let section = call!(GetSection(global.0));
            // SAFETY: a section's name ends in NUL.
            let is_placed =
                !call!(GetComdat(global.0)).is_null() || (!section.is_null() && unsafe { *section } != 0);
            let is_emitted = !global.is_declaration() && global.linkage() != Linkage::AVAILABLE_ELSEWHERE;
            if is_emitted && !is_placed && !global.name().starts_with("llvm.") {
                let name = match global.linkage() {
                    // A private global has no symbol that could name its group.
                    Linkage::PRIVATE => c_string(&format!("group.{number}")),
                    _ => c_string(&global.name()),
                };
                let comdat = call!(GetOrInsertComdat(self.module, name.as_ptr()));
                call!(SetComdatSelectionKind(comdat, NO_DEDUPLICATE));
                call!(SetComdat(global.0, comdat));
            }
        }
    }

    pub(crate) fn integer(&self, bits: u32) -> Type {
        Type(call!(IntTypeInContext(self.context, bits)))
    }

    pub(crate) fn pointer(&self) -> Type {
        Type(call!(PointerTypeInContext(self.context, 0)))
    }

    pub(crate) fn void(&self) -> Type {
        Type(call!(VoidTypeInContext(self.context)))
    }

    pub(crate) fn word(&self, value: u64) -> Value {
        Value(call!(ConstInt(self.integer(64).0, value, 0)))
    }

    pub(crate) fn size_of(&self, of: Type) -> u64 {
        call!(StoreSizeOfType(call!(GetModuleDataLayout(self.module)), of.0))
    }

    /// The function of this name, which is declared if need be, and its type.
    pub(crate) fn function(&self, name: &str, result: Type, arguments: &[Type]) -> (Type, Value) {
        let (name, arguments): (_, Vec<_>) = (c_string(name), arguments.iter().map(|it| it.0).collect());
        let of = call!(FunctionType(result.0, arguments.as_ptr(), arguments.len() as u32, 0));
        let known = present(call!(GetNamedFunction(self.module, name.as_ptr())));
        let function = Value(known.unwrap_or_else(|| call!(AddFunction(self.module, name.as_ptr(), of))));
        self.add_attribute(function, "nounwind");
        (Type(of), function)
    }

    /// The global of this name, which is declared if need be.
    pub(crate) fn global(&self, name: &str, of: Type, linkage: Linkage) -> Value {
        let name = c_string(name);
        present(call!(GetNamedGlobal(self.module, name.as_ptr()))).map(Value).unwrap_or_else(|| {
            let global = Value(call!(AddGlobal(self.module, of.0, name.as_ptr())));
            global.set_linkage(linkage);
            global
        })
    }

    /// A thread-local of the executable's, which a shared library may use too.
    pub(crate) fn thread_local(&self, name: &str, of: Type) -> Value {
        const INITIAL_EXEC: i32 = 3;
        let global = self.global(name, of, Linkage::EXTERNAL);
        call!(SetThreadLocalMode(global.0, INITIAL_EXEC));
        global
    }

    pub(crate) fn constant(&self, name: &str, bytes: &[u8], linkage: Linkage) -> Value {
        let value = Value(call!(ConstStringInContext(self.context, bytes.as_ptr(), bytes.len() as u32, 1)));
        let global = self.global(name, value.ty(), linkage);
        call!(SetInitializer(global.0, value.0));
        call!(SetGlobalConstant(global.0, 1));
        call!(SetAlignment(global.0, 8));
        global.set_linkage(linkage);
        global
    }

    pub(crate) fn offset(&self, global: Value, bytes: usize) -> Value {
        Value(call!(ConstGEP2(self.integer(8).0, global.0, &self.word(bytes as u64).0, 1)))
    }

    pub(crate) fn add_attribute(&self, function: Value, name: &str) {
        let attribute = call!(CreateEnumAttribute(self.context, attribute_kind(name), 0));
        call!(AddAttributeAtIndex(function.0, FUNCTION_ITSELF, attribute));
    }

    /// Puts these bytes just before the function's code.
    pub(crate) fn set_prefix(&self, function: Value, bytes: &[u8]) {
        let text = call!(ConstStringInContext(self.context, bytes.as_ptr(), bytes.len() as u32, 1));
        call!(SetPrefixData(function.0, text));
    }

    pub(crate) fn has_metadata(&self, instruction: Value, name: &str) -> bool {
        !call!(GetMetadata(
            instruction.0,
            call!(GetMDKindIDInContext(self.context, name.as_ptr(), name.len() as u32))
        ))
        .is_null()
    }

    fn operand_of(&self, scope: Scope, index: u32) -> Option<Ref> {
        present(call!(GetOperand(call!(MetadataAsValue(self.context, scope.0)), index)))
    }

    /// The function that `scope` is, or is in. A scope's operands are its file, the scope around it, and for a
    /// function its two names.
    fn function_of(&self, mut scope: Scope) -> Option<Scope> {
        const SUBPROGRAM: u16 = 0x2e;
        while call!(GetDINodeTag(scope.0)) != SUBPROGRAM {
            scope = Scope(call!(ValueAsMetadata(self.operand_of(scope, 1)?)));
        }
        Some(scope)
    }

    /// The first line of that function.
    pub(crate) fn first_line(&self, scope: Scope) -> u32 {
        self.function_of(scope).map_or(0, |it| call!(DISubprogramGetLine(it.0)))
    }

    /// Its mangled name.
    pub(crate) fn function_name(&self, scope: Scope) -> Cow<'_, str> {
        let name =
            self.function_of(scope).and_then(|it| self.operand_of(it, 3).or_else(|| self.operand_of(it, 2)));
        name.map(|name| text_of!(GetMDString(name))).unwrap_or_default()
    }

    /// Its own name, with its generic arguments.
    pub(crate) fn instance_name(&self, scope: Scope) -> Cow<'_, str> {
        let name = self.function_of(scope).and_then(|it| self.operand_of(it, 2));
        name.map(|name| text_of!(GetMDString(name))).unwrap_or_default()
    }
}

impl Type {
    fn kind(self) -> i32 {
        call!(GetTypeKind(self.0))
    }

    pub(crate) fn is_void(self) -> bool {
        self.kind() == 0
    }

    pub(crate) fn is_structure(self) -> bool {
        self.kind() == 10
    }

    /// A pointer to ordinary memory.
    pub(crate) fn is_pointer(self) -> bool {
        self.kind() == 12 && call!(GetPointerAddressSpace(self.0)) == 0
    }

    pub(crate) fn integer_bits(self) -> Option<u32> {
        (self.kind() == 8).then(|| call!(GetIntTypeWidth(self.0)))
    }

    /// How many elements a vector has, and of what type.
    pub(crate) fn lanes(self) -> Option<(u32, Self)> {
        (self.kind() == 13).then(|| (call!(GetVectorSize(self.0)), Self(call!(GetElementType(self.0)))))
    }

    pub(crate) fn array(self, len: usize) -> Self {
        Self(call!(ArrayType2(self.0, len as u64)))
    }

    pub(crate) fn zero(self) -> Value {
        Value(call!(ConstNull(self.0)))
    }

    pub(crate) fn poison(self) -> Value {
        Value(call!(GetPoison(self.0)))
    }
}

impl Value {
    pub(crate) fn ty(self) -> Type {
        Type(call!(TypeOf(self.0)))
    }

    pub(crate) fn name<'a>(self) -> Cow<'a, str> {
        text_of!(GetValueName2(self.0))
    }

    pub(crate) fn rename(self, name: &str) {
        call!(SetValueName2(self.0, name.as_ptr(), name.len()));
    }

    pub(crate) fn is_function(self) -> bool {
        !call!(IsAFunction(self.0)).is_null()
    }

    pub(crate) fn is_instruction(self) -> bool {
        !call!(IsAInstruction(self.0)).is_null()
    }

    pub(crate) fn is_constant_global(self) -> bool {
        !call!(IsAGlobalVariable(self.0)).is_null()
            && call!(IsGlobalConstant(self.0)) != 0
            && call!(IsThreadLocal(self.0)) == 0
    }

    /// The text and the constraints of inline assembly.
    pub(crate) fn assembly<'a>(self) -> Option<(Cow<'a, str>, Cow<'a, str>)> {
        present(call!(IsAInlineAsm(self.0))).map(|_| {
            (text_of!(GetInlineAsmAsmString(self.0)), text_of!(GetInlineAsmConstraintString(self.0)))
        })
    }

    /// That of an instruction or of a constant expression.
    pub(crate) fn opcode(self) -> Option<Opcode> {
        if self.is_instruction() {
            return Some(Opcode::from_llvm(call!(GetInstructionOpcode(self.0))));
        }
        present(call!(IsAConstantExpr(self.0))).map(|it| Opcode::from_llvm(call!(GetConstOpcode(it))))
    }

    pub(crate) fn operand(self, index: u32) -> Self {
        Self(call!(GetOperand(self.0, index)))
    }

    pub(crate) fn operands(self) -> impl Iterator<Item = Self> {
        (0..call!(GetNumOperands(self.0)) as u32).map(move |index| self.operand(index))
    }

    pub(crate) fn users(self) -> impl Iterator<Item = Self> {
        let uses =
            std::iter::successors(present(call!(GetFirstUse(self.0))), |&it| present(call!(GetNextUse(it))));
        uses.map(|it| Self(call!(GetUser(it))))
    }

    pub(crate) fn replace_uses(self, new: Self) {
        call!(ReplaceAllUsesWith(self.0, new.0));
    }

    pub(crate) fn erase(self) {
        call!(InstructionEraseFromParent(self.0));
    }

    // Of a function or a global.

    pub(crate) fn delete_global(self) {
        call!(DeleteGlobal(self.0));
    }

    pub(crate) fn is_declaration(self) -> bool {
        call!(IsDeclaration(self.0)) != 0
    }

    pub(crate) fn linkage(self) -> Linkage {
        Linkage(call!(GetLinkage(self.0)))
    }

    pub(crate) fn set_linkage(self, linkage: Linkage) {
        call!(SetLinkage(self.0, linkage.0));
    }

    pub(crate) fn has_attribute(self, name: &str) -> bool {
        !call!(GetEnumAttributeAtIndex(self.0, FUNCTION_ITSELF, attribute_kind(name))).is_null()
    }

    pub(crate) fn remove_attribute(self, name: &str) {
        call!(RemoveEnumAttributeAtIndex(self.0, FUNCTION_ITSELF, attribute_kind(name)));
    }

    pub(crate) fn parameters(self) -> Vec<Self> {
        (0..call!(CountParams(self.0))).map(|index| Self(call!(GetParam(self.0, index)))).collect()
    }

    pub(crate) fn instructions(self) -> Vec<Self> {
        self.blocks().flat_map(Block::instructions).collect()
    }

    /// A function's own scope.
    pub(crate) fn scope(self) -> Option<Scope> {
        present(call!(GetSubprogram(self.0))).map(Scope)
    }

    // Of an instruction.

    pub(crate) fn next(self) -> Option<Self> {
        present(call!(GetNextInstruction(self.0))).map(Self)
    }

    pub(crate) fn previous(self) -> Option<Self> {
        present(call!(GetPreviousInstruction(self.0))).map(Self)
    }

    pub(crate) fn location(self) -> Option<Location> {
        self.is_instruction().then(|| present(call!(InstructionGetDebugLoc(self.0)))).flatten().map(Location)
    }

    pub(crate) fn callee(self) -> Self {
        Self(call!(GetCalledValue(self.0)))
    }

    pub(crate) fn arguments(self) -> Vec<Self> {
        (0..call!(GetNumArgOperands(self.0))).map(|index| self.operand(index)).collect()
    }

    /// Whether a call is said to touch none of the memory that the program can reach.
    pub(crate) fn touches_no_memory(self) -> bool {
        // Two bits for each sort of memory, of which the second is the inaccessible one.
        let effects =
            present(call!(GetCallSiteEnumAttribute(self.0, FUNCTION_ITSELF, attribute_kind("memory"))));
        effects.is_some_and(|it| call!(GetEnumAttributeValue(it)) & !0b1100 == 0)
    }

    pub(crate) fn may_be_a_tail_call(self) -> bool {
        call!(GetTailCallKind(self.0)) == 1
    }

    /// A tail call may not use its caller's frame. Returns false if it has to stay one.
    pub(crate) fn keep_frame(self) -> bool {
        const MUST_BE_TAIL: i32 = 2;
        let may = call!(GetTailCallKind(self.0)) != MUST_BE_TAIL;
        if may {
            call!(SetTailCallKind(self.0, 0));
        }
        may
    }

    /// Its orderings on success and on failure, as indices into `ORDERINGS`; `None` if it is not atomic.
    pub(crate) fn orderings(self) -> Option<[u8; 2]> {
        let orderings = match self.opcode()? {
            Opcode::COMPARE_EXCHANGE => {
                [call!(GetCmpXchgSuccessOrdering(self.0)), call!(GetCmpXchgFailureOrdering(self.0))]
            }
            _ => [call!(GetOrdering(self.0)); 2],
        };
        (orderings[0] != 0).then(|| orderings.map(|it| (it - 3).max(0) as u8))
    }

    /// Of a load or a store.
    pub(crate) fn is_volatile(self) -> bool {
        call!(GetVolatile(self.0)) != 0
    }

    pub(crate) fn is_for_one_thread(self) -> bool {
        call!(IsAtomicSingleThread(self.0)) != 0
    }

    /// Its `LLVMAtomicRMWBinOp`.
    pub(crate) fn atomic_update(self) -> usize {
        call!(GetAtomicRMWBinOp(self.0)) as usize
    }
}

impl Location {
    pub(crate) fn line(self) -> u32 {
        call!(DILocationGetLine(self.0))
    }

    pub(crate) fn column(self) -> u32 {
        call!(DILocationGetColumn(self.0))
    }

    pub(crate) fn scope(self) -> Scope {
        Scope(call!(DILocationGetScope(self.0)))
    }

    pub(crate) fn inlined_at(self) -> Option<Self> {
        present(call!(DILocationGetInlinedAt(self.0))).map(Self)
    }
}

impl Scope {
    /// The scope's file, as something to tell files apart by.
    pub(crate) fn file(self) -> Option<Self> {
        present(call!(DIScopeGetFile(self.0))).map(Self)
    }

    /// The folder and the name of what [`Scope::file`] gave.
    pub(crate) fn path<'a>(self) -> (Cow<'a, str>, Cow<'a, str>) {
        (text_of!(DIFileGetDirectory(self.0)), text_of!(DIFileGetFilename(self.0)))
    }
}
