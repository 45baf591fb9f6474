//! One frame of a stack, and what the table knows of it.

use std::sync::OnceLock;

use strandcheck_engine::Presumption;

use super::entry::{Code, SlowPath};
use super::table::{self, Found};
use crate::record::Source;

/// One frame of a stack, with what the rules need to know of it.
#[derive(Clone, Debug)]
pub struct Call<'a> {
    /// Where it is.
    pub source: Source<'a>,
    /// The function's demangled name, once it has been asked for. That is slow, and most frames need only their own name.
    function: OnceLock<String>,
    /// Its [`own_name`].
    pub name: &'a str,
    /// Whose code it is.
    pub code: Code,
    /// Whether its code is [`Code::Future`], which is a helper's in all else.
    pub(super) is_a_future: bool,
    /// Its crate's entry.
    pub(super) found: Option<Found>,
}

impl<'a> Call<'a> {
    /// Looks a frame up.
    pub fn new(source: Source<'a>) -> Self {
        let found = table::find(source.package, source.version);
        let mut call = Self {
            source,
            name: source.name,
            function: OnceLock::new(),
            code: Code::Program,
            is_a_future: false,
            found,
        };
        let code = found
            .map_or(Code::Program, |it| it.entry.code_of(source.module, it.is_rewritten, || call.function()));
        call.is_a_future = code == Code::Future;
        call.code = match code {
            // The compiler makes up some frames, and a macro's expansion may be said to lie in its own file.
            _ if source.file.is_empty() => Code::Helper,
            // A crate's inline unit tests are its users.
            _ if code != Code::Program
                && !matches!(source.package, "core" | "alloc" | "std")
                && source.symbol.contains("tests")
                && plain_path(call.function()).contains("::tests::") =>
            {
                Code::Program
            }
            // This only calls the closure that it is given.
            Code::Primitive
                if source.module == "panicking.rs" && call.is(&["do_call", "catch_unwind", "try"]) =>
            {
                Code::Helper
            }
            Code::Future => Code::Helper,
            code => code,
        };
        call
    }

    /// The function's demangled name.
    pub fn function(&self) -> &str {
        self.function.get_or_init(|| demangled(self.source.symbol))
    }

    /// Set if its crate is only like the one that its entry describes.
    pub(super) fn presumption(&self) -> Option<Presumption> {
        self.found.filter(|it| !it.is_trusted).map(|it| Presumption(it.number))
    }

    /// Whether a data race between its crate's own accesses is to be reported. The toolchain's crates are taken to be right.
    pub(super) fn is_checked_within(&self) -> bool {
        self.found.is_some_and(|it| it.entry.versions.is_some())
    }

    /// The slow path that it is, or is a closure of.
    pub fn slow_path(&self) -> Option<&'static SlowPath> {
        self.found?.entry.slow_paths.iter().find(|path| path.function == self.name)
    }

    /// Whether it is in a file whose name ends so.
    pub fn is_in(&self, file: &str) -> bool {
        self.source.module.ends_with(file)
    }

    /// Whether it is a method of a type that has type arguments.
    pub fn is_of_a_generic_type(&self) -> bool {
        let owner = self.function().trim_start_matches('<').split(" as ").next().unwrap_or_default();
        owner.split("::<").next().is_some_and(|path| path.contains('<'))
    }

    /// Whether it is one of these functions.
    pub fn is(&self, names: &[&str]) -> bool {
        names.contains(&self.name)
    }
}

fn demangled(symbol: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(symbol))
}

/// A function's name with no path and no generic arguments; for a closure, that of the function around it.
pub fn own_name(symbol: &str) -> String {
    let path = plain_path(&demangled(symbol));
    path.rsplit("::").find(|part| !part.is_empty() && !part.starts_with('{')).unwrap_or_default().to_owned()
}

/// A function's name without what stands in angle brackets, which may name anybody's types.
fn plain_path(function: &str) -> String {
    let (mut depth, mut from, mut plain) = (0usize, 0, String::new());
    for (at, byte) in function.bytes().enumerate().filter(|(_, byte)| matches!(byte, b'<' | b'>')) {
        if depth == 0 {
            plain.push_str(&function[from..at]);
        }
        from = at + 1;
        match byte {
            b'<' => depth += 1,
            _ if function[..at].ends_with('-') => {}
            _ => depth = depth.saturating_sub(1),
        }
    }
    plain + if depth == 0 { &function[from..] } else { "" }
}
