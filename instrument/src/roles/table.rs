//! Whose code a frame is. Only this file and its neighbours know the names of std's modules and of other crates.

use crate::record::Source;

/// What a frame's code is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// Code that the table does not know. It owns its accesses, and gives a finding its file and line.
    Program,
    /// Code that works on its caller's behalf: pointers, atomics, cells, collections, the allocator.
    Helper,
    /// Rayon's plain copies, as in sort and collect, are real accesses. Its atomics are its own business.
    Rayon,
    /// What replaces rayon-core. The engine is told of its forks, so nothing else that it does counts.
    Scheduler,
    /// libtest, which starts each test's thread.
    Harness,
    /// A lock whose operations their names tell.
    Lock,
    /// A lock that has to show itself by what it does to its word.
    SpinLock,
    /// The counts of an `Arc`. Its other accesses are its caller's.
    Count,
    /// A channel or a queue.
    Channel,
    /// A one-time initialisation.
    Once,
    /// Any other primitive, and state that std keeps under a lock of its own.
    Primitive,
}

/// Package, the start of the path below its `src`, and code. The first row that fits holds.
const TABLE: &[(&str, &str, Code)] = &[
    ("core", "", Code::Helper),
    ("alloc", "sync", Code::Count),
    ("alloc", "", Code::Helper),
    ("test", "", Code::Harness),
    ("std", "sync/once", Code::Once),
    ("std", "sync/poison/once", Code::Once),
    ("std", "sync/lazy_lock", Code::Once),
    ("std", "sys/sync/once", Code::Once),
    ("std", "sys/sync/mutex", Code::Lock),
    ("std", "sys/sync/rwlock", Code::Lock),
    ("std", "sync/mpmc", Code::Channel),
    ("std", "sync/mpsc", Code::Channel),
    ("std", "sync/", Code::Primitive),
    ("std", "sys/sync/", Code::Primitive),
    ("std", "sys/thread_local", Code::Helper),
    ("std", "sys/thread", Code::Primitive),
    ("std", "sys/env", Code::Primitive),
    ("std", "sys/backtrace", Code::Primitive),
    ("std", "sys/pal/unix/stack_overflow", Code::Primitive),
    ("std", "thread/local", Code::Helper),
    ("std", "thread/", Code::Primitive),
    ("std", "io/stdio", Code::Primitive),
    ("std", "backtrace", Code::Primitive),
    ("std", "../../backtrace", Code::Primitive),
    ("std", "panicking", Code::Primitive),
    ("std", "", Code::Helper),
    ("portable-atomic", "", Code::Helper),
    ("smallvec", "", Code::Helper),
    ("scopeguard", "", Code::Helper),
    ("rayon", "", Code::Rayon),
    ("strandcheck", "splitting", Code::Rayon),
    ("strandcheck", "", Code::Scheduler),
    ("once_cell", "", Code::Once),
    ("lazy_static", "", Code::Once),
    ("parking_lot", "once", Code::Once),
    ("parking_lot", "raw_", Code::Lock),
    ("parking_lot", "", Code::Primitive),
    ("parking_lot_core", "", Code::Primitive),
    ("lock_api", "", Code::Primitive),
    ("dashmap", "lock", Code::Lock),
    ("spin", "once", Code::Once),
    ("spin", "lazy", Code::Once),
    ("spin", "", Code::SpinLock),
    ("spinning_top", "", Code::SpinLock),
    ("triomphe", "", Code::Count),
    ("arc-swap", "", Code::Primitive),
    ("thread_local", "", Code::Primitive),
    ("parking", "", Code::Primitive),
    ("event-listener", "", Code::Primitive),
    ("crossbeam-epoch", "", Code::Primitive),
    ("crossbeam-utils", "sync/once_lock", Code::Once),
    ("crossbeam-utils", "", Code::Primitive),
    ("crossbeam-channel", "", Code::Channel),
    ("crossbeam-deque", "", Code::Channel),
    ("crossbeam-queue", "", Code::Channel),
    ("concurrent-queue", "", Code::Channel),
    ("async-channel", "", Code::Channel),
    ("flume", "", Code::Channel),
    ("kanal", "", Code::Channel),
    ("oneshot", "", Code::Channel),
    ("futures-channel", "", Code::Channel),
    ("tokio", "sync/", Code::Channel),
    ("tokio", "io/", Code::Helper),
    ("tokio", "", Code::Primitive),
    ("mio", "", Code::Primitive),
    // The `detector` library checks its tracked values itself, and journals its own report.
    ("strandcheck-detector", "", Code::Primitive),
    ("strandcheck-engine", "", Code::Primitive),
    ("strandcheck-runtime", "", Code::Primitive),
    ("strandcheck-order", "", Code::Primitive),
];

/// The code of a file, by its package and its path below that one's `src`.
pub fn code_of(package: &str, module: &str) -> Code {
    let row = TABLE.iter().find(|(name, start, _)| *name == package && module.starts_with(start));
    row.map_or(Code::Program, |&(.., code)| code)
}

/// One frame of a stack, with what the rules need to know of it.
#[derive(Clone, Debug)]
pub struct Call<'a> {
    /// Where it is.
    pub source: Source<'a>,
    /// The function's demangled name.
    pub function: String,
    /// Its own name: with no path, no generic arguments, and for a closure that of the function around it.
    pub name: String,
    /// Whose code it is.
    pub code: Code,
}

impl<'a> Call<'a> {
    /// Looks a frame up.
    pub fn new(source: Source<'a>) -> Self {
        let function = format!("{:#}", rustc_demangle::demangle(source.function));
        let path = plain_path(&function);
        let name =
            path.rsplit("::").find(|part| !part.is_empty() && !part.starts_with('{')).unwrap_or_default();
        let code = match code_of(source.package, source.module) {
            // The compiler makes up some frames, and a macro's expansion may be said to lie in its own file.
            _ if source.file.is_empty() => Code::Helper,
            // A crate's inline unit tests are its users.
            _ if path.contains("::tests::") && !matches!(source.package, "core" | "alloc" | "std") => {
                Code::Program
            }
            // This only calls the closure that it is given.
            Code::Primitive
                if source.module == "panicking.rs" && matches!(name, "do_call" | "catch_unwind" | "try") =>
            {
                Code::Helper
            }
            code => code,
        };
        Self { source, name: name.to_owned(), function, code }
    }

    /// Whether it is in a file whose name ends so.
    pub fn is_in(&self, file: &str) -> bool {
        self.source.module.ends_with(file)
    }

    /// Whether it is a method of a type that has type arguments.
    pub fn is_of_a_generic_type(&self) -> bool {
        let owner = self.function.trim_start_matches('<').split(" as ").next().unwrap_or_default();
        owner.split("::<").next().is_some_and(|path| path.contains('<'))
    }

    /// Whether it is one of these functions.
    pub fn is(&self, names: &[&str]) -> bool {
        names.contains(&&*self.name)
    }
}

/// A function's name without what stands in angle brackets, which may name anybody's types.
fn plain_path(function: &str) -> String {
    let (mut depth, mut plain) = (0usize, String::new());
    for c in function.replace("->", "").chars() {
        match c {
            '<' => depth += 1,
            '>' => depth = depth.saturating_sub(1),
            _ if depth == 0 => plain.push(c),
            _ => {}
        }
    }
    plain
}
