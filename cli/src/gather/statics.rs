//! The names of statics, from an executable's symbol table. It is opened only when a finding is on one.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use object::{Object, ObjectSymbol, ReadCache, SymbolKind};
use strandcheck_report::Memory;

/// The addresses and the symbol of each static.
pub struct Statics(Vec<(Range<u64>, String)>);

impl Statics {
    /// An executable that is gone, as a doctest's is, has none.
    pub fn of(executable: &Path) -> Self {
        let read = || {
            let data = ReadCache::new(File::open(executable).ok()?);
            let file = object::File::parse(&data).ok()?;
            let statics = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Data);
            Some(
                statics
                    .filter_map(|it| {
                        Some((it.address()..it.address() + it.size(), it.name().ok()?.to_owned()))
                    })
                    .collect(),
            )
        };
        Self(read().unwrap_or_default())
    }

    pub fn describe(&self, address: u64, memory: &mut Memory) {
        if let Some((addresses, symbol)) = self.0.iter().find(|(addresses, _)| addresses.contains(&address)) {
            memory.name = Some(format!("{:#}", rustc_demangle::demangle(symbol)));
            (memory.size, memory.offset) =
                (Some(addresses.end - addresses.start), Some(address - addresses.start));
        }
    }
}
