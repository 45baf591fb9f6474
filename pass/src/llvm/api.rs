//! The part of LLVM's C interface that the pass uses, found in a library at run time.

#![expect(non_snake_case, reason = "these are LLVM's names")]

use std::ffi::{c_char, c_int, c_uint, c_void};

/// Any of LLVM's objects. The wrappers tell them apart.
pub type Ref = *mut c_void;
type Text = *const c_char;

macro_rules! api {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub struct Api {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl Api {
            /// # Safety
            /// The library is LLVM, or links it, and is never unloaded.
            pub unsafe fn load(library: &libloading::Library) -> Result<Self, libloading::Error> {
                // SAFETY: the caller's promise, and these are the functions' signatures in `llvm-c`.
                unsafe { Ok(Self { $($name: *library.get(concat!("LLVM", stringify!($name)))?,)* }) }
            }
        }
    };
}

api! {
    InitializeX86TargetInfo();
    InitializeX86Target();
    InitializeX86TargetMC();
    InitializeX86AsmPrinter();
    InitializeX86AsmParser();
    ParseCommandLineOptions(c_int, *const Text, Text);
    DisposeMessage(*mut c_char);
    GetErrorMessage(Ref) -> *mut c_char;

    ContextCreate() -> Ref;
    ContextDispose(Ref);
    ContextSetDiscardValueNames(Ref, c_int);
    ContextSetDiagnosticHandler(Ref, extern "C" fn(Ref, Ref), Ref);
    GetDiagInfoSeverity(Ref) -> c_int;
    GetDiagInfoDescription(Ref) -> *mut c_char;
    CreateMemoryBufferWithMemoryRangeCopy(*const u8, usize, Text) -> Ref;
    GetBufferStart(Ref) -> *const u8;
    GetBufferSize(Ref) -> usize;
    DisposeMemoryBuffer(Ref);
    ParseBitcodeInContext2(Ref, Ref, *mut Ref) -> c_int;
    ParseIRInContext(Ref, Ref, *mut Ref, *mut *mut c_char) -> c_int;
    LinkModules2(Ref, Ref) -> c_int;
    VerifyModule(Ref, c_int, *mut *mut c_char) -> c_int;
    StripModuleDebugInfo(Ref) -> c_int;
    GetTarget(Ref) -> Text;
    GetSourceFileName(Ref, *mut usize) -> Text;
    GetModuleDataLayout(Ref) -> Ref;
    StoreSizeOfType(Ref, Ref) -> u64;

    GetTargetFromTriple(Text, *mut Ref, *mut *mut c_char) -> c_int;
    CreateTargetMachine(Ref, Text, Text, Text, c_int, c_int, c_int) -> Ref;
    DisposeTargetMachine(Ref);
    TargetMachineEmitToMemoryBuffer(Ref, Ref, c_int, *mut *mut c_char, *mut Ref) -> c_int;
    CreatePassBuilderOptions() -> Ref;
    DisposePassBuilderOptions(Ref);
    PassBuilderOptionsSetLoopVectorization(Ref, c_int);
    PassBuilderOptionsSetSLPVectorization(Ref, c_int);
    PassBuilderOptionsSetLoopInterleaving(Ref, c_int);
    RunPasses(Ref, Text, Ref, Ref) -> Ref;

    IntTypeInContext(Ref, c_uint) -> Ref;
    VoidTypeInContext(Ref) -> Ref;
    PointerTypeInContext(Ref, c_uint) -> Ref;
    ArrayType2(Ref, u64) -> Ref;
    FunctionType(Ref, *const Ref, c_uint, c_int) -> Ref;
    GetTypeKind(Ref) -> c_int;
    GetIntTypeWidth(Ref) -> c_uint;
    GetVectorSize(Ref) -> c_uint;
    GetElementType(Ref) -> Ref;
    GetPointerAddressSpace(Ref) -> c_uint;

    TypeOf(Ref) -> Ref;
    IsAFunction(Ref) -> Ref;
    IsAInstruction(Ref) -> Ref;
    IsAGlobalVariable(Ref) -> Ref;
    IsAInlineAsm(Ref) -> Ref;
    IsAConstantExpr(Ref) -> Ref;
    GetValueName2(Ref, *mut usize) -> Text;
    SetValueName2(Ref, *const u8, usize);
    ReplaceAllUsesWith(Ref, Ref);
    GetNumOperands(Ref) -> c_int;
    GetOperand(Ref, c_uint) -> Ref;
    GetFirstUse(Ref) -> Ref;
    GetNextUse(Ref) -> Ref;
    GetUser(Ref) -> Ref;
    ConstInt(Ref, u64, c_int) -> Ref;
    ConstNull(Ref) -> Ref;
    GetPoison(Ref) -> Ref;
    ConstStringInContext(Ref, *const u8, c_uint, c_int) -> Ref;
    ConstGEP2(Ref, Ref, *const Ref, c_uint) -> Ref;
    GetConstOpcode(Ref) -> c_int;
    GetInlineAsmAsmString(Ref, *mut usize) -> Text;
    GetInlineAsmConstraintString(Ref, *mut usize) -> Text;

    AddGlobal(Ref, Ref, Text) -> Ref;
    GetNamedGlobal(Ref, Text) -> Ref;
    DeleteGlobal(Ref);
    SetInitializer(Ref, Ref);
    IsGlobalConstant(Ref) -> c_int;
    IsThreadLocal(Ref) -> c_int;
    SetGlobalConstant(Ref, c_int);
    SetThreadLocalMode(Ref, c_int);
    IsDeclaration(Ref) -> c_int;
    GetLinkage(Ref) -> c_int;
    SetLinkage(Ref, c_int);
    GetSection(Ref) -> Text;
    GetComdat(Ref) -> Ref;
    SetComdat(Ref, Ref);
    GetOrInsertComdat(Ref, Text) -> Ref;
    SetComdatSelectionKind(Ref, c_int);
    GetFirstGlobal(Ref) -> Ref;
    GetNextGlobal(Ref) -> Ref;
    SetAlignment(Ref, c_uint);

    AddFunction(Ref, Text, Ref) -> Ref;
    GetNamedFunction(Ref, Text) -> Ref;
    GetFirstFunction(Ref) -> Ref;
    GetNextFunction(Ref) -> Ref;
    SetPrefixData(Ref, Ref);
    CountParams(Ref) -> c_uint;
    GetParam(Ref, c_uint) -> Ref;
    GetEnumAttributeKindForName(*const u8, usize) -> c_uint;
    CreateEnumAttribute(Ref, c_uint, u64) -> Ref;
    GetEnumAttributeValue(Ref) -> u64;
    AddAttributeAtIndex(Ref, c_uint, Ref);
    GetEnumAttributeAtIndex(Ref, c_uint, c_uint) -> Ref;
    RemoveEnumAttributeAtIndex(Ref, c_uint, c_uint);
    GetCallSiteEnumAttribute(Ref, c_uint, c_uint) -> Ref;

    GetFirstBasicBlock(Ref) -> Ref;
    GetNextBasicBlock(Ref) -> Ref;
    GetFirstInstruction(Ref) -> Ref;
    GetNextInstruction(Ref) -> Ref;
    GetPreviousInstruction(Ref) -> Ref;
    GetInstructionOpcode(Ref) -> c_int;
    InstructionEraseFromParent(Ref);
    GetInstructionParent(Ref) -> Ref;
    GetBasicBlockTerminator(Ref) -> Ref;
    GetNumSuccessors(Ref) -> c_uint;
    GetSuccessor(Ref, c_uint) -> Ref;
    GetVolatile(Ref) -> c_int;
    GetCalledValue(Ref) -> Ref;
    GetNumArgOperands(Ref) -> c_uint;
    GetTailCallKind(Ref) -> c_int;
    SetTailCallKind(Ref, c_int);
    GetOrdering(Ref) -> c_int;
    GetCmpXchgSuccessOrdering(Ref) -> c_int;
    GetCmpXchgFailureOrdering(Ref) -> c_int;
    GetAtomicRMWBinOp(Ref) -> c_int;
    IsAtomicSingleThread(Ref) -> c_int;
    GetMDKindIDInContext(Ref, *const u8, c_uint) -> c_uint;
    GetMetadata(Ref, c_uint) -> Ref;

    GetSubprogram(Ref) -> Ref;
    InstructionGetDebugLoc(Ref) -> Ref;
    DILocationGetLine(Ref) -> c_uint;
    DILocationGetColumn(Ref) -> c_uint;
    DILocationGetScope(Ref) -> Ref;
    DILocationGetInlinedAt(Ref) -> Ref;
    DISubprogramGetLine(Ref) -> c_uint;
    DIScopeGetFile(Ref) -> Ref;
    DIFileGetDirectory(Ref, *mut c_uint) -> Text;
    DIFileGetFilename(Ref, *mut c_uint) -> Text;
    GetDINodeTag(Ref) -> u16;
    MetadataAsValue(Ref, Ref) -> Ref;
    ValueAsMetadata(Ref) -> Ref;
    GetMDString(Ref, *mut c_uint) -> Text;

    CreateBuilderInContext(Ref) -> Ref;
    DisposeBuilder(Ref);
    PositionBuilderBefore(Ref, Ref);
    SetCurrentDebugLocation2(Ref, Ref);
    BuildAlloca(Ref, Ref, Text) -> Ref;
    BuildLoad2(Ref, Ref, Ref, Text) -> Ref;
    BuildStore(Ref, Ref, Ref) -> Ref;
    BuildGEP2(Ref, Ref, Ref, *const Ref, c_uint, Text) -> Ref;
    BuildBinOp(Ref, c_int, Ref, Ref, Text) -> Ref;
    BuildCast(Ref, c_int, Ref, Ref, Text) -> Ref;
    BuildIntCast2(Ref, Ref, Ref, c_int, Text) -> Ref;
    BuildICmp(Ref, c_int, Ref, Ref, Text) -> Ref;
    BuildSelect(Ref, Ref, Ref, Ref, Text) -> Ref;
    BuildExtractElement(Ref, Ref, Ref, Text) -> Ref;
    BuildExtractValue(Ref, Ref, c_uint, Text) -> Ref;
    BuildInsertValue(Ref, Ref, Ref, c_uint, Text) -> Ref;
    BuildCall2(Ref, Ref, Ref, *const Ref, c_uint, Text) -> Ref;
}
