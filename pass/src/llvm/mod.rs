//! A toolchain's own LLVM: loading it, and reading, optimising and compiling a module.
//!
//! The handles in `value` and `builder` are plain pointers into one [`Module`]. They are private to this crate,
//! which never keeps one past its module or past the erasing of its instruction. That is the reason for each call
//! of the C interface here, and [`call!`] states it once.

mod api;
mod block;
mod builder;
mod value;

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, bail};

use self::api::{Api, Ref};
pub(crate) use self::block::Block;
pub(crate) use self::builder::Builder;
pub(crate) use self::value::{Linkage, Location, Opcode, Scope, Type, Value};

static API: OnceLock<Api> = OnceLock::new();

/// Calls a function of the C interface.
macro_rules! call {
    ($name:ident($($argument:expr),*)) => {{
        let function = $crate::llvm::llvm_api().$name;
        #[allow(unused_unsafe, clippy::macro_metavars_in_unsafe)]
        // SAFETY: each handle is alive and of the sort that the function takes, and each string outlives the call.
        unsafe { function($($argument),*) }
    }};
}
use call;

pub(crate) fn llvm_api() -> &'static Api {
    API.get().expect("a module exists only once LLVM is loaded")
}

/// Proof that LLVM is loaded. A process has one.
#[derive(Clone, Copy, Debug)]
pub struct Llvm(());

impl Llvm {
    /// Loads the library, and gives it these options of its command line.
    ///
    /// # Safety
    /// `library` is a toolchain's LLVM, or links it.
    pub unsafe fn load(library: &Path, options: &[&str]) -> Result<Self> {
        if API.get().is_none() {
            // SAFETY: the caller's promise, and the library is leaked.
            let api = unsafe {
                libloading::Library::new(library).and_then(|it| Api::load(Box::leak(Box::new(it))))
            };
            let api =
                api.with_context(|| format!("cannot use the toolchain's LLVM, {}", library.display()))?;
            API.get_or_init(|| api);
            let options: Vec<CString> =
                ["strandcheck"].iter().chain(options).map(|it| c_string(it)).collect();
            let pointers: Vec<_> = options.iter().map(|it| it.as_ptr()).collect();
            call!(InitializeX86TargetInfo());
            call!(InitializeX86Target());
            call!(InitializeX86TargetMC());
            call!(InitializeX86AsmPrinter());
            call!(InitializeX86AsmParser());
            call!(ParseCommandLineOptions(pointers.len() as i32, pointers.as_ptr(), c"".as_ptr()));
        }
        Ok(Self(()))
    }
}

fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

/// Takes a message that LLVM has allocated.
fn message(text: *mut c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: LLVM's messages end in NUL.
    let copy = unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned();
    call!(DisposeMessage(text));
    copy
}

thread_local! {
    /// The errors that LLVM has reported on this thread. Left to itself, it would end the process.
    static ERRORS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

extern "C" fn diagnose(diagnostic: Ref, _: Ref) {
    const ERROR: i32 = 0;
    if call!(GetDiagInfoSeverity(diagnostic)) == ERROR {
        ERRORS.with_borrow_mut(|errors| errors.push(message(call!(GetDiagInfoDescription(diagnostic)))));
    }
}

fn reported_errors() -> Result<()> {
    let errors = ERRORS.take();
    if errors.is_empty() { Ok(()) } else { Err(anyhow!("LLVM: {}", errors.join("\n"))) }
}

/// One module, with a context and a target machine of its own.
pub(crate) struct Module {
    context: Ref,
    module: Ref,
    machine: Ref,
}

impl Module {
    /// `effort` is the code generator's level, from 0 to 3.
    pub(crate) fn parse(_: Llvm, bitcode: &[u8], effort: i32) -> Result<Self> {
        const POSITION_INDEPENDENT: i32 = 2;
        let mut this = Self { context: call!(ContextCreate()), module: null_mut(), machine: null_mut() };
        call!(ContextSetDiagnosticHandler(this.context, diagnose, null_mut()));
        call!(ContextSetDiscardValueNames(this.context, 1));
        let buffer =
            call!(CreateMemoryBufferWithMemoryRangeCopy(bitcode.as_ptr(), bitcode.len(), c"".as_ptr()));
        let failed = call!(ParseBitcodeInContext2(this.context, buffer, &mut this.module)) != 0;
        call!(DisposeMemoryBuffer(buffer));
        reported_errors()?;
        anyhow::ensure!(!failed, "LLVM cannot read the compiler's bitcode");
        let (triple, mut target, mut why) = (call!(GetTarget(this.module)), null_mut(), null_mut());
        if call!(GetTargetFromTriple(triple, &mut target, &mut why)) != 0 {
            bail!("LLVM: {}", message(why));
        }
        // Each function names its own processor and features.
        let (cpu, features) = (c"x86-64".as_ptr(), c"".as_ptr());
        this.machine =
            call!(CreateTargetMachine(target, triple, cpu, features, effort, POSITION_INDEPENDENT, 0));
        Ok(this)
    }

    pub(crate) fn run(&self, passes: &str) -> Result<()> {
        let (options, passes) = (call!(CreatePassBuilderOptions()), c_string(passes));
        call!(PassBuilderOptionsSetLoopVectorization(options, 1));
        call!(PassBuilderOptionsSetSLPVectorization(options, 1));
        call!(PassBuilderOptionsSetLoopInterleaving(options, 0));
        let error = call!(RunPasses(self.module, passes.as_ptr(), self.machine, options));
        call!(DisposePassBuilderOptions(options));
        if !error.is_null() {
            // SAFETY: the message ends in NUL. It is not freed, since the process is about to fail.
            bail!("LLVM: {}", unsafe { CStr::from_ptr(call!(GetErrorMessage(error))) }.to_string_lossy());
        }
        reported_errors()
    }

    /// Adds the functions of `text`, which is LLVM's assembly.
    pub(crate) fn add(&self, text: &str) -> Result<()> {
        let buffer = call!(CreateMemoryBufferWithMemoryRangeCopy(text.as_ptr(), text.len(), c"".as_ptr()));
        let (mut other, mut why) = (null_mut(), null_mut());
        call!(ContextSetDiscardValueNames(self.context, 0));
        // Each of these takes over what it is given.
        if call!(ParseIRInContext(self.context, buffer, &mut other, &mut why)) != 0 {
            bail!("LLVM: {}", message(why));
        }
        call!(LinkModules2(self.module, other));
        reported_errors()
    }

    pub(crate) fn verify(&self) -> Result<()> {
        const RETURN_STATUS: i32 = 2;
        let mut why = null_mut();
        let failed = call!(VerifyModule(self.module, RETURN_STATUS, &mut why)) != 0;
        let why = message(why);
        if failed { Err(anyhow!("the hooks have made a module invalid: {why}")) } else { Ok(()) }
    }

    pub(crate) fn strip_debug_information(&self) {
        call!(StripModuleDebugInfo(self.module));
    }

    pub(crate) fn emit(&self) -> Result<Vec<u8>> {
        const OBJECT: i32 = 1;
        let (mut why, mut buffer) = (null_mut(), null_mut());
        if call!(TargetMachineEmitToMemoryBuffer(self.machine, self.module, OBJECT, &mut why, &mut buffer))
            != 0
        {
            bail!("LLVM: {}", message(why));
        }
        // SAFETY: these are the buffer's own bytes.
        let object = unsafe {
            std::slice::from_raw_parts(call!(GetBufferStart(buffer)), call!(GetBufferSize(buffer)))
        }
        .to_vec();
        call!(DisposeMemoryBuffer(buffer));
        reported_errors().map(|()| object)
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        if !self.machine.is_null() {
            call!(DisposeTargetMachine(self.machine));
        }
        call!(ContextDispose(self.context));
    }
}
