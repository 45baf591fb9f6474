//! The `regex` crate lends each search a cache from a pool, so that parallel searches keep meeting in the same memory.
//! No result depends on what a cache holds, and the program cannot reach one. So neither that memory nor the pool is
//! checked, and the pool orders nothing. The text and the captures are the program's, and are.

use super::{Call, Code, Operation};

/// Where an operation stands to the search engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// The program does it, or any other crate.
    Outside,
    /// A method of `Regex` does it itself.
    Surface,
    /// It is in a search, a compilation or the pool. What is allocated here is the engine's own.
    Inside,
}

/// The innermost frames of a `stack`, as far as they are the engine's or work for it.
fn serving<'a>(stack: &'a [&'a Call<'a>]) -> impl Iterator<Item = &'a Call<'a>> {
    const ENGINE: [&str; 4] = ["regex-automata", "regex-syntax", "aho-corasick", "memchr"];
    let serves = |it: &&Call<'_>| {
        ENGINE.contains(&it.source.package) || !matches!(it.code, Code::Program | Code::Rayon)
    };
    stack.iter().copied().take_while(serves)
}

/// `stack` is the frames within the task, innermost first.
pub fn depth(stack: &[&Call<'_>]) -> Depth {
    let is_in = |file| serving(stack).any(|it| it.source.package == "regex-automata" && it.is_in(file));
    // Other crates keep their own values in a pool of this type.
    let is_of_a_regex =
        || is_in("meta/regex.rs") || serving(stack).any(|it| it.function().contains("meta::regex::Cache"));
    match () {
        () if is_in("meta/strategy.rs") || (is_in("util/pool.rs") && is_of_a_regex()) => Depth::Inside,
        () if is_in("meta/regex.rs") => Depth::Surface,
        () => Depth::Outside,
    }
}

/// Whether an operation needs no check, whatever its address. An access may be to the program's memory, unless it is to one of
/// the engine's thread-locals.
pub(super) fn is_its_own_business(operation: Operation, stack: &[&Call<'_>]) -> bool {
    let mut inside = serving(stack).take_while(|it| !it.is_in("meta/regex.rs"));
    depth(stack) == Depth::Inside
        && (!matches!(operation, Operation::Read | Operation::Write)
            || inside.any(|it| it.is_in("thread/local.rs")))
}
