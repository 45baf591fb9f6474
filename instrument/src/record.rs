//! What the pass tells the checked process about each instruction that it hooks.
//!
//! Each object file has one table of these, in which every link is an offset from the entry that holds it. So the
//! table needs no relocation, and a report needs neither debug information nor the executable.

use std::sync::atomic::Ordering;

/// What sort of instruction a record is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Instruction {
    /// A load, or the source of a copy.
    Read,
    /// A store, or the target of a copy.
    Write,
    /// An atomic operation. [`Record::detail`] is its [`Rmw`].
    Atomic,
    /// A fence.
    Fence,
    /// A call of instrumented code, or through a pointer. [`Record::detail`] says whether it is given any pointer.
    Call,
    /// A call of, or a return from, the function that is entry [`Record::detail`] of [`KNOWN`](crate::calls::KNOWN).
    Known,
    /// A call of a function that may not be Rust's. A link to its name follows the record, and
    /// [`Record::detail`] says whether it is given any pointer.
    Foreign,
    /// A call of one of a waker's functions. [`Record::detail`] says whether that is its `clone`.
    Waker,
    /// Inline assembly that may touch memory.
    Assembly,
    /// The return of a function that has given out addresses of its locals.
    Return,
}

/// An atomic operation, in LLVM's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
#[expect(missing_docs, reason = "each is named for its instruction")]
pub enum Rmw {
    Load,
    Store,
    Swap,
    CompareExchange,
    Add,
    Sub,
    And,
    Nand,
    Or,
    Xor,
    Max,
    Min,
    UnsignedMax,
    UnsignedMin,
}

impl Rmw {
    /// Every one, in order.
    pub const ALL: [Self; 14] = {
        use Rmw::*;
        [Load, Store, Swap, CompareExchange, Add, Sub, And, Nand, Or, Xor, Max, Min, UnsignedMax, UnsignedMin]
    };
}

/// What its own function does with an instruction's result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Use {
    /// Nothing.
    #[default]
    Dropped,
    /// It only compares it.
    Tested,
    /// It returns it, so the caller's record says more.
    Returned,
    /// It stores it, passes it on, or makes an address of it.
    Kept,
}

/// The memory orderings, in the order of their numbers in a record.
pub const ORDERINGS: [Ordering; 5] =
    [Ordering::Relaxed, Ordering::Acquire, Ordering::Release, Ordering::AcqRel, Ordering::SeqCst];

/// One instruction. Its address is its identity.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(8))]
pub struct Record {
    /// A link to its [`Location`].
    pub location: Link,
    /// What sort of instruction it is.
    pub instruction: Instruction,
    /// As [`Instruction`] says.
    pub detail: u8,
    /// Indices into [`ORDERINGS`]: the low four bits on success, the high four on failure.
    pub orderings: u8,
    /// What becomes of its result.
    pub result: Use,
}

/// One frame of an instruction's place in the source.
#[repr(C)]
pub struct Location {
    /// From 1; 0 if unknown.
    pub line: u32,
    /// From 1, in characters; 0 if unknown.
    pub column: u32,
    /// A link to its [`Function`].
    pub function: Link,
    /// A link to its [`File`].
    pub file: Link,
    /// A link to the location that it was inlined at.
    pub inlined_at: Link,
}

/// A function: links to its mangled name, to its [own name](crate::roles::own_name), and in a known lock to that with its generic
/// arguments, which a mangled name may lack.
#[repr(C)]
pub struct Function(pub [Link; 3]);

/// A source file: links to its path, its package, that package's version, and its path below the package's `src`.
#[repr(C)]
pub struct File(pub [Link; 4]);

/// Marks the version of a dependency that comes from a path or from git, in the form of semver's build metadata.
pub const COPY: &str = "+copy";

/// Ends the version of a crate that the command has rewritten.
pub const REWRITTEN: &str = " rewritten";

/// How far the target is from the link itself; 0 for none. A string is its length in four bytes, then its UTF-8.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub struct Link(pub i32);

impl Link {
    /// # Safety
    /// The link is in a table that the pass wrote, and leads to a `T`.
    unsafe fn follow<T>(&self) -> Option<&'static T> {
        let target = std::ptr::from_ref(self).addr().wrapping_add_signed(self.0 as isize);
        // SAFETY: the caller's promise. The table is part of the executable.
        (self.0 != 0).then(|| unsafe { &*std::ptr::with_exposed_provenance(target) })
    }

    /// # Safety
    /// As for `follow`, and it leads to a string.
    unsafe fn text(&self) -> &'static str {
        // SAFETY: the caller's promise.
        unsafe {
            self.follow::<u32>().map_or("", |len| {
                let start =
                    std::ptr::with_exposed_provenance(std::ptr::from_ref(len).addr() + size_of::<u32>());
                str::from_utf8_unchecked(std::slice::from_raw_parts(start, *len as usize))
            })
        }
    }
}

/// A [`Location`] with its links followed.
#[derive(Clone, Copy, Debug, Default)]
#[expect(missing_docs, reason = "as in `Location`, `Function` and `File`")]
pub struct Source<'a> {
    /// Tells it from every other frame of the executable, even from another copy of the same inlined call.
    pub id: usize,
    pub symbol: &'a str,
    pub name: &'a str,
    pub instance: &'a str,
    pub file: &'a str,
    pub package: &'a str,
    pub version: &'a str,
    pub module: &'a str,
    pub line: u32,
    pub column: u32,
}

impl Record {
    /// Its frames, innermost first.
    ///
    /// # Safety
    /// The record is in a table that the pass wrote.
    pub unsafe fn sources(&self) -> impl Iterator<Item = Source<'static>> {
        // SAFETY: the caller's promise, and the pass gives each location a file.
        unsafe {
            let locations =
                std::iter::successors(self.location.follow::<Location>(), |it| it.inlined_at.follow());
            let mut own = Some(std::ptr::from_ref(self).addr());
            locations.map(move |it| {
                let [file, package, version, module] = it
                    .file
                    .follow::<File>()
                    .map_or([""; 4], |file| file.0.each_ref().map(|link| link.text()));
                let [symbol, name, instance] = it
                    .function
                    .follow::<Function>()
                    .map_or([""; 3], |function| function.0.each_ref().map(|link| link.text()));
                Source {
                    id: own.take().unwrap_or(std::ptr::from_ref(it).addr()),
                    symbol,
                    name,
                    instance,
                    file,
                    package,
                    version,
                    module,
                    line: it.line,
                    column: it.column,
                }
            })
        }
    }

    /// The name of the function that it calls.
    ///
    /// # Safety
    /// As for [`Record::sources`], and it is [`Instruction::Foreign`].
    pub unsafe fn callee(&self) -> &'static str {
        let link =
            std::ptr::with_exposed_provenance::<Link>(std::ptr::from_ref(self).addr() + size_of::<Self>());
        // SAFETY: the caller's promise.
        unsafe { (*link).text() }
    }
}

/// One call of an instrumented function, in that function's stack frame. `__strandcheck_top` points to the newest.
#[repr(C)]
pub struct Frame {
    /// That of its caller; null at the start of a task.
    pub parent: *const Frame,
    /// The call that it is making.
    pub call: *const Record,
    /// A hash of the task's context and of the calls up to and including that one. Each call shifts it, so that it
    /// forgets all but the innermost 32.
    pub path: u64,
}

/// How many words a hook is given for a call: its first arguments, as integers.
pub const CALL_WORDS: usize = 8;

/// What stands just before the code of each hooked function, so that a call through a pointer can tell.
pub const HOOKED: [u8; 16] = *b"\xCC\xCC\xCC\xCC\xCC\xCC\xCC\xCCstrandck";
